"""Figures of a summary: rates against SNR and against users."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmhp.base.statistics import Estimate
from mmhp.experiment.summary import Row
from mmhp.report import style, wording

SUM_RATE = "Sum-rate (bit/s/Hz)"


def plot(axes: Axes, rows: Sequence[Row], x: Callable[[Row], float], y: Callable[[Row], Estimate]) -> dict[str, Any]:
    """One curve for each scheme, with its 95% intervals as bars; returns the legend's entries."""
    groups, handles = wording.by_scheme(rows), {}
    for (label, found), look in zip(groups.items(), style.styles(groups).values(), strict=True):
        places, (values, spreads) = [x(row) for row in found], np.array([y(row) for row in found]).T
        axes.errorbar(
            places, values, spreads, fmt="none", ecolor=look["color"], elinewidth=0.8, capsize=1.5, capthick=0.8
        )
        [line] = axes.plot(places, values, markevery=-(-len(found) // 24), **look)
        handles[f"{label} ({wording.observed(found[0])})"] = line
    return handles


def against_level(axes: Axes, rows: Sequence[Row]) -> dict[str, Any]:
    handles = plot(axes, rows, wording.level, lambda row: row.rate)
    axes.set(xlabel="{} ({})".format(*wording.level_name(rows[0])), ylabel=SUM_RATE, ylim=(0, None))
    return handles


def against_users(axes: Axes, rows: Sequence[Row]) -> dict[str, Any]:
    handles = plot(
        axes, rows, lambda row: row.users, lambda row: Estimate(row.sum_rate / row.users, row.ci95 / row.users)
    )
    counts = sorted({row.users for row in rows})
    axes.set(xlabel="Users", ylabel="Rate per user (bit/s/Hz)", ylim=(0, None), xticks=counts[:: -(-len(counts) // 12)])
    return handles


def caption(row: Row, *facts: str) -> str:
    return f"{', '.join([*facts, f'{row.draws:,} draws'])}; bars: 95% intervals"


def draw_summary(rows: Sequence[Row], folder: Path) -> None:
    counts = list(dict.fromkeys(row.users for row in rows))
    swept = len({wording.level(row) for row in rows}) > 1
    for users in counts if swept else ():
        some = [row for row in rows if row.users == users]
        with style.drawing(folder / f"sum_rate_vs_snr_u{users}") as figure:
            axes = figure.subplots()
            style.legend(figure, against_level(axes, some))
            axes.set_title(caption(rows[0], f"{users} users"))
    reference = wording.at_reference_level(rows)
    if len(counts) > 1:
        with style.drawing(folder / "rate_per_user_vs_users") as figure:
            axes = figure.subplots()
            style.legend(figure, against_users(axes, reference))
            axes.set_title(caption(rows[0], wording.point(reference[0])))
    elif not swept:
        _draw_point(rows, folder / "sum_rate")


def _draw_point(rows: Sequence[Row], path: Path) -> None:
    names = [f"{row.scheme}\n({wording.observed(row)})" for row in rows]
    with style.drawing(path, (4.2 + 0.07 * max(len(row.scheme) for row in rows), 1 + 0.4 * len(rows))) as figure:
        axes = figure.subplots()
        for place, (row, look) in enumerate(zip(rows, style.styles(row.scheme for row in rows).values(), strict=True)):
            axes.errorbar(row.sum_rate, place, xerr=row.ci95, capsize=2, **look | {"linestyle": "none"})
            axes.annotate(
                f"{row.sum_rate:.2f}",
                (row.sum_rate, place),
                (0, 6),
                textcoords="offset points",
                ha="center",
                fontsize=8,
            )
        axes.set_yticks(range(len(rows)), names)
        axes.set(xlabel=SUM_RATE, xlim=(0, 1.1 * max(row.sum_rate for row in rows) or 1), ylim=(len(rows) - 0.5, -0.7))
        figure.suptitle(caption(rows[0], f"{rows[0].users} users", wording.point(rows[0])), fontsize=9)
