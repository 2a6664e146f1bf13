"""Joins finished runs into one summary. Gains are paired from the stored rates, and only on the same draws."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmhp.base import statistics
from mmhp.base.errors import InputError, warn
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.experiment.description import ANY, OWN_CODEBOOK, Conditions, Description, differing
from mmhp.experiment.results.rows import Row, at_snr, paired_columns, paired_values, reference_of, with_ends_marked
from mmhp.experiment.results.run import Run
from mmhp.experiment.settings import Settings
from mmhp.measures.kinds import Recorded
from mmhp.report import wording

_CALLED = {"ber": "modulation"}  # a condition that has the name of a measure
_TOLD_BY_EVERY_ROW = ("users", "precoder", "noisy_sweep", OWN_CODEBOOK, *NAMED_STEPS)


@dataclass
class _Entry:
    """A row, with its per-draw ``rates``, the description of its ``point`` and its own ``conditions``.

    ``paired`` has each draw's value of the other measures that have paired gains.
    """

    row: Row
    rates: np.ndarray
    point: Description
    conditions: Conditions
    paired: dict[str, np.ndarray]

    def number(self, key: str) -> float | None:
        """Its place on an axis; None if it ran without that setting, or the setting does not reach it."""
        value = self.row.swept.get(key, self.conditions.get(key))
        return None if value == ANY else value

    def pairs_with(self, other: "_Entry") -> bool:
        return self.point.channel == other.point.channel and math.isclose(self.row.snr_db, other.row.snr_db)


Curve = dict[tuple[Any, ...], _Entry]  # by place: the users, the level, and the value on each axis


def merged(runs: Sequence[Run], baseline: str | None = None) -> list[Row]:
    """The rows of all ``runs``. A number in which their conditions differ becomes an axis, as if it had been swept."""
    if len({run.settings.has_link_budget for run in runs}) > 1:
        raise InputError(
            "Some of these runs have a link budget and others an SNR, so they share no axis; report them apart."
        )
    found = [_entries(run) for run in runs]
    axes = _axes(found)
    curves: dict[str, Curve] = {}
    for run, entries in zip(runs, found, strict=True):
        for label in dict.fromkeys(entry.row.scheme for entry in entries):
            new = _placed([entry for entry in entries if entry.row.scheme == label], axes)
            names = (
                f"{label} [{run.folder.resolve().name}{f' {count}' if count > 1 else ''}]" if count else label
                for count in itertools.count()
            )
            name = next(name for name in names if name not in curves or _continues(curves[name], new, axes))
            curves[name] = new | curves.get(name, {})
    firsts = {label: next(iter(curve.values())).row for label, curve in curves.items()}
    reference = reference_of(firsts, baseline or runs[0].settings.baseline)
    points = [entry.point.conditions() for curve in curves.values() for entry in curve.values()]
    shown = [key for key in differing(points) if key not in (*axes, *_TOLD_BY_EVERY_ROW)]
    rows = []
    unpaired = dict[str, None]()
    for label, curve in curves.items():
        for place, entry in sorted(curve.items()):
            base = curves[reference].get(place)
            gain = statistics.Estimate(math.nan, math.nan)
            of_the_base = {}
            if base is not None and base.pairs_with(entry):
                gain = statistics.gain(entry.rates, base.rates)
                of_the_base = base.paired
            else:
                unpaired[label] = None
            switched_off = [key for key in axes if key not in entry.conditions]
            conditions = {_CALLED.get(key, key): entry.conditions.get(key) for key in (*shown, *switched_off)}
            swept = dict(zip(axes, place[1:], strict=False))
            row = replace(entry.row, scheme=label, swept=swept, conditions=conditions)
            row = row.with_measures(**paired_columns(entry.paired, of_the_base))
            if row.variant:  # a second curve of one name has its run's name too
                name_of_curve = row.variant.curve + label[len(entry.row.scheme) :]
                row = replace(row, variant=row.variant._replace(curve=name_of_curve))
            rows.append(replace(row, gain_pct=gain.value, gain_ci95=gain.ci95, gain_over=reference))
    if unpaired:
        warn(
            f"Not paired: {', '.join(unpaired)} did not run at the same points and on the same draws as {reference}, "
            "so some gains are left out. The seed, the number of draws, the channels and the SNR must all agree."
        )
    return list(with_ends_marked(dict(enumerate(rows))).values())


def _entries(run: Run) -> list[_Entry]:
    found = []
    for key, values in run.points.items():
        point = run.descriptions[key]
        snrs = np.asarray(run.stored(key, "snr_db")).tolist()
        here = [row for row in run.summary if {"users": row.users, **row.swept} == values]
        for label, rows in wording.by_scheme(here).items():
            rates = np.asarray(run.stored(key, "sum_rate", label))
            load = functools.cache(functools.partial(run.stored, key, label=label))
            for row in rows:
                own = replace(row, origin=(run, row))
                at = snrs.index(row.snr_db)
                paired = paired_values(Recorded(at_snr(load, at)))
                found.append(_Entry(own, rates[at], point, point.conditions(label), paired))
    return found


def _axes(runs: Sequence[list[_Entry]]) -> dict[str, list[float]]:
    """The values of each setting that a run swept, or that two runs held at different numbers."""
    found = {}
    different = differing([entry.conditions for entries in runs for entry in entries])
    for key in Settings.sweepable():
        numbers = [{value for entry in entries if (value := entry.number(key)) is not None} for entries in runs]
        held = {value for values in numbers if len(values) == 1 for value in values}
        if any(key in entries[0].row.swept for entries in runs) or (
            key in different and len(held) > 1 and key != "seed"
        ):
            found[key] = sorted(set().union(*numbers))
    return found


def _placed(entries: list[_Entry], axes: dict[str, list[float]]) -> Curve:
    """An entry with no number on an axis is a level line along it."""
    found: Curve = {}
    for entry in entries:
        spots = itertools.product(*(axes[key] if entry.number(key) is None else [entry.number(key)] for key in axes))
        found |= {(entry.row.users, *spot, wording.level(entry.row)): entry for spot in spots}
    return found


def _continues(known: Curve, new: Curve, axes: dict[str, list[float]]) -> bool:
    """Whether ``new`` is more of the curve ``known``, or only repeats it."""
    met = [(known[place], entry) for place, entry in new.items() if place in known]
    if len(met) == len(new) and all(_repeats(one, other) for one, other in met):
        return True
    rows = [entry.conditions for entry in (*known.values(), *new.values())]
    if set(differing(rows)) - {"users", *axes}:
        return False
    # A level line is not the continuation of a curve that has numbers.
    if any(len({row.get(key) if row.get(key) in (None, ANY) else 0 for row in rows}) > 1 for key in axes):
        return False
    # The description cannot see an edit to a user's own scheme.
    return all(one.pairs_with(other) and np.isclose(one.row.sum_rate, other.row.sum_rate, 1e-4) for one, other in met)


def _repeats(one: _Entry, other: _Entry) -> bool:
    """Whether both are one result, as when they differ only in a setting that the scheme ignores."""
    gains = {"gain_pct": 0.0, "gain_ci95": 0.0, "gain_over": "", "swept": {}} | paired_columns(one.paired, {})
    rows = (repr(replace(entry.row, **gains)) for entry in (one, other))  # type: ignore[arg-type]
    return one.pairs_with(other) and np.array_equal(one.rates, other.rates) and next(rows) == next(rows)
