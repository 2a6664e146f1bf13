"""Schemes for the near field that sweep only the DFT codebook, and then focus each beam in angle and distance."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError
from mmhp.base.timing import off_the_clock
from mmhp.engine.assignment import Candidates
from mmhp.engine.convention import doubt_convention
from mmhp.engine.hardware import PhaseShifters
from mmhp.engine.observation import Sweep
from mmhp.engine.scheme import Evaluation
from mmhp.engine.selection import Selection
from mmhp.estimators.bins import triangular_mean
from mmhp.physics.codebook import dft_codebook
from mmhp.physics.near_field import wavelength_m
from mmhp.physics.phases import phasor
from mmhp.physics.polar import PolarCodebook
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.schemes.paper import FromHungarian
from mmhp.schemes.steering import require_plain_dft, signal_powers

_ANGLES = 3  # that two-phase tries for each user
# A run of strong codewords has ripples. The four numbers below were chosen on validation draws.
_SMOOTHING = 4  # codewords in each of two running means
_STRONG = 0.5  # of the peak's power
_GAP = 2  # weak codewords in a row that do not yet end the run
_FAR_BONUS = 1.03  # by which a near point must match better than a far one, as two far paths can look like one near
_RUN_PER_RING = 2.9  # A user on ring k lights up about 2β²k codewords.
_FINER = 2  # than the polar codebook, in angle and in distance


def require_line(setup: Setup, who: str) -> None:
    """Refuse all but a line of antennas with its plain DFT codebook, which ``who`` needs."""
    if setup.array.is_planar or setup.array.polarizations == 2:
        raise InputError(f"{who} needs a line of antennas in one polarisation; leave out --array and --polarizations.")
    require_plain_dft(setup, who)


class _Focusing(FromHungarian):
    """A user who seems far away keeps the beam that ``hungarian`` gives it, so that no two such users share one."""

    hardware: PhaseShifters = PhaseShifters()
    own_codebook = "dft"
    reads_only = True

    def __init__(self, candidates: Candidates = defaults.CANDIDATES, bits: int | None = None) -> None:
        super().__init__(candidates)
        self.hardware = PhaseShifters(bits=bits)
        self.bits = bits

    def check(self, setup: Setup) -> None:
        super().check(setup)
        require_line(setup, f"Scheme '{self.label}'")

    def check_evaluation(self, evaluation: Evaluation) -> None:
        if evaluation.preset is None:
            doubt_convention(evaluation.setup.polar, evaluation)

    def points(self, seen: Sweep) -> tuple[Tensor, Tensor]:
        """Each user's angle and ring, [draw, user], counted as the polar codebook does."""
        raise NotImplementedError

    def select(self, seen: Sweep) -> Selection:
        angles, rings = self.points(seen)
        angles = torch.where(rings < 1, seen.assign(seen.scores, self.candidates), angles)
        return Selection(analog=self.hardware.analog(seen.polar.phases(angles, rings).mT))


