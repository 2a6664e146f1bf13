"""What ``mmhp evaluate`` and :func:`mmhp.sweep` do with their arguments."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mmhp.base import folder
from mmhp.base.errors import InputError
from mmhp.base.progress import Progress
from mmhp.experiment import run_folder
from mmhp.experiment.adding import add_schemes
from mmhp.experiment.plan import Plan
from mmhp.experiment.processes import Processes
from mmhp.experiment.run import Run
from mmhp.experiment.runner import Report, run_sweep
from mmhp.experiment.settings import BUDGET_KEYS, Settings


def carry_out(
    typed: dict[str, Any],
    *,
    config: str | Path | None = None,
    add: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    report: Report | None = None,
    watch: Callable[[Path], AbstractContextManager[Any]] = contextlib.nullcontext,
) -> Run | None:
    """The finished run, in the first process. ``watch`` surrounds the work, once the folder is known."""
    group, typed = Processes(), Settings.spelled(typed)
    if add is not None:
        if "out" not in typed or overwrite or config:
            raise InputError(
                "--add takes a finished run's own settings; give --out RUN, and no --config or --overwrite."
            )
        out = Path(typed["out"]).expanduser()
        with watch(out):
            return add_schemes(out, add, typed, progress=progress, report=report, group=group)
    settings = _settings(typed, config, resume)
    with group.connected():
        if resume and settings.out and (Path(settings.out).expanduser() / run_folder.RECORD).is_file():
            settings = run_folder.Record.read(Path(settings.out).expanduser()).current(settings)
        plan = Plan(settings, group.local_rank)
        out = group.first(lambda: folder.choose(settings.out, "evaluate", resume))
        with watch(out):
            return run_sweep(
                plan, out, resume=resume, overwrite=overwrite, progress=progress, report=report, processes=group
            )


def _settings(typed: dict[str, Any], config: str | Path | None, resume: bool) -> Settings:
    """Flags over the settings file; a resume without one starts from what the run stored."""
    file = None if config is None else Path(config).expanduser()
    if file is None and resume and "out" in typed:
        stored = Path(typed["out"], run_folder.SETTINGS).expanduser()
        file = stored if stored.is_file() else None
    base = {} if file is None else Settings.read(file)
    # A flag on one side replaces the file's keys on the other.
    wideband = {"carrier_hz", "delays"} & {*base, *typed} or "cir" in str(
        (base | typed).get("layout")
    )  # these need the bandwidth for themselves
    budget = [key for key in BUDGET_KEYS if key != "bandwidth_hz" or not wideband]
    rivals = [(["layout"], ["axes"]), (["snr_db"], budget)]
    for one, other in [*rivals, *(pair[::-1] for pair in rivals)]:
        if typed.keys() & one:
            base = {key: value for key, value in base.items() if key not in other}
    return Settings.make(base | typed, str(file) if file and not typed.keys() - {"out"} else "")
