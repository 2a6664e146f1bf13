import torch

import mmhp


class TwoEnded(mmhp.Network):
    """From the phases of the singular vectors, a few steps up the rate at both ends, with learned sizes and momenta."""

    observes = "both-ends"
    hardware = "off-codebook"

    def __init__(self, steps: int = 6) -> None:
        super().__init__()
        self.sizes = torch.nn.Parameter(torch.tensor([0.05, 0.0]).repeat(steps, 2, 1))  # [step, end, 2]

    def forward(self, seen: mmhp.BothEnds) -> mmhp.Selection:
        form = mmhp.PhaseShifters().analog  # gives phases the modulus that their array needs
        left, _, right = torch.linalg.svd(seen.channel[:, 0], full_matrices=False)
        ends = [right[:, :, : seen.streams].flatten(1, 2).mH.angle(), left[..., : seen.user_chains].angle()]
        moves = [torch.zeros_like(phases) for phases in ends]
        for of_the_step in self.sizes:
            with torch.enable_grad():
                tried = [phases.detach().requires_grad_() for phases in ends]
                slopes = torch.autograd.grad(seen.sum_rate(form(tried[0]), combiners=form(tried[1])).sum(), tried)
            for end, (size, momentum) in enumerate(of_the_step):
                scale = slopes[end].square().mean(-2, keepdim=True).sqrt() + 1e-12
                moves[end] = size * slopes[end] / scale + momentum * moves[end]
                ends[end] = ends[end] + moves[end]
        return mmhp.Selection(analog=form(ends[0]), combiners=form(ends[1]))
