"""What a file holds, at any depth of structs, cells and lists; and the stacks that its cells make."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmhp.channels.stack import stacked
from mmhp.channels.variable import Variable

DEPTH = 16
EMPTY = "it is empty"
_STACKED_DEPTH = 4  # beyond so many levels of cells, only single levels and all of them are stacked


class Item(NamedTuple):
    """A step into a cell, a struct array or a list. ``at`` counts from 0 in MATLAB's order; None is all of them."""

    brackets: str
    shape: tuple[int, ...]
    at: int | None

    def __str__(self) -> str:
        place = ":" if self.at is None else self.at + (self.brackets != "[]")
        return f"{self.brackets[0]}{place}{self.brackets[1]}"

    @property
    def axes(self) -> tuple[int, ...]:
        """A row or a column of cells is one axis."""
        return (math.prod(self.shape),) if len(self.shape) < 3 and 1 in (*self.shape, len(self.shape)) else self.shape


Steps = tuple[str | Item, ...]  # a field's name comes with its separator
Entry = tuple[Steps, Variable | str]  # an array, or why there is none


def name_of(steps: Steps) -> str:
    """The name of what lies at the end of ``steps``, such as ``s(2).h``."""
    return "".join(map(str, steps))


def field(steps: Steps, name: str, separator: str = ".") -> Steps:
    """``steps``, with one more step into the field ``name``."""
    return (*steps, f"{separator}{name}" if steps else name)


@dataclass(frozen=True)
class Contents:
    """``skipped`` gives the reason for each thing that is not among the ``variables``."""

    kind: str
    variables: list[Variable]
    skipped: dict[str, str]


def gathered(kind: str, entries: Iterable[Entry], slow: bool = False) -> Contents:
    """The arrays, and a stack such as ``c{:}`` or ``s(:).h`` for each set of cells of one shape.

    ``slow`` says that each read of an array takes long, however small it is.
    """
    arrays: dict[Steps, Variable] = {}
    reasons: dict[Steps, str] = {}
    for steps, found in entries:
        if isinstance(found, Variable) and found.size:
            arrays[steps] = replace(found, name=name_of(steps))
        else:
            reasons[steps] = found if isinstance(found, str) else EMPTY
    groups: dict[Steps, list[Steps]] = defaultdict(list)
    gaps: dict[Steps, int] = defaultdict(int)
    for steps in arrays:
        for pattern in _patterns(steps):
            groups[pattern].append(steps)
    skipped: dict[str, str] = {}
    for steps, reason in reasons.items():
        for pattern in _patterns(steps) if reason == EMPTY else ():
            gaps[pattern] += 1
        skipped[name_of(steps)] = reason
    stacks = {}
    homes = dict[Steps, str]()
    # Larger stacks come later, and so become the home of their members.
    for pattern, members in sorted(groups.items(), key=lambda pair: len(pair[1])):
        name = name_of(pattern)
        stack = _stack(pattern, {steps: arrays[steps] for steps in members}, gaps, slow)
        if isinstance(stack, Variable):
            stacks[name] = (stack, members[0])
            if all(math.prod(step.shape) > 1 for step in _open(pattern)):
                homes |= dict.fromkeys(members, name)
        elif len(members) > 1 or name not in skipped:
            skipped[name] = stack
    variables = [replace(variable, stacked_in=homes.get(steps)) for steps, variable in arrays.items()]
    for name, (stack, member) in stacks.items():
        home = homes.get(member, name_of(member))
        variables.append(stack if home == name else replace(stack, stacked_in=home))
    return Contents(kind, variables, skipped)


def _patterns(steps: Steps) -> Iterator[Steps]:
    """``steps`` with each choice of its items opened to all."""
    places = [place for place, step in enumerate(steps) if isinstance(step, Item)]
    counts = range(1, len(places) + 1) if len(places) <= _STACKED_DEPTH else (1, len(places))
    for chosen in (some for count in counts for some in itertools.combinations(places, count)):
        yield tuple(
            Item(*step[:2], None) if isinstance(step, Item) and at in chosen else step for at, step in enumerate(steps)
        )


def _open(pattern: Steps) -> list[Item]:
    return [step for step in pattern if isinstance(step, Item) and step.at is None]


def _stack(pattern: Steps, members: dict[Steps, Variable], gaps: dict[Steps, int], slow: bool) -> Variable | str:
    """The members' axes come first, then those of the innermost cell, and so on outwards. An empty cell is zeros."""
    first = next(iter(members.values()))
    levels = _open(pattern)[::-1]
    if other := next((member for member in members.values() if member.shape != first.shape), None):
        return f"its cells differ in shape: {first} and {other}"
    total = math.prod(math.prod(level.shape) for level in levels)
    empty = sum(
        gaps.get(pattern[:end], 0) * math.prod(math.prod(level.shape) for level in _open(pattern[end:]))
        for end in range(1, len(pattern) + 1)
    )
    if len(members) + empty != total:
        return "its cells differ in shape or in kind, so they do not stack"
    table: list[Variable | None] = [None] * total
    for steps, member in members.items():
        place = 0
        for step, wanted in zip(steps, pattern, strict=True):
            if isinstance(step, Item) and step != wanted:
                place = place * math.prod(step.shape) + (step.at or 0)
        table[place] = member
    like = replace(first, dtype=np.result_type(*{member.dtype for member in members.values()}))
    remarks = (f"{empty} empty cells are read as zeros.",) if empty else ()

    def variable(cells: tuple[int, ...], flat: Variable | None = None) -> Variable:
        return replace(stacked(name_of(pattern), like, table.__getitem__, cells, slow), flat=flat, remarks=remarks)

    cells = tuple(size for level in levels for size in level.axes)
    return variable(cells, variable((total,)) if len(levels) == 1 < len(cells) else None)
