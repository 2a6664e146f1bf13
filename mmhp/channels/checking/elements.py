"""Other orders of the array's elements: rows and columns, two polarisations, and panels."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.checking.focus import curved_focus_db, focus_db
from mmhp.channels.checking.sample import FileSample
from mmhp.channels.grids import Grid, grid_text
from mmhp.channels.pattern import ELEMENTS, GRID, PANELS, Pattern
from mmhp.channels.placement import Named
from mmhp.channels.reading import Reading, grid_of
from mmhp.physics.array import ELEMENT_ORDERS

_FAR_BETTER_DB = 0.5
_STANDARD_ERRORS = 4.0
_TIE_DB = 0.2  # Of readings that differ by less, the plainer one is taken.
_FEWEST_USERS = 6
_VALUES = 2**13  # in all snapshots together, unless that leaves too few users
_MOST_PANELS = 4  # along each axis


def better_elements(sample: FileSample, reading: Reading, knows_the_array: bool) -> tuple[Reading, str] | None:
    """A reading whose order of elements shows users' directions far better, and by how much.

    Unless the caller ``knows_the_array``, it may yet take the elements for a planar array's. So then only an order
    that moves them counts.
    """
    plain = _with_one_name(sample, reading)
    if plain is None:
        return None
    place = plain.pattern.place_of("antenna")
    sizes = plain.sizes(sample.lengths, "")
    shared = {name: sizes[name] for name in plain.pattern.groups[place]}
    snapshots = _snapshots(replace(sample, pattern=plain.pattern, sizes={**sample.sizes, **shared}).channel())
    own_order = _order(reading, sample.lengths, place)
    if len(snapshots) < _FEWEST_USERS or own_order is None:
        return None
    scores: dict[tuple[bytes, tuple[int, ...]], np.ndarray] = {}

    def scored(order: np.ndarray) -> np.ndarray:
        """Each user's focus in dB, with the elements in that ``order``."""
        key = (order.tobytes(), tuple(size for size in order.shape[1:] if size > 1))
        if key not in scores:
            found = focus_db(snapshots.reshape(-1, snapshots.shape[-1])[:, order])
            scores[key] = found.reshape(len(snapshots), -1).mean(1)
        return scores[key]

    best = reading
    best_order = own_order
    for with_panels in (False, True):
        # An array that was only guessed is settled first, as to try each one with all its panels would take long.
        arrays = [best.array or plain.array] if with_panels else _arrays(plain, sizes["antenna"])
        others = [(other, _order(other, sample.lengths, place)) for other in _others(plain, arrays, with_panels)]
        tried = [(best, best_order), *((other, order) for other, order in others if order is not None)]
        top = max(scored(order).mean() for _, order in tried)
        best, best_order = next(pair for pair in tried if scored(pair[1]).mean() > top - _TIE_DB)
    gains = scored(best_order) - scored(own_order)
    least = max(_FAR_BETTER_DB, _STANDARD_ERRORS * gains.std(ddof=1) / math.sqrt(len(gains)))
    if gains.mean() < least or (not knows_the_array and _moves_nothing(best, best_order, own_order)):
        return None
    # Short pieces of a long line see a curved wave as a plane one, so any order that cuts the line up would gain.
    if own_order.shape[2] == 1 or own_order.shape[1] == 1:
        in_a_line = snapshots.reshape(-1, snapshots.shape[-1])[:, own_order.reshape(len(own_order), -1)]
        if curved_focus_db(in_a_line).mean() > scored(best_order).mean():
            return None
    return best, f"{_described(best)}, users' directions stand out by {gains.mean():.1f} dB more"


def _moves_nothing(reading: Reading, order: np.ndarray, own_order: np.ndarray) -> bool:
    """Whether ``reading`` hands the elements on as they are handed on now."""
    handed = order.swapaxes(1, 2) if reading.element_order == "horizontal-first" else order
    return bool(np.array_equal(handed.ravel(), own_order.ravel()))


def _with_one_name(sample: FileSample, reading: Reading) -> Reading | None:
    """``reading`` with the one name ``antenna`` for all elements on their axis; None if their order is not in doubt."""
    pattern = reading.pattern
    place = pattern.place_of(str(pattern.first_of(("antenna", *GRID))))
    group = pattern.groups[place]
    inside = [name for name in group if name in ELEMENTS]
    start = group.index(inside[0])
    are_neighbours = group[start : start + len(inside)] == tuple(inside)
    has_places_elsewhere = any(name in pattern and name not in inside for name in (*GRID, *PANELS))
    if not (are_neighbours and sample.is_whole(place)) or has_places_elsewhere:
        return None
    try:
        sizes = reading.spelled_out(sample.lengths, "")[1]
    except InputError:
        return None
    if reading.array and "antenna" in sizes:  # That array does not fit, or has no order, and an error will say so.
        return None
    one_name = pattern.replaced({name: [] for name in inside} | {inside[0]: ["antenna"]})
    polarizations = sizes["polarization"] if "polarization" in inside else reading.polarizations
    plain = replace(reading, pattern=one_name, array=grid_of(sizes), polarizations=polarizations)
    plain = plain if reading.element_order == plain.element_order else replace(plain, order=reading.element_order)
    try:
        plain.sizes(sample.lengths, "")
    except InputError:
        return None
    return plain


