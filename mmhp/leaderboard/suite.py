"""The cases and the rows of the leaderboard. A change to either, or to a scheme's results, makes a new version."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmhp.base.errors import InputError, MmhpWarning
from mmhp.base.progress import Progress
from mmhp.base.shipped import shipped_folder
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.experiment.results.result import Result
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings

VERSION = 1
DRAWS = 320
SNR_DB = [0.0, 14.0]
STAGE = "mmse-whitened"


@dataclass(frozen=True)
class Case:
    title: str
    settings: dict[str, Any]


def munich_file() -> Path:
    return shipped_folder("examples") / "munich_28ghz_subset.npy"


CASES = {
    "paper": Case("paper", {"preset": "paper"}),
    "umi": Case("UMi", {"preset": "umi"}),
    "umi-8x16": Case("UMi 8×16", {"preset": "umi", "array": "8x16"}),
    "cdl-c": Case("CDL-C", {"preset": "cdl-c"}),
    "munich": Case("Munich", {"channels": str(munich_file()), "layout": "sionna-rt"}),
    "umi-practice": Case(
        "UMi in practice", {"preset": "umi", "noisy_sweep": True, "pilots": 16, "speed_kmh": 3, "age_ms": 5}
    ),
}
PRACTICE = "In practice means a noisy sweep, 16 pilots, and beams 5 ms old at 3 km/h."

_RSRP, _TYPE2 = "feedback=rsrp(beams=4)", "feedback=type2(beams=8)"
# By label. exhaustive cannot finish at this size, and tracking needs a history, which no case has.
RIVALS = {name: name for name in BUILT_IN if name not in ("exhaustive", "tracking")} | {
    "somp": f"somp(precoder={STAGE})",
    **{f"{name}, broad": f"{name}(weights=broad)" for name in ("learned-steering", "learned-probe-steering")},
    "pe-altmin, from hungarian": "pe-altmin(start=hungarian)",
    **{f"{name}, subarrays": f"{name}(subarrays=true)" for name in ("pe-altmin", "sohrabi-yu", "phase-refined")},
    **{f"{name}, rsrp": f"{name}({_RSRP})" for name in ("hungarian", "interpolated")},
    "learned-steering, broad, rsrp": f"learned-steering(weights=broad, {_RSRP})",
    "phased-zf, type2": f"phased-zf({_TYPE2})",
    "pe-altmin, type2": f"pe-altmin(start=hungarian, rounds=5, {_TYPE2})",
}


def plan_for(case: str, schemes: Any, draws: int = DRAWS, **more: Any) -> Plan:
    """Raises :class:`mmhp.InputError` if a scheme does not fit the case."""
    fixed = {"schemes": schemes, "draws": draws, "snr_db": SNR_DB, "precoder": STAGE}
    return Plan(Settings.make(CASES[case].settings | fixed | more), adding=True)


def run_rivals(case: str, draws: int = DRAWS, progress: Progress | None = None, **more: Any) -> Result:
    """All built-in rows that fit the case."""

    def fits(spec: str) -> bool:
        try:
            return bool(plan_for(case, [spec], draws, **more))
        except InputError:
            return False

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MmhpWarning)  # they are advice on choosing a scheme, and marks
        fitting = {label: spec for label, spec in RIVALS.items() if label == "hungarian" or fits(spec)}
        return plan_for(case, fitting, draws, **more).first.run(0, draws, progress=progress)
