import torch

import mmhp


class MyNetwork(mmhp.Network):
    """Corrects each score from the user's own and the other users' scores on that codeword."""

    observes = "sweep"

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.Linear(2, width), torch.nn.SiLU(), torch.nn.Linear(width, 1))

    def forward(self, seen: mmhp.Sweep) -> torch.Tensor:
        own = seen.scores.to(next(self.parameters()).dtype)  # [draw, user, codeword]
        others = own.sum(1, keepdim=True) - own
        return own + self.layers(torch.stack([own, others], -1))[..., 0]
