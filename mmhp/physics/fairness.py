"""The fair rate, which proportional fairness raises."""

import torch
from torch import Tensor

FLOOR = 0.1  # bit/s/Hz that are added to each rate, so that one user with nothing does not make a product 0


def fair_rate(rates: Tensor) -> Tensor:
    """exp(mean_u log(r_u + 0.1)) − 0.1, the geometric mean of ``rates`` [..., user]: [...]."""
    return torch.log(rates + FLOOR).mean(-1).exp() - FLOOR


def fair_weights(rates: Tensor) -> Tensor:
    """1 / (r + 0.1): how much each further bit of a user with these ``rates`` raises Σ log(r + 0.1)."""
    return 1 / (rates + FLOOR)
