"""A stored array seen as a channel."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels import pairs
from mmhp.channels.grids import Grid
from mmhp.channels.paths import SIONNAS_DELAYS, Response, delay_patterns, placed_delays, shape_under
from mmhp.channels.pattern import ALONG_THE_BAND, CHOSEN, PAIRS, PLACES, Pattern
from mmhp.channels.placement import Named, Placed, placed
from mmhp.channels.reading import Reading, Sizes, grid_of
from mmhp.channels.variable import Variable

_BLOCK_ELEMENTS = 2**22
_PLACES_IN_ORDER = {
    "vertical-first": ("panel-column", "column", "panel-row", "row", "antenna"),
    "horizontal-first": ("panel-row", "row", "panel-column", "column", "antenna"),
}


def places_in_order(order: str | None) -> tuple[str, ...]:
    """The names that number the places of an array whose elements have that order, the fastest last."""
    return _PLACES_IN_ORDER[order or "vertical-first"]


def stored_part(pattern: Pattern, has_second: bool) -> Pattern:
    """The pattern of one variable. If a second one holds each pair's other half, the pair is no axis of either."""
    is_last = pattern.groups[-1] in [(pair,) for pair in PAIRS]
    return Pattern(pattern.groups[:-1], pattern.stated) if has_second and is_last else pattern


