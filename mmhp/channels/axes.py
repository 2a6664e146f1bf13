"""Which variable of a file is the channel, and what each of its axes means. Nothing ambiguous is guessed."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, one_of, unknown
from mmhp.channels.variable import Variable, join_parts

KEPT = ("draw", "subcarrier", "user", "antenna")
CHOSEN = ("base-station", "rx-antenna", "time-step")  # one index of each is used
AXES = (*KEPT, *CHOSEN, "complex")
_ALIASES = {
    "bs": "base-station",
    "tx": "base-station",
    "tx-antenna": "antenna",
    "time": "time-step",
    "position": "user",
    "re-im": "complex",
}

LAYOUTS = {
    "sionna": ("draw", "user", "rx-antenna", "base-station", "antenna", "time-step", "subcarrier"),
    "sionna-rt": ("user", "rx-antenna", "base-station", "antenna", "time-step", "subcarrier"),
    "deepmimo": ("user", "rx-antenna", "antenna", "subcarrier"),
    "quadriga": ("rx-antenna", "antenna", "subcarrier", "time-step", "user"),
}
ELEMENT_ORDER = {"sionna": "vertical-first", "sionna-rt": "vertical-first", "deepmimo": "horizontal-first"}
_LISTED = 12


def parse_axes(given: str | Sequence[str]) -> list[str]:
    """Axis names from a list or from ``antenna,user,draw``."""
    words = typed.plain(given).strip("[]").replace(";", ",").split(",") if isinstance(given, str) else given
    names = []
    for word in map(canonical, map(str, words)):
        singular = word if word in _ALIASES else word.removesuffix("s")
        names.append(one_of("axis", _ALIASES.get(singular, singular), AXES))
    twice = [name for name in names if names.count(name) > 1]
    if twice or "antenna" not in names:
        problem = f"name '{twice[0]}' twice" if twice else "lack 'antenna'"
        raise InputError(f"The axes {','.join(names)} {problem}; give each axis of the array its own name.")
    return names


def axes_of(layout: str | None, axes: str | Sequence[str] | None) -> list[str] | None:
    if layout is not None and axes is not None:
        raise InputError("--layout and --axes both name the axes; give one of them.")
    if layout is not None:
        return list(LAYOUTS[one_of("layout", layout, LAYOUTS)])
    return None if axes is None else parse_axes(axes)


def candidates(variables: list[Variable], axes: list[str] | None) -> list[Variable]:
    """The variables that could be the channel: complex ones, if there are any, that fit ``axes``."""
    found = [v for v in variables if v.size > 1] or variables
    if axes is None or "complex" not in axes:
        found = [v for v in found if v.is_complex] or found
    return found if axes is None else [v for v in found if _places(v, axes) is not None] or found


def choose_variable(path: Path, variables: list[Variable], name: str | None, axes: list[str] | None) -> Variable:
    if name is not None:
        named = {variable.name: variable for variable in variables}
        alike = [v for v in variables if canonical(v.name) == canonical(name.lstrip("/"))]
        if name not in named and len(alike) != 1:
            raise unknown("variable", name, named, f"{path} holds {listing(variables)}")
        return named.get(name) or alike[0]
    found = candidates(variables, axes)
    if len(found) > 1:
        real = "" if found[0].is_complex else " (and --imag NAME, if the imaginary part stands apart)"
        raise InputError(
            f"{path} holds several arrays that could be the channel: {listing(found)}; add --variable NAME{real}."
        )
    return found[0]


def ranked(variables: list[Variable], room: int) -> list[Variable]:
    """The likeliest channels first. If there are more than ``room``, a stack stands for its cells."""
    names = {variable.name for variable in variables}
    shown = [v for v in variables if v.stacked_in not in names] if len(variables) > room else variables
    return sorted(shown, key=lambda v: (not v.is_complex, -len(v.shape), -v.size))


def listing(variables: list[Variable]) -> str:
    shown = ranked(variables, _LISTED)
    more = f", and {len(shown) - _LISTED} more (see `mmhp inspect`)" if len(shown) > _LISTED else ""
    return ", ".join(map(str, shown[:_LISTED])) + more


def _places(variable: Variable, axes: list[str]) -> dict[str, int] | None:
    """Where each named axis lies in the variable. Dropped trailing axes are left out; None if they do not fit."""
    shape = variable.shape
    if len(shape) == len(axes) or (len(shape) < len(axes) and variable.matlab) or set(shape[len(axes) :]) == {1}:
        return dict(zip(axes, range(len(shape)), strict=False))
    longer = [place for place, size in enumerate(shape) if size > 1]
    return dict(zip(axes, longer, strict=True)) if len(longer) == len(axes) else None


@dataclass(frozen=True)
class View:
    """A variable seen as [draw, subcarrier, user, antenna], and read in rows: draws, or the users of a pool."""

    variable: Variable
    imag: Variable | None
    axes: list[str]
    places: dict[str, int]
    window: dict[str, slice]  # the part of an axis that is used, where it is not all

    @classmethod
    def of(
        cls,
        path: Path,
        variable: Variable,
        imag: Variable | None,
        axes: list[str] | None,
        chosen: dict[str, int | None],
        narrowed: dict[str, int | None],
    ) -> "View":
        if axes is None:
            fitting = [f"--layout {name}" for name, layout in LAYOUTS.items() if len(layout) == len(variable.shape)]
            raise InputError(
                f"The axes of {variable} in {path} are not named, and are never guessed; "
                f"add --axes with {len(variable.shape)} of "
                f"{', '.join(AXES)}, in the array's order{', or ' + fitting[0] if fitting else ''} (see `mmhp inspect "
                f"{shlex.quote(str(path))}`)."
            )
        places = _places(variable, axes)
        if places is None:
            raise InputError(
                f"{variable} has {len(variable.shape)} axes, but {len(axes)} are named ({','.join(axes)}); "
                "correct --axes or --layout."
            )
        sizes = {name: variable.shape[place] for name, place in places.items()}
        if imag is not None and (
            imag.shape != variable.shape
            or imag.is_complex
            or variable.is_complex
            or "complex" in axes
            or imag is variable
        ):
            raise InputError(
                "--variable and --imag must be two real arrays of one shape, with no complex axis; "
                f"got {variable} and {imag}."
            )
        if "complex" in axes and (sizes.get("complex") != 2 or variable.is_complex):
            raise InputError(
                "The 'complex' axis holds the real and imaginary part, so it needs size 2 in a real array; "
                f"got {variable}."
            )
        window = {}
        for name, index in chosen.items():
            size = sizes.get(name, 1)
            if (index is None and size > 1) or not 0 <= (index or 0) < size:
                raise InputError(
                    f"{variable} has {size} along '{name}', and one is used; "
                    f"add --{name} I, with I from 0 to {size - 1}."
                )
            window[name] = slice(index or 0, (index or 0) + 1)
        for name, count in narrowed.items():
            if count is not None and count > sizes.get(name, 1):
                raise InputError(
                    f"{count} {name}s were asked for, but {variable} has {sizes.get(name, 1)}; "
                    f"lower --{name}s, or leave it out."
                )
            window[name] = slice(count)
        return cls(variable, imag, axes, places, window)

    @property
    def pool(self) -> bool:
        return "draw" not in self.axes

    def size(self, name: str) -> int:
        whole = self.variable.shape[self.places[name]] if name in self.places else 1
        return len(range(*self.window.get(name, slice(None)).indices(whole)))

    @property
    def rows(self) -> int:
        return self.size("user" if self.pool else "draw")

    @property
    def row_shape(self) -> tuple[int, int, int]:
        return self.size("subcarrier"), 1 if self.pool else self.size("user"), self.size("antenna")

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The rising ``rows`` as [row, subcarrier, user, antenna]; a pool's rows have one user each."""
        leading = "user" if self.pool else "draw"
        run = slice(int(rows[0]), int(rows[-1]) + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        index: list[slice | np.ndarray] = [slice(None)] * len(self.variable.shape)
        for name, place in self.places.items():
            index[place] = run if name == leading else self.window.get(name, slice(None))
        block = self.variable.read(tuple(index))
        if self.imag is not None:
            block = join_parts(block, self.imag.read(tuple(index)))
        names = dict.fromkeys(("complex", leading, *KEPT[1:]))
        order = [self.places[name] for name in names if name in self.places]
        block = np.moveaxis(block, order, range(len(order))).reshape(-1, len(rows), *self.row_shape)
        return join_parts(block[0], block[1]) if "complex" in self.places else block[0]

    def position(self, row: int, subcarrier: int, user: int, antenna: int) -> str:
        """An entry of :meth:`read` in words."""
        named = {"draw": row, "subcarrier": subcarrier, "user": row if self.pool else user, "antenna": antenna}
        return ", ".join(f"{name} {named[name]}" for name in self.axes if name in named) + " (zero-based)"
