"""Picks the rows of one figure: its schemes, their labels, its axis and the point of the other settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmhp.base import typed
from mmhp.base.errors import InputError, unknown
from mmhp.experiment.results.rows import Row
from mmhp.report import wording
from mmhp.report.quantities import QUANTITIES


def narrowed(rows: Sequence[Row], schemes: Sequence[str] | str | None, labels: Mapping[str, str] | None) -> list[Row]:
    """The rows of ``schemes``, in that order, under their new ``labels``."""
    known, labels = list(wording.by_scheme(rows)), dict(labels or {})
    wanted = typed.split_outside_brackets(schemes) if isinstance(schemes, str) else list(schemes or known)
    old_names = {new: old for old, new in labels.items()}
    wanted = list(dict.fromkeys(label if label in known else old_names.get(label, label) for label in wanted))
    for label in (*wanted, *labels):
        if label not in known:
            raise unknown("scheme", label, known)
    shown = [labels.get(label, label) for label in wanted]
    if len(set(shown)) < len(shown):
        raise InputError(f"Two schemes would be called '{max(shown, key=shown.count)}'; give each its own label.")
    return [
        replace(row, scheme=new, method=row.method or old, gain_over=labels.get(row.gain_over, row.gain_over))
        for old, new in zip(wanted, shown, strict=True)
        for row in rows
        if row.scheme == old
    ]


def along(rows: Sequence[Row], x: str | None, y: str, at: Mapping[str, Any] | None) -> tuple[list[Row], str | None]:
    """The rows of the curves against ``x``, and that axis: by default the first that varies and is not held."""
    fixed = {}
    for name, given in (at or {}).items():
        key = wording.axis_key(name, rows)
        fixed[key] = typed.number(
            given, {"hz": "Hz", "db": "dB", "dbm": "dBm"}.get(name.replace("-", "_").rpartition("_")[2], "")
        )
        if fixed[key] not in wording.values(rows, key):
            listed = ", ".join(f"{value:.10g}" for value in wording.values(rows, key))
            raise InputError(f"There are no results at {name} = {given}; choose one of {listed}.")
    axis = wording.axis_key(x, rows) if x else next((key for key in wording.axes(rows) if key not in fixed), None)
    if axis in fixed:
        raise InputError(f"{x} is both the axis and held at one value; leave one out.")
    found = wording.at_reference(rows, axis or "", at=fixed)
    if not found:
        raise InputError("No run has results at that combination of settings; choose another --at.")
    if y != "gain" and not any(map(QUANTITIES[y].cell, found)):
        needs = "--coherence-symbols" if y == "net_sum_rate" else "this version of mmhp"
        raise InputError(f"These results have no {y}; evaluate them with {needs}.")
    return found, axis
