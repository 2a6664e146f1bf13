"""The dirty-paper sum capacity of the downlink, through its dual uplink."""

import math

import torch
from torch import Tensor

from mmhp.physics.precoding import power

_ROUNDS = 10
_CENTRING = 0.08  # each round aims at this share of the present duality gap


def sum_capacity(channel: Tensor, s: float, total_power: float | None = None) -> Tensor:
    """mean_k max_p log₂ det(I + s diag(p) H Hᴴ), with p ≥ 0 and Σ p = ``total_power`` (by default U).

    The powers come from a primal-dual interior-point method. What is left of the duality gap is added, so the result
    is never below the capacity.

    Args:
        channel: [..., subcarrier, user, antenna].
        s: the SNR factor.
        total_power: on each subcarrier, in units of one stream's.

    Returns:
        [...], in bit/s/Hz.
    """
    wide = channel.to(torch.complex128)
    gram = (wide @ wide.mH) * (s * (total_power or channel.shape[-2]))
    shares = _best_shares(gram.detach())
    slopes = _sensitivity(gram.detach(), shares).diagonal(dim1=-2, dim2=-1).real
    gap = slopes.amax(-1) - (shares * slopes).sum(-1)
    value = torch.linalg.slogdet(_system(gram, shares)).logabsdet
    return ((value + gap).mean(-1) / math.log(2)).to(channel.real.dtype)


def _system(gram: Tensor, shares: Tensor) -> Tensor:
    return gram * shares[..., None, :] + torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)


def _sensitivity(gram: Tensor, shares: Tensor) -> Tensor:
    """M = (I + A diag(p))⁻¹A. The log-determinant has the gradient diag(M), and the Hessian −|M|²."""
    return torch.linalg.solve_ex(_system(gram, shares), gram).result


def _best_shares(gram: Tensor) -> Tensor:
    shares = torch.ones_like(gram[..., 0].real) / gram.shape[-1]
    slack = torch.ones_like(shares)
    for round_ in range(_ROUNDS):
        matrix = _sensitivity(gram, shares)
        if not round_:  # one unit for all SNRs and gains
            unit = matrix.diagonal(dim1=-2, dim2=-1).real.amax(-1, keepdim=True).clamp(min=1e-200)
        slopes = matrix.diagonal(dim1=-2, dim2=-1).real / unit
        barrier = _CENTRING * (shares * slack).mean(-1, keepdim=True) / shares
        curvature = power(matrix) / unit[..., None] + torch.diag_embed(slack / shares)
        sides = torch.stack([slopes + barrier, torch.ones_like(slopes)], -1)
        free, even = torch.linalg.solve_ex(curvature, sides).result.unbind(-1)
        step = (free - even * free.sum(-1, keepdim=True) / even.sum(-1, keepdim=True)).nan_to_num(0, 0, 0)
        shares, slack = _advance(shares, step), _advance(slack, barrier - slack * (1 + step / shares))
    return shares / shares.sum(-1, keepdim=True)


def _advance(values: Tensor, step: Tensor) -> Tensor:
    """The whole step, or as much of it as keeps every value positive."""
    return values + step / (-step / (0.99 * values)).amax(-1, keepdim=True).clamp(min=1)
