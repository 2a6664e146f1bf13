"""What each axis of an array means, and the view of it as a channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, one_of
from mmhp.channels.variable import Variable, join_parts

KEPT = ("draw", "subcarrier", "user", "antenna")
CHOSEN = ("base-station", "rx-antenna", "time-step")  # one index of each is used
AXES = (*KEPT, *CHOSEN, "complex", "path")
_ALIASES = {
    "bs": "base-station",
    "tx": "base-station",
    "tx-antenna": "antenna",
    "time": "time-step",
    "position": "user",
    "re-im": "complex",
}


def parse_axes(given: str | Sequence[str]) -> list[str]:
    """Axis names from a list or from ``antenna,user,draw``."""
    words = typed.plain(given).strip("[]").replace(";", ",").split(",") if isinstance(given, str) else given
    names = []
    for word in map(canonical, map(str, words)):
        singular = word if word in _ALIASES else word.removesuffix("s")
        names.append(one_of("axis", _ALIASES.get(singular, singular), AXES))
    twice = [name for name in names if names.count(name) > 1]
    if {"path", "subcarrier"} <= set(names):
        raise InputError("An array runs along paths or along subcarriers; name only one of them.")
    if twice or "antenna" not in names:
        problem = f"name '{twice[0]}' twice" if twice else "lack 'antenna'"
        raise InputError(f"The axes {','.join(names)} {problem}; give each axis of the array its own name.")
    return names


def places_of(variable: Variable, axes: list[str]) -> tuple[Variable, dict[str, int]] | None:
    """The variable to read, and where each named axis lies in it; None if they do not fit.

    Axes of size 1 may go unnamed, and trailing ones that MATLAB dropped may be named.
    """
    shape = variable.shape
    if variable.flat is not None and len(axes) == len(variable.flat.shape):
        return places_of(variable.flat, axes)
    # Behind cells, a spare name could also be that of an axis which the cells' members dropped.
    sure = not variable.cell_axes or axes[len(shape) - 1 : len(shape)] in (["user"], ["draw"])
    if (
        len(shape) == len(axes)
        or (len(shape) < len(axes) and variable.matlab and sure)
        or set(shape[len(axes) :]) == {1}
    ):
        return variable, dict(zip(axes, range(len(shape)), strict=False))
    longer = [place for place, size in enumerate(shape) if size > 1]
    return (variable, dict(zip(axes, longer, strict=True))) if len(longer) == len(axes) else None


@dataclass(frozen=True)
class View:
    """A variable seen as [draw, subcarrier, user, antenna], and read in rows: draws, or the users of a pool."""

    variable: Variable
    imag: Variable | None
    axes: list[str]
    places: dict[str, int]
    window: dict[str, slice]  # the part of an axis that is used, where it is not all
    facts: str = ""  # how the variable was made, if it is not simply the file's

    @classmethod
    def of(
        cls,
        variable: Variable,
        imag: Variable | None,
        axes: list[str],
        chosen: dict[str, int | None],
        narrowed: dict[str, int | None],
        facts: str = "",
    ) -> "View":
        placed = places_of(variable, axes)
        assert placed is not None
        if imag is not None and imag.shape == variable.shape and placed[0] is not variable:
            imag = imag.flat
        variable, places = placed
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
            size, or_all = sizes.get(name, 1), f", or --user-antennas {sizes.get(name)}" * (name == "rx-antenna")
            if (index is None and size > 1) or not 0 <= (index or 0) < size:
                raise InputError(
                    f"{variable} has {size} along '{name}', and one is used; "
                    f"add --{name} I, with I from 0 to {size - 1}{or_all * (size > 1)}."
                )
            window[name] = slice(index or 0, (index or 0) + 1)
        for name, count in narrowed.items():
            if count is not None and count > sizes.get(name, 1):
                raise InputError(
                    f"{count} {name}s were asked for, but {variable} has {sizes.get(name, 1)}; "
                    f"lower --{name.replace('rx', 'user')}s, or leave it out."
                )
            window[name] = slice(count)
        return cls(variable, imag, axes, places, window, facts)

    def __str__(self) -> str:
        def told(name: str) -> str:
            if name not in self.places:
                return f"{name} 1 (a dropped trailing axis)"
            whole = self.variable.shape[self.places[name]]
            if name in CHOSEN and self.window[name].start is not None:
                return f"{name} index {self.window[name].start} (of {whole})"
            return f"{name} {self.size(name)}" + (f" (the first of {whole})" if self.size(name) < whole else "")

        return ", ".join(map(told, self.axes)) + self.facts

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
        """The last axis runs through all antennas for each of the user's antennas."""
        antennas = self.size("rx-antenna") * self.size("antenna")
        return self.size("subcarrier"), 1 if self.pool else self.size("user"), antennas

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
        names = dict.fromkeys(("complex", leading, "subcarrier", "user", "rx-antenna", "antenna"))
        order = [self.places[name] for name in names if name in self.places]
        block = np.moveaxis(block, order, range(len(order))).reshape(-1, len(rows), *self.row_shape)
        return join_parts(block[0], block[1]) if "complex" in self.places else block[0]

    def position(self, row: int, subcarrier: int, user: int, antenna: int) -> str:
        """An entry of :meth:`read` in words."""
        named = {"draw": row, "subcarrier": subcarrier, "user": row if self.pool else user}
        named["antenna"] = antenna % self.size("antenna")
        return ", ".join(f"{name} {named[name]}" for name in self.axes if name in named) + " (zero-based)"
