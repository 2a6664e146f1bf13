"""Achievable rates and interference-free scores, in bit/s/Hz."""

import math

import torch
from torch import Tensor

from mmhp.physics.precoding import power
from mmhp.physics.stages import STAGES


def snr_factor(snr_db: float, subcarriers: int) -> float:
    """s = ρ/(K U σ²) = SNR / K: the power of one stream on one subcarrier, over the noise."""
    return 10 ** (snr_db / 10) / subcarriers


def interference_free_scores(beamspace: Tensor, s: float) -> Tensor:
    """T(u, n) = mean_k log₂(1 + s |h_u[k] f_n|²): [..., subcarrier, user, codeword] → [..., user, codeword]."""
    return scores_of_powers(power(beamspace), s)


def scores_of_powers(powers: Tensor, s: float) -> Tensor:
    """:func:`interference_free_scores` from the ``powers`` |h_u[k] f_n|², which it overwrites."""
    return powers.mul_(s).log1p_().mean(-3) / math.log(2)


def user_rates(effective: Tensor, digital: Tensor, s: float) -> Tensor:
    """R_u = mean_k log₂(1 + s|h_u f_u|² / (s Σ_{i≠u} |h_u f_i|² + 1)), f_i being the columns of F_RF F_BB.

    Args:
        effective: the true H F_RF, [..., subcarrier, user, rf_chain].
        digital: F_BB, [..., subcarrier, rf_chain, user].
        s: the SNR factor.

    Returns:
        [..., user].
    """
    received = power(effective @ digital)
    signal = received.diagonal(dim1=-2, dim2=-1)
    # Masking, unlike subtracting the signal from the row's sum, cannot cancel at high SNR.
    others = 1 - torch.eye(received.shape[-1], dtype=received.dtype, device=received.device)
    interference = (received * others).sum(-1)
    return torch.log1p(signal / (interference + 1 / s)).mean(-2) / math.log(2)


def precoded_rates(
    effective: Tensor, s: float, overlap: Tensor | None = None, stage: str = "mmse", estimate: Tensor | None = None
) -> Tensor:
    """The users' rates with the digital ``stage``, which is built from ``estimate`` if there is one.

    ``overlap`` is F_RFᴴF_RF, [..., rf_chain, rf_chain]; None for orthonormal beams.
    """
    known = effective if estimate is None else estimate
    if estimate is not None or STAGES[stage].whitened:  # their precoders may be too large for single precision
        known = known.to(torch.complex128)
    digital = STAGES[stage].design(known, s, None if overlap is None else overlap.unsqueeze(-3))
    return user_rates(effective.to(digital.dtype), digital, s).to(effective.real.dtype)


def sum_rate(channel: Tensor, analog: Tensor, s: float, precoder: str = "mmse") -> Tensor:
    """The sum-rate [...] in bit/s/Hz that an analog precoder and a built-in digital stage give on a channel.

    It is :func:`mmhp.sum_rate` with no checks and no kernels, for ``torch.vmap`` and ``torch.compile``. ``channel`` is
    [..., subcarrier, user, antenna], ``analog`` is [..., antenna, rf_chain], and ``s`` is the SNR factor.
    """
    return precoded_rates(effective_channel(channel, analog), s, analog_overlap(analog), precoder).sum(-1)


def effective_channel(channel: Tensor, analog: Tensor) -> Tensor:
    """H[k] F_RF: [..., subcarrier, user, antenna] × [..., antenna, rf_chain] → [..., subcarrier, user, rf_chain]."""
    return (channel.flatten(-3, -2) @ analog).unflatten(-2, channel.shape[-3:-1])


def analog_overlap(analog: Tensor) -> Tensor:
    """F_RFᴴF_RF in double precision: [..., antenna, rf_chain] → [..., rf_chain, rf_chain]."""
    wide = analog.to(torch.complex128)
    return wide.mH @ wide


def probe_readings(responses: Tensor, noise: Tensor, s: float) -> Tensor:
    """mean_k |h_u[k] f_q + n|², n of variance 1/s.

    ``responses`` holds h·f and ``noise`` is CN(0, 1), both [..., subcarrier, user, probe]; the result is
    [..., user, probe].
    """
    return power(torch.add(responses, noise, alpha=s**-0.5)).mean(-3)
