"""Runs one's own schemes on the suite, and sets them beside the built-in ones."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mmhp.base import statistics
from mmhp.base.errors import InputError, one_of, warn, whole
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import Row
from mmhp.experiment.running.plan import Plan
from mmhp.leaderboard import stored, suite

_HARDWARE = ("codebook", "off-codebook", "delays", "subarrays", "digital")


class Group(NamedTuple):
    """Schemes that observe the same, on the same hardware. Groups sort from the least knowledge to the most."""

    knowledge: int
    amount: int
    hardware: int
    title: str


def group_of(row: Row) -> Group:
    if row.observes == "probes":
        knowledge, amount, seen = 0, row.readings or 0, f"{row.readings} probes"
    elif row.feedback:
        knowledge, amount, seen = 1, row.feedback_bits or 0, f"A report of {row.feedback_bits} bits"
    else:
        knowledge, amount, seen = (2, 0, "A sweep") if row.observes == "sweep" else (3, 0, "The complex channel")
    built = row.hardware + (f" with {row.hardware_detail}" if "bit" in row.hardware_detail else "")
    return Group(knowledge, amount, _HARDWARE.index(row.hardware), f"{seen}, {built}")


class Standing(NamedTuple):
    """One's own ``row`` against the best built-in ``rival`` of its group; or, if there is none, against hungarian."""

    case: str
    row: Row
    rank: str
    rival: str
    gain: statistics.Estimate


@dataclass
class Board:
    """``results`` are by case. ``own`` has the labels of one's own schemes, and ``computed`` the cases run here."""

    results: dict[str, Result]
    own: list[str]
    computed: list[str]

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        return {case: result.summary() for case, result in self.results.items()}

    @property
    def draws(self) -> int:
        return next(iter(self.rows.values()))[0].draws

    def at(self, snr_db: float) -> dict[str, dict[str, Row]]:
        """By case and scheme."""
        return {case: {row.scheme: row for row in rows if row.snr_db == snr_db} for case, rows in self.rows.items()}

    def groups(self, snr_db: float) -> dict[str, list[str]]:
        """The labels under each group's title, the best first: by their mean gain over the cases that they all ran."""
        cases, members = self.at(snr_db).values(), dict[Group, list[str]]()
        for label, row in {label: row for rows in cases for label, row in rows.items()}.items():
            members.setdefault(group_of(row), []).append(label)
        found = {}
        for group, labels in sorted(members.items()):
            shared = [rows for rows in cases if rows.keys() >= set(labels)] or list(cases)
            gains = {label: sum(rows[label].gain_pct for rows in shared if label in rows) for label in labels}
            found[group.title] = sorted(labels, key=lambda label: -gains[label])
        return found

    def standings(self, label: str) -> list[Standing]:
        found = []
        for case, result in self.results.items():
            for at, snr_db in enumerate(result.snr_db if label in result.info else ()):
                rows = self.at(snr_db)[case]
                own = rows[label]
                alike = [row for row in rows.values() if group_of(row) == group_of(own) and row.scheme not in self.own]
                rival = max(alike, key=lambda row: row.sum_rate).scheme if alike else "hungarian"
                rates = {round(row.sum_rate, 4) for row in alike}  # the schedulers equal hungarian here, and count once
                rank = f"{1 + sum(rate > round(own.sum_rate, 4) for rate in rates)} of {len(rates) + 1}"
                found.append(Standing(case, own, rank, rival, result.gain(label, rival)[at]))
        return found


def make_board(
    schemes: Any = None,
    cases: Sequence[str] | None = None,
    draws: int | None = None,
    compute_rivals: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **settings: Any,
) -> Board:
    """``compute_rivals`` runs the built-in schemes too, in those cases whose draws differ from the stored ones."""
    cases = list(dict.fromkeys(one_of("case", case, suite.CASES) for case in cases or suite.CASES))
    draws = suite.DRAWS if draws is None else whole("draws", draws, least=2)
    if draws > suite.DRAWS:
        raise InputError(f"The leaderboard stores {suite.DRAWS} draws; lower --draws, or take `mmhp evaluate`.")
    plans = _plans(schemes, cases, draws, settings) if schemes else {}
    differing = {case: told for case, plan in plans.items() if (told := stored.difference(case, plan.first))}
    if differing and not compute_rivals:
        others = f" So do those of {', '.join(list(differing)[1:])}." if len(differing) > 1 else ""
        raise InputError(
            f"{next(iter(differing.values()))}{others} Gains need the same draws; add --compute-rivals to run the "
            "built-in schemes on yours, which takes a minute or two for each case."
        )

    def shown(name: str) -> Any:
        return progress and functools.partial(progress, name)

    board = Board({}, [], list(differing))
    for case in cases:
        own = plans[case].first.run(0, draws, progress=shown(case)) if case in plans else None
        if case in differing:
            rivals = suite.run_rivals(case, draws, shown(f"{case}, rivals"), **settings)
        else:
            rivals = stored.read(case, draws)
        result = board.results[case] = Result(rivals.snr_db, rivals.info, rivals.sum_rate, users=rivals.users)
        result.baseline = "hungarian"
        for label in own.info if own else ():
            assert own is not None
            name = f"{label} (yours)" if label in suite.RIVALS else label
            result.info[name], result.sum_rate[name] = own.info[label], own.sum_rate[label].cpu()
            if name not in board.own:
                board.own.append(name)
    return board


def _plans(schemes: Any, cases: list[str], draws: int, settings: dict[str, Any]) -> dict[str, Plan]:
    """A case that cannot be run is left out with a warning, unless none can."""
    plans, refusals = {}, {}
    for case in cases:
        try:
            plans[case] = suite.plan_for(case, schemes, draws, **settings)
        except InputError as error:
            refusals[case] = error
    if not plans:
        raise next(iter(refusals.values()))
    for reason in dict.fromkeys(map(str, refusals.values())):
        warn(f"Not run on {', '.join(case for case, error in refusals.items() if str(error) == reason)}. {reason}")
    return plans
