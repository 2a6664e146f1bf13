import torch

import mmhp


class LongestWait(mmhp.Scheduler):
    """Serves the users whose best score, times the slots that they have waited, is largest."""

    name = "longest-wait"

    def pick(self, slot: mmhp.Slot) -> torch.Tensor:
        if slot.number == 0:
            self.waited = torch.ones_like(slot.mean_rates)  # [draw, user]
        picked = (self.waited * slot.scores.amax(-1)).topk(slot.count).indices
        self.waited = (self.waited + 1).scatter(1, picked, 1)
        return picked
