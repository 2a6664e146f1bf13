"""What each axis of an array means, and the view of it as a channel."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, one_of
from mmhp.channels.paths import SIONNAS_DELAYS, Response, delay_forms, delay_places
from mmhp.channels.variable import Variable, join_parts

KEPT = ("draw", "subcarrier", "user", "antenna")
CHOSEN = ("base-station", "rx-antenna", "time-step")  # one index of each is used
AXES = (*KEPT, *CHOSEN, "complex", "path", "tap", "polarization")
ALONG_THE_BAND = ("subcarrier", "path", "tap")
_BLOCK_ELEMENTS = 2**22
_ALIASES = {
    "bs": "base-station",
    "tx": "base-station",
    "tx-antenna": "antenna",
    "time": "time-step",
    "position": "user",
    "re-im": "complex",
    "polarisation": "polarization",
}


def parse_axes(given: str | Sequence[str]) -> list[str]:
    """Axis names from a list or from ``antenna,user,draw``."""
    words = typed.plain(given).strip("[]").replace(";", ",").split(",") if isinstance(given, str) else given
    names = []
    for word in map(canonical, map(str, words)):
        singular = word if word in _ALIASES else word.removesuffix("s")
        names.append(one_of("axis", _ALIASES.get(singular, singular), AXES))
    twice = [name for name in names if names.count(name) > 1]
    if len(set(ALONG_THE_BAND) & set(names)) > 1:
        raise InputError("An array runs along subcarriers, paths or taps; name only one of them.")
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
    # In a stack of cells, a spare name could also be that of an axis which the cells' members dropped.
    sure = not variable.cell_axes or axes[len(shape) - 1 : len(shape)] in (["user"], ["draw"])
    if (
        len(shape) == len(axes)
        or (len(shape) < len(axes) and variable.matlab and sure)
        or set(shape[len(axes) :]) == {1}
    ):
        return variable, dict(zip(axes, range(len(shape)), strict=False))
    longer = [place for place, size in enumerate(shape) if size > 1]
    return (variable, dict(zip(axes, longer, strict=True))) if len(longer) == len(axes) else None


def _polarizations(variable: Variable, sizes: dict[str, int], stated: int | None) -> int:
    """An axis of their own says how many there are. Without one, the antennas of two are stacked."""
    found = sizes.get("polarization", stated or 1)
    if found > 2 or stated not in (None, found):
        raise InputError(
            f"{variable} has {found} along 'polarization', and {stated or '1 or 2'} were expected; "
            "check --axes and --polarizations."
        )
    if "polarization" not in sizes and sizes.get("antenna", 1) % found:
        raise InputError(f"{variable} has an odd number of antennas, so no two polarisations; check --axes.")
    return found


@dataclass(frozen=True)
class View:
    """A variable seen as [draw, subcarrier, user, antenna], and read in rows: draws, or the users of a pool."""

    variable: Variable
    imag: Variable | None
    axes: list[str]
    places: dict[str, int]
    window: dict[str, slice]  # the part of an axis that is used, where it is not all
    response: Response | None = None  # for paths or taps
    kept: tuple[int, ...] | None = None  # the subcarriers that are used, if null ones are left out
    polarizations: int = 1

    @classmethod
    def of(
        cls,
        variable: Variable,
        imag: Variable | None,
        axes: list[str],
        chosen: dict[str, int | None],
        narrowed: dict[str, int | None],
        response: Response | None = None,
        polarizations: int | None = None,
    ) -> "View":
        """The view of ``variable`` under the names ``axes``, which must fit it."""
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
        delays = response and response.delays
        if delays and (delays.is_complex or delay_places(sizes, delays) is None):
            forms = [{"path": sizes.get("path", 1)}, *delay_forms(sizes, SIONNAS_DELAYS)]
            shapes = " or ".join("×".join(map(str, form.values())) for form in forms)
            raise InputError(f"The delays of {variable} must be real, and {shapes}; got {delays}. Check --delays.")
        polarizations = _polarizations(variable, sizes, polarizations)
        if polarizations > sizes.get("polarization", 1):
            if narrowed["antenna"] not in (None, pairs := sizes["antenna"] // 2):
                raise InputError(f"{variable} stacks {pairs} pairs of antennas, all in use; leave out --antennas.")
            narrowed = narrowed | {"antenna": None}
        window = {}
        for name, index in chosen.items():
            size = sizes.get(name, 1)
            or_all = f", or --user-antennas {size}" if name == "rx-antenna" and size > 1 else ""
            if (index is None and size > 1) or not 0 <= (index or 0) < size:
                raise InputError(
                    f"{variable} has {size} along '{name}', and one is used; "
                    f"add --{name} I, with I from 0 to {size - 1}{or_all}."
                )
            window[name] = slice(index or 0, (index or 0) + 1)
        for name, count in narrowed.items():
            if name == "subcarrier" and response:
                continue
            if count is not None and count > sizes.get(name, 1):
                raise InputError(
                    f"{count} {name}s were asked for, but {variable} has {sizes.get(name, 1)}; "
                    f"lower --{name.replace('rx', 'user')}s, or leave it out."
                )
            window[name] = slice(count)
        return cls(variable, imag, axes, places, window, response, polarizations=polarizations)

    def __str__(self) -> str:
        def told(name: str) -> str:
            if name not in self.places:
                return f"{name} 1 (a dropped trailing axis)"
            whole = self.variable.shape[self.places[name]]
            if name in CHOSEN and self.window[name].start is not None:
                return f"{name} index {self.window[name].start} (of {whole})"
            some = "of" if name == "subcarrier" and self.kept else "the first of"
            return f"{name} {self.size(name)}" + (f" ({some} {whole})" if self.size(name) < whole else "")

        return ", ".join(map(told, self.axes)) + (f"; {self.response}" if self.response else "")

    @property
    def pool(self) -> bool:
        """Whether the file has no axis of draws, so that each draw picks its users from all positions."""
        return "draw" not in self.axes

    def whole_size(self, name: str) -> int:
        """The size of the axis ``name`` before it is narrowed; 1 if there is no such axis."""
        if name == "subcarrier" and self.response:
            return self.response.subcarriers
        return self.variable.shape[self.places[name]] if name in self.places else 1

    def size(self, name: str) -> int:
        """How many entries of the axis ``name`` are used."""
        if name == "subcarrier" and self.kept:
            return len(self.kept)
        return len(range(*self.window.get(name, slice(None)).indices(self.whole_size(name))))

    @property
    def rows(self) -> int:
        """The number of rows. A row is one position of a pool, or else one draw."""
        return self.size("user" if self.pool else "draw")

    @property
    def antennas(self) -> int:
        """The number of the base station's antennas. Those of the first polarisation come first."""
        return self.size("polarization") * self.size("antenna")

    @property
    def row_shape(self) -> tuple[int, int, int]:
        """The last axis runs through all antennas for each of the user's antennas."""
        antennas = self.size("rx-antenna") * self.antennas
        return self.size("subcarrier"), 1 if self.pool else self.size("user"), antennas

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The rising ``rows`` as [row, subcarrier, user, antenna]; a pool's rows have one user each."""
        block = self.gains(rows) if self.response is None else self._responses(rows, self.response)
        block = block.reshape(*block.shape[:3], -1)
        return block if self.kept is None else block[:, self.kept]

    def blocks(self) -> Iterator[np.ndarray]:
        """All rows' numbers, a few million values at a time."""
        return iter(np.split(np.arange(self.rows), range(self.step, self.rows, self.step)))

    @property
    def step(self) -> int:
        """How many rows are read at a time."""
        return max(1, _BLOCK_ELEMENTS // math.prod(self.row_shape))

    def gains(self, rows: np.ndarray) -> np.ndarray:
        """The values of some rows as they are stored: [row, subcarrier or path or tap, user, rx antenna, antenna]."""
        block = self._arranged(self.variable, self.places, rows)
        if self.imag is not None:
            return join_parts(block[0], self._arranged(self.imag, self.places, rows)[0])
        return join_parts(block[0], block[1]) if "complex" in self.places else block[0]

    def _responses(self, rows: np.ndarray, response: Response) -> np.ndarray:
        delays = response.delays
        sizes = {name: self.variable.shape[place] for name, place in self.places.items()}
        places = delay_places(sizes, delays) if delays else None
        # Delays for each antenna take a phase for each path and subcarrier.
        phases = response.subcarriers if "antenna" in (places or ()) else 1
        step = max(1, _BLOCK_ELEMENTS * self.rows // (self.variable.size * phases))
        found = []
        for some in np.split(rows, range(step, len(rows), step)):
            times = self._arranged(delays, places, some)[0] if delays and places is not None else None
            found.append(response.of(self.gains(some), times))
        return np.concatenate(found)

    def _arranged(self, variable: Variable, places: dict[str, int], rows: np.ndarray) -> np.ndarray:
        """[part, row, subcarrier or path or tap, user, rx antenna, antenna], with size 1 for what it lacks."""
        leading = "user" if self.pool else "draw"
        run = slice(int(rows[0]), int(rows[-1]) + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        index: list[slice | np.ndarray] = [slice(None)] * len(variable.shape)
        for name, place in places.items():
            index[place] = run if name == leading else self.window.get(name, slice(None))
        block = variable.read(tuple(index))
        band = next((name for name in ALONG_THE_BAND if name in places), None)
        names = ("complex", leading, band, None if self.pool else "user", "rx-antenna", "polarization", "antenna")
        order = [places.get(name or "") for name in names]
        there = [place for place in order if place is not None]
        shape = [1 if place is None else block.shape[place] for place in order]
        return np.moveaxis(block, there, range(len(there))).reshape(*shape[:-2], shape[-2] * shape[-1])

    def position(self, row: int, subcarrier: int, user: int, antenna: int) -> str:
        """An entry of :meth:`read` in words."""
        named = {"draw": row, "subcarrier": subcarrier, "user": row if self.pool else user}
        named["antenna"] = antenna % self.size("antenna")
        return ", ".join(f"{name} {named[name]}" for name in self.axes if name in named) + " (zero-based)"
