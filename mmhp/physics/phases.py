"""Steering vectors and phase shifters."""

import math

import torch
from torch import Tensor

LIGHT_M_S = 299_792_458


def phasor(phase: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """e^(j·phase), rounded to the complex ``dtype`` only once it is formed."""
    real = phase.dtype if dtype is None else dtype.to_real()
    return torch.complex(phase.cos().to(real), phase.sin().to(real))


def plane_wave(steps: Tensor, shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    """e^(j Σ_a steps_a n_a) on a grid of ``shape``, the last index running fastest: [..., axis] → [..., antenna].

    A long axis is the outer product of a coarse and a fine one, which takes 2√N sines in place of N.
    """
    wave = None
    for step, size in zip(steps.unbind(-1), shape, strict=True):
        fine = min(size, 16)
        counts = torch.arange(max(fine, -(-size // fine)), dtype=step.dtype, device=step.device)
        line = phasor(step[..., None] * counts[:fine], dtype)
        if size > fine:
            line = _outer(phasor(step[..., None] * (fine * counts[: -(-size // fine)]), dtype), line)[..., :size]
        wave = line if wave is None else _outer(wave, line)
    assert wave is not None
    return wave


def _outer(slow: Tensor, fast: Tensor) -> Tensor:
    return (slow[..., None] * fast[..., None, :]).flatten(-2)


def rounded(phase: Tensor, bits: int | None) -> Tensor:
    """``phase`` at the nearest multiple of 2π / 2^bits. The gradient passes straight through."""
    if bits is None:
        return phase
    spacing = 2 * math.pi / 2**bits
    return (phase.detach() / spacing).round() * spacing + (phase - phase.detach())


def with_delays(analog: Tensor, delays: Tensor, offsets_hz: Tensor) -> Tensor:
    """F_RF[k] with true time delays: each entry is turned by e^(−j2π (f_k − f_c) τ).

    Args:
        analog: the phase shifters as they act at the carrier, [..., antenna, rf_chain].
        delays: τ in seconds, [..., delay, rf_chain]. Each feeds an equal run of neighbouring antennas.
        offsets_hz: f_k − f_c, [subcarrier].

    Returns:
        [..., subcarrier, antenna, rf_chain].
    """
    turns = phasor(-2 * math.pi * offsets_hz[:, None, None] * delays.double()[..., None, :, :], analog.dtype)
    return (analog.unflatten(-2, (delays.shape[-2], -1))[..., None, :, :, :] * turns[..., None, :]).flatten(-3, -2)
