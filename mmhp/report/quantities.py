"""What can stand on a figure's y axis or in a table's cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mmhp.base.errors import one_of
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import NUMERIC_COLUMNS, PAIRED, TIME, Row
from mmhp.measures.rates import SUM_RATE
from mmhp.measures.table import MEASURES


@dataclass(frozen=True)
class Quantity:
    """A number of each row, with its interval if it has one.

    Attributes:
        label: for an axis or a column. A {} in it stands for the name of the baseline.
        of: takes it from a row. A row that lacks it gives NaN.
        spec: the format of its values.
    """

    label: str
    of: Callable[[Row], Estimate]
    spec: str = ".2f"

    def titled(self, row: Row) -> str:
        """Its label, with the name of the baseline of ``row`` filled in."""
        return self.label.replace("{}", row.gain_over)

    def cell(self, row: Row) -> str:
        """Its value in ``row`` as text; empty if the row lacks it."""
        found = self.of(row)
        return "" if math.isnan(found.value) else f"{found:{self.spec}}"


def _scaled(row: Row, value: float | None) -> Estimate:
    """A multiple of the sum-rate, with its interval."""
    return Estimate(math.nan, math.nan) if value is None else Estimate(value, row.ci95 * value / (row.sum_rate or 1))


def _column(
    column: str, label: str, spec: str, proportional_to_rate: bool = False, interval_column: str = ""
) -> Quantity:
    def of(row: Row) -> Estimate:
        value = getattr(row, column)
        if proportional_to_rate:
            return _scaled(row, value)
        interval = getattr(row, interval_column) if interval_column else None
        return Estimate(math.nan if value is None else value, math.nan if interval is None else interval)

    return Quantity(label, of, spec)


def _quantities() -> dict[str, Quantity]:
    """The sum-rate and what follows from it, then the table of measures, then every other column of numbers."""
    found = {
        SUM_RATE.column: Quantity(SUM_RATE.label, lambda row: row.rate),
        "gain": Quantity("Gain over {} (%)", lambda row: row.gain, "+.2f"),
        "rate_per_user": Quantity("Rate per user (bit/s/Hz)", lambda row: _scaled(row, row.sum_rate / row.users)),
    }
    for measure in PAIRED:
        column = measure.column
        found[column] = _column(column, measure.label, measure.spec, interval_column=f"{column}_ci95")
        gain = f"{measure.name}: gain over {{}} (%)"
        found[f"{column}_gain_pct"] = _column(f"{column}_gain_pct", gain, "+.2f", interval_column=f"{column}_gain_ci95")
    for column, measure in MEASURES.items():
        found.setdefault(column, _column(column, measure.label, measure.spec, measure.proportional_to_rate))
    found["feedback_bits"] = _column("feedback_bits", "Feedback (bits for each user)", ".0f")
    for column in NUMERIC_COLUMNS:
        if column not in _ALIASES:
            found.setdefault(column, _column(column, column.replace("_", " ").capitalize(), ".6g"))
    return found


_ALIASES = {"gain_pct": "gain", "time": TIME}
QUANTITIES = _quantities()


def quantity(name: str) -> str:
    """The key in ``QUANTITIES`` that a user's ``name`` stands for."""
    return _ALIASES.get(name) or one_of("quantity", name, QUANTITIES)
