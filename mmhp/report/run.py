"""Adds the figures and the TensorBoard events to a run's folder."""

from dataclasses import replace

import torch

from mmhp.base.defaults import CANDIDATES
from mmhp.engine.answers import repeats
from mmhp.engine.assignment import assign
from mmhp.experiment.results.rows import Row
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.point import SweepPoint
from mmhp.physics.precoding import power
from mmhp.report import conflict, curves, options, style, tensorboard, users, wording

_SEARCHED_DRAWS = 200  # for one with a conflict
_RANKED_DRAWS = 2000  # whose channels are made again to rank their users


def write_report(run: Run, plan: Plan, details: bool = True) -> None:
    """``details`` adds the figures of single users and draws, at the point nearest to the paper's."""
    tensorboard.write_events(run.summary, run.folder / "tensorboard")
    curves.draw_summary(run.summary, run.folder / "figures")
    if not details:
        return
    crowded = [row for row in run.summary if row.users > row.rf_chains]
    rows = wording.at_reference(crowded, at={"users": max(run.users)}) if crowded else wording.at_reference(run.summary)
    rows = options.held(rows)
    key = run.key(rows[0].users, **rows[0].swept)
    _draw_users(run, key, plan.points[key], rows)
    if not crowded:
        _draw_conflict(run, plan.points[key], rows[0])


def _draw_users(run: Run, key: str, point: SweepPoint, rows: list[Row]) -> None:
    folder = run.folder / "figures"
    looks = style.styles_of(rows)
    names = wording.legends(rows)
    level = point.snr_db.index(rows[0].snr_db)
    title = ", ".join(wording.held(rows[0]))
    served = {}
    first = replace(point.draws, count=min(point.draws.count, _RANKED_DRAWS))
    for label in names:
        if (chosen := run.stored(key, "served", label)) is not None:
            served[label] = chosen[level, : first.count].copy()
    if any(row.min_rate is not None for row in rows):
        with style.drawing(folder / users.DISTRIBUTION) as figure:
            users.draw_distribution(figure, run.user_rates, rows)
        if wording.is_about_users(rows):
            with style.drawing(folder / users.CELL, (8, 3.3)) as figure:
                users.draw_cell(figure, run.user_rates, rows)
    if served and point.setup.users > point.setup.rf_chains:
        batches = (point.truth(some, rows[0].snr_db) for some in first.batches(point.batch_size))
        gains = torch.cat([power(batch.channel).mean((1, 3)).cpu() for batch in batches])
        caption = f"{title}, {first.count:,} draws"
        users.draw_served(gains.numpy(), served, names, looks, caption, folder / "served_users")


def _draw_conflict(run: Run, point: SweepPoint, row: Row) -> None:
    s = point.setup.snr_factor(row.snr_db)
    for some in replace(point.draws, count=min(point.draws.count, _SEARCHED_DRAWS)).batches(min(point.batch_size, 8)):
        responses = point.truth(some, row.snr_db)
        wanted = responses.mean_powers.argmax(-1)
        at = int(repeats(wanted).int().argmax())
        if repeats(wanted[at]):
            break
    scores = responses.scores(s)[at].cpu()
    counts = point.settings.candidates or [CANDIDATES]
    assigned = assign(scores, counts if len(counts) in (1, len(scores)) else CANDIDATES, backend="torch")
    rows = f"{row.users} users" if row.streams == 1 else f"{len(scores)} layers as users"
    title = f"Draw {some.start + at}: {rows}, {wording.told(row)}"
    path = run.folder / "figures" / "beam_conflict"
    conflict.draw_conflict(scores.numpy(), wanted[at].numpy(force=True), assigned.numpy(), title, path)
