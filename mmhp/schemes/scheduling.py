"""Baselines for more users than RF chains: pick the users first, then their beams as the paper does."""

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.observation import Sweep
from mmhp.engine.selection import Selection
from mmhp.physics.setup import Setup
from mmhp.schemes.paper import FromHungarian


class _UsersFirst(FromHungarian):
    schedules = True
    cost = "one S × N assignment"

    def priority(self, seen: Sweep) -> Tensor:
        """[draw, user]; the highest are served."""
        raise NotImplementedError

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if torch.as_tensor(self.candidates or 1).numel() > 1 and setup.users > setup.rf_chains:
            raise InputError(
                f"Scheme '{self.label}' takes one number of candidates for all users; give one, not a list."
            )

    def select(self, seen: Sweep) -> Selection:
        served = self.priority(seen).topk(min(seen.users, seen.rf_chains)).indices.sort().values
        scores = seen.scores.gather(1, served[..., None].expand(-1, -1, seen.codebook.size))
        return Selection(seen.assign(scores, self.candidates), served=served)


class StrongestUsers(_UsersFirst):
    """Serves the users with the most power over the whole sweep."""

    name = "strongest-users"
    source = "norm-based scheduling"

    def priority(self, seen: Sweep) -> Tensor:
        return seen.mean_powers.sum(-1)


class RandomUsers(_UsersFirst):
    """Serves users chosen at random."""

    name = "random-users"
    source = "random scheduling"

    def priority(self, seen: Sweep) -> Tensor:
        return seen.uniform(seen.users)
