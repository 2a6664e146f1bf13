"""The cases and the rows of the leaderboard. A change to either, or to a scheme's results, makes a new version."""

import warnings
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmhp.base.errors import InputError, MmhpWarning
from mmhp.base.progress import Progress
from mmhp.base.shipped import shipped_folder
from mmhp.base.spec import Spec
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.experiment.results.result import Result
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings

VERSION = 2
DRAWS = 320
SNR_DB = [0.0, 14.0]
STAGE = "mmse-whitened"
BEST_ESTIMATOR = "learned"
_FIT = "start=hungarian, rounds=5"
# The standard designs that work from one's own steps. phased-zf would not do: on a panel, a worse estimate can help it.
DESIGN_FOR_ESTIMATORS = "phase-refined"
DESIGN_FOR_PHASES = f"pe-altmin=pe-altmin({_FIT})"
DESIGN_FOR_POWERS = "interpolated"


@dataclass(frozen=True)
class Case:
    """One set of conditions on the leaderboard: its title, and its settings as for ``mmhp evaluate``."""

    title: str
    settings: dict[str, Any]

    @property
    def is_noisy(self) -> bool:
        """Whether its sweep has noise."""
        return "noisy_sweep" in self.settings


def munich_file() -> Path:
    """The shipped file of ray-traced channels."""
    return shipped_folder("examples") / "munich_28ghz_subset.npy"


_PRACTICE = {"preset": "umi", "noisy_sweep": True, "pilots": 16, "speed_kmh": 3, "age_ms": 5}
_HISTORY = _PRACTICE | {"history": 8, "period_ms": 5}
_DEPLOYED = {"array": "8x16", "upright": True, "drift_deg": 10, "tx_power_dbm": [23, 33], "noise_figure_db": 10}
CASES = {
    "paper": Case("paper", {"preset": "paper"}),
    "umi": Case("UMi", {"preset": "umi"}),
    "umi-8x16": Case("UMi 8×16", {"preset": "umi", "array": "8x16"}),
    "cdl-c": Case("CDL-C", {"preset": "cdl-c"}),
    "munich": Case("Munich", {"channels": str(munich_file()), "layout": "sionna-rt"}),
    "umi-practice": Case("UMi in practice", _PRACTICE),
    "umi-history": Case("UMi history", _HISTORY),
    "umi-deployed": Case("UMi deployed", _HISTORY | _DEPLOYED | {"snr_db": None}),
}
NOTES = {
    "umi-practice": "In practice means a noisy sweep, 16 pilots, and beams 5 ms old at 3 km/h.",
    "umi-history": "History is that with eight sweeps 5 ms apart.",
    "umi-deployed": "Deployed is a history on 8×16, with upright users, path loss and a drift of 10 degrees.",
}

_RSRP = "feedback=rsrp(beams=4)"
_TYPE2 = "feedback=type2(beams=8)"
# exhaustive cannot finish at this size. The others are for users with several antennas, or for the near field.
LEFT_OUT = {"exhaustive", "hybrid-bd", "two-phase", "focused", "learned-focusing"}
# By label.
RIVALS = {name: name for name in BUILT_IN if name not in LEFT_OUT} | {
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
    has_history = "history" in CASES[case].settings
    found = {label: spec for label, spec in RIVALS.items() if has_history or label != "tracking"}
    for estimator, labels in _WITH_ESTIMATORS.items():
        if CASES[case].is_noisy and (has_history or estimator != "ar"):
            specs = {label: Spec.parse(RIVALS[label]).with_option("estimator", estimator) for label in labels}
            found |= {f"{label} + {estimator}": str(spec) for label, spec in specs.items()}
    return found


def plan_for(case: str, schemes: Any, draws: int = DRAWS, **more: Any) -> Plan:
    """Raises :class:`mmhp.InputError` if a scheme does not fit the case."""
    fixed = {"schemes": schemes, "draws": draws, "snr_db": SNR_DB, "precoder": STAGE}
    return Plan(Settings.make(fixed | CASES[case].settings | more), adding=True)


def run_rivals(
    case: str, draws: int = DRAWS, progress: Progress | None = None, but: Container[str] = (), **more: Any
) -> Result:
    """All built-in rows that fit the case, ``but`` for some labels."""

    def fits(spec: str) -> bool:
        try:
            return bool(plan_for(case, [spec], draws, **more))
        except InputError:
            return False

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MmhpWarning)  # they are advice on choosing a scheme, and marks
        fitting = {label: spec for label, spec in rivals_of(case).items() if label not in but and fits(spec)}
        return plan_for(case, fitting, draws, **more).first.run(0, draws, progress=progress)
