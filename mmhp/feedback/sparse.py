"""A report of a few directions, which need not be codewords."""

import bisect
import functools
import math

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, whole
from mmhp.feedback.interface import WIDEST, Feedback
from mmhp.feedback.levels import LEVEL_BITS, decode_powers, encode_level, index_bits
from mmhp.physics.codebook import dft_codebook
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power
from mmhp.physics.pursuit import pursue
from mmhp.physics.quality import top_direction
from mmhp.physics.setup import Setup

_MODULUS_BITS = 2
_PHASE_BITS = 3
_TURN = 2 * math.pi / 2**_PHASE_BITS
_LARGEST_TABLE = 2**20  # of binomial coefficients: all directions times those that are sent


class Sparse(Feedback):
    """The user's top eigenvector, as a sum of as many directions as fit into ``bits``.

    Matching pursuit finds them in the twice-oversampled DFT codebook. An index for each direction would waste bits, as
    their order does not matter. So all possible sets of directions are numbered, and the report sends the number of the
    chosen set. That number can exceed 64 bits, so it is worked out on the CPU and sent in parts.
    """

    name = "sparse"
    has_phases = True

    def __init__(self, bits: int = 105) -> None:
        self.bits = whole("bits", bits, most=limits.REPORT_BITS)

    @property
    def label(self) -> str:
        return f"{self.name}(bits={self.bits})"

    def widths(self, setup: Setup) -> list[int]:
        return _widths(*self._sizes(setup))

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        size, count = self._sizes(setup)
        channel = setup.codebook.reconstruct(readings)
        vector = top_direction(channel[:, :, None])
        level = encode_level(power(channel @ vector.mT).mean(1))
        picked, weights = pursue(vector.conj().resolve_conj(), _directions(setup, readings), count)
        # The pursuit may stop early. Directions of weight 0 then fill the set.
        weights = weights.new_zeros(len(weights), size).scatter_add(1, picked, weights[:, 0])
        chosen = weights.abs().topk(count).indices.sort().values
        weights = weights.gather(1, chosen)
        strongest = weights.abs().argmax(1, keepdim=True)
        ratios = (weights / (weights.gather(1, strongest) + 1e-30)).gather(1, _others(strongest, count))
        steps = (-20 * ratios.abs().log10() / _step_db(count)).floor().clamp(0, 2**_MODULUS_BITS - 1).long()
        turns = (ratios.angle() / _TURN).round().long() % 2**_PHASE_BITS
        ranks = _binomials(size, count)[chosen.numpy(force=True), np.arange(count)].sum(1)
        parts = [(ranks >> at) % 2**WIDEST for at in range(0, index_bits(math.comb(size, count)), WIDEST)]
        sets = torch.from_numpy(np.stack(parts, 1).astype(np.int64)).to(readings.device)
        return torch.cat([level, strongest, steps, turns, sets], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        size, count = self._sizes(setup)
        level, strongest, steps, turns, sets = numbers.tensor_split([1, 2, count + 1, 2 * count], 1)
        ranks = sum(part.astype(object) << (WIDEST * at) for at, part in enumerate(sets.numpy(force=True).T))
        chosen = []
        for column in _binomials(size, count).T[::-1]:  # the largest direction first
            chosen.append(np.searchsorted(column, ranks, "right") - 1)
            ranks = ranks - column[chosen[-1]]
        ratios = 10 ** ((steps + 0.5) * (-_step_db(count) / 20)) * phasor(turns * _TURN)
        weights = ratios.new_ones(len(numbers), count).scatter(1, _others(strongest, count), ratios)
        directions = _directions(setup, weights)[torch.from_numpy(np.stack(chosen[::-1], 1)).to(numbers.device)]
        row = (weights[:, None] @ directions)[:, 0]
        return setup.codebook.project(row * (decode_powers(level, 0) / power(row).sum(1, keepdim=True)).sqrt())

    def _sizes(self, setup: Setup) -> tuple[int, int]:
        """All directions, and those that are sent: at most one for every two antennas."""
        size = dft_codebook(setup.array_shape, 2).size
        counts = range(1, max(1, setup.antennas // 2) + 1)
        count = bisect.bisect_right(counts, self.bits, key=lambda count: sum(_widths(size, count)))
        if not count:
            raise InputError(f"{self.label} cannot name one direction; give it {sum(_widths(size, 1))} bits or more.")
        if count * size > _LARGEST_TABLE:
            raise InputError(
                f"{self.label} would pick {count} of {size} directions for each user, which takes too long; give it "
                f"at most {sum(_widths(size, _LARGEST_TABLE // size))} bits, or use fewer antennas."
            )
        return size, count


def _widths(size: int, count: int) -> list[int]:
    """The bits of a report on ``count`` of ``size`` directions: the level, the strongest, the weights, the set."""
    whole_parts, rest = divmod(index_bits(math.comb(size, count)), WIDEST)
    of_weights = [_MODULUS_BITS] * (count - 1) + [_PHASE_BITS] * (count - 1)
    of_the_set = [WIDEST] * whole_parts
    if rest:
        of_the_set.append(rest)
    return [LEVEL_BITS, index_bits(count), *of_weights, *of_the_set]


def _step_db(count: int) -> float:
    """From one modulus to the next. More directions span a wider range; the figures fit training draws of UMi."""
    return 3 + math.log2(count)


def _directions(setup: Setup, like: Tensor) -> Tensor:
    """The channels [direction, antenna] of single paths."""
    return dft_codebook(setup.array_shape, 2).columns(like).conj()


def _others(strongest: Tensor, count: int) -> Tensor:
    places = torch.arange(count - 1, device=strongest.device)
    return places + (places >= strongest)


@functools.lru_cache(maxsize=8)
def _binomials(size: int, count: int) -> np.ndarray:
    """C(n, k) for k from 1, in Python's integers. The rank of the set n₁ < n₂ < … is Σ C(n_k, k)."""
    columns = [np.arange(size).astype(object)]
    while len(columns) < count:  # By Pascal's rule, C(n, k + 1) is the sum of C(m, k) over all m below n.
        columns.append(np.cumsum(columns[-1]) - columns[-1])
    return np.stack(columns, 1)
