"""``mmhp evaluate`` as a function. It joins the experiment to its report, and so stands above both."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mmhp.base import folder
from mmhp.base.errors import InputError, warn
from mmhp.base.progress import Progress, shown
from mmhp.experiment.results import record
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.adding import add_schemes
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.processes import Processes
from mmhp.experiment.running.runner import run_sweep
from mmhp.experiment.settings import Settings


def sweep(
    *,
    config: str | Path | None = None,
    add: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Progress = False,
    figures: bool = True,
    **settings: Any,
) -> Run:
    """Do what ``mmhp evaluate`` does, and return the finished run. Under ``torchrun``, only the first process gets it.

    Args:
        config: a YAML file of settings, which ``settings`` override.
        add: schemes to put into the finished run in ``out``.
        resume: finish the interrupted run in ``out``.
        overwrite: replace what ``out`` holds.
        progress: True shows a bar; a function is called with the draws done and in all.
        figures: False leaves them out.
        **settings: the command's flags, such as ``antennas=[32, 64]``, ``schemes=["hungarian", MyScheme]`` or ``out``.
    """
    with shown(progress, "draws") as update:
        return evaluate_into_folder(settings, config, add, resume, overwrite, update, figures)  # type: ignore[return-value]


def evaluate_into_folder(
    typed: dict[str, Any],
    config: str | Path | None,
    add: Any,
    resume: bool,
    overwrite: bool,
    progress: Progress | None,
    figures: bool = True,
    watch: Callable[[Path], AbstractContextManager[Any]] = contextlib.nullcontext,
    show: Callable[[Run], None] = lambda _: None,
) -> Run | None:
    """The finished run, in the first process. ``watch`` surrounds the work, once the folder is known.

    ``show`` gets the results as soon as they are there, before Matplotlib and TensorBoard are even loaded.
    """

    def report(run: Run, plan: Plan) -> None:
        show(run)
        if figures:
            from mmhp.report.run import write_report

            write_report(run, plan)
        else:
            from mmhp.report.tensorboard import write_events

            write_events(run.summary, run.folder / "tensorboard")

    group = Processes()
    typed = Settings.spelled(typed)
    if add is not None:
        if "out" not in typed or overwrite or config:
            raise InputError("--add takes a finished run's settings; give --out RUN, and no --config or --overwrite.")
        out = Path(typed["out"]).expanduser()
        with watch(out):
            return add_schemes(out, add, typed, progress=progress, report=report, group=group)
    settings = _settings(typed, config, resume)
    with group.connected():
        plan = Plan(settings, group.local_rank, progress=progress)
        out = group.first(lambda: folder.choose(settings.out, "evaluate", resume))
        if resume and not (out / record.RECORD).is_file():
            warn(f"There is no run to resume in {out}, so a new one starts there.")
        with watch(out):
            return run_sweep(
                plan, out, resume=resume, overwrite=overwrite, progress=progress, report=report, processes=group
            )


def _settings(typed: dict[str, Any], config: str | Path | None, resume: bool) -> Settings:
    """Flags over the settings file; a resume without one starts from what the run stored."""
    file = None if config is None else Path(config).expanduser()
    if file is None and resume and "out" in typed:
        stored = Path(typed["out"], record.SETTINGS).expanduser()
        file = stored if stored.is_file() else None
        if file is None and not typed.keys() - {"out"}:
            raise InputError(
                f"There is no run to resume in {stored.parent}; check the path, or leave out --resume to start one."
            )
    given = Settings.overridden({} if file is None else Settings.read(file), typed)
    if resume and "out" in given and (out := Path(given["out"]).expanduser()).joinpath(record.RECORD).is_file():
        given = record.Record.read(out).in_its_version(given)
    return Settings.make(given, str(file) if file and not typed.keys() - {"out"} else "")
