"""The pattern that says what each axis of a stored array means, such as ``draw,user,(complex antenna)``.

Commas part the array's axes. Brackets hold the names that share one axis, and the last of them runs fastest, as in
einops. ``user=6`` states a size, and ``1`` stands for an axis of size 1 that means nothing.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, one_of, whole

KEPT = ("draw", "subcarrier", "user", "antenna")
CHOSEN = ("base-station", "rx-antenna", "time-step")  # one index of each is used
ALONG_THE_BAND = ("subcarrier", "path", "tap")
PANELS = ("panel-row", "panel-column")
GRID = ("row", "column")  # within one panel
PLACES = (*PANELS, *GRID, "antenna")  # together they say where an element of the base station stands
ELEMENTS = (*PLACES, "polarization")
# Two real numbers that make a complex one. The module pairs has their formulas.
PAIRS = ("complex", "magnitude-phase", "magnitude-degrees", "db-phase", "db-degrees", "phase-magnitude")
AXES = (*KEPT, *CHOSEN, "path", "tap", "polarization", *GRID, *PANELS, *PAIRS)
_ALIASES = {
    "bs": "base-station",
    "tx": "base-station",
    "tx-antenna": "antenna",
    "time": "time-step",
    "position": "user",
    "re-im": "complex",
    "polarisation": "polarization",
    "col": "column",
    "panel": "panel-column",
    "amplitude-phase": "magnitude-phase",
    "abs-angle": "magnitude-phase",
}
_UNNAMED = ("1", "()")

Group = tuple[str, ...]


@dataclass(frozen=True)
class Pattern:
    """The names of an array's axes.

    Attributes:
        groups: for each axis, the names that share it. An axis of size 1 may have none.
        stated: the sizes that the pattern itself gives, by name.
    """

    groups: tuple[Group, ...]
    stated: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, names: Iterable[str]) -> "Pattern":
        """The pattern that gives each of ``names`` an axis of its own."""
        return cls(tuple((name,) for name in names))

    @classmethod
    def parse(cls, given: str | Sequence[str]) -> "Pattern":
        """The pattern in a text, or in a list with a text for each axis."""
        groups = []
        stated = {}
        for entry in _entries(given):
            group = []
            for word in _words(entry):
                name, has_size, size = word.partition("=")
                group.append(_known(name))
                if has_size:
                    stated[group[-1]] = whole(f"The size of '{name}'", typed.integer(size))
            groups.append(tuple(group))
        pattern = cls(tuple(groups), stated)
        pattern._check()
        return pattern

    @property
    def names(self) -> list[str]:
        """All names, from the first axis to the last."""
        return [name for group in self.groups for name in group]

    @property
    def entries(self) -> list[str]:
        """The text of each axis. Settings files store this list."""
        found = []
        for group in self.groups:
            words = " ".join(f"{name}={self.stated[name]}" if name in self.stated else name for name in group)
            found.append(f"({words})" if len(group) > 1 else words or "1")
        return found

    def __str__(self) -> str:
        return ",".join(self.entries)

    def __contains__(self, name: str) -> bool:
        return any(name in group for group in self.groups)

    def first_of(self, names: Iterable[str]) -> str | None:
        """The first of ``names`` that the pattern has."""
        return next((name for name in names if name in self), None)

    def place_of(self, name: str) -> int:
        """The number of the axis that holds ``name``."""
        return next(place for place, group in enumerate(self.groups) if name in group)

    def replaced(self, replacements: Mapping[str, Sequence[str]]) -> "Pattern":
        """This pattern with some names each replaced by several, by one other, or by none."""
        groups = (tuple(new for name in group for new in replacements.get(name, [name])) for group in self.groups)
        return Pattern(tuple(groups), {name: size for name, size in self.stated.items() if name not in replacements})

    def with_group(self, place: int, group: Sequence[str]) -> "Pattern":
        """This pattern with other names for the axis ``place``."""
        groups = (*self.groups[:place], tuple(group), *self.groups[place + 1 :])
        return Pattern(groups, self.stated)

    @property
    def element_order(self) -> str | None:
        """Which way a planar array's elements are numbered, if the pattern has its rows and columns."""
        if "row" not in self or "column" not in self:
            return None
        return "horizontal-first" if self.names.index("row") < self.names.index("column") else "vertical-first"

    def _check(self) -> None:
        names = self.names
        if names.count("antenna") == 2 and not self.first_of(GRID):
            halves = iter(("column", "row"))
            groups = (tuple(next(halves) if name == "antenna" else name for name in group) for group in self.groups)
            raise InputError(
                f"The axes {self} name 'antenna' twice. The two axes of a planar array are 'column' and 'row', in "
                f'either order; give --axes "{Pattern(tuple(groups))}".'
            )
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The axes {self} name '{twice[0]}' twice; give each axis of the array its own name.")
        if not self.first_of(("antenna", *GRID)):
            raise InputError(f"The axes {self} lack 'antenna'; name the base station's axis so, or 'row' and 'column'.")
        if "antenna" in self and (name := self.first_of(GRID)):
            raise InputError(
                f"The axes {self} name both 'antenna' and '{name}'; write 'antenna', or else 'row' and 'column'. A "
                "user's antennas are 'rx-antenna'."
            )
        if len(set(ALONG_THE_BAND) & set(names)) > 1:
            raise InputError("An array runs along subcarriers, paths or taps; name only one of them.")
        if len(pairs := [name for name in names if name in PAIRS]) > 1:
            raise InputError(f"Both '{pairs[0]}' and '{pairs[1]}' make one number of two; name only one of them.")


def _entries(given: str | Sequence[str]) -> list[str]:
    """The text of each axis. Without any comma, spaces part them, as in einops."""
    if not isinstance(given, str):
        return [str(entry) for entry in given]
    text = re.sub(r"\s*=\s*", "=", typed.plain(given).strip("[]").replace(";", ","))
    if not re.fullmatch(r"([^()]|\([^()]*\))*", text):
        raise InputError(f"The brackets in '{given}' do not pair up; write each group once, as in (column row).")
    entries = typed.split_outside_brackets(text)
    if len(entries) == 1 and canonical(text) not in _ALIASES:
        return re.findall(r"\([^()]*\)|[^\s()]+", text)
    return entries


def _words(entry: str) -> list[str]:
    """The names in the text of one axis, each with its size if that is stated."""
    entry = entry.strip()
    if entry in _UNNAMED:
        return []
    if group := re.fullmatch(r"\((.*)\)", entry):
        return group[1].replace(",", " ").split()
    if "(" in entry:
        raise InputError(f"'{entry}' is more than one axis; put a comma between each axis and the next.")
    return [entry]


def _known(word: str) -> str:
    """The name that ``word`` spells, in the singular or the plural."""
    word = canonical(word)
    singular = word if word in _ALIASES or word in AXES else word.removesuffix("s")
    if singular in ("magnitude", "phase"):
        raise InputError(
            f"A magnitude and its phase share one axis of size 2; name it 'magnitude-phase', not '{word}'."
        )
    return one_of("axis", _ALIASES.get(singular, singular), AXES)
