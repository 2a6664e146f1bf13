"""The built-in schedulers, by the names that ``--scheduler`` takes."""

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.physics.fairness import fair_weights
from mmhp.schedulers.interface import Scheduler, Slot

_SHARED = 0.9  # the most of a user's power that one other user is taken to cost it


class RoundRobin(Scheduler):
    """Serves the next users, in turn."""

    name = "round-robin"

    def pick(self, slot: Slot) -> Tensor:
        draws, users = slot.mean_rates.shape
        turn = slot.number * slot.count + torch.arange(slot.count, device=slot.mean_rates.device)
        return (turn % users).expand(draws, -1)


class MaxRate(Scheduler):
    """Serves the users with the best scores."""

    name = "max-rate"

    def pick(self, slot: Slot) -> Tensor:
        return _best(slot.scores.amax(-1), slot.count)


class ProportionalFair(Scheduler):
    """Serves the users with the best rates times 1/(mean rate so far + 0.1), and keeps neighbours apart.

    It adds users one at a time, each for the largest weighted sum of rates. Two users whose sweeps look alike are taken
    to cost each other that share of their power. With ``interference=False`` it goes by the weighted scores alone.
    """

    name = "proportional-fair"

    def __init__(self, interference: bool = True) -> None:
        if not isinstance(interference, bool):
            raise InputError(f"interference must be true or false; got {interference!r}.")
        self.interference = interference

    def weights(self, slot: Slot) -> Tensor:
        return fair_weights(slot.mean_rates)

    def pick(self, slot: Slot) -> Tensor:
        weights = self.weights(slot).double()
        scores = slot.scores.amax(-1).double()
        if not self.interference:
            return _best(weights * scores, slot.count)
        sinrs = torch.exp2(scores) - 1
        # [draw, user, other]: the share of its SINR that a user keeps beside the other
        kept = 1 - _SHARED * _likeness(slot.mean_powers)
        is_picked = torch.zeros_like(sinrs, dtype=torch.bool)
        picks = []
        for _ in range(slot.count):
            losses = sinrs.log1p()[..., None] - (sinrs[..., None] * kept).log1p()
            merits = weights * sinrs.log1p() - ((weights * is_picked)[..., None] * losses).sum(1)
            best = merits.masked_fill(is_picked, -torch.inf).argmax(1, keepdim=True)
            is_picked = is_picked.scatter(1, best, True)
            sinrs = sinrs * kept.take_along_dim(best[:, None], 2)[..., 0].scatter(1, best, 1.0)
            picks.append(best)
        return torch.cat(picks, 1)


def _best(merits: Tensor, count: int) -> Tensor:
    return merits.argsort(dim=1, descending=True, stable=True)[:, :count]


def _likeness(powers: Tensor) -> Tensor:
    """How alike two users' channels can be with these ``powers``, from 0 to 1: [draw, user, other]."""
    amplitudes = torch.nn.functional.normalize(powers.double().sqrt(), dim=-1, eps=1e-150)
    return (amplitudes @ amplitudes.mT).square().clamp(max=1)


BUILT_IN = {kind.name: kind for kind in (RoundRobin, MaxRate, ProportionalFair)}
