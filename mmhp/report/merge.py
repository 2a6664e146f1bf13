"""Joins finished runs into one summary. Gains are paired from the stored rates, and only on the same draws."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmhp.base import statistics
from mmhp.base.errors import InputError, warn
from mmhp.channels.options import READING
from mmhp.experiment.case import model_of
from mmhp.experiment.run import Run
from mmhp.experiment.settings import Settings
from mmhp.experiment.summary import Row, reference_of
from mmhp.report import wording

# Of a file's draws. Its path and its parts' names may change; its contents are compared.
_FILE_KEYS = (
    *(key for key in READING if key not in ("layout", "axes", "variable", "imag", "delays")),
    "split",
    "antennas",
    "subcarriers",
)
Place = tuple[Any, ...]  # users, the values of the axes, and the level


@dataclass
class _Entry:
    row: Row
    run: int
    rates: np.ndarray
    draws: str  # equal for the same draws at the same SNR


def merged(runs: Sequence[Run], baseline: str | None = None) -> list[Row]:
    """The rows of all ``runs``. A number in which their settings differ becomes an axis, as if it had been swept."""
    if len({run.settings.tx_power_dbm is None for run in runs}) > 1:
        raise InputError(
            "Some of these runs have a link budget and others an SNR, so they share no axis; report them apart."
        )
    axes = _axes(runs)
    series: dict[str, dict[Place, _Entry]] = {}
    for number, run in enumerate(runs):
        for label, entries in _entries(run, number, axes).items():
            names = (
                f"{label} [{run.folder.resolve().name}{f' {count}' * (count > 1)}]" if count else label
                for count in itertools.count()
            )
            name = next(name for name in names if _continues(series.get(name, {}), entries))
            series[name] = entries | series.get(name, {})
    firsts = {label: next(iter(entries.values())).row for label, entries in series.items()}
    reference = reference_of(firsts, baseline or runs[0].settings.baseline)
    rows, unpaired = [], dict[str, None]()
    for label, entries in series.items():
        for place, entry in sorted(entries.items()):
            base, gain = series[reference].get(place), statistics.Estimate(math.nan, math.nan)
            if base is not None and base.draws == entry.draws:
                gain = statistics.gain(entry.rates, base.rates)
            else:
                unpaired[label] = None
            rows.append(replace(entry.row, scheme=label, gain_pct=gain.value, gain_ci95=gain.ci95, gain_over=reference))
    if unpaired:
        warn(
            f"Not paired: {', '.join(unpaired)} did not run on the same draws as {reference} at some or all "
            "points, so no "
            "gain is given there. The seed, the number of draws, the channels and the SNR must all agree."
        )
    return rows


def _axes(runs: Sequence[Run]) -> dict[str, list[Any]]:
    found = {}
    for key, flag in Settings.flags().items():
        own = [run.swept.get(key, [getattr(run.settings, key)]) for run in runs] if flag.axis else [[None]]
        every = {value for values in own for value in values}
        swept = any(len(values) > 1 for values in own)
        if swept or (len(every - {None}) > 1 and key != "seed"):
            found[key] = sorted(value for value in every if value is not None)
    return found


def _entries(run: Run, number: int, axes: dict[str, list[Any]]) -> dict[str, dict[Place, _Entry]]:
    found: dict[str, dict[Place, _Entry]] = {}
    for key, point in run.points.items():
        settings, snrs = run.settings.at(point), np.asarray(run.stored(key, "snr_db")).tolist()
        identity = _identity(run, settings)
        own = [row for row in run.summary if {"users": row.users, **row.swept} == point]
        # A run without a setting, such as one with no pilots, is a level line along that axis.
        spots = [
            values if getattr(settings, name) is None else [getattr(settings, name)] for name, values in axes.items()
        ]
        for label, rows in wording.by_scheme(own).items():
            rates = np.asarray(run.stored(key, "sum_rate", label))
            for row, spot in itertools.product(rows, itertools.product(*spots)):
                placed = replace(row, swept=dict(zip(axes, spot, strict=True)))
                entry = _Entry(placed, number, rates[snrs.index(row.snr_db)], f"{identity} {row.snr_db:.6f}")
                found.setdefault(label, {})[row.users, *spot, wording.level(row)] = entry
    return found


def _identity(run: Run, settings: Settings) -> str:
    assert settings.users is not None
    source: Any = (
        repr(model_of(settings, settings.users[0]))
        if settings.channels is None
        else run.record.inputs["the channel file"]
    )
    reading = [getattr(settings, key) or None for key in _FILE_KEYS] if settings.channels else []
    return hashlib.sha256(repr((source, reading, settings.users, settings.seed, settings.draws)).encode()).hexdigest()


def _continues(known: dict[Place, _Entry], new: dict[Place, _Entry]) -> bool:
    """Whether ``new`` is more of the curve ``known``: on the same terms, and with the same rates where they meet."""
    if not known:
        return True
    one, other = (next(iter(entries.values())).row for entries in (known, new))
    if any(getattr(one, key) != getattr(other, key) for key in ("method", "precoder", "noisy_sweep", "hardware")):
        return False
    return all(
        known[place].draws == entry.draws and np.allclose(known[place].rates.mean(), entry.rates.mean(), rtol=1e-4)
        for place, entry in new.items()
        if place in known
    )
