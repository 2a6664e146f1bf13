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
from mmhp.base.progress import Progress
from mmhp.base.versions import versions
from mmhp.experiment.description import require_same
from mmhp.experiment.results import record as files
from mmhp.experiment.results.older import completed
from mmhp.experiment.results.record import Part, Record
from mmhp.experiment.results.result import compact, stored_arrays
from mmhp.experiment.results.rows import Arrays, Row, SchemeInfo, rows_to_csv, summarize, times_to_csv
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.processes import Processes
from mmhp.measures.table import RECORDINGS

Report = Callable[[Run, Plan], None]
Piece = tuple[dict[str, np.ndarray], dict[str, SchemeInfo]]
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
            parts = [] if record.finished else files.parts_of(record, plan.draws)
            return record, [part for part in parts if not part.is_saved(out)]

        record, missing = group.first(begin)
        plan.use(record.backend_for(plan.settings))
        total = plan.draws * len(plan.points)
        done = total - sum(part.count for part in missing)
        for at in range(0, len(missing), group.count):
            if progress is not None:
                progress(done, total)
            parts = missing[at : at + group.count]
            within = None if progress is None else functools.partial(_advance, progress, done, total)
            pieces = group.each(functools.partial(_compute, plan, parts[group.rank :], within))
            group.first(functools.partial(_save, out, record, parts, pieces))
            done += sum(part.count for part in parts)
        if progress is not None:
            progress(total, total)
        return _finish(plan, out, record, report) if group.rank == 0 else None


def _open(plan: Plan, out: Path, resume: bool, overwrite: bool, processes: int) -> Record:
    stored = out / files.SETTINGS
    atomic.complete_update(out)
    overwrite = overwrite or (not resume and files.has_no_result(out))
    if folder.claim(out, files.RECORD, files.OWNED, resume, overwrite) and stored.is_file():
        record = Record.read(out)
        before = record.described(record.stored_settings(out))
        require_same(before.values(), plan.descriptions.values(), f"Cannot resume {out}")
        if record.versions != versions() and not record.finished:
            warn(
                f"{out} was begun under other versions of mmhp or its libraries; "
                "the last digits may differ from an unbroken run."
            )
        return record
    if any(next(out.glob(pattern), None) for pattern in files.OWNED):
        raise InputError(f"Cannot resume {out}: its {stored.name} is missing; choose another --out, or --overwrite.")
    sizes = {}
    for key, point in plan.points.items():
        batch = point.batch_size
        batches = max(min(_PART_BATCHES, _PART_DRAWS // batch), math.ceil(plan.draws / batch / _MOST_PARTS))
        sizes[key] = min(batch * batches, math.ceil(plan.draws / processes))
    record = Record(
        versions=versions(), notes=plan.notes, backend=plan.backend, part_draws=sizes, descriptions=plan.descriptions
    )
    record.write(out)
    atomic.write_text(stored, plan.settings.to_yaml())
    return record


def _advance(progress: Progress, done: int, total: int, done_in_part: int, part_draws: int) -> None:
    """Show each batch of a part, as a part of large draws can take minutes. Its end is shown once it is saved."""
    if done_in_part < part_draws:
        progress(done + done_in_part, total)


def _compute(plan: Plan, parts: list[Part], progress: Progress | None) -> Piece | None:
    """The results of the first of ``parts``, if there is one."""
    if not parts:
        return None
    result = plan.run(parts[0].key, parts[0].start, parts[0].count, progress)
    keys = identifiers(result.info).items()
    found = {f"{kind}_{key}": result.array(kind, label) for label, key in keys for kind in RECORDINGS}
    return {name: compact(array) for name, array in found.items() if array is not None}, result.info


def _save(out: Path, record: Record, parts: list[Part], pieces: list[Piece | None]) -> None:
    for part, piece in zip(parts, pieces, strict=False):
        assert piece is not None
        if record.schemes.get(part.key) != piece[1]:
            record.schemes[part.key] = piece[1]
            record.write(out)
        write_arrays(part.path(out), piece[0].items())


def _finish(plan: Plan, out: Path, record: Record, report: Report | None) -> Run:
    if not record.finished:
        rows = []
        for key in plan.points:
            parts = [part for part in files.parts_of(record, plan.draws) if part.key == key]
            infos = completed(record.schemes[key], plan.settings)
            rows += write_point(plan, out, key, infos, functools.partial(_joined, out, parts, identifiers(infos)))
        write_rows(out, rows)
        if report is not None:
            report(Run(out, record), plan)
        record.finished = True
        record.write(out)
    shutil.rmtree(out / files.PARTS, ignore_errors=True)
    return Run(out, record)


def _joined(out: Path, parts: list[Part], names: dict[str, str], kind: str, label: str) -> np.ndarray | None:
    return files.joined(out, parts, f"{kind}_{names[label]}")


def write_rows(out: Path, rows: list[Row]) -> None:
    """Write ``summary.csv`` and ``times.csv`` into ``out``."""
    atomic.write_text(out / files.TIMES, times_to_csv(rows))
    atomic.write_text(out / files.SUMMARY, rows_to_csv(rows))


def write_point(plan: Plan, out: Path, key: str, infos: dict[str, SchemeInfo], arrays: Arrays) -> list[Row]:
    """Write the results files of one point, and return its rows."""
    point = plan.points[key]
    settings = plan.settings
    names = identifiers(infos)
    swept = {name: getattr(point.settings, name) for name in settings.swept}
    more = swept | ({} if settings.tx_power_dbm is None else {"tx_power_dbm": settings.tx_power_dbm})
    path = files.results_path(out, key)
    write_arrays(path, stored_arrays(infos, arrays, point.snr_db, more, files.IN_RESULTS))
    write_arrays(files.measures_path(out, key), stored_arrays(infos, arrays, point.snr_db, more, files.MEASURED))
    if point.rate_bytes <= MAT_BYTES:
        with np.load(path) as archive:
            write_arrays(path.with_suffix(".mat"), archive.items())
    else:
        warn(
            f"The results in {path.name} are too large for a .mat file, so there is none beside it; open the .npz "
            "file, or split the run."
        )

    def written(kind: str, label: str) -> np.ndarray | None:
        return files.stored_array(out, key, kind, f"{kind}_{names[label]}")

    users = point.setup.receivers
    return summarize(infos, written, users, point.snr_db, settings.tx_power_dbm, settings.baseline, swept)
