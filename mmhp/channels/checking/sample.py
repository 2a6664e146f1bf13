"""A small corner of a stored array, held in memory, so that many readings of it can be tried."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mmhp.channels import pairs
from mmhp.channels.pattern import CHOSEN, ELEMENTS, PAIRS, Pattern
from mmhp.channels.placement import Named, Part, Placed
from mmhp.channels.variable import Variable
from mmhp.channels.view import View, stored_part

_VALUES = 2**18
_LONGEST = 256
_OF_A_CHOSEN_AXIS = 16  # Each may be a file of its own.
_SHORTEST = 8  # No axis is cut to less.


@dataclass(frozen=True)
class FileSample:
    """The start of each axis of an array.

    Attributes:
        values: with one axis for each group of ``pattern``.
        lengths: the whole length of each of those axes.
        sizes: the sizes of the names that share an axis. Of a cut axis, the slowest name has none.
    """

    values: np.ndarray
    lengths: tuple[int, ...]
    pattern: Pattern
    sizes: Mapping[str, int]

    @classmethod
    def of(cls, view: View, rows: np.ndarray) -> "FileSample":
        """A sample of ``view``, under the user's own names. It begins with the first of ``rows``."""
        pattern = stored_part(view.reading.pattern, view.imag is not None)
        lengths = view.stored.lengths
        sizes = view.reading.with_pattern(pattern).sizes(lengths, str(view.variable))
        slowest = [group[0] if group else "" for group in pattern.groups]
        counts = [sizes.get(name, 1) for name in slowest]
        strides = [length // count for length, count in zip(lengths, counts, strict=True)]
        is_whole = [name in (*ELEMENTS, *PAIRS) for name in slowest]
        most = [_OF_A_CHOSEN_AXIS if name in CHOSEN else _LONGEST for name in slowest]
        kept = _cut(counts, most, is_whole, _VALUES // math.prod(strides))
        parts: list[Part] = [slice(count * stride) for count, stride in zip(kept, strides, strict=True)]
        if (view.leading,) in pattern.groups:
            place = pattern.place_of(view.leading)
            parts[place] = rows[: kept[place]]
        if ("antenna",) in pattern.groups and view.size("antenna") < view.whole_size("antenna"):
            parts[pattern.place_of("antenna")] = view.window["antenna"]
        values = view.stored.block(parts)
        cut = [name for name, count, whole in zip(slowest, kept, counts, strict=True) if count < whole]
        shared = {name: sizes[name] for group in pattern.groups if len(group) > 1 for name in group if name not in cut}
        if view.imag is None:
            return cls(finite(values), tuple(lengths), pattern, shared)
        values = np.stack([values, Placed(view.imag, view.stored.places).block(parts)], -1)
        return cls(finite(values), (*lengths, 2), Pattern((*pattern.groups, (str(view.pair),)), pattern.stated), shared)

    @classmethod
    def unnamed(cls, variable: Variable, imag: Variable | None) -> "FileSample":
        """A sample of the axes of ``variable`` that are longer than 1. They are named by their numbers."""
        places = tuple(place for place, size in enumerate(variable.shape) if size > 1)
        lengths = [variable.shape[place] for place in places]
        kept = _cut(lengths, [_LONGEST] * len(places), [False] * len(places), _VALUES)
        # A list of positions often begins with some that have no path, so the middle is tried too.
        for share in (0, 0.5, 0.25, 0.75):
            starts = [int(share * (length - count)) for length, count in zip(lengths, kept, strict=True)]
            parts = [slice(start, start + count) for start, count in zip(starts, kept, strict=True)]
            if (values := finite(Placed(variable, places).block(parts))).any():
                break
        pattern = Pattern.of(f"axis{place}" for place in places)
        if imag is None:
            return cls(values, tuple(lengths), pattern, {})
        values = np.stack([values, finite(Placed(imag, places).block(parts))], -1)
        return cls(values, (*lengths, 2), Pattern((*pattern.groups, ("complex",))), {})

    def is_whole(self, place: int) -> bool:
        """Whether the sample has all of the axis ``place``."""
        return bool(self.values.shape[place] == self.lengths[place])

    def under(self, pattern: Pattern) -> "FileSample":
        """The same values under other names."""
        return replace(self, pattern=pattern)

    def _unpacked(self) -> Named:
        return Named.unpacked(self.values, self.pattern.groups, {**self.sizes, **dict.fromkeys(PAIRS, 2)})

    def halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The two real arrays that the pattern's pair joins."""
        named = self._unpacked()
        first, second = np.moveaxis(named.values, named.names.index(str(self.pattern.first_of(PAIRS))), 0)
        return first, second

    def channel(self) -> Named:
        """The values with an axis for each name, and with the halves of a pair joined."""
        pair = self.pattern.first_of(PAIRS)
        if pair is None:
            return self._unpacked()
        return Named(
            finite(pairs.joined(pair, *self.halves())), tuple(name for name in self.pattern.names if name != pair)
        )


def typed_form(pattern: Pattern, lengths: tuple[int, ...], has_second: bool) -> Pattern:
    """A sample's ``pattern`` as a user types it: without what --imag says, and without unnamed axes if it can be."""
    groups = pattern.groups[:-1] if has_second and pattern.groups[-1] == ("complex",) else pattern.groups
    if all(length > 1 for group, length in zip(groups, lengths, strict=False) if group):
        groups = tuple(group for group in groups if group)
    return replace(pattern, groups=groups)


def finite(values: np.ndarray) -> np.ndarray:
    """``values`` in double precision, with 0 in place of NaN and Inf."""
    return np.where(np.isfinite(values), values, 0).astype(np.result_type(values, np.float64))


def _cut(counts: list[int], most: list[int], is_whole: list[bool], budget: int) -> list[int]:
    """How much of each axis is kept: all of some, and of the others so much that the product stays in ``budget``."""
    kept = [count if whole else min(count, limit) for count, limit, whole in zip(counts, most, is_whole, strict=True)]
    free = [place for place, whole in enumerate(is_whole) if not whole]
    for shortest in (_SHORTEST, 2):
        while math.prod(kept) > budget and (longer := [place for place in free if kept[place] >= 2 * shortest]):
            kept[max(longer, key=kept.__getitem__)] //= 2
    return kept
