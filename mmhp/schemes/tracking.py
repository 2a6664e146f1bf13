"""Beam tracking: where the users' paths are now, from the powers of earlier sweeps."""

import math

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import warn, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.observation import Sweep
from mmhp.engine.scheme import Evaluation
from mmhp.physics.codebook import DftCodebook, as_dft
from mmhp.physics.setup import Setup
from mmhp.schemes.paper import FromHungarian
from mmhp.schemes.steering import interpolated_offsets, require_orthogonal_dft

# All in spacings between codewords, and chosen on training draws of the paper's channel.
_SEARCH = 1.5  # how far from where it is expected a peak is looked for in the sweep before
_LOBE = 1.6  # nearer than this to a peak, no second path can be told from it
_CHANCE = 9.0  # a peak of this many deviations of the noise has places that are one spacing in doubt
_DOUBT = 3.0  # a motion counts for half when it is this many times its own standard error


class Tracking(FromHungarian):
    """Follows each user's strongest ``paths`` through the sweeps, and assigns codewords for where they are now.

    A path's peak is placed between the codewords in every sweep, and a line is fitted through those places.
    """

    name = "tracking"
    uses_history = True
    source = "linear extrapolation of the beams' peaks"
    cost = "T U N for each path, one assignment"

    def __init__(self, paths: int = 3, candidates: Candidates = defaults.CANDIDATES) -> None:
        super().__init__(candidates)
        self.paths = whole("paths", paths, most=64)

    def check(self, setup: Setup) -> None:
        super().check(setup)
        require_orthogonal_dft(setup, f"Scheme '{self.label}'")

    def check_evaluation(self, evaluation: Evaluation) -> None:
        if len(evaluation.setup.ages_ms) < 2:
            warn(f"Scheme '{self.label}' equals hungarian on one sweep; add --history 4 and --period-ms.")

    def select(self, seen: Sweep) -> Tensor:
        if len(seen.ages_ms) < 2:
            return seen.assign(seen.scores, self.candidates)
        codebook = as_dft(seen.codebook)
        noise = 1 / seen.sweep_s if seen.noisy_sweep else 0.0
        powers = (seen.history.mean(2) - noise).clamp(min=0)
        # The SNR that would give each score on a flat channel. A path's share of it is moved along with the path.
        snrs = torch.expm1(seen.scores * math.log(2))
        free = powers[:, 0]
        moved = snrs
        for _ in range(self.paths):
            power, peak = free.max(-1, keepdim=True)
            places = _track(powers, peak[..., 0], codebook, seen.ages_ms)
            blur = (_CHANCE * noise / math.sqrt(seen.subcarriers) / power.double().clamp(min=1e-30)) ** 4
            present = _now(places, blur, seen.ages_ms)
            before, now = (_pattern(at, codebook).to(snrs.dtype) for at in (places[0], present))
            caught = before.gather(2, peak).clamp(min=0.1)
            moved = moved + torch.minimum(snrs.gather(2, peak), seen.s * power) / caught * (now - before)
            free = (free - power / caught * before) * (_distances(places[0], codebook).square().sum(-1) > _LOBE**2)
        return seen.assign(torch.log1p(moved.clamp(min=0)), self.candidates)


def _track(powers: Tensor, peak: Tensor, codebook: DftCodebook, ages_ms: tuple[float, ...]) -> Tensor:
    """The places [sweep, draw, user, axis] of the path that has its ``peak`` [draw, user] in the newest sweep."""
    newest = codebook.positions(peak.device)[peak]
    places = [newest + interpolated_offsets(powers[:, 0], peak, codebook, furthest=1)]
    for sweep in range(1, len(ages_ms)):
        share = (ages_ms[sweep] - ages_ms[0]) / (ages_ms[sweep - 1] - ages_ms[0]) if sweep > 1 else 0
        expected = places[0] + share * (places[-1] - places[0])
        distances = _distances(expected, codebook)
        peak = (powers[:, sweep] * torch.exp(-distances.square().sum(-1) / _SEARCH**2)).argmax(-1)
        away = distances.take_along_dim(peak[..., None, None], 2)[:, :, 0]
        places.append(expected + away + interpolated_offsets(powers[:, sweep], peak, codebook, furthest=1))
    return torch.stack(places)


def _now(places: Tensor, blur: Tensor, ages_ms: tuple[float, ...]) -> Tensor:
    """A path's present place. It moves less if noise can ``blur`` its places, or if they stray from their line."""
    ages = torch.tensor(ages_ms, dtype=places.dtype).to(places.device, non_blocking=True).view(-1, 1, 1, 1)
    times = ages - ages.mean()
    offsets = places - places.mean(0)
    slope = (times * offsets).sum(0) / times.square().sum()
    variance = (blur + (offsets - slope * times).square().sum(0) / max(1, len(ages) - 2)) / times.square().sum()
    trust = slope.square() / (slope.square() + _DOUBT**2 * variance).clamp(min=1e-30)
    return torch.lerp(places[0], places.mean(0) - slope * ages.mean(), trust)


def _distances(place: Tensor, codebook: DftCodebook) -> Tensor:
    """From ``place`` [draw, user, axis] to each codeword, the short way round: [draw, user, codeword, axis]."""
    positions = codebook.positions(place.device)
    sizes = positions[-1] + 1
    return (positions - place[:, :, None] + sizes / 2) % sizes - sizes / 2


def _pattern(place: Tensor, codebook: DftCodebook) -> Tensor:
    """The share of a path's power that each codeword catches: [draw, user, codeword]."""
    distances = _distances(place, codebook)
    return (distances.sinc() / (distances / (codebook.positions(place.device)[-1] + 1)).sinc()).square().prod(-1)
