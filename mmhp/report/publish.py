"""What ``mmhp report`` writes: figures in a journal's sizes, and one table in three forms."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmhp.base import atomic
from mmhp.base.errors import InputError, one_of
from mmhp.experiment.results.rows import TIME, to_csv
from mmhp.experiment.results.run import load_run
from mmhp.report import choice, curves, markup, style
from mmhp.report.learning_curve import publish_curves, trainings_in
from mmhp.report.merge import merged
from mmhp.report.quantities import QUANTITIES, quantity
from mmhp.report.summary_tables import curve_table, detail_table
from mmhp.report.tables import Table


def publish(
    runs: Sequence[str],
    out: Path,
    *,
    x: str | None = None,
    y: Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    schemes: str | None = None,
    labels: Mapping[str, str] | None = None,
    baseline: str | None = None,
    title: str | None = None,
    sizes: Sequence[str] | None = None,
) -> Table:
    """Write into ``out``, replacing only files of the same names, and return the table. It holds the first ``y``."""
    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder.")
    chosen = [one_of("size", size, style.SIZES) for size in sizes or style.SIZES]
    trainings = [trainings_in(Path(run).expanduser()) for run in runs]
    if any(trainings):
        if not all(trainings) or any((x, y, at, schemes, baseline)):
            raise InputError(
                "A training's report is its learning curve; give trainings alone, with at most --labels, --title "
                "and --size."
            )
        return publish_curves([folder for some in trainings for folder in some], out, labels or {}, title, chosen)
    old_names = {new: old for old, new in (labels or {}).items()}
    rows = choice.narrowed(merged(list(map(load_run, runs)), old_names.get(baseline or "", baseline)), schemes, labels)
    quantities = list(map(quantity, y or ("sum_rate", "gain")))
    views = {name: choice.along(rows, x, name, at) for name in quantities}
    for name, (some, axis) in views.items():
        for size in chosen if any(map(QUANTITIES[name].cell, some)) else ():
            with style.drawing(
                out / f"{curves.file_name(axis, name)}_{size.replace('-', '_')}", style.SIZES[size]
            ) as figure:
                curves.compose(figure, some, axis, name, title)
    some, axis = views[quantities[0]]
    table = detail_table(some, title, quantities[0]) if axis is None else curve_table(some, axis, quantities[0], title)
    files = {
        "table.tex": markup.latex(table),
        "table.md": markup.markdown(table),
        "table.csv": to_csv(
            row.columns() | ({TIME: row.select_ms} if TIME in (axis, *quantities) else {}) for row in rows
        ),
    }
    for name, text in files.items():
        atomic.write_text(out / name, text)
    return table
