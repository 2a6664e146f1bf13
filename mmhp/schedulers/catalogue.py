"""The built-in schedulers, by the names that ``--scheduler`` takes."""

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.kernels.rates import rates
from mmhp.physics.fairness import fair_weights
from mmhp.physics.phases import phasor
from mmhp.physics.randomness import Draws
from mmhp.schedulers.interface import Scheduler, Slot

_SUBCARRIERS = 4  # the most that the stand-in channel has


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
    """Serves the users with the best rates times 1/(mean rate so far + 0.1), and looks at how they go together.

    It adds users one at a time, each with its best free codeword, for the largest weighted sum of the MMSE rates.
    Powers do not tell the channel's phases, so those rates are of a stand-in channel with the measured powers and fixed
    random phases. With ``interference=False`` it goes by the weighted scores alone.
    """

    name = "proportional-fair"

    def __init__(self, interference: bool = True) -> None:
        if not isinstance(interference, bool):
            raise InputError(f"interference must be true or false; got {interference!r}.")
        self.interference = interference

    def weights(self, slot: Slot) -> Tensor:
        return fair_weights(slot.mean_rates)

    def pick(self, slot: Slot) -> Tensor:
        weights = self.weights(slot)
        if not self.interference:
            return _best(weights * slot.scores.amax(-1), slot.count)
        stand_in = _stand_in(slot.powers)
        draws, users = weights.shape
        rows = torch.arange(draws, device=weights.device)[:, None, None]
        everyone = torch.arange(users, device=weights.device).expand(draws, -1)
        picked = everyone[:, :0]
        beams = everyone[:, :0]
        for _ in range(slot.count):
            # Each user is tried in turn: [draw, user who is tried, user or beam in the set]
            free_beams = slot.scores.scatter(2, beams[:, None].expand(-1, users, -1), -1.0).argmax(-1)
            tried_users = _each_added(picked, everyone)
            tried_beams = _each_added(beams, free_beams)
            effective = stand_in[rows[..., None], tried_users[..., None], tried_beams[:, :, None]].flatten(0, 1)
            guessed = rates(effective.movedim(-1, 1).contiguous(), None, None, [slot.s], "mmse", slot.backend)
            merits = (guessed.view_as(tried_users) * weights[rows, tried_users]).sum(-1)
            best = merits.scatter(1, picked, -torch.inf).argmax(1, keepdim=True)
            picked = torch.cat([picked, best], 1)
            beams = torch.cat([beams, free_beams.gather(1, best)], 1)
        return picked


def _best(merits: Tensor, count: int) -> Tensor:
    return merits.argsort(dim=1, descending=True, stable=True)[:, :count]


def _stand_in(powers: Tensor) -> Tensor:
    """A channel with these ``powers`` [draw, subcarrier, user, codeword]: [draw, user, codeword, some subcarriers]."""
    sampled = powers[:, :: -(-powers.shape[1] // _SUBCARRIERS)]
    turns = Draws(1, stream="training").uniform("stand-in", *sampled.shape[1:]).to(sampled)
    return (sampled.sqrt() * phasor(2 * torch.pi * turns)).movedim(1, -1)


def _each_added(held: Tensor, added: Tensor) -> Tensor:
    """The set ``held`` [draw, place] with each one of ``added`` [draw, user] at its end: [draw, user, place]."""
    return torch.cat([held[:, None].expand(-1, added.shape[1], -1), added[..., None]], -1)


BUILT_IN = {kind.name: kind for kind in (RoundRobin, MaxRate, ProportionalFair)}
