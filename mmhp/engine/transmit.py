"""The second half of the chain: from a scheme's answer to the users' rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch, Signal
from mmhp.engine.digital import DigitalStep, built_in_rates
from mmhp.engine.hardware import Beamformed, Digital, accepted, formed
from mmhp.engine.pilots import PilotError
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import BOTH_ENDS, EffectiveChannel, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.sensing.combiner import layers_of
from mmhp.engine.snapshots import SPARE, Snapshots
from mmhp.engine.wiring import Link
from mmhp.kernels import rates as fast
from mmhp.physics.combining import orthonormal
from mmhp.physics.stages import STAGES
from mmhp.physics.streams import joint_rates, stream_sinrs


def transmit(
    link: Link, answer: Answer, factors: Sequence[float], combined: Signal[Snapshots] | None = None
) -> "Transmission":
    """Build ``answer`` on the hardware of ``link``, and send the users' streams through it.

    Args:
        link: the hardware, the pilots and the digital stage.
        answer: what the scheme returned, with the channel on which the rates are computed.
        factors: the SNR factors at which they are computed.
        combined: the channels that the pilots meet. Without it, the digital stage knows the channel exactly.
    """

    def through_beams(channel: Responses) -> Beamformed:
        return formed(link.hardware, design, answer.allows_conflicts, channel)

    users = answer.users
    designs_both_ends = link.observes == BOTH_ENDS
    if answer.selection.combiners is not None and not designs_both_ends:
        raise InputError(f'{answer.who} returned combiners, but works on layers; set observes = "both-ends".')
    design = accepted(link.hardware, answer)
    effective = through_beams(users)
    error = PilotError() if combined is None else link.pilots(effective, through_beams, combined)
    digital = link.digital.decided_by(design, link.scheme)
    spare = None
    if combined is not None and SPARE in combined.value:
        spare = through_beams(combined.then(replace(link.now, moments=(SPARE,))).value[0])
    sharing = users.setup.user_streams if designs_both_ends else 1
    weights = None
    if combined is not None and combined.batch.weights is not None and STAGES[digital.built_in].weighted:
        weights = combined.batch.weights.repeat_interleave(users.setup.user_streams, 1)
    parts = (design, users, effective, error, digital, factors, spare, sharing, weights)
    return Transmission(link.scheme, answer.name, *parts)


def with_own_combiners(link: Link, answer: Answer, batch: Batch, s: float) -> Signal[Snapshots]:
    """The layers of the batch's channels, from the combiners that a scheme for both ends gave in ``answer``."""
    combiners = answer.combiners(are_analog=not isinstance(link.hardware, Digital))
    channels = batch.snapshots.each(lambda channel: channel if channel.ndim == 5 else channel[:, :, :, None])
    return batch.start(s, layers_of(channels, combiners, orthonormal(combiners), batch.setup.user_streams))


