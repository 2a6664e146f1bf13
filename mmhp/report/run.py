"""Adds the figures and the TensorBoard events to a run's folder."""

from collections.abc import Iterator

import numpy as np
import torch

from mmhp.engine.assignment import assign
from mmhp.engine.batch import Batch
from mmhp.engine.constraints import repeats
from mmhp.experiment.plan import Plan
from mmhp.experiment.run_folder import Run
from mmhp.experiment.summary import Row
from mmhp.link.precoding import power
from mmhp.link.randomness import Draws
from mmhp.link.rate import snr_factor
from mmhp.report import conflict, curves, tensorboard, users, wording
from mmhp.schemes.paper import CANDIDATES

_SEARCHED_DRAWS = 200  # for one with a conflict
_RANKED_DRAWS = 2000  # whose channels are made again to rank their users


def write_report(run: Run, plan: Plan, details: bool = True) -> None:
    """``details`` adds the figures of single users and draws, at the point nearest to the paper's."""
    tensorboard.write_events(run.summary, run.folder / "tensorboard")
    curves.draw_summary(run.summary, run.folder / "figures")
    if not details:
        return
    crowded = [count for count, setup in plan.setups.items() if count > setup.rf_chains]
    count = max(crowded) if crowded else min(run.users, key=lambda count: abs(count - wording.REFERENCE_USERS))
    rows = [row for row in wording.at_reference_level(run.summary) if row.users == count]
    _draw_users(run, plan, rows)
    if not crowded:
        _draw_conflict(run, plan, rows[0])


def _draw_users(run: Run, plan: Plan, rows: list[Row]) -> None:
    count, folder = rows[0].users, run.folder / "figures"
    point, title = plan.snr_db[count].index(rows[0].snr_db), f"{count} users, {wording.point(rows[0])}"
    names = {row.scheme: f"{row.scheme} ({wording.observed(row)})" for row in rows}
    quantiles, served, draws = {}, {}, min(plan.draws, _RANKED_DRAWS)
    for label in names:
        quantiles[label] = np.quantile(np.asarray(run.array(count, "user_rate", label))[point], np.linspace(0, 1, 401))
        if (chosen := run.array(count, "served", label)) is not None:
            served[label] = chosen[point, :draws].copy()
    users.draw_distribution(quantiles, names, f"{title}, {plan.draws:,} draws", folder / "user_rate_distribution")
    if count > plan.setups[count].rf_chains:
        gains = torch.cat([power(channel).mean((1, 3)).cpu() for _, channel in _batches(plan, count, draws)])
        users.draw_served(gains.numpy(), served, names, f"{title}, {draws:,} draws", folder / "served_users")


def _draw_conflict(run: Run, plan: Plan, row: Row) -> None:
    setup, draws = plan.setups[row.users], min(plan.draws, _SEARCHED_DRAWS)
    s = snr_factor(row.snr_db, setup.subcarriers)
    for some, channel in _batches(plan, row.users, draws):
        batch = Batch(channel, setup, some, s)
        wanted = batch.mean_powers.argmax(-1)
        at = int(repeats(wanted).int().argmax())
        if repeats(wanted[at]):
            break
    scores = batch.scores(s)[at].cpu()
    assigned = assign(scores, plan.settings.candidates or CANDIDATES, backend=setup.backend)
    title = f"Draw {some.start + at}: {row.users} users, {wording.point(row)}"
    conflict.draw_conflict(
        scores.numpy(), wanted[at].numpy(force=True), assigned.numpy(), title, run.folder / "figures" / "beam_conflict"
    )


def _batches(plan: Plan, count: int, draws: int) -> Iterator[tuple[Draws, torch.Tensor]]:
    for some in Draws(draws, plan.settings.seed).batches(plan.batch_size(count)):
        yield some, plan.channels(count, some)
