"""A report of a few directions, which need not be codewords."""

import bisect
import math

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, whole
from mmhp.feedback import subsets
from mmhp.feedback.interface import Feedback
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


class Sparse(Feedback):
    """The user's top eigenvector, as a sum of as many directions as fit into ``bits``.

    Matching pursuit finds them in the twice-oversampled DFT codebook. The report names them by the rank of their set.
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
        ranks = subsets.ranks_of(chosen.numpy(force=True), size)
        sets = torch.from_numpy(subsets.split(ranks, _set_widths(size, count)).astype(np.int64)).to(readings.device)
        return torch.cat([level, strongest, steps, turns, sets], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        size, count = self._sizes(setup)
        level, strongest, steps, turns, sets = numbers.tensor_split([1, 2, count + 1, 2 * count], 1)
        chosen = subsets.sets_of(subsets.joined(sets.numpy(force=True), _set_widths(size, count)), size, count)
        ratios = 10 ** ((steps + 0.5) * (-_step_db(count) / 20)) * phasor(turns * _TURN)
        weights = ratios.new_ones(len(numbers), count).scatter(1, _others(strongest, count), ratios)
        directions = _directions(setup, weights)[torch.from_numpy(chosen).to(numbers.device)]
        row = (weights[:, None] @ directions)[:, 0]
        return setup.codebook.project(row * (decode_powers(level, 0) / power(row).sum(1, keepdim=True)).sqrt())

    def _sizes(self, setup: Setup) -> tuple[int, int]:
        """All directions, and those that are sent: at most one for every two antennas."""
        size = dft_codebook(setup.array_shape, 2).size
        counts = range(1, max(1, setup.antennas // 2) + 1)
        count = bisect.bisect_right(counts, self.bits, key=lambda count: sum(_widths(size, count)))
        if not count:
            raise InputError(f"{self.label} cannot name one direction; give it {sum(_widths(size, 1))} bits or more.")
        if count > subsets.most_places(size):
            raise InputError(
                f"{self.label} would pick {count} of {size} directions for each user, which takes too long; give it "
                f"at most {sum(_widths(size, subsets.most_places(size)))} bits, or use fewer antennas."
            )
        return size, count


def _widths(size: int, count: int) -> list[int]:
    """The bits of a report on ``count`` of ``size`` directions: the level, the strongest, the weights, the set."""
    of_weights = [_MODULUS_BITS] * (count - 1) + [_PHASE_BITS] * (count - 1)
    return [LEVEL_BITS, index_bits(count), *of_weights, *_set_widths(size, count)]


def _set_widths(size: int, count: int) -> list[int]:
    return subsets.part_widths(subsets.rank_bits(size, count))


def _step_db(count: int) -> float:
    """From one modulus to the next. More directions span a wider range; the figures fit training draws of UMi."""
    return 3 + math.log2(count)


def _directions(setup: Setup, like: Tensor) -> Tensor:
    """The channels [direction, antenna] of single paths."""
    return dft_codebook(setup.array_shape, 2).columns(like).conj()


def _others(strongest: Tensor, count: int) -> Tensor:
    places = torch.arange(count - 1, device=strongest.device)
    return places + (places >= strongest)
