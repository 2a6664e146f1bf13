"""A finished run, opened from its folder."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base import atomic
from mmhp.base.array_files import identifiers
from mmhp.base.errors import InputError, unknown
from mmhp.experiment.description import Description
from mmhp.experiment.results import older
from mmhp.experiment.results.record import ADDING, SUMMARY, TIMES, Record, results_path, stored_array
from mmhp.experiment.results.result import Result, Views
from mmhp.experiment.results.rows import Row, at_snr, read_rows, read_times
from mmhp.measures.kinds import Recorded
from mmhp.measures.rates import MIN_RATE, RATE_P5


class Run(Views):
    """A run folder, from :func:`mmhp.sweep` or :func:`mmhp.load_run`.

    Attributes:
        folder: where it lies.
        settings: everything that it was run with.
        summary: the rows of ``summary.csv``.
        notes: what was evaluated, in sentences.
        users: the numbers of users that it swept.
        swept: the values of each other setting that it swept.
    """

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder = folder
        self.record = record
        self.notes = record.notes
        self.settings = record.stored_settings(folder)
        self.users = list(self.settings.users or [])
        self.swept = self.settings.swept
        self.points = self.settings.points()
        self.infos = {key: older.completed(record.schemes[key], self.settings) for key in self.points}
        rows = read_rows(folder / SUMMARY, self.swept)
        times = read_times(folder / TIMES) if (folder / TIMES).is_file() else []
        keys = {tuple(values.values()): key for key, values in self.points.items()}
        arrays = lru_cache(maxsize=2)(self.stored)  # a scheme's rows follow each other
        timed = zip(rows, times if len(times) == len(rows) else [None] * len(rows), strict=True)
        self.summary = [self._completed(row, keys[row.users, *row.swept.values()], time, arrays) for row, time in timed]

    def _completed(self, row: Row, key: str, select_ms: float | None, arrays: Callable[..., Any]) -> Row:
        """``row`` with what ``summary.csv`` does not hold, or did not in an older version."""
        info = self.infos[key][row.scheme]
        row = replace(row, variant=info.variant, family=info.family).with_measures(select_ms=select_ms)
        if self.record.format_version < 5 and self.settings.codebook:
            row = replace(row, codebook=Path(self.settings.codebook).name)
        if not row.method:
            row = replace(row, method=info.method, precoder=info.precoder, advantage=info.advantage)
        if self.record.format_version < 3 and row.min_rate is None and results_path(self.folder, key).is_file():
            at = np.asarray(self.stored(key, "snr_db")).tolist().index(row.snr_db)
            recorded = Recorded(at_snr(lambda name: arrays(key, name, row.scheme), at))
            row = row.with_measures(min_rate=MIN_RATE.value(recorded), rate_p5=RATE_P5.value(recorded))
        return row

    @cached_property
    def descriptions(self) -> dict[str, Description]:
        """The conditions of each point, by its key."""
        return self.record.described(self.settings)

    def rows(self) -> list[Row]:
        """The rows of ``summary.csv``."""
        return self.summary

    def key(self, users: int | None = None, **swept: float) -> str:
        """The key of the one point with these values."""
        wanted = swept | ({} if users is None else {"users": users})
        if others := wanted.keys() - {"users", *self.swept}:
            raise unknown("swept setting", min(others), ["users", *self.swept])
        found = [key for key, point in self.points.items() if wanted.items() <= point.items()]
        if len(found) != 1:
            listed = "".join(f" and {values} {name}" for name, values in self.swept.items())
            names = ", ".join(f"{name}=" for name in ("users", *self.swept))
            raise InputError(f"{self.folder} has results for {self.users} users{listed}; pass one of each as {names}.")
        return found[0]

    def result(self, users: int | None = None, **swept: float) -> Result:
        """The per-draw results of one point, as :func:`mmhp.evaluate` returns them. Name what was swept."""
        key = self.key(users, **swept)
        result = Result(np.asarray(self.stored(key, "snr_db")).tolist(), self.infos[key])
        result.users = int(self.points[key]["users"])
        result.baseline = self.settings.baseline
        result.tx_power_dbm = self.settings.tx_power_dbm
        return result.filled(lambda kind, label: self.stored(key, kind, label))

    def array(self, users: int, kind: str, label: str | None = None, **swept: float) -> np.ndarray | None:
        """The stored array ``kind``, such as "sum_rate", of the scheme ``label`` at one point: [snr, draw, ...]."""
        return self.stored(self.key(users, **swept), kind, label)

    def user_rates(self, row: Row) -> np.ndarray | None:
        """The rates [draw, user] from which one ``row`` of the summary was made."""
        key = self.key(row.users, **row.swept)
        rates = self.stored(key, "user_rate", row.scheme)
        snrs = np.asarray(self.stored(key, "snr_db"))
        return None if rates is None else rates[np.abs(snrs - row.snr_db).argmin()]

    def stored(self, key: str, kind: str, label: str | None = None) -> np.ndarray | None:
        """The stored array ``kind`` of the scheme ``label`` at the point ``key``, or None if there is none."""
        name = kind if label is None else f"{kind}_{identifiers(self.infos[key])[label]}"
        return stored_array(self.folder, key, kind, name)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Copy the run to a new folder, which :func:`mmhp.load_run` opens."""
        if Path(folder).expanduser().exists():
            raise InputError(f"{folder} exists; choose a new folder.")
        shutil.copytree(self.folder, Path(folder).expanduser(), ignore=shutil.ignore_patterns(ADDING))

    def __repr__(self) -> str:
        labels = list(next(iter(self.infos.values())))
        swept = "".join(f", {key}={values}" for key, values in self.swept.items())
        return f"Run({str(self.folder)!r}, {labels}, users={self.users}{swept})"


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder of a finished ``mmhp evaluate``."""
    path = Path(folder).expanduser()
    atomic.complete_update(path)
    record = Record.read(path)
    if not record.finished:
        raise InputError(f"The run in {path} is not finished; finish it with `mmhp evaluate --resume --out {path}`.")
    return Run(path, record)
