"""What can stand on a figure's y axis or in a table's cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mmhp.base.errors import one_of
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import MEASURES, TIME, Row


@dataclass(frozen=True)
class Quantity:
    """``label`` may name the baseline as {}."""

    label: str
    of: Callable[[Row], Estimate]
    spec: str = ".2f"

    def titled(self, row: Row) -> str:
        return self.label.replace("{}", row.gain_over)

    def cell(self, row: Row) -> str:
        found = self.of(row)
        return "" if math.isnan(found.value) else f"{found:{self.spec}}"


def _scaled(row: Row, value: float | None) -> Estimate:
    """A multiple of the sum-rate, with its interval."""
    return Estimate(math.nan, math.nan) if value is None else Estimate(value, row.ci95 * value / (row.sum_rate or 1))


QUANTITIES = {
    "sum_rate": Quantity("Sum-rate (bit/s/Hz)", lambda row: row.rate),
    "gain": Quantity("Gain over {} (%)", lambda row: row.gain, "+.2f"),
    "rate_per_user": Quantity("Rate per user (bit/s/Hz)", lambda row: _scaled(row, row.sum_rate / row.users)),
    "energy_efficiency": Quantity(
        "Energy efficiency (bit/s/Hz/W)", lambda row: _scaled(row, row.energy_efficiency), ".3f"
    ),
    "net_sum_rate": Quantity("Net sum-rate (bit/s/Hz)", lambda row: _scaled(row, row.net_sum_rate)),
}
_NAMED = {
    "fairness": ("Jain's fairness", ".3f"),
    "feedback_bits": ("Feedback (bits for each user)", ".0f"),
    "min_rate": ("Weakest user's rate (bit/s/Hz)", ".2f"),
    "rate_p5": ("5th percentile of the rates (bit/s/Hz)", ".2f"),
    "best_beam_pct": ("Users with their best beam (%)", ".1f"),
    "within_1db_pct": ("Users within 1 dB of their best beam (%)", ".1f"),
    "beam_loss_db": ("Beam loss (dB)", ".2f"),
    "nmse_db": ("NMSE (dB)", ".2f"),
    "sgcs": ("SGCS", ".3f"),
    "conflict_pct": ("Draws with a conflict (%)", ".1f"),
    TIME: ("Time to select (ms a draw)", ".3g"),
}


def _column(name: str) -> Quantity:
    label, spec = _NAMED.get(name, (name.replace("_", " ").capitalize(), ".6g"))
    return Quantity(
        label, lambda row: Estimate(math.nan if getattr(row, name) is None else getattr(row, name), math.nan), spec
    )


QUANTITIES |= {name: _column(name) for name in MEASURES if name not in (*QUANTITIES, "gain_pct")}
_ALIASES = {"gain_pct": "gain", "time": TIME}


def quantity(name: str) -> str:
    return _ALIASES.get(name) or one_of("quantity", name, QUANTITIES)
