"""How a report names a set of places in few bits.

An index for each place would waste bits, as their order does not matter. So all sets of that size are numbered, and a
report sends the number of its set, which is called its rank. A rank can exceed 64 bits. It is therefore one of
Python's own integers, in a NumPy array of objects, and is sent in parts.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from mmhp.feedback.interface import WIDEST
from mmhp.feedback.levels import index_bits

_LARGEST_TABLE = 2**20  # of binomial coefficients: all places times those that are sent


def rank_bits(size: int, count: int) -> int:
    """The bits that name ``count`` of ``size`` places: ⌈log₂ C(size, count)⌉."""
    return index_bits(math.comb(size, count))


def most_places(size: int) -> int:
    """The largest set of ``size`` places that can be ranked in good time."""
    return _LARGEST_TABLE // size


def ranks_of(sets: np.ndarray, size: int) -> np.ndarray:
    """The ranks [user] of ``sets`` [user, place]. That of the set n₁ < n₂ < … is Σ C(n_k, k)."""
    count = sets.shape[1]
    return np.asarray(_binomials(size, count)[sets, np.arange(count)].sum(1))


def sets_of(ranks: np.ndarray, size: int, count: int) -> np.ndarray:
    """The rising sets [user, place] that have these ``ranks`` [user]."""
    falling = []
    for column in _binomials(size, count).T[::-1]:
        falling.append(np.searchsorted(column, ranks, "right") - 1)
        ranks = ranks - column[falling[-1]]
    return np.stack(falling[::-1], 1)


def part_widths(bits: int) -> list[int]:
    """The widths of the parts in which a number of so many ``bits`` is sent."""
    return [min(WIDEST, bits - start) for start in range(0, bits, WIDEST)]


def split(wholes: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """``wholes`` [user] cut into numbers of these ``widths``, the lowest bits first: [user, number]."""
    return np.stack([(wholes >> start) % 2**width for start, width in zip(_starts(widths), widths, strict=True)], 1)


def joined(numbers: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """The wholes [user] that :func:`split` cuts into ``numbers`` [user, number]."""
    return np.asarray((numbers.astype(object) << np.array(_starts(widths), object)).sum(1))


def _starts(widths: Sequence[int]) -> list[int]:
    return [0, *itertools.accumulate(widths[:-1])]


@functools.lru_cache(maxsize=32)
def _binomials(size: int, count: int) -> np.ndarray:
    """C(n, k) for n below ``size`` and k from 1 to ``count``: [n, k]."""
    columns = [np.arange(size).astype(object)]
    while len(columns) < count:  # By Pascal's rule, C(n, k + 1) is the sum of C(m, k) over all m below n.
        columns.append(np.cumsum(columns[-1]) - columns[-1])
    return np.stack(columns, 1)
