"""Runs one's own schemes on the suite, and sets them beside the built-in ones."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from mmhp.base import statistics
from mmhp.base.errors import InputError, one_of, warn, whole
from mmhp.base.spec import Spec
from mmhp.engine.naming import make_step
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import Row
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import scheme_list
from mmhp.leaderboard import ranking, stored, suite

_FEWEST_BITS = 16  # for one direction


class Standing(NamedTuple):
    """One's own ``row`` against the best of its ``rivals``; or, if there is none, against hungarian."""

    case: str
    row: Row
    rank: str
    rivals: list[str]
    best: Row
    gain: statistics.Estimate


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

    @property
    def draws(self) -> int:
        """The number of draws of each case."""
        return next(iter(self.rows.values()))[0].draws

    def at(self, level: int) -> dict[str, dict[str, Row]]:
        """The rows by case and scheme, at the lower SNR or power (level 0) or at the higher (level 1)."""
        snr_db = {case: result.snr_db[level] for case, result in self.results.items()}
        return {case: {row.scheme: row for row in self.rows[case] if row.snr_db == at} for case, at in snr_db.items()}

    @cached_property
    def standings(self) -> list[Standing]:
        """How each of one's own rows stands among its rivals, in each case and at each level."""
        found = []
        levels = (self.at(0), self.at(1))
        for label, (case, result), level in itertools.product(self.own, self.results.items(), (0, 1)):
            if (own := (rows := levels[level][case]).get(label)) is not None:
                rivals = ranking.rivals(own, (row for row in rows.values() if row.scheme not in self.own))
                gains = {row.scheme: result.gain(label, row.scheme)[level] for row in rivals}
                best = max(rivals, key=lambda row: row.sum_rate, default=rows["hungarian"])
                rank = "unranked*" if ranking.is_marked(own) else ranking.rank(list(gains.values()))
                found.append(Standing(case, own, rank, list(gains), best, result.gain(label, best.scheme)[level]))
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

    ``steps`` are one's own estimator or report, from which ``schemes``, or else the standard design, work.
    """
    steps = steps or {}
    usual = [name for name, case in suite.CASES.items() if case.is_noisy or "estimator" not in steps]
    cases = list(dict.fromkeys(one_of("case", case, suite.CASES) for case in cases or usual))
    draws = suite.DRAWS if draws is None else whole("draws", draws, least=2)
    if draws > suite.DRAWS:
        raise InputError(f"The leaderboard stores {suite.DRAWS} draws; lower --draws, or take `mmhp evaluate`.")
    plans = _plans(schemes, steps, cases, draws, settings) if schemes or steps else {}
    differing = {case: told for case, plan in plans.items() if (told := stored.difference(case, plan.first))}
    if differing and not compute_rivals:
        others = f" So do those of {', '.join(list(differing)[1:])}." if len(differing) > 1 else ""
        raise InputError(
            f"{next(iter(differing.values()))}{others} Gains need the same draws; add --compute-rivals to run the "
            "built-in schemes on yours, which takes a few minutes for each case."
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
        result = board.results[case] = Result(rivals.snr_db, {}, users=rivals.users, tx_power_dbm=rivals.tx_power_dbm)
        result.baseline = "hungarian"
        stored.add_rows(result, rivals, draws)
        if own is not None:
            names = {label: f"{label} (yours)" if label in suite.rivals_of(case) else label for label in own.info}
            if matched := _matched(own):
                more = suite.plan_for(case, matched, draws, **settings).first.run(0, draws)
                stored.add_rows(result, more, draws)
            stored.add_rows(result, own, draws, names)
            board.own += [name for name in names.values() if name not in board.own]
    return board


def _matched(own: Result) -> dict[str, str]:
    """The same designs on ``sparse`` with as many bits. Else a budget just under a stored one would rank first."""
    found = {}
    for info in (info for label, info in own.info.items() if info.feedback and label in own.sgcs):
        spec = Spec.parse(info.method)
        report = f"sparse(bits={info.feedback_bits})"
        if spec.target in BUILT_IN and info.feedback != report and (info.feedback_bits or 0) >= _FEWEST_BITS:
            found[f"{spec.target}, {report}"] = str(spec.with_option("feedback", report))
    return found


def _working_from(steps: Mapping[str, str], schemes: Any, case: str) -> Any:
    """Where the sweep is noisy, a report gets the best estimator, as its rivals do."""
    if not steps:
        return schemes
    standard = suite.DESIGN_FOR_ESTIMATORS
    made = {step: make_step(step, given) for step, given in steps.items()}
    if "feedback" in steps:
        standard = suite.DESIGN_FOR_PHASES if made["feedback"].has_phases else suite.DESIGN_FOR_POWERS
    labels = " + ".join(one.label for one in made.values())
    found = {}
    for spec in map(Spec.parse, scheme_list(schemes or standard)):
        label = f"{spec.label or spec} + {labels}"
        for step, given in steps.items():
            spec = spec.with_option(step, given)
        spec = spec.pinned("estimator", suite.BEST_ESTIMATOR) if suite.CASES[case].is_noisy else spec
        found[label] = str(replace(spec, label=None))
    return found


def _plans(
    schemes: Any, steps: Mapping[str, str], cases: list[str], draws: int, settings: dict[str, Any]
) -> dict[str, Plan]:
    """A case that cannot be run is left out with a warning, unless none can."""
    plans = {}
    refusals = {}
    for case in cases:
        try:
            plans[case] = suite.plan_for(case, _working_from(steps, schemes, case), draws, **settings)
        except InputError as error:
            refusals[case] = error
    if not plans:
        raise next(iter(refusals.values()))
    for reason in dict.fromkeys(map(str, refusals.values())):
        warn(f"Not run on {', '.join(case for case, error in refusals.items() if str(error) == reason)}. {reason}")
    return plans
