"""Which axis of a stored array each part of a pattern names, and the reading of blocks by their names."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import einops
import numpy as np

from mmhp.channels.pattern import Group, Pattern
from mmhp.channels.variable import Variable

Part = slice | np.ndarray  # of one axis; an array holds rising indices


@dataclass(frozen=True)
class Named:
    """An array with a name for each axis."""

    values: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def unpacked(cls, values: np.ndarray, groups: Sequence[Group], sizes: Mapping[str, int]) -> "Named":
        """``values`` with each axis split into the names of its group. A size that is not given is worked out."""
        names = tuple(name for group in groups for name in group)
        given = {_word(name): size for name, size in sizes.items() if name in names}
        return cls(einops.rearrange(values, f"{_side(groups)} -> {' '.join(map(_word, names))}", **given), names)

    def size(self, name: str) -> int:
        """The size of the axis ``name``; 1 if there is none."""
        return self.values.shape[self.names.index(name)] if name in self.names else 1

    def narrowed(self, parts: Mapping[str, slice]) -> "Named":
        """Only the ``parts`` of some axes, by their names."""
        return Named(self.values[tuple(parts.get(name, slice(None)) for name in self.names)], self.names)

    def arranged(self, *groups: Collection[str | None]) -> np.ndarray:
        """The values with an axis for each of ``groups``, after a first one for all other names.

        A name that the array lacks counts as an axis of size 1.
        """
        present = [tuple(name for name in group if name and name in self.names) for group in groups]
        others = tuple(name for name in self.names if not any(name in group for group in present))
        return np.asarray(
            einops.rearrange(self.values, f"{' '.join(map(_word, self.names))} -> {_side([others, *present])}")
        )


def _word(name: str) -> str:
    return name.replace("-", "_")


def _side(groups: Sequence[Group]) -> str:
    """One side of a pattern of einops."""
    return " ".join(f"({' '.join(map(_word, group))})" for group in groups)


@dataclass(frozen=True)
class Placed:
    """A variable, and for each group of a pattern the number of its axis; None if MATLAB has dropped that."""

    variable: Variable
    places: tuple[int | None, ...]

    @property
    def lengths(self) -> list[int]:
        """The size of each group's axis."""
        return [1 if place is None else self.variable.shape[place] for place in self.places]

    def block(self, parts: Sequence[Part]) -> np.ndarray:
        """The values at one of ``parts`` for each group, with exactly one axis for each group."""
        by_place = {place: part for place, part in zip(self.places, parts, strict=True) if place is not None}
        block = self.variable.read(tuple(by_place.get(place, slice(None)) for place in range(len(self.variable.shape))))
        return block.reshape([1 if place is None else block.shape[place] for place in self.places])

    def read(
        self, pattern: Pattern, sizes: Mapping[str, int], leading: str, rows: np.ndarray, window: Mapping[str, slice]
    ) -> Named:
        """The rising ``rows`` of the axis ``leading``, and the ``window`` of the others."""
        parts: list[Part] = []
        for group in pattern.groups:
            if leading in group:
                parts.append(_rows_within(group, sizes, leading, rows))
            else:
                parts.append(window.get(group[0], slice(None)) if len(group) == 1 else slice(None))
        shared = [name for group in pattern.groups if len(group) > 1 for name in group if name != leading]
        named = Named.unpacked(self.block(parts), pattern.groups, {name: sizes[name] for name in shared})
        return named.narrowed({name: window[name] for name in shared if name in window})


def _rows_within(group: Group, sizes: Mapping[str, int], leading: str, rows: np.ndarray) -> Part:
    """The indices of the axis of ``group`` at which ``leading`` is one of ``rows``."""
    at = group.index(leading)
    slower = np.arange(math.prod(sizes[name] for name in group[:at]))
    faster = np.arange(math.prod(sizes[name] for name in group[at + 1 :]))
    indices = ((slower[:, None, None] * sizes[leading] + rows[:, None]) * len(faster) + faster).ravel()
    is_one_run = indices[-1] - indices[0] + 1 == len(indices)
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_one_run else indices


def placed(variable: Variable, pattern: Pattern) -> Placed | None:
    """Where the groups of ``pattern`` lie in ``variable``; None if they do not fit.

    Axes of size 1 may go unnamed, and trailing ones that MATLAB dropped may be named.
    """
    shape = variable.shape
    count = len(pattern.groups)
    if variable.flat is not None and count == len(variable.flat.shape):
        return placed(variable.flat, pattern)
    # In a stack of cells, a spare name could also be that of an axis which the cells' members dropped.
    is_sure = not variable.cell_axes or pattern.entries[len(shape) - 1 : len(shape)] in (["user"], ["draw"])
    has_dropped_axes = len(shape) < count and variable.matlab and is_sure
    if len(shape) == count or has_dropped_axes or set(shape[count:]) == {1}:
        return Placed(variable, tuple(place if place < len(shape) else None for place in range(count)))
    longer = tuple(place for place, size in enumerate(shape) if size > 1)
    return Placed(variable, longer) if len(longer) == count else None
