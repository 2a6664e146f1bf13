"""Runs a plan into a folder, part by part, so that memory stays flat and an interruption loses one part at most."""

import contextlib
import functools
import math
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mmhp.base import atomic, folder
from mmhp.base.array_files import MAT_BYTES, identifiers, write_arrays
from mmhp.base.errors import InputError, warn
from mmhp.base.versions import versions
from mmhp.experiment import run_folder, summary
from mmhp.experiment.plan import Plan
from mmhp.experiment.processes import Processes
from mmhp.experiment.result import KINDS, compact, stored_arrays
from mmhp.experiment.run_folder import Part, Record, Run
from mmhp.experiment.settings import Settings

Progress = Callable[[int, int], None]  # draws done, and in all
Report = Callable[[Run, Plan], None]
Piece = tuple[dict[str, np.ndarray], dict[str, summary.Info]]
_FREE_ON_RESUME = ("device", "batch_size", "channels", "codebook")  # files may move; their contents are compared
_PART_BATCHES = 4
_PART_DRAWS = 512  # unless one batch is larger, or the parts would be too many
_MOST_PARTS = 2000


def run_sweep(
    plan: Plan,
    out: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    report: Report | None = None,
    processes: Processes | None = None,
) -> Run | None:
    """The finished run, in the first process; None in the others. ``report`` adds its files before the end."""
    group = processes or Processes()
    with contextlib.ExitStack() as held:
        held.enter_context(group.connected())

        def begin() -> tuple[Record, list[Part]]:
            held.enter_context(atomic.locked(out))
            record = _open(plan, out, resume, overwrite, group.count)
            return record, [] if record.finished else [
                p for p in run_folder.parts_of(record, plan.draws) if not p.is_saved(out)
            ]

        record, missing = group.first(begin)
        total = plan.draws * len(plan.setups)
        done = total - sum(part.count for part in missing)
        for at in range(0, len(missing), group.count):
            if progress is not None:
                progress(done, total)
            parts = missing[at : at + group.count]
            pieces = group.each(functools.partial(_compute, plan, parts[group.rank :]))
            group.first(functools.partial(_save, out, record, parts, pieces))
            done += sum(part.count for part in parts)
        if progress is not None:
            progress(total, total)
        return _finish(plan, out, record, report) if group.rank == 0 else None


def _open(plan: Plan, out: Path, resume: bool, overwrite: bool, processes: int) -> Record:
    stored = out / run_folder.SETTINGS
    if folder.claim(out, run_folder.RECORD, run_folder.OWNED, resume, overwrite) and stored.is_file():
        record = Record.read(out)
        folder.require_same(Settings.make(Settings.read(stored)), plan.settings, _FREE_ON_RESUME, out)
        for what, fingerprint in plan.inputs.items():
            if record.inputs.get(what) != fingerprint:
                raise InputError(
                    f"Cannot resume {out}: {what} has changed since it began; restore it, or choose another --out."
                )
        if record.versions != versions() and not record.finished:
            warn(
                f"{out} was begun under other versions of mmhp or its libraries; "
                "the last digits may differ from an unbroken run."
            )
        return record
    if any(next(out.glob(pattern), None) for pattern in run_folder.OWNED):
        raise InputError(
            f"Cannot resume {out}: its {stored.name} is missing; choose another --out, or use --overwrite."
        )
    sizes = {}
    for users in plan.setups:
        batch = plan.batch_size(users)
        batches = max(min(_PART_BATCHES, _PART_DRAWS // batch), math.ceil(plan.draws / batch / _MOST_PARTS))
        sizes[users] = min(batch * batches, math.ceil(plan.draws / processes))
    record = Record(versions=versions(), inputs=plan.inputs, notes=plan.notes, part_draws=sizes)
    record.write(out)
    atomic.write_text(stored, plan.settings.to_yaml())
    return record


def _compute(plan: Plan, parts: list[Part]) -> Piece | None:
    """The results of the first of ``parts``, if there is one."""
    if not parts:
        return None
    result = plan.run(parts[0].users, parts[0].start, parts[0].count)
    found = {
        f"{kind}_{key}": result.array(kind, label) for label, key in identifiers(result.info).items() for kind in KINDS
    }
    return {name: compact(array) for name, array in found.items() if array is not None}, result.info


def _save(out: Path, record: Record, parts: list[Part], pieces: list[Piece | None]) -> None:
    for part, piece in zip(parts, pieces, strict=False):
        assert piece is not None
        if part.users not in record.schemes:
            record.schemes[part.users] = piece[1]
            record.write(out)
        write_arrays(part.path(out), piece[0].items())


def _finish(plan: Plan, out: Path, record: Record, report: Report | None) -> Run:
    if not record.finished:
        rows = [row for users in plan.setups for row in _merge(plan, out, record, users)]
        atomic.write_text(out / run_folder.SUMMARY, summary.rows_to_csv(rows))
        if report is not None:
            report(Run(out, record), plan)
        record.finished = True
        record.write(out)
    shutil.rmtree(out / run_folder.PARTS, ignore_errors=True)
    return Run(out, record)


def _merge(plan: Plan, out: Path, record: Record, users: int) -> list[summary.Row]:
    """Write the results files of one number of users, and return its rows."""
    parts = [part for part in run_folder.parts_of(record, plan.draws) if part.users == users]
    infos, snr_db, powers = record.schemes[users], plan.snr_db[users], plan.settings.tx_power_dbm
    keys, more = identifiers(infos), {} if powers is None else {"tx_power_dbm": powers}
    path = run_folder.results_path(out, users)
    write_arrays(
        path,
        stored_arrays(infos, lambda kind, label: run_folder.joined(out, parts, f"{kind}_{keys[label]}"), snr_db, more),
    )
    with np.load(path) as archive:
        if plan.rate_bytes(users) <= MAT_BYTES:
            write_arrays(path.with_suffix(".mat"), archive.items())
        else:
            warn(f"The results for {users} users are too large for a .mat file; they are in {path.name} alone.")
        return summary.summarize(infos, lambda kind, label: archive.get(f"{kind}_{keys[label]}"), snr_db, powers)
