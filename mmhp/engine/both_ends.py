"""What a scheme is handed that designs the users' combiners as well as the base station's beams."""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Hardware, hardware_of
from mmhp.engine.observation import FullChannel, Observation
from mmhp.engine.responses import Responses
from mmhp.engine.selection import Selection
from mmhp.engine.snapshots import PRESENT, Snapshots
from mmhp.engine.transmit import transmit, with_own_combiners
from mmhp.engine.wiring import Link
from mmhp.physics.combining import orthonormal, user_codebook
from mmhp.physics.streams import rates_of_design


class BothEnds(Observation):
    """What a scheme with ``observes = "both-ends"`` is handed: the channel from each antenna to each user's antennas.

    That is the channel as the base station knows it, so it can be old, noisy or estimated. The scheme returns a
    :class:`mmhp.Selection` with ``combiners``. If that has a digital part, ‖F_RF F_BB[k]‖² is at most ``users``.

    Attributes:
        users: U, however many streams each has.
        streams: L, the streams of each user.
        user_chains: C, the RF chains of each user.
        user_antennas: R, the antennas of each user.
        user_codebook: the DFT codebook of a user's array.
        precoder: the built-in digital stage with which :meth:`sum_rate` rates a design.
    """

    def __init__(self, known: list[Responses], link: Link, batch: Batch, s: float) -> None:
        super().__init__(link, batch, s)
        setup = batch.setup
        self._responses = known[0]
        self._batch = batch
        self._layer_s = s
        self.users = setup.receivers
        self.user_chains = setup.user_chains
        self.user_antennas = setup.user_antennas
        self.user_codebook = user_codebook(setup.user_shape or (1,))
        self.precoder = link.digital.built_in
        self.learns = self._responses.learns
        self.transmissions = setup.antennas * setup.user_antennas
        if link.estimation.estimator is not None:
            self.noisy_sweep = self.noisy_sweep and link.estimation.habits.leaves_noise

    @property
    def s(self) -> float:
        """The SNR factor s = SNR / K, linear. A user's streams share the power 1."""
        return super().s * self.streams

    @property
    def sweep_s(self) -> float:
        """The SNR factor of a reading, whose noise has the variance 1/sweep_s."""
        return self._setup.sweep_factor(super().s)

    @cached_property
    def channel(self) -> Tensor:
        """The channel H_u[k], complex [draw, subcarrier, user, user_antenna, antenna]."""
        return self._known if self._link.scheme.reads_only else self._known.clone()

    @property
    def _known(self) -> Tensor:
        return self._responses.channel.unflatten(2, (self.users, -1))

    def layers(self, combiners: Tensor) -> FullChannel:
        """The layers that ``combiners`` leave, as a scheme with ``observes = "channel"`` would be handed them.

        So any such scheme can design the base station's end. Each layer has the power 1 there, so divide a digital
        precoder that it returns by √streams.

        Args:
            combiners: [draw, user, user_antenna, user_chain], or one for each subcarrier after the draw's axis. The
                first ``streams`` columns are made orthonormal, and give the layers.
        """
        basis = orthonormal(combiners[..., : self.streams].to(self._known.dtype))
        rows = ((basis if basis.ndim == 5 else basis[:, None]).mH @ self._known).flatten(2, 3)
        known = Responses(self._responses.setup, self._draws, channel=rows)
        known.learns = self.learns
        return FullChannel([known], replace(self._link, observes="channel"), self._batch, self._layer_s)

    def sum_rate(
        self,
        analog: Tensor | Selection,
        hardware: str | Hardware | None = None,
        name: str = "",
        *,
        combiners: Tensor | None = None,
    ) -> Tensor:
        """The sum-rate [draw] of ``analog`` [draw, antenna, rf_chain] and ``combiners``; differentiable in both.

        A :class:`mmhp.Selection` holds both, and is first checked against ``hardware``, which is by default the
        scheme's. An error calls its maker ``name``.
        """
        if isinstance(analog, Selection):
            name = name or self._link.scheme.label
            return self._selection_rate(analog, hardware_of(hardware or self._link.hardware, name), name)
        if combiners is None:
            raise InputError("The rate needs both ends; call seen.sum_rate(analog, combiners=combiners).")
        return self._total(self.user_rates(analog, combiners))

    def user_rates(self, analog: Tensor, combiners: Tensor) -> Tensor:
        """Each user's rate [draw, user] with ``analog`` and ``combiners``; differentiable in both."""
        channel = self._known.detach()
        channel = channel.clone() if channel.is_inference() else channel  # autograd cannot keep an inference tensor
        return rates_of_design(channel, analog.to(channel.dtype), combiners, self.s, self.streams, self.precoder)

    def _selection_rate(self, selection: Selection, hardware: Hardware, name: str) -> Tensor:
        link = replace(self._link.with_exact_pilots(), hardware=hardware)
        batch = Batch(Snapshots({PRESENT: self._known}), self._setup, self._draws)
        s = super().s
        combined = with_own_combiners(link, Answer(selection, name, self._responses, True), batch, s)
        [layers] = combined.then(link.now).value
        sent = transmit(link, Answer(selection, name, layers, True), [s], combined)
        return self._total(sent.of_all_users(sent.user_rates)[0])
