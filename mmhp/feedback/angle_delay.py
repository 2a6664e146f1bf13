"""A report of the strongest entries in angle and delay. It gives the channel on every subcarrier."""

import bisect
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, whole
from mmhp.feedback import subsets
from mmhp.feedback.delay_grid import SHIFT_BITS, DelayGrid
from mmhp.feedback.interface import Feedback
from mmhp.feedback.levels import LEVEL_BITS, decode_powers, encode_level, index_bits
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup

# The bits of an entry's modulus and of its phase. A rich channel is best sent as many rough entries, and a channel of a
# few paths as a few fine ones. These pairs, and the spans, were chosen on training draws of UMi and of the paper.
_PRECISIONS = ((1, 3), (2, 4), (3, 5), (4, 6))
_SPAN_BITS = 3
_SPAN_STEP_DB = 6  # The moduli's steps reach 6, 12, … or 48 dB below the strongest entry.


class Rounded(NamedTuple):
    """The entries that a user sends, in the order of their places. All are whole numbers.

    Attributes:
        places: [user, entry].
        steps: how far each modulus lies below the level, [user, entry]. That of the strongest is not sent.
        turns: the phases, [user, entry].
        strongest: which entry has the level itself, [user, 1].
        span: how far the steps reach, [user, 1].
    """

    places: Tensor
    steps: Tensor
    turns: Tensor
    strongest: Tensor
    span: Tensor


@dataclass(frozen=True)
class EntryCode:
    """One way to spend the bits: on ``count`` of ``size`` entries, with so many bits for each modulus and phase."""

    size: int
    count: int
    modulus_bits: int
    phase_bits: int

    @property
    def widths(self) -> list[int]:
        """The bits of the set's rank, of the strongest entry's number, of the span, of the steps and of the turns."""
        first = [subsets.rank_bits(self.size, self.count), index_bits(self.count), _SPAN_BITS]
        return first + [self.modulus_bits] * (self.count - 1) + [self.phase_bits] * self.count

    def rounded(self, entries: Tensor) -> tuple[Rounded, Tensor]:
        """The strongest of ``entries`` [user, entry], which are in units of the level; and the energy that they get."""
        places = power(entries).topk(self.count, sorted=False).indices.sort().values
        values = entries.gather(1, places)
        strongest = values.abs().argmax(1, keepdim=True)
        turns = (values.angle() * 2**self.phase_bits / (2 * math.pi)).round().long() % 2**self.phase_bits
        below_db = -20 * values.abs().log10()
        tried = []
        for span in range(2**_SPAN_BITS):
            steps = (below_db / self._step_db(span)).floor().clamp(0, 2**self.modulus_bits - 1).long()
            tried.append(Rounded(places, steps, turns, strongest, torch.full_like(strongest, span)))
        # The error falls by the energy of the entries that are sent, less what their rounding loses.
        gained = torch.stack([(power(values) - power(values - self.values(one))).sum(1) for one in tried])
        most, best = gained.max(0)
        steps = torch.stack([one.steps for one in tried]).take_along_dim(best[None, :, None], 0)[0]
        return Rounded(places, steps, turns, strongest, best[:, None]), most

    def values(self, rounded: Rounded) -> Tensor:
        """What the ``rounded`` entries stand for, in units of the level: complex [user, entry]."""
        below_db = (rounded.steps.double() + 0.5) * self._step_db(rounded.span)
        moduli = (10 ** (-below_db / 20)).scatter(1, rounded.strongest, 1.0)
        return moduli * phasor(rounded.turns.double() * (2 * math.pi / 2**self.phase_bits))

    def packed(self, rounded: Rounded) -> np.ndarray:
        """One long whole number for each user."""
        places, steps, turns, strongest, span = (part.numpy(force=True) for part in rounded)
        other_steps = steps[np.arange(self.count) != strongest].reshape(len(steps), -1)
        ranks = subsets.ranks_of(places, self.size)[:, None]
        return subsets.joined(np.concatenate([ranks, strongest, span, other_steps, turns], 1), self.widths)

    def unpacked(self, wholes: np.ndarray) -> Rounded:
        """The entries that :meth:`packed` made ``wholes`` of."""
        numbers = subsets.split(wholes, self.widths)
        places = subsets.sets_of(numbers[:, 0], self.size, self.count)
        strongest, span, other_steps, turns = np.split(numbers[:, 1:].astype(np.int64), [1, 2, self.count + 1], 1)
        steps = np.zeros_like(turns)
        steps[np.arange(self.count) != strongest] = other_steps.ravel()
        return Rounded(*map(torch.from_numpy, (places, steps, turns, strongest, span)))

    def _step_db(self, span: Tensor | int) -> Tensor | float:
        return _SPAN_STEP_DB * (span + 1) / 2**self.modulus_bits


