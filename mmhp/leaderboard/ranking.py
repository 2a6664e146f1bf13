"""Who a row's rivals are, and where it stands among them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from mmhp.base.defaults import SCHEDULERS
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.statistics import Estimate
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.experiment.results.rows import WHOLE_CHANNEL, Row
from mmhp.leaderboard import suite
from mmhp.leaderboard.cases import Case

# Each kind of hardware, and those that need no more. Phase bits and the number of delays are not counted.
_WITHIN = {
    "codebook": ("codebook",),
    "off-codebook": ("codebook", "subarrays", "off-codebook"),
    "delays": ("codebook", "subarrays", "off-codebook", "delays"),
    "subarrays": ("subarrays",),
    "digital": ("codebook", "subarrays", "off-codebook", "delays", "digital"),
}
# What a scheme can observe with no limit on the bits, from the least to the most.
_UNLIMITED = {
    "sweep": "A sweep",
    "channel": "The complex channel",
    BOTH_ENDS: "The channel of both ends",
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
        knowledge = 2 + _knowledge(row)
        amount = 0
        seen = _UNLIMITED[row.observes]
    built = row.hardware + (f" with {row.hardware_detail}" if "bit" in row.hardware_detail else "")
    return Group(knowledge, amount, list(_WITHIN).index(row.hardware), f"{seen}, {built}")


def marks_of(row: Row) -> str:
    """Why ``row`` is marked. That it designs both ends is left out: its group says so, and its rivals follow."""
    return "; ".join(mark for mark in row.advantage.split("; ") if mark != WHOLE_CHANNEL)


def is_marked(row: Row) -> bool:
    """Whether ``row`` ran on other terms than its rivals, so that it has no rank."""
    return bool(marks_of(row)) or row.precoder not in (suite.STAGE, "")


def knows_phases(row: Row) -> bool:
    """Whether the scheme of ``row`` works from more than powers."""
    return _knowledge(row) > 0


def beams_of(row: Row, case: Case) -> int:
    """The beams that ``row`` sends. A row that states none has the exact channel."""
    return row.transmissions or case.antenna_pairs


def is_shown(label: str) -> bool:
    """Whether tables show this row. They leave out the schedulers, which equal hungarian with a chain for each user."""
    return label == "hungarian" or label not in SCHEDULERS


def own_steps(row: Row) -> list[str]:
    """Which of its estimator, report and scheduler are not built in."""
    return [step for step in NAMED_STEPS if _name(getattr(row, step)) not in ("", *NAMED_STEPS[step].built_in)]


def has_same_design(one: Row, other: Row) -> bool:
    """Whether both rows are of one scheme, whatever their options."""
    return _name(one.method) == _name(other.method)


def rivals(own: Row, others: Iterable[Row], case: Case) -> list[Row]:
    """The unmarked rows that use no more bits, beams and hardware. One's own step meets those with its design."""
    found = [row for row in others if is_shown(row.scheme) and not is_marked(row) and _needs_no_more(row, own, case)]
    found = [row for row in found if getattr(row, case.measure.column) is not None]
    alike = [row for row in found if has_same_design(row, own)]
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


def _needs_no_more(row: Row, own: Row, case: Case) -> bool:
    fewer_beams = beams_of(row, case) <= beams_of(own, case)
    return fewer_beams and _bits(row) <= _bits(own) and row.hardware in _WITHIN[own.hardware]


def _bits(row: Row) -> tuple[float, int]:
    """Without a report there is no limit, and complex readings then count as more than their powers."""
    return (math.inf, _knowledge(row)) if row.feedback_bits is None else (row.feedback_bits, 0)


def _knowledge(row: Row) -> int:
    """0 for powers, 1 for the complex channel of the layers, and 2 for that at each of a user's antennas."""
    return list(_UNLIMITED).index(row.observes) if row.observes in _UNLIMITED else 0
