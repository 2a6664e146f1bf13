"""The rates of users who each decode several streams together.

Each of U users has an analog combiner W with C columns, and gets L ≤ C streams. With G = WᴴH F_RF F_BB, and G_u its
own L columns, its rate is

    mean_k [log₂ det(s G Gᴴ + WᴴW) − log₂ det(s G Gᴴ − s G_u G_uᴴ + WᴴW)].

That is what the best digital combiner achieves. It stays the same if W is made orthonormal, so here WᴴW = I.

The first L rows of WᴴH are the user's layers. Schemes and digital stages take each layer for a user with one stream,
who has the power 1 and the SNR factor s/L. That is the same as the power 1/L and the factor s.
"""

import math

import torch
from torch import Tensor

from mmhp.physics.combining import combined, orthonormal
from mmhp.physics.precoding import power, within_power
from mmhp.physics.rate import analog_overlap, effective_channel
from mmhp.physics.stages import STAGES


def joint_rates(amplitudes: Tensor, s: float) -> Tensor:
    """Each user's rate [..., user] in bit/s/Hz.

    Args:
        amplitudes: G, [..., subcarrier, user, user_chain, stream]. The streams of one user follow each other.
        s: the SNR factor. The noise has the variance 1/s on each chain, and is white.
    """
    own, disturbance = _parts(amplitudes, s)
    nats = _log_det(disturbance + s * (own @ own.mH)) - _log_det(disturbance)
    return nats.mean(-2) / math.log(2)


def stream_sinrs(amplitudes: Tensor, s: float) -> Tensor:
    """Each stream's SINR at a linear MMSE receiver, [..., subcarrier, user, stream of that user].

    That is 1 / [(I + s G_uᴴ D⁻¹ G_u)⁻¹]_ll − 1, where D is the covariance of the noise and the other users' streams.
    The arguments are those of :func:`joint_rates`.
    """
    own, disturbance = _parts(amplitudes, s)
    if own.shape[-2] == 1:
        return s * power(own)[..., 0] / disturbance.real[..., 0]
    strengths = s * own.mH @ torch.linalg.solve_ex(disturbance, own).result
    errors = torch.linalg.inv_ex(strengths + torch.eye(own.shape[-1], device=own.device)).inverse
    return (1 / errors.diagonal(dim1=-2, dim2=-1).real - 1).clamp(min=0)


def _parts(amplitudes: Tensor, s: float) -> tuple[Tensor, Tensor]:
    """G_u [..., user, user_chain, own stream], and I + s Σ G_v G_vᴴ over the other users v."""
    users, chains, streams = amplitudes.shape[-3:]
    wide = amplitudes.to(torch.complex128)
    own = wide.unflatten(-1, (users, -1)).diagonal(dim1=-4, dim2=-2).movedim(-1, -3)
    # Masking, unlike subtracting the user's own part from the whole, cannot cancel at high SNR.
    owners = torch.arange(streams, device=wide.device) // (streams // users)
    others = wide * (owners != torch.arange(users, device=wide.device)[:, None, None])
    return own, s * (others @ others.mH) + torch.eye(chains, device=wide.device)


def _log_det(matrices: Tensor) -> Tensor:
    """log det of matrices I + AAᴴ, by Gauss's elimination. They are small and many, which LAPACK is slow at."""
    total = torch.zeros_like(matrices[..., 0, 0].real)
    for _ in range(matrices.shape[-1]):
        pivot = matrices[..., :1, :1].real.clamp(min=0.5)  # It is at least 1, but for rounding at absurd SNRs.
        total = total + pivot[..., 0, 0].log()
        matrices = matrices[..., 1:, 1:] - matrices[..., 1:, :1] * (matrices[..., :1, 1:] / pivot)
    return total


def rates_of_design(
    channel: Tensor, analog: Tensor, combiners: Tensor, s: float, streams: int, digital: Tensor | str
) -> Tensor:
    """Each user's rate [..., user] with a design for both ends; differentiable in all of its parts.

    Args:
        channel: [..., subcarrier, user, user_antenna, antenna].
        analog: F_RF, [..., antenna, rf_chain].
        combiners: W, [..., user, user_antenna, user_chain].
        s: the SNR factor SNR / K.
        streams: L, for each user.
        digital: the name of a digital stage, or F_BB [..., subcarrier, rf_chain, stream]. On a subcarrier where
            ‖F_RF F_BB‖² exceeds the number of users, it is scaled down to that.
    """
    users = channel.shape[-3]
    beamformed = effective_channel(channel.flatten(-3, -2), analog).unflatten(-2, (users, -1)).to(torch.complex128)
    effective = combined(beamformed, orthonormal(combiners.to(beamformed.dtype))).unflatten(-2, (users, -1))
    overlap = analog_overlap(analog).unsqueeze(-3)
    if isinstance(digital, str):
        layers = effective[..., :streams, :].flatten(-3, -2)
        precoder = STAGES[digital].precoder(layers, s / streams, overlap, streams) / math.sqrt(streams)
    else:
        precoder = within_power(digital.to(effective.dtype), overlap, users)
    amplitudes = (effective.flatten(-3, -2) @ precoder).unflatten(-2, (users, -1))
    return joint_rates(amplitudes, s).to(channel.real.dtype)
