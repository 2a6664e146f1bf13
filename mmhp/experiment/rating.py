"""The sum-rate of a design that a caller brings, as one differentiable function."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults, memory
from mmhp.base.defaults import BACKENDS
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError, one_of, whole
from mmhp.experiment.arguments import complex_tensor, one_snr
from mmhp.kernels.backend import plain, resolve
from mmhp.kernels.rates import rates
from mmhp.physics import held_out, rate
from mmhp.physics.precoding import within_power
from mmhp.physics.stages import STAGES
from mmhp.physics.streams import rates_of_design


def sum_rate(
    channel: Any,
    analog: Any,
    snr_db: float = 14,
    *,
    precoder: str = defaults.PRECODER,
    backend: str = "auto",
    digital: Any = None,
    combiners: Any = None,
    streams: int | None = None,
) -> Tensor:
    """The sum-rate [...] in bit/s/Hz that ``analog`` and a digital precoder give on ``channel``.

    It is Σ_u mean_k log₂(1 + SINR), where user u has SINR = |g_uu|² / (Σ_{j≠u} |g_uj|² + 1/s) on subcarrier k,
    G = H[k] F_RF F_BB[k], and s = SNR / K. It is differentiable in the channel, both precoders and the combiners.

    With ``combiners`` W, a user decodes its streams together. For G = WᴴH[k] F_RF F_BB[k], and G_u the user's own
    columns, it gets mean_k [log₂ det(s G Gᴴ + WᴴW) − log₂ det(s G Gᴴ − s G_u G_uᴴ + WᴴW)].

    Args:
        channel: [..., subcarrier, user, antenna]. With ``combiners``, [..., subcarrier, user, user_antenna, antenna].
        analog: F_RF, [..., antenna, rf_chain]. Any matrix will do: the digital precoder sets the transmit power.
        snr_db: one SNR.
        precoder: the digital stage, as for :func:`evaluate`.
        backend: "auto", "kernels" or "torch".
        digital: F_BB [..., subcarrier, rf_chain, stream], in place of that stage. On a subcarrier where
            ‖F_RF F_BB‖² exceeds the number of users, it is scaled down to that.
        combiners: W, [..., user, user_antenna, user_chain]. Any matrix will do. For one chain, the last axis may be
            left out.
        streams: of each user. By default, as many as ``digital`` has, or else one for each of the user's chains.
    """
    of_a_user = "antenna" if combiners is None else "user_antenna, antenna"
    given = {
        "channel": complex_tensor(channel, "channel", f"..., subcarrier, user, {of_a_user}"),
        "analog": complex_tensor(analog, "analog", "..., antenna, rf_chain"),
    }
    if digital is not None:
        given["digital"] = complex_tensor(digital, "digital", "..., subcarrier, rf_chain, user")
    if combiners is not None:
        given["combiners"] = complex_tensor(combiners, "combiners", "..., user, user_antenna")
    elif streams not in (None, 1):
        raise InputError("Several streams need the users' combiners; add combiners=[draw, user, user_antenna, chain].")
    snr_db = one_snr(snr_db, "sum_rate")
    stage = one_of("precoder", precoder, STAGES)
    backend = one_of("backend", backend, BACKENDS)
    if plain("kernels", *given.values()) and held_out.comes_from_weights(given["analog"]):
        held_out.warn_of_training_on(given["channel"])
    dtype = functools.reduce(torch.promote_types, (part.dtype for part in given.values()), torch.complex64)
    device = next((part.device for part in given.values() if not part.is_cpu), given["channel"].device)
    with memory.reported(), full_precision():
        parts = {name: part.to(device, dtype) for name, part in given.items()}
        if combiners is None:
            return _with_one_antenna(snr_db, stage, backend, **parts)
        return _with_combiners(snr_db, stage, streams, **parts)


def _with_one_antenna(
    snr_db: float, stage: str, backend: str, channel: Tensor, analog: Tensor, digital: Tensor | None = None
) -> Tensor:
    # Five axes are also a stack of batches, but then the beams belong to the second axis, or to the first two.
    if channel.ndim == 5 and analog.shape[:-2] in ((), (1,), channel.shape[:1]):
        raise InputError(
            f"The channel {tuple(channel.shape)} has five axes, so its users seem to have several antennas; add "
            "combiners=[draw, user, user_antenna, user_chain]. If its first two axes both list draws, give analog "
            "two such axes too; they may have the size 1."
        )
    _require_fit(channel, channel.shape[:-3], analog, "user, antenna")
    effective = rate.effective_channel(channel, analog)
    overlap = rate.analog_overlap(analog)
    _require_finite(effective)
    s = rate.snr_factor(snr_db, channel.shape[-3])
    if digital is not None:
        return _given_rate(effective, overlap, digital, s)
    shape = effective.shape[:-3]
    chains = analog.shape[-1]
    flat = effective.reshape(-1, *effective.shape[-3:])
    overlap = overlap.expand(*shape, chains, chains).reshape(-1, 1, chains, chains)
    backend = resolve(backend, len(flat) * math.prod(channel.shape[-3:]))
    return rates(flat, None, overlap, [s], stage, backend).sum(-1).reshape(shape)


def _with_combiners(
    snr_db: float,
    stage: str,
    streams: int | None,
    channel: Tensor,
    analog: Tensor,
    combiners: Tensor,
    digital: Tensor | None = None,
) -> Tensor:
    *draws, subcarriers, users, antennas, _ = channel.shape
    _require_fit(channel, draws, analog, "user, user_antenna, antenna")
    if combiners.shape == (*draws, users, antennas):
        combiners = combiners[..., None]
    if combiners.shape[-3:-1] != (users, antennas) or not _broadcast(draws, combiners.shape[:-3]):
        raise InputError(
            f"combiners must be [draw, user, user_antenna, user_chain], here {(*draws, users, antennas)} and the "
            f"chains, for a channel [draw, subcarrier, user, user_antenna, antenna]; got {tuple(combiners.shape)}."
        )
    chains = combiners.shape[-1]
    if streams is None:
        streams = chains if digital is None else max(1, digital.shape[-1] // users)
    if whole("streams", streams) > chains:
        raise InputError(f"A user with {streams} streams needs as many columns in its combiner, and has {chains}.")
    if digital is not None:
        _require_digital(digital, draws, (subcarriers, analog.shape[-1], users * streams), "stream")
    for part in (channel, analog, combiners):
        _require_finite(part)
    s = rate.snr_factor(snr_db, subcarriers)
    return rates_of_design(channel, analog, combiners, s, streams, stage if digital is None else digital).sum(-1)


def _given_rate(effective: Tensor, overlap: Tensor, digital: Tensor, s: float) -> Tensor:
    subcarriers, users, chains = effective.shape[-3:]
    _require_digital(digital, effective.shape[:-3], (subcarriers, chains, users), "user")
    wide = within_power(digital.to(torch.complex128), overlap.unsqueeze(-3), users)
    return rate.user_rates(effective.to(wide.dtype), wide, s).sum(-1).to(effective.real.dtype)


def _require_fit(channel: Tensor, draws: Sequence[int], analog: Tensor, last_axes: str) -> None:
    if analog.shape[-2] != channel.shape[-1] or not _broadcast(draws, analog.shape[:-2]):
        raise InputError(
            f"The shapes must be [draw, subcarrier, {last_axes}] and [draw, antenna, rf_chain]; got channel "
            f"{tuple(channel.shape)} and analog {tuple(analog.shape)}."
        )


def _require_digital(digital: Tensor, draws: Sequence[int], sizes: tuple[int, ...], last_axis: str) -> None:
    if digital.shape[-3:] != sizes or not _broadcast(draws, digital.shape[:-3]):
        raise InputError(
            f"digital must be [draw, subcarrier, rf_chain, {last_axis}], here {(*draws, *sizes)}; "
            f"got {tuple(digital.shape)}."
        )


def _require_finite(values: Tensor) -> None:
    if plain("kernels", values) and not values.detach().sum().isfinite():
        raise InputError("The channel or an analog matrix holds NaN or Inf; remove or repair those draws.")


def _broadcast(one: Sequence[int], other: Sequence[int]) -> bool:
    return all(a == b or 1 in (a, b) for a, b in zip(one[::-1], other[::-1], strict=False))
