"""What the comparison scripts share: their flags, runs into one folder, and timing."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmhp.experiment.sweep import run_sweep

import mmhp
from mmhp.cli.terminal import progress_bar
from mmhp.experiment.plan import Plan
from mmhp.experiment.registry import make_schemes
from mmhp.experiment.run_folder import Run
from mmhp.experiment.settings import Settings
from mmhp.experiment.timing import best_times
from mmhp.report.run import write_report


class Study:
    """Each step is an ordinary run under ``out``. A second call goes on where the first stopped."""

    def __init__(self, parser: argparse.ArgumentParser, name: str) -> None:
        parser.add_argument("--draws", type=int, default=2000)
        parser.add_argument("--out", type=Path, default=Path("runs", name))
        self.arguments = parser.parse_args()
        self.out: Path = self.arguments.out
        self.draws: int = self.arguments.draws

    def run(self, name: str, schemes: Sequence[str], **settings: Any) -> Run:
        try:
            plan = Plan(Settings.make({"schemes": schemes, "draws": self.draws, "snr_db": 14} | settings))
            with progress_bar() as update:
                report = functools.partial(write_report, details="rf_chains" in settings)
                run = run_sweep(
                    plan, self.out / name, resume=True, progress=functools.partial(update, name), report=report
                )
        except mmhp.InputError as error:
            raise SystemExit(f"Error: {error}") from None
        assert run is not None
        return run

    def milliseconds(self, schemes: Sequence[str], rounds: int = 3) -> list[float]:
        """Each scheme's time for one draw of the paper's set-up, from the channel to its rates."""
        channel = mmhp.GeometricChannel().draw(min(self.draws, 128))
        jobs = {spec: functools.partial(mmhp.evaluate, channel, make_schemes([spec])) for spec in schemes}
        return [1000 * seconds / len(channel) for seconds in best_times(jobs, rounds).values()]
