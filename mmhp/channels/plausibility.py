"""A second opinion on the axes that a user named, since a swapped axis still gives a plausible rate."""

import numpy as np

from mmhp.channels.variable import Variable

_SHORTEST = 8  # along a shorter axis, directions cannot be told from chance
_UNEVEN = 2.5  # times the mean over the band
_WHITE, _DIRECTED = 1.25, 2.0


def doubt(block: np.ndarray, pool: bool) -> str | None:
    """What speaks against ``block`` being [row, subcarrier, user, antenna], if anything does.

    A millimetre-wave channel is a sum of a few plane waves along its antennas, and random along users and draws.
    """
    if block.shape[3] == 1:
        return "its 'antenna' axis has size 1"
    if _sparsity(block, 3) > _WHITE:
        return None
    for axis, name in ((0, "user" if pool else "draw"), (2, "user")):
        if block.shape[axis] >= _SHORTEST and _sparsity(block, axis) > _DIRECTED:
            return f"it shows no directions along 'antenna', but does along '{name}'"
    return None


def _sparsity(block: np.ndarray, axis: int) -> float:
    """The strongest DFT bin's share of the power along ``axis``, over what white noise would give."""
    block = block[:, :: -(-block.shape[1] // 2)].astype(np.complex128)  # two subcarriers tell as much as all
    powers = np.abs(np.fft.fft(block, axis=axis)) ** 2
    totals, size = powers.sum(axis), block.shape[axis]
    shares = powers.max(axis)[totals > 0] / totals[totals > 0]
    return float(shares.mean() * size / (1 / np.arange(1, size + 1)).sum()) if len(shares) else 1.0


def uneven_band(block: np.ndarray) -> bool:
    """Whether one 'subcarrier' of ``block`` carries most of every user's power, as a first path or tap would."""
    powers = (np.abs(block.astype(np.complex128)) ** 2).sum(3).swapaxes(1, 2).reshape(-1, block.shape[1])
    powers = powers[powers.any(1)]
    return len(powers) >= 4 and bool((powers / powers.mean(1, keepdims=True)).mean(0).max() > _UNEVEN)


def looks_like_paths(variable: Variable) -> bool:
    """Whether the last two axes of a Sionna array are paths and time steps, rather than time steps and subcarriers.

    Paths differ widely in power, and keep it over time. A frequency response does neither.
    """
    if variable.shape[-2] == 1:
        return False
    powers = (np.abs(_corner(variable, len(variable.shape) - 3)) ** 2).sum(-3)
    powers = powers.reshape(-1, *powers.shape[-2:])
    powers = powers[powers.any((1, 2))]
    powers = powers / powers.mean((1, 2), keepdims=True)
    if not len(powers) or variable.shape[-1] == 1:
        return bool(len(powers))
    return bool(powers.mean(2).std(1).mean() > 3 * powers.std(2).mean() + 0.1)


def shows_directions(variable: Variable, axis: int) -> bool:
    """Whether ``variable`` is a sum of a few plane waves along ``axis``."""
    rows = np.moveaxis(_corner(variable, axis), axis, -1).reshape(-1, 1, 1, variable.shape[axis])
    return variable.shape[axis] > 2 and _sparsity(rows, 3) > _WHITE


def _corner(variable: Variable, whole: int) -> np.ndarray:
    """A small block from the start of ``variable``, with all of the axis ``whole``."""
    counts = [64, 8, *[4] * (len(variable.shape) - 4), 32, 8]
    block = variable.read(tuple(slice(None if axis == whole else count) for axis, count in enumerate(counts)))
    block = np.nan_to_num(block.astype(np.complex128), posinf=0, neginf=0)
    return block / (np.abs(block).max() or 1)