class TwoPhase(_Focusing):
    """Takes the middle of the strong codewords around each user's peak, then tries all rings at three angles there."""

    name = "two-phase"
    source = "Zhang, Wu and You 2022"
    cost = "3 more beams for each user and ring"

    def follow_ups(self, setup: Setup) -> int:
        return 0 if setup.array.is_planar or setup.array.polarizations == 2 else _ANGLES * setup.polar.rings

    def points(self, seen: Sweep) -> tuple[Tensor, Tensor]:
        polar = seen.polar
        powers = signal_powers(seen)
        middle = _middle_of_the_run(powers, reach=min(round(_RUN_PER_RING * polar.rings), (seen.antennas - 1) // 2))
        angles = (middle + torch.arange(_ANGLES, device=seen.device) - _ANGLES // 2) % seen.antennas
        rings = torch.arange(polar.rings, device=seen.device)[:, None]
        tried = (rings * seen.antennas + angles[..., None, :]).flatten(2)
        readings = seen.follow_up(polar.columns(like=torch.complex(powers, powers)).mT, tried)
        best = tried.gather(2, readings.argmax(-1, keepdim=True))[..., 0]
        return best % seen.antennas, best // seen.antennas


def _middle_of_the_run(powers: Tensor, reach: int) -> Tensor:
    """The centre of power [draw, user, 1] of the strong codewords around the peak, at most ``reach`` to each side."""
    if powers.shape[-1] >= 2 * _SMOOTHING:  # so that the peak is a strong path's, and not a weak but narrow one's
        powers = triangular_mean(powers, -1, _SMOOTHING)
    top, peak = powers.max(-1, keepdim=True)
    steps = torch.arange(reach + 1, device=powers.device)
    moment = torch.zeros_like(top)
    total = -top  # The peak is on both sides.
    for side in (-1, 1):
        beside = powers.gather(2, (peak + side * steps) % powers.shape[-1])
        last_strong = torch.where(beside >= _STRONG * top, steps, 0).cummax(-1).values
        in_the_run = beside * ((steps - last_strong > _GAP).cumsum(-1) == 0)
        moment = moment + side * (in_the_run * steps).sum(-1, keepdim=True)
        total = total + in_the_run.sum(-1, keepdim=True)
    return peak + (moment / total).nan_to_num(0).round().long()


class Focused(_Focusing):
    """Focuses on the point whose powers over the DFT sweep match a user's best. It sends no further beam.

    A near user lights up a run of codewords, whose width tells its distance. The points are twice as dense as the
    polar codebook's, in angle and in distance.
    """

    name = "focused"
    source = "matching of the sweep's powers"
    cost = "4 N² products for each user and ring"

    def points(self, seen: Sweep) -> tuple[Tensor, Tensor]:
        powers = signal_powers(seen)
        patterns = sweep_patterns(seen.polar, powers.dtype, seen.device)
        return patterns.point(patterns.best_match(powers))


class Patterns(NamedTuple):
    """What a DFT sweep shows of a path from each point of a fine grid. Points are counted ring by ring.

    Attributes:
        powers: [point, codeword], each row adding up to 1.
        weights: [point], which make matches comparable. They are 0 for points far nearer than any user, which the rings
            reach towards the array's ends.
    """

    powers: Tensor
    weights: Tensor

    @property
    def angles(self) -> int:
        """The number of points on a ring."""
        return _FINER * self.powers.shape[1]

    def best_match(self, powers: Tensor) -> Tensor:
        """The point [...] whose pattern explains most of ``powers`` [..., codeword]."""
        return (powers @ self.powers.mT).mul_(self.weights).argmax(-1)

    def point(self, index: Tensor) -> tuple[Tensor, Tensor]:
        """The angle and the ring of the points ``index``, counted as the polar codebook does."""
        return (index % self.angles).double() / _FINER, (index // self.angles).double() / _FINER


@functools.lru_cache(maxsize=8)
@off_the_clock()  # They are worked out once, beforehand.
def sweep_patterns(polar: PolarCodebook, dtype: torch.dtype, device: torch.device) -> Patterns:
    """The patterns for the array and the distances of ``polar``."""
    sweep = dft_codebook((polar.antennas,), 1)
    powers = []
    is_possible = []
    with torch.inference_mode(False), torch.no_grad():
        angles = torch.arange(_FINER * polar.antennas, dtype=torch.float64) / _FINER
        for ring in torch.arange(_FINER * polar.rings, dtype=torch.float64) / _FINER:
            powers.append((power(sweep.project(phasor(-polar.phases(angles, ring)))) / polar.antennas).to(dtype))
            is_possible.append(polar.nearness_of(angles, ring) * polar.nearest_m <= 2 * wavelength_m(polar.carrier_hz))
        every = torch.cat(powers)
        weights = torch.cat(is_possible) / every.norm(dim=1)
        weights[: _FINER * len(angles)] *= _FAR_BONUS
        return Patterns(every.to(device), weights.to(device))
