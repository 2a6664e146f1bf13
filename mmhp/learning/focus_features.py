"""What the focusing network reads: a few paths that explain a DFT sweep's powers, and how well each one fits."""

from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.engine.observation import Sweep
from mmhp.schemes.focusing import Patterns, sweep_patterns

PATHS = 3
FEATURES = 41
_RIDGE = 1e-4  # keeps the fit finite where two paths have the same pattern
_BESIDE = range(-2, 4)  # the codewords around a path's angle whose amplitudes are read


class FoundPaths(NamedTuple):
    """Each user's likeliest paths. ``features`` is [draw, user, path, feature], and the rest [draw, user, path]."""

    angles: Tensor
    rings: Tensor
    log_powers: Tensor  # log(1 + s·power) of a beam that is focused there
    features: Tensor


@torch.no_grad()
def find_paths(seen: Sweep) -> FoundPaths:
    """Paths with different delays add their powers, so take the best matching pattern off the powers, and repeat."""
    noise = seen.noisy_sweep / seen.sweep_s
    measured = (seen.mean_powers - noise).float()
    total = measured.clamp(min=0).sum(-1, keepdim=True).clamp(min=1e-30)
    shares = measured / total
    patterns = sweep_patterns(seen.polar, shares.dtype, seen.device)
    points = patterns.best_match(shares)[..., None]
    while True:
        shapes = patterns.powers[points]  # [draw, user, path, codeword]
        overlaps = shapes @ shapes.mT
        ridge = torch.diag_embed(_RIDGE * overlaps.diagonal(dim1=-2, dim2=-1))
        weights = torch.linalg.solve_ex(overlaps + ridge, shapes @ shares[..., None]).result.clamp(min=0)
        rest = shares - (weights * shapes).sum(2)
        if points.shape[-1] == PATHS:
            break
        points = torch.cat([points, patterns.best_match(rest)[..., None]], -1)

    angles, rings = patterns.point(points)
    alone = rest[:, :, None] + weights * shapes  # what is left of the powers for each path
    weights = weights[..., 0]
    log_powers = (seen.s * total * weights).log1p()
    sines = seen.polar.sine_of(angles)
    lengths = overlaps.diagonal(dim1=-2, dim2=-1).sqrt()
    likeness = overlaps / (lengths[..., None] * lengths[..., None, :]) * (1 - torch.eye(PATHS, device=seen.device))
    pull = likeness * (weights[..., None, :] / (weights[..., None] + weights[..., None, :] + 1e-6))
    single = [
        2 * weights.sqrt(),
        (weights / weights.amax(-1, keepdim=True).clamp(min=1e-6) + 1e-2).log() / 2 + 1,
        log_powers / 4,
        rings.log1p() - 1,
        rings.clamp(max=2) - 1,
        sines,
        (sines * rings * seen.polar.nearness_of(angles, rings) * seen.antennas / 4).tanh(),  # how lopsided its run is
        4 * angles.frac() - 1,
        2 * likeness.amax(-1),
        4 * (pull * (angles[..., None, :] - angles[..., None]).tanh()).sum(-1),  # towards paths that are like it
        4 * (pull * (rings[..., None, :] - rings[..., None]).tanh()).sum(-1),
        (noise / (total * weights * lengths * seen.subcarriers**0.5 + 1e-30) + 1e-3).log().clamp(max=3) / 4 + 1,
        2 * rest.clamp(min=0).sum(-1, keepdim=True).sqrt(),
        torch.full_like(weights, seen.subcarriers**-0.5),
    ]
    places = (angles.long()[..., None] + torch.tensor(_BESIDE).to(seen.device, non_blocking=True)) % seen.antennas
    amplitudes = (alone.gather(3, places) / alone.amax(-1, keepdim=True).clamp(min=1e-12)).clamp(min=0).sqrt()
    order = torch.eye(PATHS, device=seen.device).expand(*weights.shape, PATHS)
    neighbours = _neighbours(patterns, points)
    parts = [
        torch.stack([part.float().expand_as(weights) for part in single], -1),
        2 * amplitudes - 1,
        order,
        _misfits(alone, neighbours),
        _misfits(alone.clamp(min=0).sqrt(), neighbours.sqrt()),
    ]
    return FoundPaths(angles, rings, log_powers, torch.cat(parts, -1))


def _neighbours(patterns: Patterns, points: Tensor) -> Tensor:
    """The patterns of the 3 × 3 points around each of ``points``: [..., neighbour, codeword]."""
    steps = torch.arange(-1, 2, device=points.device)
    last_ring = len(patterns.powers) // patterns.angles - 1
    rings = (points[..., None] // patterns.angles + steps).abs().clamp(max=last_ring)
    angles = (points[..., None] + steps) % patterns.angles
    return patterns.powers[(rings[..., None] * patterns.angles + angles[..., None, :]).flatten(-2)]


def _misfits(measured: Tensor, neighbours: Tensor) -> Tensor:
    """How badly each of the nine ``neighbours`` fits, beside the middle one, whose own misfit stands in its place."""
    cosines = torch.nn.functional.cosine_similarity(measured[..., None, :], neighbours, dim=-1, eps=1e-12)
    errors = (1.002 - cosines.square()).log()
    middle = errors[..., 4:5]
    return torch.cat([errors[..., :4] - middle, middle / 2 + 1, errors[..., 5:] - middle], -1)
