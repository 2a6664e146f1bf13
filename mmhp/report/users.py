"""Figures of single users: how their rates are spread, and who is served."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmhp.experiment.results.rows import Row
from mmhp.measures.every_user import FAIR_RATE
from mmhp.physics.fairness import FLOOR
from mmhp.report import curves, style, wording
from mmhp.report.quantities import QUANTITIES

DISTRIBUTION = "user_rate_distribution"
CELL = "cell"
_EDGE = 0.05  # the share of the users who are at the cell's edge
Looks = Mapping[str, dict[str, Any]]


def draw_distribution(
    figure: Figure, rates: Callable[[Row], np.ndarray | None], rows: Sequence[Row], title: str | None = None
) -> None:
    """``rows`` are those of one point. ``rates`` gives a row's [draw, user], if it has them."""
    _finish(figure, _distribution(figure.subplots(), rates, rows), rows, title)


def draw_cell(
    figure: Figure, rates: Callable[[Row], np.ndarray | None], rows: Sequence[Row], title: str | None = None
) -> None:
    """The distribution of the users' rates, and beside it each scheme's sum-rate against its fair rate."""
    left, right = figure.subplots(1, 2)
    handles = _distribution(left, rates, rows)
    left.axhline(_EDGE, color="0.4", linewidth=0.6)
    # The weak users are what tells schedulers apart, so the axis is stretched towards them.
    left.set_xscale("symlog", linthresh=FLOOR, linscale=0.4)
    left.set_xlim(left=0)
    left.xaxis.set_major_formatter("{x:g}")
    looks = style.styles_of(rows)
    fair = QUANTITIES[FAIR_RATE.column]
    for row in (row for row in rows if row.fair_rate is not None):
        look = looks[row.scheme] | {"linestyle": "none"}
        right.errorbar(row.fair_rate, row.sum_rate, row.ci95, fair.of(row).ci95, elinewidth=0.8, **look)
    right.set(xlabel=fair.label, ylabel=QUANTITIES["sum_rate"].label, xlim=(0, None), ylim=(0, None))
    _finish(figure, handles, rows, title)


def _distribution(axes: Axes, rates: Callable[[Row], np.ndarray | None], rows: Sequence[Row]) -> dict[str, Any]:
    """Draw a curve for each of ``rows`` that has users' rates, and return the legend's entries."""
    handles = {}
    looks = style.styles_of(rows)
    names = wording.legends(rows)
    shares = np.linspace(0, 1, 401)
    for place, row in enumerate(rows):
        if (own := rates(row)) is not None:
            marks = (0.03 + 0.025 * (place % 4), 0.11)
            quantiles = np.quantile(own, shares)
            [handles[names[row.scheme]]] = axes.plot(quantiles, shares, markevery=marks, **looks[row.scheme])
    axes.set(xlabel="Rate of a user (bit/s/Hz)", ylabel="Share of users at or below", ylim=(0, 1.02))
    return handles


def _finish(figure: Figure, handles: dict[str, Any], rows: Sequence[Row], title: str | None) -> None:
    style.legend(figure, handles, notes=wording.figure_notes(rows, figure.get_figwidth()))
    facts = [*wording.held(rows[0]), *wording.common_terms(rows), f"{rows[0].draws:,} draws"]
    curves.entitle(figure, title, ", ".join(facts))


def draw_served(
    gains: np.ndarray, served: Mapping[str, np.ndarray], names: Mapping[str, str], looks: Looks, title: str, path: Path
) -> None:
    """How often the n-th strongest user is served, from ``gains`` [draw, user] and ``served`` [draw, stream]."""
    draws, users = gains.shape
    ranks = np.argsort(np.argsort(-gains))
    with style.drawing(path) as figure:
        axes = figure.subplots()
        handles = {}
        for label in served:
            look = looks[label]
            served_ranks = np.take_along_axis(ranks, served[label].astype(np.intp), 1)
            share = np.bincount(served_ranks.ravel(), minlength=users) / draws
            spread = 196 * np.sqrt(share * (1 - share) / draws)
            places = np.arange(1, users + 1)
            low = 100 * share - spread
            high = 100 * share + spread
            axes.fill_between(places, low, high, color=look["color"], alpha=0.2, linewidth=0)
            [handles[names[label]]] = axes.plot(places, 100 * share, markevery=-(-users // 32), **look)
        axes.set(xlabel="User's rank by channel gain (1 = strongest)", ylabel="Served (% of draws)")
        axes.set_title(f"{title}; bands: 95% intervals")
        axes.locator_params("x", integer=True)
        style.legend(figure, handles)
