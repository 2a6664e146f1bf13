"""Puts more schemes into a finished run. The folder holds the old run or the whole new one, never a mixture."""

import contextlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base import atomic, folder
from mmhp.base.errors import InputError
from mmhp.base.progress import Progress
from mmhp.experiment import run_folder, runner, summary
from mmhp.experiment.batches import check_baseline
from mmhp.experiment.plan import Plan
from mmhp.experiment.processes import Processes
from mmhp.experiment.result import FORMAT_VERSION
from mmhp.experiment.run import Run, load_run
from mmhp.experiment.settings import Settings

_FREE = ("format_version", "device", "batch_size", "channels", "codebook", "baseline", "out", "schemes")


def add_schemes(
    out: Path,
    schemes: Any,
    changes: dict[str, Any],
    *,
    progress: Progress | None,
    report: runner.Report | None,
    group: Processes,
) -> Run | None:
    """``changes`` may move files, or pick another device or baseline. An interrupted call goes on where it stopped."""
    with contextlib.ExitStack() as held:
        held.enter_context(group.connected())
        load_run(out)  # before the lock would create a folder that is not there
        group.first(lambda: held.enter_context(atomic.locked(out)))
        run = load_run(out)
        stored = run.record.current(run.settings)
        if "schemes" in changes:
            raise InputError("--add keeps the run's schemes; leave out --schemes.")
        wanted = Settings.make(stored.as_typed() | changes | {"schemes": schemes})
        folder.require_same(stored.values(), wanted.values(), _FREE, out, "add to")
        plan = Plan(wanted.model_copy(update={"baseline": None}), group.local_rank, adding=True)
        plan.use(run.record.backend_for(stored))
        old = next(iter(run.infos.values()))
        for label in old.keys() & plan.first.schemes.keys():
            raise InputError(f"{out} already has a scheme called '{label}'; label the new one, as in other={label}.")
        runner.check_inputs(plan, run.record, f"Cannot add to {out}", "evaluate again")
        whole = plan.settings.model_copy(
            update={"schemes": [*(stored.schemes or []), *(plan.settings.schemes or [])], "baseline": wanted.baseline}
        )
        check_baseline(wanted.baseline, plan.first.schemes, old)

        side = out / run_folder.ADDING
        group.first(lambda: _clear_unless_same(side, plan))
        added = runner.run_sweep(plan, side, resume=True, progress=progress, processes=group)
        if added is None:
            return None
        plan.settings = whole
        with atomic.updating(out) as draft:
            _merge(run, added, plan, draft, report)
        shutil.rmtree(side)
        return load_run(out)


def _clear_unless_same(side: Path, plan: Plan) -> None:
    """Keep the parts of an interrupted call, unless it was for something else or may have failed in a scheme's code."""
    with contextlib.suppress(InputError):
        same = run_folder.stored_settings(side).as_typed() == plan.settings.as_typed()
        if same and run_folder.Record.read(side).inputs == plan.inputs and not run_folder.has_no_result(side):
            return
    shutil.rmtree(side, ignore_errors=True)


def _merge(run: Run, added: Run, plan: Plan, draft: Path, report: runner.Report | None) -> None:
    infos = {key: run.infos[key] | added.infos[key] for key in plan.cases}
    record = run.record.model_copy(
        update={
            "format_version": FORMAT_VERSION,
            "backend": plan.backend,
            "inputs": run.record.inputs | added.record.inputs,
            "notes": run.notes + [note for note in plan.first.scheme_notes if note not in run.notes],
            "schemes": infos,
        }
    )
    rows = []
    for key in plan.cases:

        def arrays(kind: str, label: str, key: str = key) -> np.ndarray | None:
            return (run if label in run.infos[key] else added).stored(key, kind, label)

        rows += runner.write_point(plan, draft, key, infos[key], arrays)
    atomic.write_text(draft / run_folder.SUMMARY, summary.rows_to_csv(rows))
    atomic.write_text(draft / run_folder.SETTINGS, plan.settings.to_yaml())
    record.write(draft)
    if report is not None:
        report(Run(draft, record), plan)
