"""The built-in schemes' per-draw results, with checks that tell their draws from others.

Each version has a file for each case, with the rows that it adds. So a row, once stored, never changes.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from mmhp.base.array_files import read_arrays
from mmhp.base.shipped import shipped_folder
from mmhp.engine.snapshots import OBSERVED
from mmhp.experiment.results.result import Result, load_result
from mmhp.experiment.running.point import SweepPoint
from mmhp.leaderboard.cases import CASES
from mmhp.measures.kinds import Shown
from mmhp.measures.rates import SUM_RATE
from mmhp.measures.table import shown_in
from mmhp.physics.randomness import Draws

CHECKS = "draw_checks"
MADE_WITH = "made_with"
_TOLERANCE = 1e-2  # a check is about 1 in size, and another machine's rounding moves it by far less


def paths_of(case: str) -> list[Path]:
    """The oldest first."""
    return sorted(shipped_folder("leaderboard").glob(f"v*/{case}.npz"))


def checks(point: SweepPoint, draws: Draws) -> np.ndarray:
    """A fixed random sum of each draw's values, as the channel is and as schemes see it: [draw, 2]."""
    snapshots = point.snapshots(draws)
    seen = snapshots.get(OBSERVED, snapshots.present)
    values = torch.stack([snapshots.present, seen], 1).flatten(2).cpu()
    weights = Draws(1).normal("leaderboard", values.shape[-1], dtype=values.dtype, device="cpu")[0]
    return (values @ weights / len(weights) ** 0.5).to(torch.complex64).numpy()


def libraries(point: SweepPoint) -> str:
    """The versions of the libraries that decide the draws of ``point``, as text."""
    return ", ".join(f"{what} is {value}" for what, value in point.source.fingerprints().items())


def read(case: str, draws: int) -> Result:
    """The first so many draws."""
    parts = [load_result(path) for path in paths_of(case)]
    first = parts[0]
    found = Result(first.snr_db, {}, users=first.users, baseline=first.baseline, tx_power_dbm=first.tx_power_dbm)
    for part in parts:
        add_rows(case, found, part, draws)
    return found


def recordings_of(case: str) -> list[str]:
    """The names of the recordings that a board keeps of ``case``."""
    measures = (SUM_RATE, *shown_in(Shown.LEADERBOARD), CASES[case].measure, *CASES[case].beside)
    return list(dict.fromkeys(measure.recording.name for measure in measures))


def add_rows(case: str, result: Result, more: Result, draws: int, renamed: dict[str, str] | None = None) -> None:
    """Put the first so many ``draws`` of ``more`` into ``result``. A row that it already has stays as it is."""
    for label in more.info:
        name = (renamed or {}).get(label, label)
        result.info.setdefault(name, more.info[label])
        for kind in recordings_of(case):
            if label in more.recorded(kind):
                result.recorded(kind).setdefault(name, more.recorded(kind)[label][:, :draws].cpu())


def difference(case: str, point: SweepPoint) -> str | None:
    """A sentence, if this machine draws other channels than the stored ones. It tries the first and the last draw."""
    stored = read_arrays(paths_of(case)[0])
    for at in dict.fromkeys((0, point.draws.count - 1)):
        if np.abs(checks(point, replace(point.draws, count=1, start=at)) - stored[CHECKS][at]).max() > _TOLERANCE:
            here = libraries(point)
            there = stored[MADE_WITH].item()
            cause = f" (here {here}; for the stored ones, {there})" if here != there else ""
            return f"Your draws of the case {case} differ from the stored ones{cause}."
    return None
