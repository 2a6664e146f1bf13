"""Figures of single users: how their rates are spread, and who is served."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmhp.experiment.results.rows import Row
from mmhp.report import curves, style, wording

DISTRIBUTION = "user_rate_distribution"
Looks = Mapping[str, dict[str, Any]]


def draw_distribution(
    figure: Figure, rates: Callable[[Row], np.ndarray | None], rows: Sequence[Row], title: str | None = None
) -> None:
    """``rows`` are those of one point. ``rates`` gives a row's [draw, user], if it has them."""
    axes = figure.subplots()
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
