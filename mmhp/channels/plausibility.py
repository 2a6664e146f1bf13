"""A second opinion on the axes that a user named, since a swapped axis still gives a plausible rate."""

import numpy as np

_SHORTEST = 8  # along a shorter axis, directions cannot be told from chance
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
