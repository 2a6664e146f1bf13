import torch

import mmhp


class Unfolded(mmhp.Network):
    """A few steps of gradient ascent on the phases, from the paper's beams, with learned step sizes and momentum."""

    observes = "channel"
    hardware = "off-codebook"

    def __init__(self, steps: int = 5) -> None:
        super().__init__()
        self.sizes = torch.nn.Parameter(torch.tensor([0.1, 0.0]).repeat(steps, 1))

    def forward(self, seen: mmhp.FullChannel) -> torch.Tensor:
        phases = seen.codebook.analog(seen.assign(seen.scores), seen.channel).angle()  # [draw, antenna, rf_chain]
        move = torch.zeros_like(phases)
        for size, momentum in self.sizes:
            with torch.enable_grad():
                trial = phases.detach().requires_grad_()
                [slope] = torch.autograd.grad(seen.sum_rate(mmhp.PhaseShifters().analog(trial)).sum(), trial)
            move = size * slope / (slope.square().mean(1, keepdim=True).sqrt() + 1e-12) + momentum * move
            phases = phases + move
        return phases
