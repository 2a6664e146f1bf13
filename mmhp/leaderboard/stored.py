"""The built-in schemes' per-draw sum-rates, a file for each case, with checks that tell its draws from others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from mmhp.base.array_files import read_arrays, write_arrays
from mmhp.base.shipped import shipped_folder
from mmhp.engine.snapshots import OBSERVED
from mmhp.experiment.results.result import Result, load_result
from mmhp.experiment.running.point import SweepPoint
from mmhp.leaderboard import suite
from mmhp.link.randomness import Draws

_CHECKS, _MADE_WITH = "draw_checks", "made_with"
_TOLERANCE = 1e-2  # a check is about 1 in size, and another machine's rounding moves it by far less


def path_of(case: str) -> Path:
    return shipped_folder("leaderboard") / f"v{suite.VERSION}" / f"{case}.npz"


def checks(point: SweepPoint, draws: Draws) -> np.ndarray:
    """[draw, 2]: a fixed random sum of each draw's values, as it is and as schemes see it."""
    snapshots = point.snapshots(draws)
    seen = snapshots.get(OBSERVED, snapshots.present)
    values = torch.stack([snapshots.present, seen], 1).flatten(2).cpu()
    weights = Draws(1).normal("leaderboard", values.shape[-1], dtype=values.dtype, device="cpu")[0]
    return (values @ weights / len(weights) ** 0.5).to(torch.complex64).numpy()


def _libraries(point: SweepPoint) -> str:
    return ", ".join(f"{what} is {value}" for what, value in point.source.fingerprints().items())


def write(case: str, result: Result) -> None:
    point = suite.plan_for(case, "hungarian").first
    found = np.concatenate([checks(point, some) for some in point.draws.batches(point.batch_size)])
    kept = Result(result.snr_db, result.info, result.sum_rate, users=result.users)
    write_arrays(path_of(case), kept.variables({_CHECKS: found, _MADE_WITH: _libraries(point)}))


def read(case: str, draws: int) -> Result:
    """The first so many draws."""
    result = load_result(path_of(case))
    return replace(result, sum_rate={label: rates[:, :draws] for label, rates in result.sum_rate.items()})


def difference(case: str, point: SweepPoint) -> str | None:
    """A sentence, if this machine draws other channels than the stored ones. It tries the first and the last draw."""
    stored = read_arrays(path_of(case))
    for at in dict.fromkeys((0, point.draws.count - 1)):
        if np.abs(checks(point, replace(point.draws, count=1, start=at)) - stored[_CHECKS][at]).max() > _TOLERANCE:
            here, there = _libraries(point), stored[_MADE_WITH].item()
            cause = f" (here {here}; for the stored ones, {there})" if here != there else ""
            return f"Your draws of the case {case} differ from the stored ones{cause}."
    return None
