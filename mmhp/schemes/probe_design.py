"""Constant-modulus probing beams with a wanted coverage, by alternating projections."""

import functools
import math

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from mmhp.base.timing import off_the_clock
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.precoding import power
from mmhp.physics.randomness import Draws

_ROUNDS = 150
_LATTICE_STEPS = 128  # the most that are tried


@functools.lru_cache(maxsize=8)
def directions(codebook: Codebook) -> Codebook:
    """The steering vectors on which patterns are shaped and users are sought.

    A DFT codebook tells the array's geometry, so a finer grid is used; otherwise the codewords stand in.
    """
    if not isinstance(codebook, DftCodebook):
        return codebook
    oversampling = max(codebook.oversampling, 3 if len(codebook.shape) == 1 else 2)
    # Of two polarisations, each co-phase is split into one on either side of it.
    co_phases = 2 * codebook.co_phases
    first_co_phase = codebook.first_co_phase - math.pi / co_phases
    return DftCodebook(codebook.panel, oversampling, codebook.polarizations, co_phases, first_co_phase)


@functools.lru_cache(maxsize=8)
def is_one_ring(codebook: Codebook) -> bool:
    """Whether probes can be shaped for it: a DFT codebook, a small one, or a list that passes each direction once."""
    if isinstance(codebook, DftCodebook) or codebook.size <= codebook.antennas:
        return True
    # The mean turn of the phase from one antenna to the next is π sin θ.
    turns = (codebook.matrix[1:] * codebook.matrix[:-1].conj()).sum(0)
    return bool((turns[1:] * turns[:-1].conj()).angle().abs().sum() < 3 * math.pi)


def evenly_spaced(count: int, size: int) -> Tensor:
    """The centres of ``count`` equal parts of 0 to ``size``, as indices."""
    return (2 * torch.arange(count) + 1) * size // (2 * count)


def spread_out(codebook: DftCodebook, count: int) -> Tensor:
    """``count`` different codewords, spread over the panel's directions. They take the co-phases in turn."""
    sizes = codebook.grid[codebook.panel_axes[0] :]
    each_co_phase = math.prod(sizes)
    if count > each_co_phase:
        return evenly_spaced(count, codebook.size)
    places = lattice(sizes, count) if len(sizes) == 2 else evenly_spaced(count, each_co_phase)
    return places + torch.arange(count) % codebook.co_phases * each_co_phase


@functools.lru_cache(maxsize=8)
def lattice(grid: tuple[int, int], count: int) -> Tensor:
    """``count`` different codewords, spread over both axes of a planar array's ``grid``.

    Point i takes the i-th of ``count`` evenly spaced places along one axis, and the (i·step)-th along the other. The
    step is the one that keeps the points furthest apart, on a grid that closes on itself.
    """
    sizes = torch.tensor(grid)
    order = torch.arange(count)
    first, second = (evenly_spaced(count, size) for size in grid)
    best = evenly_spaced(count, math.prod(grid))
    least_crowded = math.inf
    for step in range(1, min(count, _LATTICE_STEPS)):
        points = torch.stack([first, second[order * step % count]], -1)
        apart = (points[:, None] - points).abs()
        squares = torch.minimum(apart, sizes - apart).square().sum(-1).double().fill_diagonal_(math.inf)
        if (crowding := round(float(squares.reciprocal().sum()), 9)) < least_crowded:  # infinite if two coincide
            best = points[:, 0] * grid[1] + points[:, 1]
            least_crowded = crowding
    return best


@functools.lru_cache(maxsize=32)
def sectors(codebook: Codebook, count: int) -> Tensor:
    """``count`` wide beams [antenna, beam] that share the directions out in order; at the finest, the codewords."""
    if count >= codebook.size:
        return _phases_only(codebook.matrix)
    grid = directions(codebook)
    return _cover(grid, one_hot(torch.arange(grid.size) * count // grid.size, count).double())


@functools.lru_cache(maxsize=8)
def tagged_sectors(codebook: Codebook, count: int) -> Tensor:
    """``count`` beams [antenna, beam], each with half its power in one sector and half in narrow tags.

    Each cell of a sector is tagged by another beam, so the two loudest readings name the cell. Tags come
    from the next half of the ring of beams, so that no pair of beams names two places.
    """
    if count >= codebook.size or count < 6:
        return sectors(codebook, count)
    grid = directions(codebook)
    reach = count // 2 - 2
    cells = min(reach, math.ceil(codebook.size / count))
    cell = torch.arange(count * cells)
    tags = one_hot((cell // cells + 2 + cell % cells * (reach // cells)) % count, count).double()
    return _cover(grid, (_windows(grid.size, count, 0.7, 0.3) + _windows(grid.size, len(cell), 1, 1) @ tags).sqrt())


def _windows(size: int, count: int, width: float, flat: float) -> Tensor:
    """[direction, window]: triangles round the ring, ``width`` spacings to each side, cut off at ``flat``."""
    offset = (torch.arange(size, dtype=torch.float64)[:, None] + 0.5) * count / size - torch.arange(count) - 0.5
    windows = (1 - ((offset + count / 2) % count - count / 2).abs() / width).clamp(0, flat)
    return windows / windows.sum(1, keepdim=True)


@off_the_clock()  # probes are designed once, beforehand
def _cover(grid: Codebook, wanted: Tensor) -> Tensor:
    """The beams whose amplitudes come as near to ``wanted`` [direction, beam] as phase shifters allow."""
    count = wanted.shape[1]
    best = torch.zeros(grid.antennas, count, dtype=torch.complex64)
    least = torch.full((count,), math.inf)
    steering = grid.matrix.to(torch.complex64)
    wanted = (wanted / wanted.norm(dim=0).clamp(min=1e-9)).float()
    for start in Draws(4, stream="training").uniform("probe design", grid.size, count):
        weight = wanted
        response = torch.exp(2j * math.pi * start).to(torch.complex64)
        for _ in range(_ROUNDS):
            beams = _phases_only(steering @ (weight * response.sgn()))
            response = steering.mH @ beams
            shape = response.abs() / power(response).sum(0).sqrt()
            weight = (weight + 0.2 * (wanted - shape)).clamp(min=0) * (wanted > 0)  # lift the dips
        error = (shape - wanted).square().sum(0)
        best = torch.where(error < least, beams, best)
        least = torch.minimum(error, least)
    return best


def _phases_only(beams: Tensor) -> Tensor:
    return torch.exp(1j * beams.angle()).to(torch.complex64) / math.sqrt(len(beams))
