"""The rows of a summary: one for each scheme and sweep point."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from mmhp.base import statistics

Arrays = Callable[[str, str], np.ndarray | None]  # (kind, label) → [snr, draw, ...], if the scheme has it


@dataclass(frozen=True)
class Info:
    """What a scheme declared, the RF chains that it had, and the measurements that it used."""

    observes: str
    hardware: str
    rf_chains: int
    readings: int | None
    transmissions: int | None


@dataclass(frozen=True)
class Row:
    """A line of ``summary.csv``; the docs on run folders explain each column."""

    scheme: str
    observes: str
    users: int
    snr_db: float
    draws: int
    sum_rate: float
    ci95: float
    gain_pct: float
    gain_ci95: float
    gain_over: str
    conflict_pct: float | None
    fairness: float
    hardware: str
    rf_chains: int
    readings: int | None
    transmissions: int | None
    tx_power_dbm: float | None

    @property
    def rate(self) -> statistics.Estimate:
        return statistics.Estimate(self.sum_rate, self.ci95)

    @property
    def gain(self) -> statistics.Estimate:
        return statistics.Estimate(self.gain_pct, self.gain_ci95)


def reference_of(labels: Iterable[str]) -> str:
    """The scheme over which gains are given."""
    labels = list(labels)
    return "hungarian" if "hungarian" in labels else labels[0]


def summarize(
    infos: Mapping[str, Info], arrays: Arrays, snr_db: Sequence[float], tx_power_dbm: Sequence[float] | None = None
) -> list[Row]:
    """The rows of one number of users. One scheme's arrays are held at a time."""
    reference, rows = reference_of(infos), []
    base = arrays("sum_rate", reference)
    for label, info in infos.items():
        totals, rates, beams = (arrays(kind, label) for kind in ("sum_rate", "user_rate", "beams"))
        assert base is not None and totals is not None and rates is not None
        for point, snr in enumerate(snr_db):
            repeated = None if beams is None else (np.diff(np.sort(beams[point]), axis=-1) == 0).any(-1)
            draws, users = rates[point].shape
            squares = np.einsum("du,du->d", rates[point], rates[point], dtype=np.float64)
            jain = np.divide(
                totals[point].astype(np.float64) ** 2, users * squares, out=np.ones(draws), where=squares > 0
            )
            rate, gain = statistics.mean(totals[point]), statistics.gain(totals[point], base[point])
            row = Row(
                scheme=label,
                users=users,
                snr_db=snr,
                draws=draws,
                sum_rate=rate.value,
                ci95=rate.ci95,
                gain_pct=gain.value,
                gain_ci95=gain.ci95,
                gain_over=reference,
                conflict_pct=None if repeated is None else 100 * float(repeated.mean()),
                fairness=float(jain.mean()),
                tx_power_dbm=None if tx_power_dbm is None else tx_power_dbm[point],
                **asdict(info),
            )
            rows.append(row)
        del rates, beams  # before the next scheme's are loaded
    return rows


def to_csv(rows: Iterable[Mapping[str, object]]) -> str:
    """Missing values are empty, and text that a spreadsheet would run as a formula gets an apostrophe."""
    table, text = list(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table[0])
    writer.writerows([_cell(value) for value in row.values()] for row in table)
    return text.getvalue()


def rows_to_csv(rows: Iterable[Row]) -> str:
    return to_csv(map(asdict, rows))


def read_rows(path: Path) -> list[Row]:
    def value(kind: object, cell: str) -> object:
        if kind is str:
            return cell.removeprefix("'")
        if not cell:
            return math.nan if kind is float else None
        return int(cell) if kind in (int, int | None) else float(cell)

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [Row(*(value(field.type, line[field.name]) for field in fields(Row))) for line in csv.DictReader(file)]  # type: ignore[arg-type]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r'")) else value
