"""The rows of the leaderboard in each case. A change to them, or to a scheme's results, makes a new version."""

import warnings
from collections.abc import Container, Mapping
from typing import Any

from mmhp.base.errors import InputError, MmhpWarning
from mmhp.base.progress import Progress
from mmhp.base.spec import Spec
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.experiment.results.result import Result
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings
from mmhp.leaderboard.cases import CASES, DRAWS

VERSION = 3
SNR_DB = [0.0, 14.0]
STAGE = "mmse-whitened"
BASELINE = "hungarian"
BEST_ESTIMATOR = "learned"
_FIT = "start=hungarian, rounds=5"
# The standard designs that work from one's own steps. phased-zf would not do: on a panel, a worse estimate can help it.
DESIGN_FOR_ESTIMATORS = "phase-refined"
DESIGN_FOR_PHASES = f"pe-altmin=pe-altmin({_FIT})"
DESIGN_FOR_POWERS = "interpolated"
DESIGN_FOR_SCHEDULERS = "hungarian"

_RSRP = "feedback=rsrp(beams=4)"
_TYPE2 = "feedback=type2(beams=8)"
_FOCUSING = ("two-phase", "focused", "learned-focusing")
# exhaustive cannot finish at these sizes. The others run only in the cases that they are made for.
_NOT_EVERYWHERE = {"exhaustive", "hybrid-bd", *_FOCUSING}
# All of these are by label.
RIVALS = {name: name for name in BUILT_IN if name not in _NOT_EVERYWHERE} | {
    "somp": f"somp(precoder={STAGE})",
    **{f"{name}, broad": f"{name}(weights=broad)" for name in ("learned-steering", "learned-probe-steering")},
    "pe-altmin, from hungarian": "pe-altmin(start=hungarian)",
    **{f"{name}, subarrays": f"{name}(subarrays=true)" for name in ("pe-altmin", "sohrabi-yu", "phase-refined")},
    **{f"{name}, rsrp": f"{name}({_RSRP})" for name in ("hungarian", "interpolated")},
    "learned-steering, broad, rsrp": f"learned-steering(weights=broad, {_RSRP})",
    "phased-zf, type2": f"phased-zf({_TYPE2})",
    "pe-altmin, type2": f"pe-altmin({_FIT}, {_TYPE2})",
    "pe-altmin, sparse": f"pe-altmin({_FIT}, feedback=sparse)",
    **{f"pe-altmin, sparse {bits}": f"pe-altmin({_FIT}, feedback=sparse(bits={bits}))" for bits in (53, 209)},
}
_OF_BOTH_ENDS = {
    "hybrid-bd": f"hybrid-bd(precoder={STAGE})",
    "somp, both ends": f"somp(ends=both, precoder={STAGE})",
    **{
        f"{name}, both ends": f"{name}(ends=both)"
        for name in ("pe-altmin", "mo-altmin", "phase-refined", "fully-digital", "capacity")
    },
}
_OF_THE_NEAR_FIELD = {"hungarian, polar": "hungarian(codebook=polar)"} | {name: name for name in _FOCUSING}
# Forty slots make a scheme forty times as slow, so the cell has only the strongest rows of each group.
_IN_THE_CELL = (
    "hungarian",
    "two-stage",
    "interpolated",
    "learned-steering, broad",
    "probe-matched",
    "probe-steering",
    "swap-search",
    "phased-zf",
    "phase-refined",
    "learned-refined",
    "phase-refined, subarrays",
    "fully-digital",
    "hungarian, rsrp",
    "interpolated, rsrp",
    "pe-altmin, sparse",
)
_OTHER_SCHEDULERS = {f"hungarian, {name}": f"hungarian(scheduler={name})" for name in ("round-robin", "max-rate")}
# With four co-phases, these take a second for each draw, and lose to probe-subsampled.
_NOT_ON_TWO_POLARIZATIONS = ("probe-hierarchical", "probe-steering")
# Where the sweep is noisy: the strongest rows of each group with the best estimator, and the other estimators.
_WITH_ESTIMATORS = {
    BEST_ESTIMATOR: (
        "hungarian",
        "interpolated",
        "learned-steering, broad",
        "greedy",
        "swap-search",
        "phased-zf",
        "phase-refined",
        "pe-altmin, from hungarian",
        "learned-refined",
        "phase-refined, subarrays",
        "sohrabi-yu, subarrays",
        *(label for label, spec in RIVALS.items() if "feedback=" in spec),
    ),
    "wiener": ("phased-zf", "phase-refined"),
    "omp": ("phase-refined",),
    "ar": ("phased-zf", "phase-refined", "learned-refined"),
}


def rivals_of(case: str) -> dict[str, str]:
    """The specs by label. Some may not fit the case."""
    settings = CASES[case].settings
    if CASES[case].has_slots:
        return {label: RIVALS[label] for label in _IN_THE_CELL} | _OTHER_SCHEDULERS
    has_history = "history" in settings
    found = {label: spec for label, spec in RIVALS.items() if has_history or label != "tracking"}
    if "polarizations" in settings:
        found = {label: spec for label, spec in found.items() if label not in _NOT_ON_TWO_POLARIZATIONS}
    if CASES[case].has_streams:
        found |= _OF_BOTH_ENDS
    if "near_field" in settings:
        found |= _OF_THE_NEAR_FIELD
    for estimator, labels in _WITH_ESTIMATORS.items():
        if CASES[case].is_noisy and (has_history or estimator != "ar"):
            specs = {label: Spec.parse(RIVALS[label]).with_option("estimator", estimator) for label in labels}
            found |= {f"{label} + {estimator}": str(spec) for label, spec in specs.items()}
    return found


def plan_for(case: str, schemes: Any, draws: int = DRAWS, **more: Any) -> Plan:
    """Raises :class:`mmhp.InputError` if a scheme does not fit the case. It takes no more draws than are stored."""
    fixed = {"schemes": schemes, "draws": min(draws, CASES[case].draws), "snr_db": SNR_DB, "precoder": STAGE}
    return Plan(Settings.make(fixed | CASES[case].settings | more), adding=True)


def run_fitting(
    case: str, specs: Mapping[str, str], draws: int, progress: Progress | None = None, **more: Any
) -> Result | None:
    """The result of those of the built-in ``specs`` that fit the case; None if none does."""

    def fits(spec: str) -> bool:
        try:
            return bool(plan_for(case, [spec], draws, **more))
        except InputError:
            return False

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MmhpWarning)  # they are advice on choosing a scheme, and marks
        fitting = {label: spec for label, spec in specs.items() if fits(spec)}
        if not fitting:
            return None
        plan = plan_for(case, fitting, draws, **more)
        return plan.first.run(0, plan.draws, progress=progress)


def run_rivals(
    case: str, draws: int = DRAWS, progress: Progress | None = None, but: Container[str] = (), **more: Any
) -> Result:
    """All built-in rows that fit the case, ``but`` for some labels."""
    specs = {label: spec for label, spec in rivals_of(case).items() if label not in but}
    result = run_fitting(case, specs, draws, progress, **more)
    assert result is not None
    return result