@dataclass(frozen=True)
class Transmission:
    """A design that the hardware has accepted, and what the users get from it.

    Attributes:
        scheme: it is asked for its digital precoder, if it designs one after the pilots.
        maker: what errors call the maker of the design.
        design: the checked answer.
        users: the channel on which the rates are computed.
        effective: the effective channel H F_RF of the served users.
        error: how far the digital stage's estimate of ``effective`` is off.
        digital: the digital stage.
        factors: the SNR factors of a layer, s = SNR / (K L).
        spare: the effective channel of the users' chains beyond their streams, if they have any.
        sharing: how many streams share the power 1 in the design's digital part.
        weights: a scheduler's, [draw, stream], if the digital stage takes them.
    """

    scheme: Scheme
    maker: str
    design: Selection
    users: Responses
    effective: Beamformed
    error: PilotError
    digital: DigitalStep
    factors: Sequence[float]
    spare: Beamformed | None = None
    sharing: int = 1
    weights: Tensor | None = None

    def of_all_users(self, values: Tensor, unserved: float = 0) -> Tensor:
        """The served users' ``values`` [snr, draw, user], with ``unserved`` filled in for the others."""
        served = self.design.served
        if served is None:
            return values.contiguous()
        filled = values.new_full((*values.shape[:2], self.users.setup.users), unserved)
        return filled.scatter(2, served.expand_as(values), values)

    @cached_property
    def sinrs(self) -> Tensor:
        """Each stream's SINR at a linear MMSE receiver, linear: [snr, draw, subcarrier, served user, its stream]."""
        chains = self.users.setup.user_chains
        if chains == 1 and self._has_kernel:
            rates = self._built_in_rates(by_subcarrier=True)
            return torch.expm1(rates.double() * math.log(2))[..., None]
        return torch.stack([stream_sinrs(self._amplitudes(s).unflatten(2, (-1, chains)), s) for s in self.factors])

    @cached_property
    def user_rates(self) -> Tensor:
        """Each served user's rate in bit/s/Hz, [snr, draw, user]. A user decodes its streams together."""
        chains = self.users.setup.user_chains
        if chains == 1:
            return self.rates
        rates = torch.stack([joint_rates(self._amplitudes(s).unflatten(2, (-1, chains)), s) for s in self.factors])
        return rates.to(self.users.channel.real.dtype)

    @cached_property
    def rates(self) -> Tensor:
        """mean_k log₂(1 + SINR) of each layer, as if it were a user of its own: [snr, draw, stream], in bit/s/Hz."""
        backend = self.users.setup.backend
        effective = self.effective
        if not self._has_kernel:
            pairs = zip(self.precoders, self.factors, strict=True)
            return torch.stack(
                [fast.given_rates(effective.source, effective.columns, digital, s, backend) for digital, s in pairs]
            )
        return self._built_in_rates(by_subcarrier=False)

    @property
    def _has_kernel(self) -> bool:
        """Whether the stage is a built-in one that gives each subcarrier's rates without forming F_BB."""
        return not (self.digital.takes_own or self.weights is not None or STAGES[self.digital.built_in].spans_the_band)

    def _built_in_rates(self, by_subcarrier: bool) -> Tensor:
        rates_at = partial(
            built_in_rates, self.digital.built_in, self.effective, self.users.setup.backend, by_subcarrier
        )
        if self.error.is_zero:  # One pass then serves all SNRs.
            return rates_at(None, self.factors)
        return torch.cat([rates_at(self.error.at(s), [s]) for s in self.factors])

    @cached_property
    def precoders(self) -> list[Tensor]:
        """F_BB [draw, subcarrier, rf_chain, stream] at each SNR. A scheme's own is held to the power limit."""
        design_at = self._own_precoder if self.digital.takes_own else self._built_in_precoder
        return [design_at(s) for s in self.factors]

    @cached_property
    def amplitudes(self) -> Tensor:
        """WᴴH F_RF F_BB: complex128 [snr, draw, subcarrier, row, stream].

        Entry (i, j) is the amplitude with which stream j reaches row i, which is an RF chain of a served user. A user's
        rows follow each other, and so do its streams. The noise on the rows is white, with the variance 1/s.
        """
        return torch.stack([self._amplitudes(s) for s in self.factors])

    def _amplitudes(self, s: float) -> Tensor:
        # A precoder that is quick to make is not kept, as those of all SNRs take much memory.
        precoder = self._built_in_precoder(s) if self._has_kernel else self.precoders[list(self.factors).index(s)]
        return self._rows @ precoder.to(self._rows.dtype)

    @cached_property
    def _channel(self) -> Tensor:
        return self.effective.channel

    @cached_property
    def _rows(self) -> Tensor:
        """WᴴH F_RF: complex128 [draw, subcarrier, row, rf_chain]."""
        setup = self.users.setup
        rows = self._channel.unflatten(2, (-1, setup.user_streams))
        if self.spare is not None:
            rows = torch.cat([rows, self.spare.channel.unflatten(2, (setup.receivers, -1))], 3)
        return rows.flatten(2, 3).to(torch.complex128)

    def _estimate(self, s: float) -> Tensor:
        """The effective channel as the digital stage knows it: [draw, subcarrier, stream, rf_chain]."""
        return fast.estimate(self._channel, self.error.at(s))

    def _built_in_precoder(self, s: float) -> Tensor:
        stage = STAGES[self.digital.built_in]
        return stage.precoder(self._estimate(s), s, self.effective.overlap, self.users.setup.user_streams, self.weights)

    def _own_precoder(self, s: float) -> Tensor:
        digital = self.design.digital
        sharing = self.sharing
        if digital is None:
            sharing = 1  # Like the built-in stages, design_digital works on layers.
            known = self._known_to_scheme(s)
            with blamed(self.scheme):
                digital = self.scheme.design_digital(known)
        answer = Answer(Selection(digital=digital), self.maker, self.users, self.scheme.allows_conflicts)
        return answer.digital(self.effective.chains, self.effective.overlap, sharing)

    def _known_to_scheme(self, s: float) -> EffectiveChannel:
        estimate = self._estimate(s)
        if not self.users.channel.requires_grad:
            # The gradient of the estimate by the scheme's own beams would show it the true channel.
            estimate = estimate.detach()
        overlap = self.effective.overlap
        if overlap is None:
            identity = torch.eye(self.effective.chains, dtype=estimate.dtype, device=estimate.device)
            overlap = identity.expand(len(estimate), 1, -1, -1)
        return EffectiveChannel(estimate, overlap.clone(), s, self.users.setup.pilots)
