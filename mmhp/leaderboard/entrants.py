"""What is run for one's own schemes and steps: in which cases, with which design, and against which further rivals."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mmhp.base.blame import report_of
from mmhp.base.errors import InputError, warn
from mmhp.base.spec import Spec
from mmhp.engine.naming import make_step
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.engine.wiring import observes_of
from mmhp.experiment.naming.registry import BUILT_IN, make_schemes
from mmhp.experiment.results.result import Result
from mmhp.experiment.settings import scheme_list
from mmhp.leaderboard import suite
from mmhp.leaderboard.cases import CASES
from mmhp.measures.estimates import ERRORS, SIMILARITIES


def usual_cases(schemes: Any, steps: Mapping[str, str]) -> list[str]:
    """The cases in which one's own ``schemes`` and ``steps`` have something to do."""
    found = CASES
    if "estimator" in steps:
        found = {name: case for name, case in found.items() if case.is_noisy}
    if "scheduler" in steps:
        found = {name: case for name, case in found.items() if case.has_slots}
    if not found:
        raise InputError("No case has both a noisy sweep and slots; rank --estimator and --scheduler one at a time.")
    if schemes and not steps and all(observes_of(one) == BOTH_ENDS for one in make_schemes(schemes).values()):
        found = {name: case for name, case in found.items() if case.has_streams}
    return list(found)


def with_steps(schemes: Any, steps: Mapping[str, str], case: str) -> Any:
    """``schemes``, or else the standard design, working from one's own ``steps``.

    Where the sweep is noisy, a report gets the best estimator, as its rivals do.
    """
    if not steps:
        return schemes
    if "scheduler" in steps and not CASES[case].has_slots:
        raise InputError("A scheduler picks the users of each slot, and only the case cell has slots; take that.")
    made = {step: make_step(step, given) for step, given in steps.items()}
    standard = suite.DESIGN_FOR_ESTIMATORS if "estimator" in steps else suite.DESIGN_FOR_SCHEDULERS
    if "feedback" in steps:
        standard = suite.DESIGN_FOR_PHASES if made["feedback"].has_phases else suite.DESIGN_FOR_POWERS
    labels = " + ".join(one.label for one in made.values())
    found = {}
    for spec in map(Spec.parse, scheme_list(schemes or standard)):
        label = f"{spec.label or spec} + {labels}"
        for step, given in steps.items():
            spec = spec.with_option(step, given)
        if CASES[case].is_noisy:
            spec = spec.pinned("estimator", suite.BEST_ESTIMATOR)
        found[label] = str(replace(spec, label=None))
    return found


def with_as_many_bits(own: Result) -> dict[str, str]:
    """The designs of ``own`` on the classical reports with as many bits, by label.

    Without these rivals, a budget just under a stored one would rank first. A report that gives every subcarrier also
    meets ``angle-delay``, so that its error has a rival too.
    """
    found = {}
    for label, info in own.info.items():
        spec = Spec.parse(info.method)
        has_phases = label in own.recorded(SIMILARITIES.name)
        if not (info.feedback_bits and has_phases and spec.target in BUILT_IN):
            continue
        names = ["sparse", "angle-delay"] if label in own.recorded(ERRORS.name) else ["sparse"]
        reports = [f"{name}(bits={info.feedback_bits // info.streams})" for name in names]
        for report in (report for report in reports if report != info.feedback):
            found[f"{spec.target}, {report}"] = str(spec.with_option("feedback", report))
    return found


class Refusals:
    """Why one's own rows could not be run in some cases. Those cases are left out, unless no other remains."""

    def __init__(self, were_named: bool) -> None:
        """A fault in one's own code is raised at once if the cases ``were_named``, so that its place is shown."""
        self._were_named = were_named
        self.errors: dict[str, Exception] = {}

    @contextlib.contextmanager
    def noted(self, case: str) -> Iterator[None]:
        """Leave ``case`` out if the block fails for a reason that lies with the user's class."""
        try:
            yield
        except Exception as error:
            # A class may well be written for one size of array, or for one antenna at each user.
            is_tolerated = isinstance(error, InputError) or (report_of(error) and not self._were_named)
            if not is_tolerated:
                raise
            self.errors[case] = error

    def tell(self, any_ran: bool) -> None:
        """Warn once of each reason, or raise the first one if nothing was run."""
        if not any_ran:
            raise next(iter(self.errors.values()))
        by_reason: dict[str, list[str]] = {}
        for case, error in self.errors.items():
            of_own_code = f"Your code raised {type(error).__name__}: {error}. Give that --case to see where."
            by_reason.setdefault(str(error) if isinstance(error, InputError) else of_own_code, []).append(case)
        for reason, cases in by_reason.items():
            warn(f"Not run on {', '.join(cases)}. {reason}")
