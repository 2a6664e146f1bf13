"""Puts more schemes into a finished run. The folder holds the old run or the whole new one, never a mixture."""

import contextlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base import atomic
from mmhp.base.errors import InputError
from mmhp.base.progress import Progress
from mmhp.experiment.description import require_same
from mmhp.experiment.naming.registry import expanded, parse
from mmhp.experiment.results import record as files
from mmhp.experiment.results.result import FORMAT_VERSION
from mmhp.experiment.results.rows import with_ends_marked
from mmhp.experiment.results.run import Run, load_run
from mmhp.experiment.running import runner
from mmhp.experiment.running.batches import check_baseline
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.processes import Processes
from mmhp.experiment.settings import Settings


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
        if "schemes" in changes:
            raise InputError("--add keeps the run's schemes; leave out --schemes.")
        wanted = Settings.make(run.settings.values() | changes | {"schemes": schemes})
        plan = Plan(wanted.model_copy(update={"baseline": None}), group.local_rank, True, progress)
        plan.use(run.record.backend_for(run.settings))
        old = next(iter(run.infos.values()))
        if label := min(old.keys() & plan.first.schemes.keys(), default=None):
            raise InputError(f"{out} already has a scheme called '{label}'; label the new one, as in other={label}.")
        free = ("schemes", "baseline")
        require_same(run.descriptions.values(), plan.descriptions.values(), f"Cannot add to {out}", free)
        check_baseline(wanted.baseline, plan.first.schemes, old)

        side = out / files.ADDING
        group.first(lambda: _clear_unless_same(side, plan))
        added = runner.run_sweep(plan, side, resume=True, progress=progress, processes=group)
        if added is None:
            return None
        plan.settings = _whole_settings(run.settings, plan, wanted.baseline)
        with atomic.updating(out) as draft:
            _merge(run, added, plan, draft, report)
        shutil.rmtree(side)
        return load_run(out)


def _whole_settings(stored: Settings, plan: Plan, baseline: str | None) -> Settings:
    """Those that give the old rows and the new. A precoder that is stated only now goes to the new schemes alone."""
    values = plan.settings.values()
    specs = list(map(parse, plan.settings.schemes or []))
    if stored.stated_precoder is None and (stage := values.pop("precoder", None)):
        made = zip(expanded(plan.settings.schemes or []), plan.first.schemes.items(), strict=True)
        specs = [spec.pinned("precoder", stage, label) if one.default_stage else spec for spec, (label, one) in made]
    return Settings.make(values | {"schemes": [*(stored.schemes or []), *map(str, specs)], "baseline": baseline})


def _clear_unless_same(side: Path, plan: Plan) -> None:
    """Keep the parts of an interrupted call, unless it was for something else or may have failed in a scheme's code."""
    with contextlib.suppress(InputError):
        if files.Record.read(side).descriptions == plan.descriptions and not files.has_no_result(side):
            return
    shutil.rmtree(side, ignore_errors=True)


def _merge(run: Run, added: Run, plan: Plan, draft: Path, report: runner.Report | None) -> None:
    infos = {key: with_ends_marked(run.infos[key] | added.infos[key]) for key in plan.points}
    notes = run.notes + [note for note in plan.scheme_notes if note not in run.notes]
    described = {key: new.after(run.descriptions[key], plan.settings) for key, new in added.descriptions.items()}
    changes = {"format_version": FORMAT_VERSION, "backend": plan.backend, "inputs": {}, "schemes": infos}
    record = run.record.model_copy(update=changes | {"notes": notes, "descriptions": described})
    rows = []
    for key in plan.points:

        def arrays(kind: str, label: str, key: str = key) -> np.ndarray | None:
            return (run if label in run.infos[key] else added).stored(key, kind, label)

        rows += runner.write_point(plan, draft, key, infos[key], arrays)
    runner.write_rows(draft, rows)
    atomic.write_text(draft / files.SETTINGS, plan.settings.to_yaml())
    record.write(draft)
    if report is not None:
        report(Run(draft, record), plan)
