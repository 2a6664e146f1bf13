"""The step that comes before all others where there are slots: a scheduler picks the users who are served."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError
from mmhp.engine.answers import repeats
from mmhp.engine.step import Costs, Step
from mmhp.physics.checks import require
from mmhp.physics.setup import Setup
from mmhp.schedulers.interface import Scheduler, Slot


@dataclass(frozen=True)
class Scheduling(Step):
    """Asks ``scheduler`` for a slot's users and their weights. With None, the scheme meets all users."""

    scheduler: Scheduler | None = field(default=None, compare=False)

    def __call__(
        self, number: int, mean_rates: Tensor, setup: Setup, s: float, sweep: Callable[[], Any]
    ) -> tuple[Tensor | None, Tensor | None]:
        """The users [draw, rf_chain] in rising order, or None for all; and their weights, or None for equal ones."""
        scheduler = self.scheduler
        if scheduler is None:
            return None, None
        slot = Slot(number, setup.streams // setup.user_streams, mean_rates.clone(), s, setup.backend, sweep)
        with torch.no_grad(), blamed(scheduler.label):
            picked = scheduler.pick(slot) if setup.users > setup.rf_chains else None
            weights = None if type(scheduler).weights is Scheduler.weights else scheduler.weights(slot)
        who = f"The scheduler '{scheduler.label}'"
        if setup.users > setup.rf_chains:
            picked = _checked_users(who, picked, slot.count, mean_rates)
        if weights is not None:
            weights = _checked_weights(who, weights, mean_rates)
            weights = weights if picked is None else weights.gather(1, picked)
        return picked, weights

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {} if self.scheduler is None else {"scheduler": self.scheduler.label}


def _checked_users(who: str, returned: Any, count: int, like: Tensor) -> Tensor:
    draws, users = like.shape
    is_index = isinstance(returned, Tensor) and not (returned.is_floating_point() or returned.dtype == torch.bool)
    if not is_index or returned.shape != (draws, count):
        got = f"{returned.dtype} {tuple(returned.shape)}" if isinstance(returned, Tensor) else type(returned).__name__
        raise InputError(f"{who} must return the users' indices [draw, count] of shape {(draws, count)}; got {got}.")
    picked = returned.to(like.device, torch.long).sort().values
    require((picked >= 0) & (picked < users), f"{who} picked a user outside 0 to {users - 1}; indices are zero-based.")
    require(~repeats(picked), f"{who} picked one user twice; name each user at most once.")
    return picked.clamp(0, users - 1)


def _checked_weights(who: str, returned: Any, like: Tensor) -> Tensor:
    if not isinstance(returned, Tensor) or returned.shape != like.shape or returned.is_complex():
        raise InputError(f"{who} must give real weights [draw, user], shaped as slot.mean_rates is.")
    weights = returned.to(like)
    require((weights >= 0) & weights.isfinite(), f"{who} gave a weight that is negative or not finite; clamp it.")
    return weights
