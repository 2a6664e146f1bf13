"""What a scheme is handed: one class for each kind of observation.

Tensors come as copies, so a scheme may change them in place.
"""

from functools import cached_property

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.assignment import Candidates, assign
from mmhp.engine.batch import Batch
from mmhp.kernels import dispatch
from mmhp.link import rate
from mmhp.link.codebook import constant_modulus
from mmhp.link.precoding import power


class Observation:
    """What every scheme knows: the sizes, the codebook and the SNR.

    Attributes:
        readings: power readings taken by each user; None for the complex channel.
        transmissions: beams sent for each draw; None for the complex channel.
    """

    def __init__(self, batch: Batch, s: float | None) -> None:
        self._batch = batch
        self._s = s
        setup = batch.setup
        self.draws, self.subcarriers, self.users, self.antennas = batch.channel.shape
        self.rf_chains = setup.rf_chains
        self.codebook = setup.codebook
        self.backend = setup.backend
        self.device = batch.channel.device
        self.readings: int | None = None
        self.transmissions: int | None = None

    @property
    def s(self) -> float:
        """The SNR factor s = SNR / K, linear."""
        if self._s is None:
            raise InputError(
                "A scheme with uses_snr = False asked for something that depends on the SNR; set it to True."
            )
        return self._s

    def uniform(self, *shape: int) -> Tensor:
        """Random numbers [draw, *shape] on [0, 1) that depend on the seed and the draw alone."""
        return self._batch.draws.uniform("scheme", *shape).to(self.device, non_blocking=True)

    def assign(self, scores: Tensor, candidates: Candidates = None) -> Tensor:
        """:func:`mmhp.assign` on this evaluation's back end."""
        return assign(scores, candidates, backend=self.backend)


class Probing(Observation):
    """``observes = "probes"``: noisy power readings of beams that the scheme sends, ``probes`` for each user."""

    def __init__(self, batch: Batch, s: float | None, probes: int) -> None:
        super().__init__(batch, s)
        self.probes = probes
        self.readings = self.transmissions = 0

    def measure(self, beams: Tensor, pick: Tensor | None = None) -> Tensor:
        """Readings mean_k |h·f + n|² [draw, user, probe], n of variance 1/s; differentiable in ``beams``.

        Args:
            beams: [antenna, beam], every entry of modulus 1/√N. All users hear all of them.
            pick: [draw, user, probe], to send each user only its own choice of ``beams``. Each such beam
                counts as one transmission for each user.
        """
        batch, used = self._batch, self.readings or 0
        if beams.ndim != 2 or len(beams) != self.antennas:
            raise InputError(f"Probing beams must be [{self.antennas} antennas, beam]; got {tuple(beams.shape)}.")
        count = beams.shape[1] if pick is None else pick.shape[-1]
        if used + count > self.probes:
            raise InputError(f"A scheme took {used + count} readings, but may take {self.probes}; raise --probes.")
        beams = beams.to(self.device, batch.channel.dtype)
        batch.require(constant_modulus(beams), "Every entry of a probing beam must have modulus 1/√N.")
        responses = batch.channel @ beams
        if pick is not None:
            responses = responses.gather(3, pick[:, None].expand(-1, self.subcarriers, -1, -1))
        self.readings = used + count
        self.transmissions = (self.transmissions or 0) + count * (1 if pick is None else self.users)
        return rate.probe_readings(responses, batch.noise("probes", self.probes)[..., used : used + count], self.s)


class Sweep(Observation):
    """``observes = "sweep"``: each user's power on each codeword and subcarrier, without noise or phases."""

    def __init__(self, batch: Batch, s: float | None) -> None:
        super().__init__(batch, s)
        self.readings = self.transmissions = self.codebook.size

    @cached_property
    def powers(self) -> Tensor:
        """|h_u[k] f_n|², [draw, subcarrier, user, codeword]."""
        return power(self._batch.beamspace.detach())

    @cached_property
    def mean_powers(self) -> Tensor:
        """The mean of :attr:`powers` over subcarriers, [draw, user, codeword]."""
        return self._batch.mean_powers.clone()

    @cached_property
    def scores(self) -> Tensor:
        """Interference-free rates mean_k log₂(1 + s·power), [draw, user, codeword]."""
        return self._batch.scores(self.s).clone()


class FullChannel(Sweep):
    """``observes = "channel"``: the complex channel, and all that follows from it."""

    def __init__(self, batch: Batch, s: float | None) -> None:
        super().__init__(batch, s)
        self.readings = self.transmissions = None
        self.precoder = batch.setup.precoder

    @cached_property
    def channel(self) -> Tensor:
        """[draw, subcarrier, user, antenna]"""
        return self._batch.channel.clone()

    @cached_property
    def beamspace(self) -> Tensor:
        """h_u[k] f_n, [draw, subcarrier, user, codeword]."""
        return self._batch.beamspace.detach().clone()

    def sum_rates(self, sets: Tensor, rows: Tensor | None = None) -> Tensor:
        """The true sum-rates [draw, set] of ``sets`` [draw, set, rf_chain] of distinct codewords.

        −1 leaves a chain empty. ``rows`` narrows the batch to those draws.
        """
        in_range = (sets >= -1) & (sets < self.codebook.size)
        self._batch.require(in_range, f"sum_rates takes codewords 0 to {self.codebook.size - 1}, or −1.")
        if sets.ndim != 3 or len(sets) != (self.draws if rows is None else len(rows)):
            raise InputError(f"sum_rates takes sets [draw, set, rf_chain]; got shape {tuple(sets.shape)}.")
        return self._batch.set_rates(sets.long(), self.s, rows)

    def _digital_target(self) -> tuple[Tensor, Tensor]:
        batch = self._batch
        return dispatch.digital_target(batch.channel, batch.beamspace, self.rf_chains, self.s, self.backend)


def observe(kind: str, batch: Batch, s: float | None, probes: int) -> Observation:
    if kind == "probes":
        return Probing(batch, s, probes)
    return Sweep(batch, s) if kind == "sweep" else FullChannel(batch, s)


def chosen_mask(beams: Tensor, size: int) -> Tensor:
    """[..., codeword]: which codewords are among ``beams`` [..., rf_chain], where −1 is none."""
    mask = torch.zeros(*beams.shape[:-1], size + 1, dtype=torch.bool, device=beams.device)
    return mask.scatter_(-1, beams + 1, True)[..., 1:]
