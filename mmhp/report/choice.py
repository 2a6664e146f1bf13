"""Picks the rows of one figure: its schemes, their labels, its axis and the point of the other settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.experiment.results.rows import TIME, Row
from mmhp.report import options, wording
from mmhp.report.options import MEASURED_AXES
from mmhp.report.quantities import QUANTITIES

_NO_RESULTS = "No run has results at that combination of settings; choose another --at."


def narrowed(
    rows: Sequence[Row],
    schemes: Sequence[str] | str | None,
    labels: Mapping[str, str] | None,
    styles: Mapping[str, str] | None = None,
    x: str | None = None,
) -> list[Row]:
    """The rows of ``schemes``, in that order, under their new ``labels``. ``styles`` go by either label.

    A curve that several checkpoints make along the axis ``x`` can be named as a whole.
    """
    rows = options.with_families_joined(rows, canonical(x or "").replace("-", "_"))
    known = list(wording.by_scheme(rows))
    labels = dict(labels or {})
    curves = {row.variant.curve: row.variant for row in rows if row.variant}
    if named := curves.keys() & labels.keys():  # a swept option's curve is renamed as a whole
        rows = list(rows)
        for at, row in enumerate(rows):
            if (one := row.variant) and one.curve in named:
                rows[at] = replace(row, variant=one._replace(curve=labels[one.curve]), relabelled=True)
    wanted = []
    for label in typed.split_outside_brackets(schemes) if isinstance(schemes, str) else schemes or known:
        members = [row.scheme for row in rows if row.variant and row.variant.curve == labels.get(label, label)]
        wanted += members or [label]
    labels = {old: new for old, new in labels.items() if old not in named}
    old_names = {new: old for old, new in labels.items()}
    wanted = list(dict.fromkeys(label if label in known else old_names.get(label, label) for label in wanted))
    renamed = {row.variant.curve for row in rows if row.variant}
    styles = {old_names.get(label, label): style for label, style in (styles or {}).items()}
    for label in (*wanted, *labels, *styles.keys() - renamed):
        if label not in known:
            raise unknown("scheme", label, known)
    shown = [labels.get(label, label) for label in wanted]
    if len(set(shown)) < len(shown):
        raise InputError(f"Two schemes would be called '{max(shown, key=shown.count)}'; give each its own label.")
    return [
        replace(
            row,
            scheme=new,
            method=row.method or old,
            gain_over=labels.get(row.gain_over, row.gain_over),
            relabelled=row.relabelled or old in labels,
            style=styles.get(old) or styles.get(row.variant.curve if row.variant else old, ""),
        )
        for old, new in zip(wanted, shown, strict=True)
        for row in rows
        if row.scheme == old
    ]


def _fixed(rows: Sequence[Row], at: Mapping[str, Any] | None) -> dict[str, float]:
    fixed = {}
    swept = options.swept_options(rows)
    for name, given in (at or {}).items():
        key = wording.axis_key(name, rows, swept)
        unit = {"hz": "Hz", "db": "dB", "dbm": "dBm"}.get(name.replace("-", "_").rpartition("_")[2], "")
        fixed[key] = typed.number(given, unit)
        own = sorted({row.variant.value for row in rows if row.variant and row.variant.option == key})
        if fixed[key] not in (values := own or wording.values(rows, key)):
            listed = ", ".join(f"{value:.10g}" for value in values)
            raise InputError(f"There are no results at {name} = {given}; choose one of {listed}.")
    return fixed


def one_point(rows: Sequence[Row], at: Mapping[str, Any] | None) -> list[Row]:
    """A row for each scheme: ``at`` those values, and else nearest to the paper's."""
    fixed = _fixed(rows, at)
    if not (found := wording.at_reference(options.held(rows, fixed), at=fixed)):
        raise InputError(_NO_RESULTS)
    return found


def along(rows: Sequence[Row], x: str | None, y: str, at: Mapping[str, Any] | None) -> tuple[list[Row], str | None]:
    """The rows of the curves against ``x``, and that axis: by default the first that varies and is not held."""
    fixed = _fixed(rows, at)
    swept = options.swept_options(rows)
    varying = (key for key in (*swept, *wording.axes(rows)) if key not in fixed)
    axis = wording.axis_key(x, rows, (*swept, *MEASURED_AXES)) if x else next(varying, None)
    if axis in fixed:
        raise InputError(f"{x} is both the axis and held at one value; leave one out.")
    if not wording.at_reference(rows, axis or "", at=fixed):
        raise InputError(_NO_RESULTS)
    if axis in swept:
        found = options.along_option(rows, axis, fixed)
    elif axis in MEASURED_AXES:
        found = options.along_measure(rows, axis, fixed)
    else:
        found = wording.at_reference(options.held(rows, fixed), axis or "", at=fixed)
    if y != "gain" and not any(map(QUANTITIES[y].cell, found)):
        raise InputError(f"These results have no {y}; {wording.how_to_get(y)}.")
    return found, axis


def extra_axes(rows: Sequence[Row]) -> list[str]:
    """The figures' axes beside the run's settings: swept options, and the time or the bits that they move."""
    swept = options.swept_options(rows)
    found = list(swept)
    of_a_step = tuple(f"{step}_" for step in NAMED_STEPS)
    sweeps_a_step = any(key.startswith(of_a_step) for key in (*rows[0].swept, *swept))
    has_checkpoints = "feedback_bits" in options.swept_options(options.with_families_joined(rows, "feedback_bits"))
    bits_differ = len({row.feedback_bits for row in rows} - {None}) > 1
    if (sweeps_a_step or has_checkpoints) and bits_differ:
        found.append("feedback_bits")
    if any(row.select_ms for row in rows if row.variant and not row.variant.option.startswith(of_a_step)):
        found.append(TIME)
    return list(dict.fromkeys(found))
