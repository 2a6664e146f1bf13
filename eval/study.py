"""What the comparison scripts share: their flags, runs into one folder, and timing."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mmhp
from mmhp.base.atomic import write_text
from mmhp.base.timing import best_times
from mmhp.cli.terminal import progress_bar
from mmhp.experiment.naming.registry import make_schemes
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.runner import run_sweep
from mmhp.experiment.settings import Settings
from mmhp.report import markup
from mmhp.report.run import write_report
from mmhp.report.tables import Table, show

HERE = Path(__file__).parent
MUNICH = {"channels": str(HERE.parent / "examples" / "munich_28ghz_subset.npy"), "layout": "sionna-rt"}


class Study:
    """Each step is an ordinary run under ``out``. A second call goes on where the first stopped."""

    def __init__(self, parser: argparse.ArgumentParser, name: str, draws: int = 2000) -> None:
        parser.add_argument("--draws", type=int, default=draws)
        parser.add_argument("--out", type=Path, default=Path("runs", name))
        self.arguments = parser.parse_args()
        self.out: Path = self.arguments.out
        self.draws: int = self.arguments.draws
        self._shown: list[str] = []

    def show(self, *items: Table | str) -> None:
        """Print them, and keep them as Markdown in ``tables.md``."""
        show(*items)
        self._shown += [markup.markdown(item) if isinstance(item, Table) else f"{item}\n" for item in items]
        write_text(self.out / "tables.md", "\n".join(self._shown))

    def run(self, name: str, schemes: Sequence[str | dict[str, str]], **settings: Any) -> Run:
        try:
            plan = Plan(Settings.make({"schemes": schemes, "draws": self.draws, "snr_db": 14} | settings))
            with progress_bar() as update:
                report = write_report if "rf_chains" in settings else None
                run = run_sweep(
                    plan, self.out / name, resume=True, progress=functools.partial(update, name), report=report
                )
        except mmhp.InputError as error:
            raise SystemExit(f"Error: {error}") from None
        assert run is not None
        return run

    def milliseconds(self, schemes: Sequence[str], rounds: int = 3, draws: int = 128, **options: Any) -> list[float]:
        """Each scheme's time for one draw of the paper's set-up, from the channel to its rates."""
        channel = mmhp.GeometricChannel().draw(min(self.draws, draws))
        jobs = {
            spec: functools.partial(mmhp.evaluate, channel, make_schemes([spec]), backend="kernels", **options)
            for spec in schemes
        }
        return [1000 * seconds / len(channel) for seconds in best_times(jobs, rounds).values()]
