"""Where in angle and distance each scheme's analog beams are focused, on one draw."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.experiment.results.rows import Row
from mmhp.physics.near_field import focus_phases, wavelength_m
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power
from mmhp.report import style, wording
from mmhp.report.patterns import recomputed

_DISTANCES = 72
_FARTHEST = 25  # times the nearest ring's distance
_RANGE_DB = 15


class Focus(NamedTuple):
    """The gain of the best of a scheme's beams at each point."""

    row: Row
    sines: Tensor  # [direction]
    distances_m: Tensor  # [distance]
    gains_db: Tensor  # [distance, direction], against a perfect beam
    users: Tensor  # [user, 2], the sine and the distance at which a beam would serve each one best


def focus_of(row: Row, draw: int) -> Focus | None:
    """The beams of ``row`` on one draw, or None if it has no analog ones."""
    setup, analog, channel = recomputed(row, draw)
    if analog is None:
        return None
    if len(setup.array_shape) > 1:
        raise InputError("The figure of the focus is for a line of antennas; for a panel, take --y patterns.")
    polar = setup.polar
    sines = torch.linspace(-1, 1, 4 * setup.antennas + 1, dtype=torch.float64)
    distances_m = polar.nearest_m / 2 * (2 * _FARTHEST) ** torch.linspace(0, 1, _DISTANCES, dtype=torch.float64)
    gains = []
    at_users = []
    for nearness in wavelength_m(polar.carrier_hz) / distances_m:
        phases = focus_phases(sines[:, None], nearness, (setup.antennas,))
        responses = phasor(phases, channel.dtype) / setup.antennas**0.5
        gains.append(power(responses.conj() @ analog).amax(-1))
        at_users.append(power(channel @ responses.mT).mean(0))
    best = torch.stack(at_users, 1).flatten(1).argmax(1)
    users = torch.stack([sines[best % len(sines)], distances_m[best // len(sines)]], -1)
    return Focus(row, sines, distances_m, 10 * torch.stack(gains).clamp(min=1e-9).log10(), users)


def draw_focus(figure: Figure, found: Sequence[Focus]) -> None:
    """A panel for each scheme."""
    names = wording.legends([focus.row for focus in found])
    figure.set_figheight(0.7 + 1.35 * len(found))
    panels = figure.subplots(len(found), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (row, sines, distances_m, gains_db, users) in zip(panels, found, strict=True):
        image = axes.pcolormesh(sines, distances_m, gains_db, cmap="Blues", vmin=-_RANGE_DB, vmax=0, rasterized=True)
        [marks] = axes.plot(*users.T, "o", markerfacecolor="none", color="#D55E00", markersize=5)
        axes.set(yscale="log", xlim=(-1, 1), xticks=(-1, -0.5, 0, 0.5, 1), ylabel="Distance (m)")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_title(names[row.scheme], loc="left")
        axes.grid(False)
    panels[-1].set_xlabel("sin θ")
    figure.colorbar(image, ax=list(panels), label="Gain against a perfect beam (dB)", aspect=15 * len(found), pad=0.02)
    style.legend(figure, {"A user's strongest point": marks})
