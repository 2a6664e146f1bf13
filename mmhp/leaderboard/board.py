"""Runs one's own schemes on the suite, and sets them beside the built-in ones."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mmhp.base.errors import InputError, one_of, whole
from mmhp.base.statistics import Estimate
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import Row, with_ends_marked
from mmhp.experiment.running.plan import Plan
from mmhp.leaderboard import entrants, ranking, stored, suite
from mmhp.leaderboard.cases import CASES, DRAWS

LEVELS = (0, 1)  # the lower SNR or power of a case, and the higher
HIGHER = LEVELS[-1]


class Standing(NamedTuple):
    """One's own ``row`` against the best of its ``rivals``; or, if there is none, against hungarian.

    ``gain`` is in the measure that the case is ranked by.
    """

    case: str
    level: int
    row: Row
    rank: str
    rivals: list[str]
    best: Row
    gain: Estimate


@dataclass
class Board:
    """``results`` are by case. ``own`` has the labels of one's own schemes, and ``computed`` the cases run here."""

    results: dict[str, Result]
    own: list[str]
    computed: list[str]

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        """The summary of each case."""
        return {case: result.summary() for case, result in self.results.items()}

    def draws(self, case: str) -> int:
        """The number of draws of ``case``."""
        return self.rows[case][0].draws

    def at(self, level: int) -> dict[str, dict[str, Row]]:
        """The rows by case and scheme, at one of the ``LEVELS``."""
        snr_db = {case: result.snr_db[level] for case, result in self.results.items()}
        return {case: {row.scheme: row for row in self.rows[case] if row.snr_db == at} for case, at in snr_db.items()}

    def gain(self, case: str, row: Row, over: str = suite.BASELINE) -> Estimate:
        """The paired gain of ``row`` in per cent, in the measure that ``case`` is ranked by."""
        result = self.results[case]
        measure = CASES[case].measure
        if getattr(row, measure.column) is None:  # A bound sends no beams, so it is charged none.
            return row.gain
        return result.gain(row.scheme, over, measure.column)[result.snr_db.index(row.snr_db)]

    def best(self, case: str, rows: Sequence[Row]) -> Row:
        """The one of ``rows`` that has the most of the measure that ``case`` is ranked by."""
        return max(rows, key=lambda row: getattr(row, CASES[case].measure.column))

    def leaders(self, case: str, level: int) -> tuple[Row, Row]:
        """The best unmarked hybrid design of ``case``, and the best of those that work from powers alone."""
        rows = [row for row in self.at(level)[case].values() if ranking.is_shown(row.scheme)]
        hybrid = [row for row in rows if row.hardware != "digital" and not ranking.is_marked(row)]
        return self.best(case, hybrid), self.best(case, [row for row in hybrid if not ranking.knows_phases(row)])

    @cached_property
    def standings(self) -> list[Standing]:
        """How each of one's own rows stands among its rivals, in each case and at each level."""
        found = []
        by_level = [self.at(level) for level in LEVELS]
        for label, case, level in itertools.product(self.own, self.results, LEVELS):
            rows = by_level[level][case]
            if label not in rows:
                continue
            own = rows[label]
            others = [row for row in rows.values() if row.scheme not in self.own]
            rivals = ranking.rivals(own, others, CASES[case])
            gains = {row.scheme: self.gain(case, own, row.scheme) for row in rivals}
            best = self.best(case, rivals or [rows[suite.BASELINE]])
            rank = "unranked*" if ranking.is_marked(own) else ranking.rank(list(gains.values()))
            found.append(Standing(case, level, own, rank, list(gains), best, self.gain(case, own, best.scheme)))
        return found


def make_board(
    schemes: Any = None,
    cases: Sequence[str] | None = None,
    draws: int | None = None,
    compute_rivals: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    steps: Mapping[str, str] | None = None,
    **settings: Any,
) -> Board:
    """``compute_rivals`` runs the built-in schemes too, in those cases whose draws differ from the stored ones.

    ``steps`` are one's own estimator, report or scheduler, with which ``schemes``, or else the standard design, work.
    """
    steps = steps or {}
    refusals = entrants.Refusals(were_named=bool(cases))
    cases = list(dict.fromkeys(one_of("case", case, CASES) for case in cases or entrants.usual_cases(schemes, steps)))
    draws = DRAWS if draws is None else whole("draws", draws, least=2)
    if draws > DRAWS:
        raise InputError(f"The leaderboard stores {DRAWS} draws; lower --draws, or take `mmhp evaluate`.")
    plans: dict[str, Plan] = {}
    differences: dict[str, str | None] = {}
    for case in cases if schemes or steps else ():
        with refusals.noted(case):
            plan = suite.plan_for(case, entrants.with_steps(schemes, steps, case), draws, **settings)
            differences[case] = stored.difference(case, plan.first)  # This is the first draw, which may need Sionna.
            plans[case] = plan
    computed = _with_other_draws(differences, compute_rivals)

    def shown(name: str) -> Any:
        return progress and functools.partial(progress, name)

    own: dict[str, Result] = {}
    for case, plan in plans.items():
        with refusals.noted(case):
            own[case] = _ranked_by_its_measure(case, plan.first.run(0, plan.draws, progress=shown(case)))
    if refusals.errors:
        refusals.tell(any_ran=bool(own))

    board = Board({}, [], computed)
    taken = {label for case in cases for label in suite.rivals_of(case)}  # A row has one label in all these cases.
    for case in cases:
        if case in computed:
            rivals = suite.run_rivals(case, draws, shown(f"{case}, rivals"), **settings)
        else:
            rivals = stored.read(case, draws)
        result = Result(rivals.snr_db, {}, users=rivals.users, tx_power_dbm=rivals.tx_power_dbm)
        result.baseline = suite.BASELINE
        stored.add_rows(case, result, rivals, draws)
        if case in own:
            alike = entrants.with_as_many_bits(own[case])
            if more := suite.run_fitting(case, alike, draws, shown(f"{case}, as many bits"), **settings):
                stored.add_rows(case, result, more, draws)
            names = {label: f"{label} (yours)" if label in taken else label for label in own[case].info}
            stored.add_rows(case, result, own[case], draws, names)
            board.own += [name for name in names.values() if name not in board.own]
        result.info = with_ends_marked(result.info)
        board.results[case] = result
    return board


def _with_other_draws(differences: Mapping[str, str | None], may_compute: bool) -> list[str]:
    """The cases in which this machine draws other channels than the stored ones."""
    differing = {case: told for case, told in differences.items() if told}
    if differing and not may_compute:
        others = f" So do those of {', '.join(list(differing)[1:])}." if len(differing) > 1 else ""
        raise InputError(
            f"{next(iter(differing.values()))}{others} Gains need the same draws; add --compute-rivals to run the "
            "built-in schemes on yours, which takes a few minutes for each case."
        )
    return list(differing)


def _ranked_by_its_measure(case: str, result: Result) -> Result:
    """``result``, unless a row lacks what the case is ranked by."""
    measure = CASES[case].measure
    for row in result.summary():
        if getattr(row, measure.column) is None:
            raise InputError(f"'{row.scheme}' is a bound, and has no {measure.column}; leave out that case.")
    return result