@dataclass(frozen=True)
class View:
    """A variable seen as [draw, subcarrier, user, antenna], and read in rows: draws, or the users of a pool.

    Attributes:
        stored: the variable, and where its axes lie.
        imag: the variable with the imaginary parts or the phases, if there is one.
        reading: how the user said that it is to be read.
        pattern: the names of the variable's axes, with all that the flags say of them written out.
        sizes: the whole size of each of those names.
        window: by name, the part of an axis that is used.
        response: what makes subcarriers of paths or taps.
        kept: the subcarriers that are used, if null ones are left out.
    """

    stored: Placed
    imag: Variable | None
    reading: Reading
    pattern: Pattern
    sizes: Sizes
    window: Mapping[str, slice]
    response: Response | None = None
    kept: tuple[int, ...] | None = None

    @classmethod
    def of(cls, variable: Variable, imag: Variable | None, reading: Reading, response: Response | None) -> "View":
        """The view of ``variable`` under ``reading``, whose pattern must have as many axes."""
        own = reading.with_pattern(stored_part(reading.pattern, imag is not None))
        stored = placed(variable, own.pattern)
        assert stored is not None
        if imag is not None and imag.shape == variable.shape and stored.variable is not variable:
            imag = imag.flat
        variable = stored.variable
        _check_pair(variable, imag, own.pattern, stored.lengths)
        pattern, sizes = own.spelled_out(stored.lengths, str(variable))
        if response and response.delays:
            _check_delays(variable, response.delays, pattern, sizes)
        window = _chosen(variable, reading, sizes) | _narrowed(variable, reading, sizes, response is not None)
        return cls(stored, imag, reading, pattern, sizes, window, response)

    def __str__(self) -> str:
        def told(name: str) -> str:
            whole = self.sizes[name]
            if self.stored.places[self.pattern.place_of(name)] is None:
                return f"{name} 1 (a dropped trailing axis)"
            if name in CHOSEN and self.window[name].start is not None:
                return f"{name} index {self.window[name].start} (of {whole})"
            some = "of" if name == "subcarrier" and self.kept else "the first of"
            return f"{name} {self.size(name)}" + (f" ({some} {whole})" if self.size(name) < whole else "")

        axes = (" × ".join(map(told, group)) for group in self.pattern.groups if group)
        carrier = f", and the phase of a carrier of {self.reading.carrier_hz:g} Hz" if self.reading.carrier_hz else ""
        return ", ".join(axes) + (f"; {self.response}{carrier}" if self.response else "")

    @property
    def variable(self) -> Variable:
        """The variable that is read."""
        return self.stored.variable

    @property
    def pair(self) -> str | None:
        """How two real numbers make each complex one; None if the variable's values are taken as they are."""
        return self.reading.pattern.first_of(PAIRS) or (None if self.imag is None else "complex")

    @property
    def pool(self) -> bool:
        """Whether the file has no axis of draws, so that each draw picks its users from all positions."""
        return "draw" not in self.pattern

    @property
    def leading(self) -> str:
        """The name of the axis that counts the rows."""
        return "user" if self.pool else "draw"

    def whole_size(self, name: str) -> int:
        """The size of the axis ``name`` before it is narrowed; 1 if there is no such axis."""
        if name == "subcarrier" and self.response:
            return self.response.subcarriers
        return self.sizes.get(name, 1)

    def size(self, name: str) -> int:
        """How many entries of the axis ``name`` are used."""
        if name == "subcarrier" and self.kept:
            return len(self.kept)
        return len(range(*self.window.get(name, slice(None)).indices(self.whole_size(name))))

    @property
    def rows(self) -> int:
        """The number of rows. A row is one position of a pool, or else one draw."""
        return self.size(self.leading)

    @property
    def polarizations(self) -> int:
        """The number of polarisations, 1 or 2."""
        return self.size("polarization")

    @property
    def antennas(self) -> int:
        """The number of the base station's antennas. Those of the first polarisation come first."""
        return self.polarizations * math.prod(map(self.size, PLACES))

    @property
    def grid(self) -> Grid | None:
        """The rows and columns of the array, if they are known."""
        return grid_of(self.sizes)

    @property
    def row_shape(self) -> tuple[int, int, int]:
        """A row's subcarriers, users and antennas. The last runs through all antennas for each of a user's."""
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
        parts = [*self._arranged(self.stored, self.pattern, rows)]
        if self.imag is not None:
            parts += [*self._arranged(Placed(self.imag, self.stored.places), self.pattern, rows)]
        return parts[0] if self.pair is None else pairs.joined(self.pair, *parts)

    def delays(self, rows: np.ndarray) -> np.ndarray | None:
        """The delays that go with :meth:`gains`, with size 1 along the axes that share them; None without any."""
        if self.response is None or self.response.delays is None:
            return None
        found = placed_delays(self.response.delays, self.pattern, self.sizes)
        assert found is not None
        return np.asarray(self._arranged(*found, rows)[0])

    def _responses(self, rows: np.ndarray, response: Response) -> np.ndarray:
        first = self.delays(rows[:1])
        # Delays for each antenna take a phase for each path and subcarrier.
        phases = response.subcarriers if first is not None and first.shape[-1] > 1 else 1
        step = max(1, _BLOCK_ELEMENTS * self.rows // (self.variable.size * phases))
        blocks = np.split(rows, range(step, len(rows), step))
        return np.concatenate(
            [response.of(self.gains(some), self.delays(some), self.reading.carrier_hz) for some in blocks]
        )

    def _arranged(self, stored: Placed, pattern: Pattern, rows: np.ndarray) -> np.ndarray:
        """[part, row, subcarrier or path or tap, user, rx antenna, antenna], with size 1 for what it lacks."""
        named: Named = stored.read(pattern, self.sizes, self.leading, rows, self.window)
        users = () if self.pool else ("user",)
        elements = ("polarization", *places_in_order(self.reading.element_order))
        return named.arranged([self.leading], ALONG_THE_BAND, users, ["rx-antenna"], elements)

    def position(self, row: int, subcarrier: int, user: int, antenna: int) -> str:
        """An entry of :meth:`read` in words."""
        named = {"draw": row, "subcarrier": subcarrier, "user": row if self.pool else user}
        named["antenna"] = antenna % (self.antennas // self.polarizations)
        names = dict.fromkeys("antenna" if name in PLACES else name for name in self.pattern.names)
        return ", ".join(f"{name} {named[name]}" for name in names if name in named) + " (zero-based)"


def _check_pair(variable: Variable, imag: Variable | None, pattern: Pattern, lengths: Sequence[int]) -> None:
    """Refuse arrays that cannot be the two halves of complex numbers."""
    pair = pattern.first_of(PAIRS)
    if imag is not None:
        are_real = not (imag.is_complex or variable.is_complex)
        if imag.shape != variable.shape or not are_real or pair or imag is variable:
            raise InputError(
                "--variable and --imag must be two real arrays of one shape, with no complex axis; "
                f"got {variable} and {imag}."
            )
    elif pair:
        place = pattern.place_of(pair)
        is_alone = len(pattern.groups[place]) == 1
        if variable.is_complex or (is_alone and lengths[place] != 2):
            raise InputError(
                f"The '{pair}' axis holds two real numbers for each value, so it needs size 2 in a real array; got "
                f"{variable}. If it shares an axis, put both names in brackets, as in ({pair} antenna)."
            )


def _check_delays(variable: Variable, delays: Variable, pattern: Pattern, sizes: Sizes) -> None:
    if delays.is_complex or placed_delays(delays, pattern, sizes) is None:
        forms = [Pattern.of(["path"]), *delay_patterns(pattern, SIONNAS_DELAYS)]
        shapes = " or ".join("×".join(map(str, shape_under(form, sizes))) for form in forms)
        raise InputError(f"The delays of {variable} must be real, and {shapes}; got {delays}. Check --delays.")


def _chosen(variable: Variable, reading: Reading, sizes: Sizes) -> dict[str, slice]:
    """The one index of each axis of which only one is used."""
    window = {}
    for name, index in reading.chosen.items():
        size = sizes.get(name, 1)
        or_all = f", or --user-antennas {size}" if name == "rx-antenna" and size > 1 else ""
        if (index is None and size > 1) or not 0 <= (index or 0) < size:
            raise InputError(
                f"{variable} has {size} along '{name}', and one is used; "
                f"add --{name} I, with I from 0 to {size - 1}{or_all}."
            )
        window[name] = slice(index or 0, (index or 0) + 1)
    return window


def _narrowed(variable: Variable, reading: Reading, sizes: Sizes, makes_subcarriers: bool) -> dict[str, slice]:
    """The first entries of each axis of which only so many are used."""
    counts = dict(reading.narrowed)
    if makes_subcarriers:
        counts.pop("subcarrier", None)
    places = math.prod(sizes.get(name, 1) for name in PLACES)
    stacks_pairs = sizes.get("polarization") == 2 and "polarization" not in reading.pattern
    uses_all = stacks_pairs or sizes.get("antenna") != places
    if uses_all and counts.pop("antenna", None) not in (None, places):
        held = f"stacks {places} pairs of antennas" if stacks_pairs else f"has an array of {places} antennas"
        raise InputError(f"{variable} {held}, all in use; leave out --antennas.")
    for name, count in counts.items():
        if count is not None and count > sizes.get(name, 1):
            raise InputError(
                f"{count} {name}s were asked for, but {variable} has {sizes.get(name, 1)}; "
                f"lower --{name.replace('rx', 'user')}s, or leave it out."
            )
    return {name: slice(count) for name, count in counts.items()}
