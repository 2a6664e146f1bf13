"""Figures of single users: how their rates are spread, and who is served."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.report import style

Looks = Mapping[str, dict[str, Any]]


def draw_distribution(
    rates: Mapping[str, np.ndarray], names: Mapping[str, str], looks: Looks, title: str, path: Path
) -> None:
    """``rates`` are each scheme's quantiles, at equal steps from 0 to 1."""
    with style.drawing(path) as figure:
        axes, handles = figure.subplots(), {}
        for place, label in enumerate(rates):
            look = looks[label]
            shares = np.linspace(0, 1, len(rates[label]))
            [handles[names[label]]] = axes.plot(
                rates[label], shares, markevery=(0.03 + 0.025 * (place % 4), 0.11), **look
            )
        axes.set(xlabel="Rate of a user (bit/s/Hz)", ylabel="Share of users at or below", ylim=(0, 1.02), title=title)
        style.legend(figure, handles)


def draw_served(
    gains: np.ndarray, served: Mapping[str, np.ndarray], names: Mapping[str, str], looks: Looks, title: str, path: Path
) -> None:
    """How often the n-th strongest user is served, from ``gains`` [draw, user] and ``served`` [draw, stream]."""
    draws, users = gains.shape
    ranks = np.argsort(np.argsort(-gains))
    with style.drawing(path) as figure:
        axes, handles = figure.subplots(), {}
        for label in served:
            look = looks[label]
            share = (
                np.bincount(np.take_along_axis(ranks, served[label].astype(np.intp), 1).ravel(), minlength=users)
                / draws
            )
            spread, places = 196 * np.sqrt(share * (1 - share) / draws), np.arange(1, users + 1)
            axes.fill_between(
                places, 100 * share - spread, 100 * share + spread, color=look["color"], alpha=0.2, linewidth=0
            )
            [handles[names[label]]] = axes.plot(places, 100 * share, markevery=-(-users // 32), **look)
        axes.set(
            xlabel="User's rank by channel gain (1 = strongest)",
            ylabel="Served (% of draws)",
            title=f"{title}; bands: 95% intervals",
        )
        axes.locator_params("x", integer=True)
        style.legend(figure, handles)
