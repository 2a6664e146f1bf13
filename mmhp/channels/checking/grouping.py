"""Other ways to take an axis apart: halves, interleaving, magnitude and phase, and the order within brackets."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmhp.channels.checking.focus import focus_db, lines_along
from mmhp.channels.checking.sample import FileSample
from mmhp.channels.pattern import ELEMENTS, PAIRS, Pattern

_FAR_BETTER_DB = 1.0
_STANDARD_ERRORS = 4.0
_SHORTEST = 4  # Along a shorter axis, waves cannot be told from chance.
_FEWEST_VALUES = 64
_LARGEST_GROUP = 4  # names, of which every order is tried
_UNIFORM = 0.4  # The mean of e^(jφ) is below this for phases that fill the circle.
_ROUNDING = 1.001
_INDEPENDENT = ("draw", "user")


class Score(NamedTuple):
    """The focus of a sample, added up over its axes, and the variance of that sum."""

    db: float
    variance: float


def better_grouping(sample: FileSample) -> tuple[FileSample, str] | None:
    """The sample under a pattern that takes its axes apart far better, and what speaks for that."""
    if sample.values.size < _FEWEST_VALUES:
        return None
    others = [other for other in map(sample.under, _other_patterns(sample)) if _is_possible(other)]
    if not others:
        return None
    # Magnitudes that are taken for real parts have a constant offset, and that looks like one strong wave. So where
    # the values have the ranges of magnitudes and phases, only such readings are compared.
    others = [other for other in others if _has_magnitudes(other)] or others
    if _has_magnitudes(sample) and _is_possible(sample) and not _has_magnitudes(others[0]):
        return None
    score, best = max(((_score(other), other) for other in others), key=lambda scored: scored[0].db)
    if not _is_possible(sample):
        return best, f"its values have the ranges of {_described(best.pattern)}"
    own = _score(sample)
    gain_db = score.db - own.db
    if gain_db < max(_FAR_BETTER_DB, _STANDARD_ERRORS * (score.variance + own.variance) ** 0.5):
        return None
    return best, f"read as {_described(best.pattern)}, it is {gain_db:.1f} dB more concentrated in angle and delay"


def _other_patterns(sample: FileSample) -> Iterator[Pattern]:
    pattern = sample.pattern
    pair = pattern.first_of(PAIRS)
    if pair is None and not np.iscomplexobj(sample.values):
        for with_a_pair, kind in itertools.product(_with_a_pair(sample), PAIRS):
            yield with_a_pair.replaced({"complex": [kind]})
        return
    for regrouped, kind in itertools.product([pattern, *_regrouped(sample)], PAIRS if pair else [""]):
        other = regrouped.replaced({pair: [kind]}) if pair else regrouped
        if other.groups != pattern.groups:
            yield other


def _with_a_pair(sample: FileSample) -> Iterator[Pattern]:
    """Each way in which one axis of a real array can hold both halves of the complex values."""
    pattern = sample.pattern
    for place, (group, length) in enumerate(zip(pattern.groups, sample.lengths, strict=True)):
        if len(group) != 1 or length % 2 or sample.values.shape[place] % 2:
            continue
        if length == 2 and group != ("antenna",):
            yield pattern.with_group(place, ["complex"])
        elif length > 2:
            yield pattern.with_group(place, [*group, "complex"])
            if sample.is_whole(place):
                yield pattern.with_group(place, ["complex", *group])


def _regrouped(sample: FileSample) -> Iterator[Pattern]:
    """Each other order of the names in one pair of brackets. The order of an array's elements is checked apart."""
    for place, group in enumerate(sample.pattern.groups):
        if sample.is_whole(place) and 1 < len(group) <= _LARGEST_GROUP:
            own = [name for name in group if name in ELEMENTS]
            for order in list(itertools.permutations(group))[1:]:
                if [name for name in order if name in ELEMENTS] == own:
                    yield sample.pattern.with_group(place, order)


def _is_possible(sample: FileSample) -> bool:
    """Whether the two halves of the sample's pair have the ranges that their names imply."""
    pair = sample.pattern.first_of(PAIRS)
    if pair is None:
        return True
    halves = sample.halves()
    if pair == "complex":
        return not any(map(_has_one_sign, halves))
    parts = dict(zip(pair.split("-"), halves, strict=True))
    level = parts.get("magnitude", parts.get("db"))
    assert level is not None
    angle = parts["phase"] if "phase" in parts else parts["degrees"]
    angle = angle[level != 0]
    if not angle.size or (level.min() >= 0) != ("magnitude" in parts):
        return False
    is_in_degrees = 270 < np.ptp(angle) <= 360 * _ROUNDING
    radians = np.deg2rad(angle) if "degrees" in parts else angle
    # Real and imaginary parts could pass for a level in dB and an unwrapped phase, so that phase must be wrapped.
    may_be_unwrapped = "magnitude" in parts and "degrees" not in parts
    is_in_range = may_be_unwrapped or np.ptp(radians) <= 2 * np.pi * _ROUNDING
    return bool(is_in_range and is_in_degrees == ("degrees" in parts) and abs(np.exp(1j * radians).mean()) < _UNIFORM)


def _has_magnitudes(sample: FileSample) -> bool:
    return "magnitude" in (sample.pattern.first_of(PAIRS) or "")


def _has_one_sign(values: np.ndarray) -> bool:
    return bool(values.any() and (values.min() >= 0 or values.max() <= 0))


def _score(sample: FileSample) -> Score:
    channel = sample.channel()
    values = channel.values
    axes = [axis for axis, size in enumerate(values.shape) if size >= _SHORTEST and values.any()]
    # Users or draws that have traded places with antennas in their brackets show waves, which must not count.
    shared = [name for group in sample.pattern.groups if len(set(group) - set(PAIRS)) > 1 for name in group]
    axes = [axis for axis in axes if channel.names[axis] not in set(shared) & set(_INDEPENDENT)]
    found = [focus_db(lines_along(values, axis)[:, None]) for axis in axes]
    # An axis of users has no focus, and unequal gains along it would even count against the reading.
    return Score(sum(max(each.mean(), 0) for each in found), sum(max(each.var(), 1) / len(each) for each in found))


def _described(pattern: Pattern) -> str:
    """How ``pattern`` takes its axes apart, in words."""
    pair = pattern.first_of(PAIRS)
    if pair is None:
        return "another order within the brackets"
    words = {
        "complex": "real and imaginary parts",
        "magnitude-phase": "magnitudes and phases",
        "magnitude-degrees": "magnitudes and phases in degrees",
        "db-phase": "levels in dB and phases",
        "db-degrees": "levels in dB and phases in degrees",
        "phase-magnitude": "phases and magnitudes",
    }[pair]
    group = pattern.groups[pattern.place_of(pair)]
    if len(group) == 1:
        return words
    return f"{words} in two halves" if group[0] == pair else f"{words} in turn"
