"""Schemes for the near field that sweep only the DFT codebook, and then focus each beam in angle and distance."""

import functools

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
from mmhp.physics.codebook import dft_codebook
from mmhp.physics.near_field import wavelength_m
from mmhp.physics.phases import phasor
from mmhp.physics.polar import PolarCodebook
from mmhp.physics.setup import Setup
from mmhp.schemes.paper import FromHungarian
from mmhp.schemes.steering import require_plain_dft, signal_powers

_ANGLES = 3  # that two-phase tries for each user
_STRONG = 0.5  # of the peak's power: the threshold of Zhang, Wu and You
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
        angles = torch.where(rings == 0, seen.assign(seen.scores, self.candidates), angles)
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
        top, peak = powers.max(-1, keepdim=True)
        reach = min(round(_RUN_PER_RING * polar.rings), (seen.antennas - 1) // 2)
        steps = torch.arange(-reach, reach + 1, device=seen.device)
        is_strong = powers.gather(2, (peak + steps) % seen.antennas) >= _STRONG * top
        first = torch.where(is_strong, steps, reach).amin(-1, keepdim=True)
        last = torch.where(is_strong, steps, -reach).amax(-1, keepdim=True)
        middle = peak + (first + last) // 2
        angles = (middle + torch.arange(_ANGLES, device=seen.device) - _ANGLES // 2) % seen.antennas
        rings = torch.arange(polar.rings, device=seen.device)[:, None]
        tried = (rings * seen.antennas + angles[..., None, :]).flatten(2)
        readings = seen.follow_up(polar.columns(like=torch.complex(top, top)).mT, tried)
        best = tried.gather(2, readings.argmax(-1, keepdim=True))[..., 0]
        return best % seen.antennas, best // seen.antennas


class Focused(_Focusing):
    """Focuses on the point whose amplitudes over the DFT sweep match a user's best. It sends no further beam.

    A near user lights up a run of codewords, whose width tells its distance. The points are twice as dense as the
    polar codebook's, in angle and in distance.
    """

    name = "focused"
    source = "matching of the sweep's amplitudes"
    cost = "4 N² products for each user and ring"

    def points(self, seen: Sweep) -> tuple[Tensor, Tensor]:
        amplitudes = signal_powers(seen).sqrt()
        angles, rings, patterns = sweep_patterns(seen.polar, amplitudes.dtype, seen.device)
        best = (amplitudes @ patterns.mT).argmax(-1)
        return angles[best], rings[best]


@functools.lru_cache(maxsize=8)
@off_the_clock()  # They are worked out once, beforehand.
def sweep_patterns(polar: PolarCodebook, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The angles and rings [point] of a fine grid, and the amplitudes [point, codeword] of a DFT sweep at its points.

    Near the array's ends, the rings come far nearer than any user. Such points are left out.
    """
    with torch.inference_mode(False), torch.no_grad():
        fine_rings = torch.arange(_FINER * polar.rings, dtype=torch.float64) / _FINER
        fine_angles = torch.arange(_FINER * polar.antennas, dtype=torch.float64) / _FINER
        rings, angles = torch.cartesian_prod(fine_rings, fine_angles).unbind(1)
        is_kept = polar.nearness_of(angles, rings) * polar.nearest_m <= 2 * wavelength_m(polar.carrier_hz)
        angles = angles[is_kept]
        rings = rings[is_kept]
        channels = phasor(-polar.phases(angles, rings)) / polar.antennas**0.5
        patterns = dft_codebook((polar.antennas,), 1).project(channels).abs()
        return angles.to(device), rings.to(device), patterns.to(device, dtype)
