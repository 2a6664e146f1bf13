"""The dirty-paper sum capacity where users have several antennas, through the dual uplink."""

import math

import torch
from torch import Tensor

from mmhp.physics.precoding import top_eigenpairs
from mmhp.physics.stages import water_filled

_ROUNDS = 40
_CLOSE_ENOUGH = 1e-4  # the duality gap, as a share of the capacity


def matrix_capacity(channel: Tensor, s: float, total_power: float) -> Tensor:
    """mean_k max_Q log₂ det(I + s Σ_u H_uᴴ Q_u H_u), with each Q_u ⪰ 0 and Σ tr Q_u = ``total_power``.

    The Q_u come from the iterative water-filling of Jindal, Rhee, Vishwanath, Jafar and Goldsmith. For one user that is
    exact at once. What is left of the duality gap is added, so the result is never below the capacity.

    Args:
        channel: [..., subcarrier, user, user_antenna, antenna].
        s: the SNR factor.
        total_power: on each subcarrier.

    Returns:
        [...], in bit/s/Hz.
    """
    users = channel.shape[-3]
    rows = channel.flatten(-3, -2).to(torch.complex128)
    gram = (rows @ rows.mH).flatten(0, -3) * (s * total_power)
    shares, gap = _best_shares(gram.detach(), users)
    nats = (_log_det(gram, shares) + gap).view(channel.shape[:-3])
    return (nats.mean(-1) / math.log(2)).to(channel.real.dtype)


def _best_shares(gram: Tensor, users: int) -> tuple[Tensor, Tensor]:
    """Q [problem, user, user_antenna, user_antenna], whose traces add up to 1, and its duality gap [problem]."""
    shares = _filled(_blocks(gram, users))
    gaps = torch.zeros_like(gram[:, 0, 0].real)
    going = torch.arange(len(gram), device=gram.device)
    for done in range(_ROUNDS + 1):
        own_gram = gram[going]
        own = shares[going]
        slopes = _blocks(torch.linalg.solve_ex(_system(own_gram, own), own_gram).result, users)
        steepest = top_eigenpairs(slopes, 1)[0].amax((1, 2))
        gaps[going] = (steepest - (slopes * own.mT).real.sum((1, 2, 3))).clamp(min=0)
        if done == _ROUNDS or users == 1 or gram.is_meta:
            break
        value = _log_det(own_gram, own)
        is_open = gaps[going] > _CLOSE_ENOUGH * value
        going = going[is_open]
        if not len(going):
            break
        shares[going] = _improved(own_gram[is_open], own[is_open], slopes[is_open])
    return shares, gaps


def _improved(gram: Tensor, shares: Tensor, slopes: Tensor) -> Tensor:
    """The best of a few steps from ``shares`` towards each user's best reply. The step 1/U always gains."""
    identity = torch.eye(shares.shape[-1], device=shares.device)
    without_own_signal = torch.linalg.solve_ex(identity - slopes @ shares, slopes).result
    replies = _filled(without_own_signal.nan_to_num(0, 0, 0))
    tried = torch.stack([shares.lerp(replies, step) for step in {1.0, 0.5, 1 / shares.shape[1]}])
    best = _log_det(gram, tried).argmax(0)
    return tried[best, torch.arange(len(best), device=best.device)]


def _filled(gains: Tensor) -> Tensor:
    """Water-filling over the eigenvectors of all users' ``gains`` [problem, user, user_antenna, user_antenna]."""
    values, vectors = top_eigenpairs(gains, gains.shape[-1])
    powers = water_filled(values.flatten(1), 1).view_as(values)
    return (vectors * powers[..., None, :]) @ vectors.mH


def _blocks(matrices: Tensor, users: int) -> Tensor:
    """Each user's block on the diagonal of ``matrices``: [problem, user, user_antenna, user_antenna]."""
    by_user = matrices.unflatten(2, (users, -1)).unflatten(1, (users, -1))
    return by_user.diagonal(dim1=1, dim2=3).movedim(-1, 1)


def _system(gram: Tensor, shares: Tensor) -> Tensor:
    """I + A Q, for the matrix Q with the blocks ``shares`` on its diagonal."""
    product = torch.einsum("...iur,...urc->...iuc", gram.unflatten(-1, shares.shape[-3:-1]), shares).flatten(-2)
    return product + torch.eye(gram.shape[-1], device=gram.device)


def _log_det(gram: Tensor, shares: Tensor) -> Tensor:
    return torch.linalg.slogdet(_system(gram, shares)).logabsdet
