"""What ``mmhp report`` writes: figures in a journal's sizes, and one table in three forms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmhp.base import atomic
from mmhp.base.errors import InputError, canonical, one_of
from mmhp.experiment.results.rows import TIME, Row, to_csv
from mmhp.experiment.results.run import Run, load_run
from mmhp.report import choice, curves, focus, markup, patterns, style, users, wording
from mmhp.report.latex import latex
from mmhp.report.learning_curve import publish_curves, trainings_in
from mmhp.report.merge import merged
from mmhp.report.quantities import QUANTITIES, quantity
from mmhp.report.summary_tables import curve_tables, detail_table
from mmhp.report.tables import Table

# The figures of a single point, and their files' names.
_OF_ONE_POINT = {
    "distribution": users.DISTRIBUTION,
    "cell": users.CELL,
    "patterns": "beam_patterns",
    "focus": "beam_focus",
}
# How a table's note tells each condition that all its rows share.
_STATED = {
    "preset": "preset {}",
    "channels": "channels from {}",
    "antennas": "{} antennas",
    "array": "a {} array",
    "polarizations": "{} polarisations",
    "subcarriers": "{} subcarriers",
    "user_antennas": "{} antennas for each user",
    "pilots": "{} pilots",
    "speed_kmh": "{:g} km/h",
    "age_ms": "beams {:g} ms old",
    "pilot_age_ms": "pilots {:g} ms old",
    "history": "{} sweeps",
    "period_ms": "a sweep every {:g} ms",
    "drift_deg": "a drift of {:g} degrees in 1 ms",
    "near_field": "curved waves",
    "distance_m": "users at {:g} m",
    "max_distance_m": "or up to {:g} m",
    "draws": "{:,} draws",
}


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
    styles: Mapping[str, str] | None = None,
    math: bool = False,
    draw: int = 0,
) -> Table:
    """Write into ``out``, replacing only files of the same names, and return the table. It holds the first ``y``."""
    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder.")
    figures = style.Figures(out, [one_of("size", size, style.SIZES) for size in sizes or style.SIZES], math)
    labels = labels or {}
    trainings = [trainings_in(Path(run).expanduser()) for run in runs]
    if any(trainings):
        if not all(trainings) or any((x, y, at, schemes, baseline, styles, math)):
            raise InputError(
                "A training's report is its learning curve; give trainings alone, with at most --labels, --title "
                "and --size."
            )
        return publish_curves([folder for some in trainings for folder in some], figures, labels, title)
    opened = list(map(load_run, runs))
    old_names = {new: old for old, new in labels.items()}
    rows = choice.narrowed(merged(opened, old_names.get(baseline or "", baseline)), schemes, labels, styles, x)
    style.styles_of(rows)  # refuses a faulty style before anything is written
    style.check_math([*wording.by_scheme(rows), title or ""] if math else [])
    asked = y or ("sum_rate", "gain")
    wanted = [canonical(name) if canonical(name) in _OF_ONE_POINT else quantity(name) for name in asked]
    quantities = [name for name in wanted if name not in _OF_ONE_POINT]
    views = {name: choice.along(rows, x, name, at) for name in quantities or ["sum_rate"]}
    for name in wanted:
        if name in _OF_ONE_POINT:
            _draw_point(figures, name, choice.one_point(rows, at), title, draw)
        elif any(map(QUANTITIES[name].cell, views[name][0])):
            for figure in figures.named(curves.file_name(views[name][1], name)):
                curves.compose(figure, *views[name], name, title)
    name, (some, axis) = next(iter(views.items()))
    shown, printed = _tables(some, axis, name, title, _setting(opened))
    timed = TIME in (axis, *quantities)
    files = {
        "table.tex": latex(*printed, math=math),
        "table.md": markup.markdown(shown),
        "table.csv": to_csv(row.columns() | ({TIME: row.select_ms} if timed else {}) for row in rows),
    }
    for name, text in files.items():
        atomic.write_text(out / name, text)
    return shown


def _tables(rows: list[Row], x: str | None, y: str, title: str | None, setting: str) -> tuple[Table, list[Table]]:
    """The table for a screen, and its forms for print. A note has the conditions that the caption lacks."""
    if x is None:
        forms = [detail_table(rows, None, y)] * 2
    else:
        forms = [curve_tables(rows, x, y, None, with_terms=True)[0], *curve_tables(rows, x, y, None, with_terms=False)]
    said = [note for note in ("" if title is None else f"{forms[0].title}.", setting) if note]
    forms = [replace(form, title=form.title if title is None else title, notes=[*said, *form.notes]) for form in forms]
    return forms[0], forms[1:]


def _setting(runs: Sequence[Run]) -> str:
    points = [point.conditions() for run in runs for point in run.descriptions.values()]
    shared = {key: points[0][key] for key in _STATED if all(key in p and p[key] == points[0].get(key) for p in points)}
    if "channels" in shared:
        shared["channels"] = shared["channels"].rpartition(" (")[0]  # without its fingerprint
    told = ", ".join(_STATED[key].format(value) for key, value in shared.items())
    return told and f"{told[0].upper()}{told[1:]}."


def _draw_point(figures: style.Figures, name: str, rows: list[Row], title: str | None, draw: int) -> None:
    if name in ("distribution", "cell"):
        draw_users = users.draw_cell if name == "cell" else users.draw_distribution
        if all(row.min_rate is None for row in rows):
            raise InputError("These schemes have a sum-rate alone, so no distribution; leave it out of --y.")
        for figure in figures.named(_OF_ONE_POINT[name]):
            draw_users(figure, lambda row: row.origin[0].user_rates(row.origin[1]), rows, title)
        return
    drawings: dict[str, tuple[Callable[..., Any], Callable[..., None]]] = {
        "patterns": (patterns.beams_of, patterns.draw_patterns),
        "focus": (focus.focus_of, focus.draw_focus),
    }
    work_out, draw_them = drawings[name]
    found = [one for row in rows if row.hardware != "digital" and (one := work_out(row, draw))]
    if not found:
        raise InputError(f"These schemes have no analog beams, so no {name}; leave that out of --y.")
    for figure in figures.named(_OF_ONE_POINT[name]):
        draw_them(figure, found)
        curves.entitle(figure, title, ", ".join([f"Draw {draw}", *wording.held(rows[0]), *wording.common_terms(rows)]))
