"""Figures of a summary: any quantity against any setting that was swept."""

import itertools
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from mmhp.base.statistics import Estimate
from mmhp.experiment.results.rows import Row
from mmhp.measures.kinds import Shown
from mmhp.measures.table import MEASURES, shown_in
from mmhp.report import choice, options, style, wording
from mmhp.report.quantities import QUANTITIES
from mmhp.report.wording import LEVEL

_MOST_TICKS = 12
_LEAST_SHOWN = 1e-9  # on a logarithmic axis


def plot(axes: Axes, rows: Sequence[Row], x: Callable[[Row], float], y: Callable[[Row], Estimate]) -> dict[str, Any]:
    """One curve for each scheme, with its 95% intervals as bars; returns the legend's entries."""
    handles = {}
    looks = style.styles_of(rows)
    names = wording.legends(rows)
    for label, found in wording.by_scheme(rows).items():
        found = sorted(found, key=x)
        look = looks[label]
        places = [x(row) for row in found]
        (values, spreads) = np.array([y(row) for row in found]).T
        if not np.isnan(values).all():
            axes.errorbar(
                places, values, spreads, fmt="none", ecolor=look["color"], elinewidth=0.8, capsize=1.5, capthick=0.8
            )
            [handles[names[label]]] = axes.plot(places, values, markevery=-(-len(found) // 24), **look)
    return handles


def against(axes: Axes, rows: Sequence[Row], x: str, y: str = "sum_rate") -> dict[str, Any]:
    """The quantity ``y`` against the setting ``x``, which is all that varies in ``rows``."""
    size = wording.axis_name(x, rows)[2]
    quantity = QUANTITIES[y]
    handles = plot(axes, rows, lambda row: wording.value(row, x) / size, quantity.of)
    axes.set(xlabel=wording.axis_label(x, rows), ylabel=quantity.titled(rows[0]))
    if y == "gain":
        _leave_off_the_scale(axes, rows, axes.set_ylim)
    elif _is_logarithmic(y):
        _logarithmic(axes.set_yscale, axes.set_ylim, [quantity.of(row).value for row in rows])
    else:
        axes.set_ylim(min(0, 1.05 * axes.dataLim.y0), 1.05 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else None)
    ticks = [value / size for value in wording.values(rows, x)]
    if x in options.MEASURED_AXES:  # their values fall anywhere, so they are no good as ticks
        axes.set_xscale("log" if ticks[-1] > 4 * ticks[0] > 0 else "linear")
        if axes.get_xscale() == "log":
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ticks[-1] < 200 * ticks[0] else (1,)))
            axes.minorticks_off()
        axes.xaxis.set_major_formatter("{x:g}")
    elif x != LEVEL:
        steps = np.diff(ticks)
        if len(ticks) > 2 and ticks[0] > 0 and steps.max() > 3.5 * steps.min():  # such as powers of two
            axes.set_xscale("log")
            axes.minorticks_off()
        ticks = ticks[:: -(-len(ticks) // _MOST_TICKS)]
        axes.set_xticks(ticks, [f"{tick:.6g}" for tick in ticks])
    return handles


def _is_logarithmic(y: str) -> bool:
    return y in MEASURES and MEASURES[y].logarithmic


def _logarithmic(
    set_scale: Callable[[str], Any], set_limits: Callable[[float, float], Any], values: list[float]
) -> None:
    """Show ``values`` in decades. An interval that reaches 0, or a value that is next to nothing, runs off the axis."""
    known = [max(value, _LEAST_SHOWN) for value in values if not math.isnan(value)]
    set_limits(min(known) / 2, 2 * max(known))
    set_scale("log")


def _leave_off_the_scale(axes: Axes, rows: Sequence[Row], set_limits: Callable[[float, float], Any]) -> None:
    """A fully digital reference can gain so much that the hybrid schemes' curves would merge. A note then has it."""
    rows = [row for row in rows if not math.isnan(row.gain_pct)]
    gains = [(row.gain_pct, np.nan_to_num(row.gain_ci95)) for row in rows if row.hardware != "digital"]
    hybrid = [gain + side * spread for gain, spread in gains for side in (-1, 1)]
    low = min(hybrid, default=0)
    high = max(hybrid, default=0)
    far = {row.scheme for row in rows if row.hardware == "digital" and row.gain_pct - high > high - low > 0}
    if not far:
        return
    lines = []
    for label, own in wording.by_scheme(row for row in rows if row.scheme in far).items():
        ends = dict.fromkeys(f"{pick(row.gain_pct for row in own):+.0f}".replace("-", "−") for pick in (min, max))
        lines.append(f"{label} is off the scale: {' to '.join(ends)}%")
    set_limits(low - 0.08 * (high - low), high + (0.08 + 0.11 * len(lines)) * (high - low))
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.text(0.99, 0.99, "\n".join(lines), transform=axes.transAxes, ha="right", va="top", size="small", bbox=paper)


def points(axes: Axes, rows: Sequence[Row], y: str) -> None:
    """A line for each scheme, where nothing was swept."""
    quantity = QUANTITIES[y]
    looks = style.styles_of(rows)
    names = wording.legends(rows)
    for place, row in enumerate(rows):
        value, spread = quantity.of(row)
        if not math.isnan(value):
            axes.errorbar(value, place, xerr=spread, capsize=2, **looks[row.scheme] | {"linestyle": "none"})
            text = f"{value:{quantity.spec}}"
            axes.annotate(text, (value, place), (0, 5), textcoords="offset points", ha="center", fontsize=7)
    ticks = [names[row.scheme] if row.relabelled else names[row.scheme].replace(" (", "\n(", 1) for row in rows]
    axes.set_yticks(range(len(rows)), ticks)
    axes.margins(x=0.12)
    axes.set(xlabel=quantity.titled(rows[0]), ylim=(len(rows) - 0.5, -0.7))
    if y == "gain":
        _leave_off_the_scale(axes, rows, axes.set_xlim)
    elif _is_logarithmic(y):
        _logarithmic(axes.set_xscale, axes.set_xlim, [quantity.of(row).value for row in rows])
    else:
        axes.set_xlim(left=min(0, axes.get_xlim()[0]) if axes.dataLim.x0 < 0 else 0)


def caption(row: Row, *facts: str, has_bars: bool = True) -> str:
    """The conditions of a figure, as one line."""
    return ", ".join([*facts, f"{row.draws:,} draws"]) + ("; bars: 95% intervals" if has_bars else "")


def compose(figure: Figure, rows: Sequence[Row], x: str | None, y: str, title: str | None = None) -> None:
    """A whole figure. Without ``x`` it shows one point. An empty ``title`` leaves nothing on top."""
    axes = figure.subplots()
    notes = wording.figure_notes(rows, figure.get_figwidth())
    if x is None:
        figure.set_figheight(0.9 + 0.36 * len(rows))
        points(axes, rows, y)
        if notes:
            figure.supxlabel("\n".join(_wrapped(note, figure) for note in notes), fontsize="small")
    else:
        style.legend(figure, against(axes, rows, x, y), notes=notes)
    facts = [*wording.held(rows[0], x or ""), *wording.common_terms(rows)]
    has_bars = any(not math.isnan(QUANTITIES[y].of(row).ci95) for row in rows)
    entitle(figure, title, caption(rows[0], *facts, has_bars=has_bars))


def entitle(figure: Figure, title: str | None, otherwise: str) -> None:
    """Give ``figure`` the ``title``: with None the text ``otherwise``, and with "" none."""
    if title != "":
        figure.suptitle(_wrapped(title or otherwise, figure), fontsize="medium")


def _wrapped(text: str, figure: Figure) -> str:
    return text if "$" in text else textwrap.fill(text, int(16 * figure.get_figwidth()), break_on_hyphens=False)


def file_name(x: str | None, y: str) -> str:
    """The name of the figure of ``y`` against ``x``, such as "gain_vs_snr"."""
    return y if x is None else f"{y}_vs_{'snr' if x == LEVEL else x}"


def draw_summary(rows: Sequence[Row], folder: Path, at: Mapping[str, float] | None = None) -> None:
    """The sum-rate and the paired gain against each setting that varies, the others held near their defaults."""
    further = choice.extra_axes(rows)
    drawn = [measure.column for measure in shown_in(Shown.FIGURE)]
    if wording.is_about_users(rows):
        drawn += [measure.column for measure in shown_in(Shown.CELL)]
    for axis, y in itertools.product(further, _those_of(rows, drawn)):
        with style.drawing(folder / file_name(axis, y)) as figure:
            compose(figure, *choice.along(rows, axis, y, at), y)
    rows = options.held(rows)
    varying: list[str | None] = [*wording.axes(rows)]
    usual = _those_of(rows, drawn)
    for x in varying or ([] if further else [None]):
        for y in [*usual, "rate_per_user"] if x == "users" else usual:
            # Against the level, every number of users has its own figure.
            for some in wording.slices(rows, "users") if x == LEVEL else [list(rows)]:
                name = file_name(x, y) + (f"_u{some[0].users}" if x == LEVEL else "")
                with style.drawing(folder / name) as figure:
                    compose(figure, wording.at_reference(some, x or "", at=at), x, y)


def _those_of(rows: Sequence[Row], quantities: Sequence[str]) -> list[str]:
    """Those of ``quantities`` that some of ``rows`` have, and then the gain."""
    return [*(y for y in quantities if any(map(QUANTITIES[y].cell, rows))), "gain"]
