"""All that a user says about how an array is to be read, and the size of each name that follows from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from mmhp.base.errors import InputError
from mmhp.channels.grids import Grid, grid_text
from mmhp.channels.layouts import LAYOUTS, STACKED
from mmhp.channels.pattern import CHOSEN, GRID, PAIRS, PANELS, PLACES, Pattern

Sizes = dict[str, int]
_SIZE_FLAGS = {
    "row": "--array ROWSxCOLUMNS",
    "column": "--array ROWSxCOLUMNS",
    "panel-row": "--panels ROWSxCOLUMNS",
    "panel-column": "--panels ROWSxCOLUMNS",
    "antenna": "--antennas N",
    "subcarrier": "--subcarriers N",
    "rx-antenna": "--user-antennas N",
}
_EXCHANGED = {"row": "column", "column": "row", "panel-row": "panel-column", "panel-column": "panel-row"}


@dataclass(frozen=True)
class Reading:
    """One way to read an array.

    Attributes:
        pattern: the names of its axes, as they were stated or as the layout has them.
        layout: the tool that wrote it, if that was stated.
        chosen: by name, the one index that is used of an axis; None if none was given.
        narrowed: by name, how many of an axis's first entries are used; None for all.
        array: the rows and columns of the whole array.
        panels: the rows and columns of the panels that it is made of.
        order: "vertical-first" or "horizontal-first", if it was stated.
        polarizations: how many there are, if it was stated.
        carrier_hz: the carrier whose phase the paths' gains lack; None if they have it.
    """

    pattern: Pattern
    layout: str | None = None
    chosen: Mapping[str, int | None] = field(default_factory=lambda: dict.fromkeys(CHOSEN))
    narrowed: Mapping[str, int | None] = field(default_factory=dict)
    array: Grid | None = None
    panels: Grid | None = None
    order: str | None = None
    polarizations: int | None = None
    carrier_hz: float | None = None

    @property
    def element_order(self) -> str | None:
        """Which way a planar array's elements are numbered: as stated, or as the pattern or the layout has them."""
        return element_order(self.order, self.pattern, self.layout)

    @property
    def elements(self) -> list[str]:
        """The names that the axis ``antenna`` runs through, the fastest last."""
        names = LAYOUTS[self.layout].elements if self.layout else STACKED
        if Pattern.of(names).element_order != (self.element_order or "vertical-first"):
            names = tuple(_EXCHANGED.get(name, name) for name in names)
        return [name for name in names if name not in self.pattern]

    @property
    def in_place_of_layout(self) -> str:
        """What follows advice to give --axes, since that flag and --layout cannot stand together."""
        return f" in place of --layout {self.layout}" if self.layout else ""

    def with_pattern(self, pattern: Pattern) -> "Reading":
        """This reading with ``pattern`` in place of its own."""
        return replace(self, pattern=pattern)

    def named(self, pattern: Pattern) -> "Reading":
        """This reading with ``pattern`` in place of its own and of its layout."""
        order = None if pattern.element_order else self.element_order
        return replace(self, pattern=pattern, layout=None, order=order)

    def sizes(self, lengths: Sequence[int], what: str) -> Sizes:
        """The size of each of the pattern's names, in the array ``what`` whose axes have these ``lengths``.

        The array gives what it can. Flags are asked only for the rest.
        """
        sizes = dict(self.pattern.stated)
        for offers in (_nothing, _constants, _of_panels, _of_the_array, _of_counts):
            sizes |= {name: size for name, size in offers(self, sizes).items() if name in self.pattern} | sizes
            for group, length in zip(self.pattern.groups, lengths, strict=True):
                missing = [name for name in group if name not in sizes]
                if len(missing) == 1:
                    sizes[missing[0]] = max(1, length // math.prod(sizes.get(name, 1) for name in group))
        for entry, group, length in zip(self.pattern.entries, self.pattern.groups, lengths, strict=True):
            if missing := [name for name in group if name not in sizes]:
                raise InputError(f"{what} has {length} along {entry}, and {self._how_to_size(missing)}.")
            if math.prod(sizes[name] for name in group) != length:
                told = " × ".join(f"{sizes[name]} for '{name}'" for name in group) or "1"
                raise InputError(
                    f"{what} has {length} along {entry}, which is not {told}; check --axes, and the flags that give "
                    "those sizes."
                )
        return sizes

    def _how_to_size(self, missing: list[str]) -> str:
        by_flags = [name for name in _SIZE_FLAGS if name in missing and not (name in GRID and self.array)]
        if by_flags:
            return f"the size of '{by_flags[0]}' is missing; add {_SIZE_FLAGS[by_flags[0]]}"
        example = str(replace(self.pattern, stated={**self.pattern.stated, missing[-1]: 0})).replace("=0", "=N")
        return f"the size of '{missing[-1]}' is missing; write it for N in --axes \"{example}\""

    def spelled_out(self, lengths: Sequence[int], what: str) -> tuple[Pattern, Sizes]:
        """The pattern with all that the layout and the flags say of ``antenna`` written into it, and its sizes."""
        pattern = self.pattern
        sizes = self.sizes(lengths, what)
        if "antenna" in pattern:
            inner = self._inside_antenna(sizes, what)
            pattern = pattern.replaced({"antenna": list(inner)})
            sizes = {name: size for name, size in sizes.items() if name != "antenna"} | inner
        self._check_elements(pattern, sizes, what)
        return pattern, sizes

    def _inside_antenna(self, sizes: Sizes, what: str) -> Sizes:
        """The names that share the axis ``antenna`` in their order, with their sizes."""
        stated = {"polarization": self.polarizations or 1} | _of_panels(self, sizes)
        inner = {name: stated[name] for name in self.elements if stated.get(name, 1) > 1}
        places, left_over = divmod(sizes["antenna"], math.prod(inner.values()))
        if left_over and list(inner) == ["polarization"]:
            raise InputError(f"{what} has an odd number of antennas, so no two polarisations; check --axes.")
        if left_over:
            raise InputError(
                f"{what} has {sizes['antenna']} antennas, which those panels cannot share; check --panels."
            )
        grid = _in_a_panel(self, sizes | inner)
        is_known = self.element_order is not None or 1 in grid.values()
        if grid and is_known and math.prod(grid.values()) == places:
            return {name: (inner | grid)[name] for name in self.elements if name in inner | grid}
        # The places stay one axis. A misfit of the array is told later, once --antennas has narrowed them.
        names = ["antenna" if name == "column" else name for name in self.elements]
        return {name: inner.get(name, places) for name in names if name in inner or name == "antenna"}

    def _check_elements(self, pattern: Pattern, sizes: Sizes, what: str) -> None:
        """Refuse sizes that differ from the flags, or that no array can have."""
        found = sizes.get("polarization", 1)
        if found > 2 or self.polarizations not in (None, found):
            raise InputError(
                f"{what} has {found} along 'polarization', and {self.polarizations or '1 or 2'} were expected; "
                "check --axes and --polarizations."
            )
        panels = tuple(sizes.get(name, 1) for name in PANELS)
        if self.panels not in (None, panels):
            raise InputError(f"{what} has {grid_text(panels)} panels under the axes {pattern}; correct --panels.")
        if "antenna" in pattern and panels != (1, 1) and (self.array or panels[0] > 1):
            places = math.prod(sizes.get(name, 1) for name in PLACES)
            raise InputError(
                f"{what} has {places} antennas in {grid_text(panels)} panels. Give the whole array as --array "
                "ROWSxCOLUMNS, which those panels must divide, and its --element-order unless a layout has one."
            )
        grid = grid_of(sizes)
        if grid and self.array not in (None, grid):
            exchanged = self.pattern.replaced({name: [other] for name, other in _EXCHANGED.items()})
            remedy = f'give --axes "{exchanged}"' if self.array == grid[::-1] else "correct --array, or leave it out"
            raise InputError(f"{what} has {grid[0]} rows and {grid[1]} columns under the axes {pattern}; {remedy}.")


def element_order(stated: str | None, pattern: Pattern | None, layout: str | None) -> str | None:
    """The order in which a planar array's elements are handed on, if anything says it."""
    of_the_layout = layout and Pattern.of(LAYOUTS[layout].elements).element_order
    return stated or (pattern and pattern.element_order) or of_the_layout or None


def grid_of(sizes: Sizes) -> Grid | None:
    """The rows and columns of the whole array, if ``sizes`` has those of a panel."""
    if not sizes.keys() & GRID:
        return None
    rows, columns = (sizes.get(name, 1) * sizes.get(panel, 1) for name, panel in zip(GRID, PANELS, strict=True))
    return rows, columns


def _nothing(reading: Reading, known: Sizes) -> Sizes:
    return {}


def _constants(reading: Reading, known: Sizes) -> Sizes:
    return dict.fromkeys(PAIRS, 2) | {"polarization": reading.polarizations or 2}


def _of_panels(reading: Reading, known: Sizes) -> Sizes:
    return dict(zip(PANELS, reading.panels, strict=True)) if reading.panels else {}


def _in_a_panel(reading: Reading, known: Sizes) -> Sizes:
    """The rows and columns of one panel, as far as the array and the ``known`` numbers of panels give them."""
    found = {}
    for name, panel, count in zip(GRID, PANELS, reading.array or (), strict=False):
        if panel in known or panel not in reading.pattern:
            found[name] = max(1, count // known.get(panel, 1))
    return found


def _of_the_array(reading: Reading, known: Sizes) -> Sizes:
    places = math.prod(reading.array) if reading.array else reading.narrowed.get("antenna")
    panels = {name: known.get(name) for name in PANELS if name in reading.pattern}
    found = _in_a_panel(reading, known)
    if places and None not in panels.values():
        polarizations = 1 if "polarization" in reading.pattern else reading.polarizations or 1
        found["antenna"] = max(1, polarizations * places // math.prod(filter(None, panels.values())))
    return found


def _of_counts(reading: Reading, known: Sizes) -> Sizes:
    return {name: count for name, count in reading.narrowed.items() if count and name != "antenna"}
