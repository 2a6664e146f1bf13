"""What the comparison scripts share: their flags, runs into one folder, and the way into the manual."""

import argparse
import contextlib
import functools
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from pages import DOCS, write_into

import mmhp
from mmhp.base.progress import progress_bar
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.runner import run_sweep
from mmhp.experiment.settings import Settings
from mmhp.report import style
from mmhp.report.tables import Table, show

HERE = Path(__file__).parent


class Study:
    """At its own number of draws, a study rewrites its part of the manual. With --draws, it only prints."""

    def __init__(self, description: str | None, name: str, draws: int = 2000, parts: Sequence[str] = ()) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--draws", type=int, default=draws)
        parser.add_argument("--out", type=Path, default=Path("runs", name))
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="by default all")
        arguments = parser.parse_args()
        self.parts: Sequence[str] = arguments.parts
        self.out: Path = arguments.out
        self.draws: int = arguments.draws
        self.in_full = self.draws == draws

    def publish(self, page: str, key: str, *items: Table | str) -> None:
        show(*items)
        if self.in_full:
            write_into(page, key, *items)

    def publish_figure(self, path: Path) -> None:
        if self.in_full:
            shutil.copyfile(path, DOCS / "figures" / path.name)

    @contextlib.contextmanager
    def figure(self, name: str, size: tuple[float, float]) -> Iterator[Figure]:
        with style.drawing(self.out / name, size) as figure:
            yield figure
        self.publish_figure(self.out / f"{name}.png")

    def run(self, name: str, schemes: Sequence[str | dict[str, str]], **settings: Any) -> Run:
        """An ordinary run under ``out``. It is always computed anew, so that no number comes from older code."""
        try:
            plan = Plan(Settings.make({"schemes": schemes, "draws": self.draws, "snr_db": 14} | settings))
            with progress_bar() as update:
                run = run_sweep(plan, self.out / name, overwrite=True, progress=functools.partial(update, name))
        except mmhp.InputError as error:
            raise SystemExit(f"Error: {error}") from None
        assert run is not None
        return run
