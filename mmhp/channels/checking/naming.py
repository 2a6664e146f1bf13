"""Other names for the axes. Antennas and subcarriers show waves, time is smooth, and users are independent."""

import itertools
import math
from collections.abc import Mapping, Sequence

from mmhp.channels import layouts
from mmhp.channels.checking.focus import Traits
from mmhp.channels.checking.sample import FileSample
from mmhp.channels.pattern import GRID, PAIRS, Pattern

_INDEPENDENT = ("draw", "user", "base-station")
_OF_THE_ARRAY = ("antenna", *GRID)
_NAMES = (*_INDEPENDENT, *_OF_THE_ARRAY, "subcarrier", "time-step", "rx-antenna", "polarization")
# The limits of a trait, which runs from 0 to 1.
_NOISE = 0.15
_WAVES = 0.55
_EARLY = 0.7
_SPREAD = 0.35
_SHORTEST = 4  # Along a shorter axis, waves cannot be told from chance.
_FEWEST_VALUES = 128
_SMALL_ARRAY = 8  # A base station seldom has fewer antennas.
_CHOICES = 5  # of the best names for each axis, whose combinations are tried
_KEPT_NAME = 0.15  # what a name gains for being the one that the user gave

Naming = dict[str, str]  # by an axis's present name, the new one


def traits_of(sample: FileSample) -> dict[str, Traits]:
    """The traits of each axis of ``sample`` that is longer than 1, by its name."""
    channel = sample.channel()
    if channel.values.size < _FEWEST_VALUES or not channel.values.any():
        return {}
    whole = {}
    for group, length in zip(sample.pattern.groups, sample.lengths, strict=True):
        if len(group) == 1:
            whole[group[0]] = length
    return {
        name: Traits.of(channel.values, axis, whole.get(name, channel.size(name)))
        for axis, name in enumerate(channel.names)
        if channel.size(name) > 1
    }


def better_names(sample: FileSample, of_a_layout: bool, is_line: bool) -> tuple[FileSample, str] | None:
    """The sample under names that its values fit far better, and what speaks against the present ones.

    A user's own names are only moved about. Those ``of_a_layout`` may give way to any, as the file may be of no tool's.
    """
    traits = traits_of(sample)
    pattern = sample.pattern
    sizes = {name: found.size for name, found in traits.items()}
    if (
        "antenna" in pattern
        and sizes.get("rx-antenna", 1) > _antennas(sample)
        and _are_alone(pattern, "antenna", "rx-antenna")
    ):
        uplink = f"each user would have {sizes['rx-antenna']} antennas and the base station fewer, as in an uplink"
        return _renamed(sample, layouts.uplink(pattern.names)), uplink
    reason = contradiction(traits, is_line)
    if reason is None:
        return None
    if of_a_layout:
        namings = ranked_namings(traits)
    else:
        # The sizes of names in brackets may come from flags, so those stay where they are.
        free = [name for name in traits if name in _NAMES and _are_alone(pattern, name)]
        orders = (dict(zip(free, order, strict=True)) for order in itertools.permutations(free))
        namings = [max(orders, key=lambda naming: _fit_after_moving(traits, naming))]
    if not namings or _kept(namings[0]) == len(namings[0]):
        return None
    # A layout's names for axes of size 1 are dropped, since a longer axis may now have one of them.
    dropped = dict.fromkeys((name for name in pattern.names if of_a_layout and name not in (*traits, *PAIRS)), "")
    return _renamed(sample, dropped | namings[0]), reason


def _fit_after_moving(traits: Mapping[str, Traits], naming: Naming) -> tuple[float, bool]:
    """How well a user's names fit in other places. Of two equal fits, that with a usual order of the axes is better."""
    return round(fit(traits, naming) + _KEPT_NAME * _kept(naming), 9), _is_sound(list(naming.values()))


def _antennas(sample: FileSample) -> int:
    return sample.lengths[sample.pattern.place_of("antenna")]


def _are_alone(pattern: Pattern, *names: str) -> bool:
    """Whether each of ``names`` has an axis to itself, or shares it only with a pair."""
    return all(set(pattern.groups[pattern.place_of(name)]) <= {name, *PAIRS} for name in names)


def _kept(naming: Naming) -> int:
    return sum(old == new for old, new in naming.items())


def _renamed(sample: FileSample, naming: Naming) -> FileSample:
    """The sample with each name replaced as ``naming`` says. An empty name leaves its axis without one."""
    pattern = sample.pattern.replaced({old: [new] if new else [] for old, new in naming.items() if old != new})
    sizes = {naming.get(name, name): size for name, size in sample.sizes.items()}
    return FileSample(sample.values, sample.lengths, pattern, sizes)


