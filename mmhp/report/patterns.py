"""The analog beams that each scheme forms on one draw."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.experiment.description import require_same_inputs
from mmhp.experiment.naming.registry import expanded
from mmhp.experiment.results.rows import Row
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings
from mmhp.physics.codebook import DftCodebook
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.report import style, wording

_DIRECTIONS = 4096  # about so many are drawn
_RANGE_DB = 25


class Beams(NamedTuple):
    """The beams' patterns along the array's longer axis. Across that axis, each beam counts at its best."""

    row: Row
    sines: Tensor  # [direction]
    gains_db: Tensor  # [direction, rf_chain], over one antenna
    users: Tensor  # [user], the sine of each one's strongest direction


def recomputed(row: Row, draw: int) -> tuple[Setup, Tensor | None, Tensor]:
    """The set-up of ``row``, and on one draw its F_RF, if it has one, and the channel [subcarrier, user, antenna].

    A run does not store its precoders, so that draw is computed again.
    """
    run, stored = row.origin
    if not 0 <= draw < row.draws:
        raise InputError(f"{run.folder} has the draws 0 to {row.draws - 1}; choose one of those with --draw.")
    key = run.key(stored.users, **stored.swept)
    spec = dict(zip(run.infos[key], expanded(run.settings.schemes or []), strict=True))[stored.scheme]
    level = {"snr_db" if row.tx_power_dbm is None else "tx_power_dbm": wording.level(row)}
    changes = {"schemes": [str(spec)], "device": "cpu", "baseline": None}
    plan = Plan(Settings.make(run.settings.values() | run.points[key] | level | changes), adding=True)
    require_same_inputs(run.descriptions.values(), plan.descriptions.values(), f"Cannot draw the beams of {run.folder}")
    point = plan.first
    analog = next(iter(point.run(draw, 1, keep_precoders=True).analog.values()), None)
    channel = point.truth(replace(point.draws, count=1, start=draw), point.snr_db[0]).channel[0]
    return point.setup, None if analog is None else analog[0, 0], channel


def beams_of(row: Row, draw: int) -> Beams | None:
    """The patterns of the beams of ``row`` on one draw, or None if it has no analog ones."""
    setup, analog, channel = recomputed(row, draw)
    if setup.codebook.array is None:
        raise InputError("With a codebook of your own, the array's directions are unknown; leave patterns out of --y.")
    if analog is None:
        return None
    panel = setup.array.panel
    fine = DftCodebook(panel, max(1, round((_DIRECTIONS / math.prod(panel)) ** (1 / len(panel)))))
    axis = panel.index(max(panel))

    def pattern(rows: Tensor) -> Tensor:
        """The power of both polarisations together."""
        return power(fine.project(rows.unflatten(-1, (-1, fine.antennas)))).sum(-2)

    def along(powers: Tensor) -> Tensor:
        return powers if len(fine.grid) == 1 else powers.unflatten(1, fine.grid).amax(2 - axis)

    sines = fine.sines(torch.arange(fine.size))[:, axis].unique()
    gains = along(pattern(analog.mH)) * fine.antennas
    users = sines[along(pattern(channel).mean(0)).argmax(-1)]
    return Beams(row, sines, 10 * gains.clamp(min=1e-9).log10().T, users)


def draw_patterns(figure: Figure, found: Sequence[Beams]) -> None:
    """A panel for each scheme, and in it a curve for each RF chain."""
    rows = [beams.row for beams in found]
    looks = style.styles_of(rows)
    names = wording.legends(rows)
    top = math.ceil(max(float(beams.gains_db.max()) for beams in found))
    figure.set_figheight(0.7 + 0.95 * len(found))
    panels = figure.subplots(len(found), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (row, sines, gains_db, users) in zip(panels, found, strict=True):
        axes.plot(sines, gains_db, color=looks[row.scheme]["color"], linewidth=0.5)
        [marks] = axes.plot(users, [top + 2] * len(users), "v", color="black", markersize=3)
        axes.set(xlim=(-1, 1), xticks=(-1, -0.5, 0, 0.5, 1), ylim=(top - _RANGE_DB, top + 4), ylabel="Gain (dB)")
        axes.set_title(names[row.scheme], loc="left")
    panels[-1].set_xlabel("sin θ")
    style.legend(figure, {"A user's strongest direction": marks})