class AngleDelay(Feedback):
    """As many of the channel's strongest entries in angle and delay as fit into ``bits``.

    The bits pay for everything: the entries' places, moduli and phases, the level of the strongest, and the user's
    choices. Each user shifts the grid to suit its paths, and takes the precision that leaves the least error.

    Args:
        bits: the most that a user sends.
        taps: keep only the first so many delays. That makes each place cheaper to name. By default all are kept.
    """

    name = "angle-delay"
    has_phases = True

    def __init__(self, bits: int = 128, taps: int | None = None) -> None:
        self.bits = whole("bits", bits, most=limits.REPORT_BITS)
        self.taps = None if taps is None else whole("taps", taps)

    @property
    def label(self) -> str:
        taps = "" if self.taps is None else f", taps={self.taps}"
        return f"{self.name}(bits={self.bits}{taps})"

    def widths(self, setup: Setup) -> list[int]:
        grid = DelayGrid(setup, self.taps)
        return _header(grid) + _body(self._codes(grid))

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        grid = DelayGrid(setup, self.taps)
        codes = self._codes(grid)
        channel = setup.codebook.reconstruct(readings)
        shifts = grid.best_shifts(channel, codes[len(codes) // 2].count)
        entries = grid.entries(channel, shifts)
        level = encode_level(power(entries).amax(1, keepdim=True) / setup.subcarriers)
        entries = entries / _amplitude(level, setup)
        rounded, gained = zip(*(code.rounded(entries) for code in codes), strict=True)
        choice = torch.stack(gained).argmax(0)
        chosen = choice.numpy(force=True)
        wholes = np.zeros(len(entries), object)
        for number in np.unique(chosen):
            users = np.flatnonzero(chosen == number)
            wholes[users] = codes[number].packed(Rounded(*(part.cpu()[users] for part in rounded[number])))
        body = torch.from_numpy(subsets.split(wholes, _body(codes)).astype(np.int64))
        return torch.cat([level, choice[:, None], shifts, body.to(readings.device)], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        grid = DelayGrid(setup, self.taps)
        codes = self._codes(grid)
        level, choice, shifts, body = numbers.tensor_split([1, 2, len(_header(grid))], 1)
        chosen = choice[:, 0].numpy(force=True)
        wholes = subsets.joined(body.numpy(force=True), _body(codes))
        entries = torch.zeros(len(numbers), grid.size, dtype=torch.complex128)
        for number in np.unique(chosen):
            users = torch.from_numpy(np.flatnonzero(chosen == number))
            rounded = codes[number].unpacked(wholes[chosen == number])
            entries[users[:, None], rounded.places] = codes[number].values(rounded)
        return setup.codebook.project(grid.channel(entries.to(numbers.device) * _amplitude(level, setup), shifts))

    def _codes(self, grid: DelayGrid) -> list[EntryCode]:
        """For each precision, the code with the most entries that fit. A precision that fits none is left out."""
        header = sum(_header(grid))

        def bits(count: int, precision: tuple[int, int]) -> int:
            return header + sum(EntryCode(grid.size, count, *precision).widths)

        roughest = _PRECISIONS[0]
        most = subsets.most_places(grid.size)
        if self.bits < bits(1, roughest):
            raise InputError(f"{self.label} cannot name one entry; give it {bits(1, roughest)} bits or more.")
        if most < grid.size and self.bits >= bits(most + 1, roughest):
            raise InputError(
                f"{self.label} would pick over {most} of {grid.size} entries for each user, which takes too long; "
                f"give it at most {bits(max(most, 1), roughest)} bits, or keep fewer delays with its option taps."
            )
        # Near the whole grid the places get cheaper again, so the search ends where one more entry still costs bits.
        counts = range(1, min(most, max(1, 3 * grid.size // 4)) + 1)
        codes = []
        for precision in _PRECISIONS:
            count = bisect.bisect_right(counts, self.bits, key=functools.partial(bits, precision=precision))
            if count:
                codes.append(EntryCode(grid.size, count, *precision))
        return codes


def _header(grid: DelayGrid) -> list[int]:
    """The bits of the level, of the choice of a precision, and of the shift along each axis of the grid."""
    return [LEVEL_BITS, index_bits(len(_PRECISIONS)), *(SHIFT_BITS * (size > 1) for size in grid.shape)]


def _body(codes: list[EntryCode]) -> list[int]:
    """The widths of the parts in which the entries are sent. Every user is charged for the longest of ``codes``."""
    return subsets.part_widths(max(sum(code.widths) for code in codes))


def _amplitude(level: Tensor, setup: Setup) -> Tensor:
    """The modulus of the strongest entry. The level is its power on one subcarrier."""
    return (decode_powers(level, 0) * setup.subcarriers).sqrt()