def contradiction(traits: Mapping[str, Traits], is_line: bool) -> str | None:
    """What speaks against the present names, if anything does."""
    long = {name: found for name, found in traits.items() if found.size >= _SHORTEST}
    with_waves = [name for name in _INDEPENDENT if name in long and long[name].focus > _WAVES]
    shown = {**dict.fromkeys(_OF_THE_ARRAY, "directions"), "subcarrier": "delays", "time-step": "smooth change"}
    for name, what in shown.items():
        if with_waves and name in long and long[name].focus < _NOISE:
            return f"it shows no {what} along '{name}', but does along '{with_waves[0]}'"
    antenna = traits.get("antenna")
    if antenna is None:
        return None
    if "base-station" in with_waves and antenna.size < _SMALL_ARRAY:
        return f"its base stations are not independent, and would each have only {antenna.size} antennas"
    # From one row of a planar array to the next, all users do turn alike, as they stand near the horizon.
    if is_line and "antenna" in long and antenna.earliness > _EARLY:
        for name in ("subcarrier", "time-step"):
            if name in long and long[name].focus > _WAVES and abs(long[name].step) < _SPREAD:
                return f"all users turn alike along 'antenna', and each in its own way along '{name}'"
    return None


def ranked_namings(traits: Mapping[str, Traits]) -> list[Naming]:
    """The names that the axes with these ``traits`` may have, the likeliest first; none if no axis shows directions."""
    likely = [sorted(_NAMES, key=lambda name: -_fit_of(name, found))[:_CHOICES] for found in traits.values()]
    for names, found in zip(likely, traits.values(), strict=True):
        names[:] = [name for name in names if _fit_of(name, found) > _NOISE]
    if math.prod(map(len, likely)) > _CHOICES**8:
        return []
    namings = (dict(zip(traits, names, strict=True)) for names in itertools.product(*likely) if _is_sound(names))
    with_directions = (naming for naming in namings if shows_directions(traits, naming))
    return sorted(with_directions, key=lambda naming: -fit(traits, naming))


def shows_directions(traits: Mapping[str, Traits], naming: Naming) -> bool:
    """Whether an axis that ``naming`` gives to the array has more waves in it than chance leaves."""
    of_the_array = [traits[old] for old, new in naming.items() if new in _OF_THE_ARRAY]
    return any(found.size >= _SHORTEST and found.focus > 2 * _NOISE for found in of_the_array)


def _is_sound(names: Sequence[str]) -> bool:
    """Whether ``names`` describe one array whose axes are neighbours, and users whose draws lie farther from it."""
    present = set(names)
    if len(present) < len(names) or present & set(_OF_THE_ARRAY) not in ({"antenna"}, set(GRID)):
        return False
    places = [place for place, name in enumerate(names) if name in (*_OF_THE_ARRAY, "polarization")]
    if places[-1] - places[0] >= len(places) or ("row" in present and names.index("row") < names.index("column")):
        return False
    if "draw" not in present:
        return True
    return "user" in present and abs(names.index("draw") - places[0]) >= abs(names.index("user") - places[0])


def fit(traits: Mapping[str, Traits], naming: Naming) -> float:
    """How well all axes fit their new names."""
    antennas = math.prod(traits[old].size for old, new in naming.items() if new in (*_OF_THE_ARRAY, "polarization"))
    is_small = antennas < _SMALL_ARRAY
    # Of two axes with waves, one is far more often the subcarriers than the rows.
    is_narrowband_grid = "row" in naming.values() and "subcarrier" not in naming.values()
    return sum(_fit_of(new, traits[old]) for old, new in naming.items()) - 0.5 * is_small - 0.7 * is_narrowband_grid


def _fit_of(name: str, traits: Traits) -> float:
    """How well an axis with ``traits`` fits ``name``, from about 0 to 1. Rarer kinds of axes get less."""
    focus = traits.focus
    doublings = math.log2(traits.size)
    if name in _INDEPENDENT:
        return (1 - max(focus, abs(traits.step))) * (0.5 if name == "base-station" else 1)
    if name in _OF_THE_ARRAY:
        # Users' directions differ, and the base station's axis is a long one. A row or a column is shorter.
        by_length = 0.06 * doublings if name == "antenna" else 0.04 * min(doublings, 8 - doublings)
        return focus * (1 - 0.5 * traits.earliness + by_length)
    if name == "subcarrier":
        return focus * (0.4 + 0.6 * traits.earliness)
    if name == "time-step":
        return 0.25 * focus + 0.6 * traits.smoothness
    if name == "rx-antenna":
        return (0.15 + 0.45 * focus) * (traits.size <= _SMALL_ARRAY)
    return 0.8 * (1 - traits.smoothness) * (traits.size == 2)  # two polarisations