def _snapshots(channel: Named) -> np.ndarray:
    """Some users' values along the antennas: [user, snapshot, antenna]. None of them is all zero."""
    lines = channel.arranged(["draw", "user"], ["antenna"]).swapaxes(0, 1)
    users = np.flatnonzero(lines.any((1, 2)))
    count = max(2 * _FEWEST_USERS, _VALUES // (2 * lines.shape[-1]))
    picked = []
    for user in np.random.default_rng(0).permutation(users)[:count]:
        heard = np.flatnonzero(lines[user].any(1))
        picked.append(lines[user, heard[[0, len(heard) // 2]]])
    return np.array(picked)


def _order(reading: Reading, lengths: Sequence[int], place: int) -> np.ndarray | None:
    """Where each element lies on the axis ``place``, [polarisation, column, row]; None if ``reading`` does not fit."""
    try:
        pattern, sizes = reading.spelled_out(lengths, "")
    except InputError:
        return None
    group = tuple(name for name in pattern.groups[place] if name in ELEMENTS)
    named = Named.unpacked(np.arange(math.prod(sizes[name] for name in group)), [group], sizes)
    return np.asarray(named.arranged(["polarization"], ["panel-column", "column", "antenna"], ["panel-row", "row"])[0])


def _arrays(plain: Reading, elements: int) -> list[Grid | None]:
    """The stated array first, and then a line and every rectangle that so many ``elements`` can make."""
    counts = [elements // 2, elements] if elements % 2 == 0 else [elements]
    rectangles = [(rows, count // rows) for count in counts for rows in range(2, count // 2 + 1) if count % rows == 0]
    return list(dict.fromkeys([plain.array, *sorted(rectangles, key=lambda grid: grid[0] > grid[1])]))


def _others(plain: Reading, arrays: list[Grid | None], with_panels: bool) -> Iterator[Reading]:
    """Readings of the same axes with other arrays, the plainest first: those that flags give, and then patterns."""
    has_own_axis = "polarization" in plain.pattern
    counts = [plain.polarizations] if plain.polarizations or has_own_axis else [2, None]
    orders = list(dict.fromkeys([plain.element_order or ELEMENT_ORDERS[0], *ELEMENT_ORDERS]))
    by_flags = []
    for array, order, polarizations in itertools.product(arrays, orders, counts):
        is_stated = array == plain.array
        if not is_stated and array and array[0] > array[1] and (plain.element_order is None or order != orders[0]):
            continue  # This is the same as the array on its side, in the other order.
        stated_order = plain.order if order == plain.element_order or not array else order
        stated_panels = plain.panels if is_stated else None
        for panels in _panels(array) if with_panels else [stated_panels]:
            by_flags.append(replace(plain, array=array, order=stated_order, panels=panels, polarizations=polarizations))
    yield from by_flags
    for other in (other for other in by_flags if other.polarizations == 2 and not has_own_axis):
        places = [name for name in other.elements if name != "polarization" and _has(other, name)] or ["antenna"]
        for at in (len(places), 0, len(places) - 1):
            names = [*places[:at], "polarization", *places[at:]]
            yield other.named(other.pattern.replaced({"antenna": names}))


def _has(reading: Reading, name: str) -> bool:
    """Whether a pattern for the array of ``reading`` needs ``name``."""
    if name in PANELS:
        return reading.panels is not None and reading.panels[PANELS.index(name)] > 1
    return reading.array is not None


def _panels(array: Grid | None) -> list[Grid | None]:
    """No panels, and then each way to make ``array`` of a few of them."""
    counts = [[count for count in range(1, _MOST_PANELS + 1) if size % count == 0] for size in array or (1, 1)]
    grids = [(rows, columns) for rows, columns in itertools.product(*counts) if rows * columns > 1]
    return [None, *sorted(grids, key=math.prod)]


def _described(reading: Reading) -> str:
    array = f"a planar array of {grid_text(reading.array)}" if reading.array else "a line"
    panels = f" in {math.prod(reading.panels)} panels" if reading.panels else ""
    pattern: Pattern = reading.pattern
    is_interleaved = (
        "polarization" in pattern and pattern.groups[pattern.place_of("polarization")][-1] == "polarization"
    )
    in_turn = " in turn" if is_interleaved else ""
    pairs = f", with two polarisations{in_turn}" if reading.polarizations == 2 else ""
    return f"in another order of the elements, for {array}{panels}{pairs}"
