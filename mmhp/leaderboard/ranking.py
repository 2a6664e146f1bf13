"""Who a row's rivals are, and where it stands among them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from mmhp.base.defaults import ANTENNAS, SCHEDULERS
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import Row
from mmhp.leaderboard import suite

# Each kind of hardware, and those that need no more. Phase bits and the number of delays are not counted.
_WITHIN = {
    "codebook": ("codebook",),
    "off-codebook": ("codebook", "subarrays", "off-codebook"),
    "delays": ("codebook", "subarrays", "off-codebook", "delays"),
    "subarrays": ("subarrays",),
    "digital": ("codebook", "subarrays", "off-codebook", "delays", "digital"),
}
_ROUNDING = 1e-3  # points of gain


class Group(NamedTuple):
    """Schemes that observe the same, on the same hardware. Groups sort from the least knowledge to the most."""

    knowledge: int
    amount: int
    hardware: int
    title: str


def group_of(row: Row) -> Group:
    """The group of rows that have the same knowledge and the same hardware as ``row``."""
    if row.observes == "probes":
        knowledge = 0
        amount = row.readings or 0
        seen = f"{row.readings} probes"
    elif row.feedback:
        knowledge = 1
        amount = row.feedback_bits or 0
        seen = f"A report of {row.feedback_bits} bits"
    else:
        knowledge, amount, seen = (2, 0, "A sweep") if row.observes == "sweep" else (3, 0, "The complex channel")
    built = row.hardware + (f" with {row.hardware_detail}" if "bit" in row.hardware_detail else "")
    return Group(knowledge, amount, list(_WITHIN).index(row.hardware), f"{seen}, {built}")


def is_marked(row: Row) -> bool:
    """Whether ``row`` ran on other terms than its rivals, so that it has no rank."""
    return bool(row.advantage) or row.precoder not in (suite.STAGE, "")


def is_shown(label: str) -> bool:
    """Whether tables show this row. They leave out the schedulers, which equal hungarian with a chain for each user."""
    return label == "hungarian" or label not in SCHEDULERS


def own_steps(row: Row) -> list[str]:
    """Which of its estimator and report are not built in."""
    return [step for step in NAMED_STEPS if _name(getattr(row, step)) not in ("", *NAMED_STEPS[step].built_in)]


def rivals(own: Row, others: Iterable[Row]) -> list[Row]:
    """The unmarked rows that use no more bits, beams and hardware. One's own step meets those with its design."""
    found = [row for row in others if is_shown(row.scheme) and not is_marked(row) and _needs_no_more(row, own)]
    alike = [row for row in found if _name(row.method) == _name(own.method)]
    return alike if own_steps(own) and alike else found


def rank(gains: list[Estimate]) -> str:
    """The rank, from the paired ``gains`` over each rival. A gain within its interval is a tie: a range."""
    if not gains:
        return "no rival"
    best = 1 + sum(gain.value < -gain.ci95 - _ROUNDING for gain in gains)
    worst = 1 + sum(gain.value <= gain.ci95 + _ROUNDING for gain in gains)
    return f"{best if best == worst else f'{best}-{worst}'} of {len(gains) + 1}"


def _name(label: str) -> str:
    return label.partition("(")[0]


def _needs_no_more(row: Row, own: Row) -> bool:
    fewer_beams = (row.transmissions or ANTENNAS) <= (own.transmissions or ANTENNAS)
    return fewer_beams and _bits(row) <= _bits(own) and row.hardware in _WITHIN[own.hardware]


def _bits(row: Row) -> tuple[float, bool]:
    """Without a report there is no limit, and complex readings then count as more than their powers."""
    return (math.inf, row.observes == "channel") if row.feedback_bits is None else (row.feedback_bits, False)
