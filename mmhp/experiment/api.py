"""The two functions of the Python interface, and the batch loop that the command line shares."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits, typed
from mmhp.base.defaults import PAPER_SCHEMES
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError, one_of, warn, whole
from mmhp.engine.batch import Batch, settle
from mmhp.engine.constraints import check_scheme
from mmhp.engine.evaluator import default_batch_size, run_batch
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.setup import Setup
from mmhp.experiment.registry import make_schemes
from mmhp.experiment.result import Result
from mmhp.experiment.summary import Info
from mmhp.kernels import dispatch
from mmhp.link import rate
from mmhp.link.codebook import Codebook
from mmhp.link.randomness import Draws


def evaluate(
    channel: Any,
    schemes: Any = PAPER_SCHEMES,
    snr_db: Any = 14,
    *,
    backend: str = "auto",
    codebook: Any = None,
    rf_chains: int | None = None,
    precoder: str = "mmse",
    pilots: int | None = None,
    probes: int | None = None,
    seed: int = 0,
    start: int = 0,
    batch_size: int | None = None,
    device: str | torch.device | None = None,
    keep_precoders: bool = False,
) -> Result:
    """Run schemes on the same channels. Rates are differentiable in a ``channel`` that requires a gradient.

    Args:
        channel: complex tensor or array [draw, subcarrier, user, antenna], used as given.
        schemes: names such as "hungarian(candidates=2)", checkpoints' paths, or your own schemes; a list, or a
            dict by label.
        snr_db: SNR = ρ/(Sσ²), one value or several.
        backend: "auto" takes the fastest that applies; "torch" is the definition.
        codebook: a :class:`mmhp.Codebook` or a matrix [antenna, codeword]; by default the DFT codebook.
        rf_chains: S; by default one for each user.
        precoder: "mmse" or "zf".
        pilots: build the digital precoder from an estimate with this many pilots; by default it is exact.
        probes: Q, for the schemes given by name that take power readings.
        seed: of the measurement noise.
        start: the number of the first draw, so that parts of a long run get the noise of the whole.
        batch_size: draws worked on at once; by default chosen for the device.
        device: where to compute; by default where ``channel`` is.
        keep_precoders: also return F_RF and F_BB.
    """
    channel = _complex(channel, "channel", "draw, subcarrier, user, antenna")
    if not channel.is_complex():
        warn("The channel is purely real, which a channel rarely is; check that its imaginary part was not lost.")
        channel = channel.to(torch.promote_types(channel.dtype, torch.complex64))
    draws, subcarriers, users, antennas = channel.shape
    if not isinstance(codebook, Codebook):
        codebook = Codebook.dft(antennas) if codebook is None else Codebook(codebook)
    setup = Setup(
        subcarriers, users, antennas, users if rf_chains is None else rf_chains, codebook, precoder, pilots, backend
    )
    points, made = checked_snrs(snr_db), make_schemes(schemes, probes=probes)
    check_schemes(made, Evaluation(setup, points))
    place = channel.device if device is None else choose_device(device)
    size = default_batch_size(setup, channel.dtype, place) if batch_size is None else whole("batch_size", batch_size)
    # Split, unlike a slice for each batch, gives autograd one node and no copies of the whole channel.
    batches = iter(channel.split(size))
    return run_draws(
        lambda _: next(batches).to(place, non_blocking=True),
        Draws(draws, seed, start),
        size,
        setup,
        made,
        points,
        keep_precoders,
    )


def sum_rate(channel: Any, analog: Any, snr_db: float = 14, *, precoder: str = "mmse", backend: str = "auto") -> Tensor:
    """The sum-rate [...] in bit/s/Hz behind ``analog`` and the digital precoder; differentiable in both.

    Args:
        channel: [..., subcarrier, user, antenna].
        analog: F_RF, [..., antenna, rf_chain]. Any matrix will do: each stream is scaled to unit power.
        snr_db: one SNR.
        precoder: "mmse" or "zf".
        backend: "auto" or "torch".
    """
    channel = _complex(channel, "channel", "..., subcarrier, user, antenna")
    analog = _complex(analog, "analog", "..., antenna, rf_chain")
    points, sizes = checked_snrs(snr_db), f"channel {tuple(channel.shape)} and analog {tuple(analog.shape)}"
    if len(points) > 1:
        raise InputError("sum_rate takes one SNR; call it once for each, or use mmhp.evaluate.")
    leading = zip(channel.shape[-4::-1], analog.shape[-3::-1], strict=False)
    if analog.shape[-2] != channel.shape[-1] or any(a != b and 1 not in (a, b) for a, b in leading):
        raise InputError(
            f"The shapes must be [draw, subcarrier, user, antenna] and [draw, antenna, rf_chain]; got {sizes}."
        )
    dtype = torch.promote_types(torch.promote_types(channel.dtype, analog.dtype), torch.complex64)
    effective = rate.effective_channel(channel.to(dtype), analog.to(dtype))
    if effective.is_cpu and not effective.detach().sum().isfinite():
        raise InputError("The channel or the analog precoder holds NaN or Inf; remove or repair those draws.")
    shape, chains = effective.shape[:-3], analog.shape[-1]
    overlap = rate.analog_overlap(analog).expand(*shape, chains, chains).reshape(-1, 1, chains, chains)
    factors = [rate.snr_factor(points[0], channel.shape[-3])]
    kinds = one_of("precoder", precoder, rate.PRECODERS), one_of("backend", backend, dispatch.BACKENDS)
    return (
        dispatch.rates(effective.reshape(-1, *effective.shape[-3:]), None, overlap, factors, *kinds)
        .sum(-1)
        .reshape(shape)
    )


def run_draws(
    channels: Callable[[Draws], Tensor],
    draws: Draws,
    batch_size: int,
    setup: Setup,
    schemes: Mapping[str, Scheme],
    snr_db: Sequence[float],
    keep_precoders: bool = False,
) -> Result:
    """Evaluate checked schemes on ``draws``, asking ``channels`` for one batch after another."""
    factors = [rate.snr_factor(snr, setup.subcarriers) for snr in snr_db]
    scored = any(scheme.uses_snr and scheme.observes != "probes" for scheme in schemes.values())
    parts: dict[tuple[str, str], list[Tensor]] = defaultdict(list)
    pending = []
    for some in draws.batches(batch_size):
        batch = Batch(channels(some), setup, some, factors[0] if scored else None)
        outcomes = run_batch(batch, schemes, factors, keep_precoders)
        pending += batch.pending
        del batch  # so that the next batch can take its memory
        for label, outcome in outcomes.items():
            for kind, array in outcome.arrays.items():
                parts[kind, label].append(array)
    settle(pending)
    infos = {
        label: Info(scheme.observes, scheme.hardware, setup.rf_chains, outcome.readings, outcome.transmissions)
        for (label, scheme), outcome in zip(schemes.items(), outcomes.values(), strict=True)
    }
    result = Result(list(snr_db), infos)
    for (kind, label), found in parts.items():
        getattr(result, kind)[label] = torch.cat(found, 1)
    result.sum_rate = {label: rates.sum(-1) for label, rates in result.user_rate.items()}
    return result


def check_schemes(schemes: Mapping[str, Scheme], evaluation: Evaluation) -> None:
    for scheme in schemes.values():
        check_scheme(scheme, evaluation.setup)
        scheme.check_evaluation(evaluation)


def checked_snrs(snr_db: Any) -> list[float]:
    try:
        points = typed.numbers(snr_db, "dB")
    except InputError as error:
        raise InputError(f"snr_db: {error}") from None
    if abs(far := max(points, key=abs)) > limits.SNR_DB:
        raise InputError(
            f"An SNR of {far:g} dB is beyond the limit of ±{limits.SNR_DB}; give it in dB, not as a ratio."
        )
    return points


def _complex(given: Any, name: str, axes: str) -> Tensor:
    """``given`` as a tensor with these axes, without a copy where none is needed."""
    if not isinstance(given, Tensor):
        array = np.asarray(given)
        if array.dtype.kind not in "iufc":
            raise InputError(
                f"{name} must be a complex tensor or array [{axes}]; for a file, use mmhp.load_channels(...).draw()."
            )
        usable = array.dtype.isnative and array.flags.writeable and min(array.strides, default=0) >= 0
        given = torch.from_numpy(array if usable else array.astype(array.dtype.newbyteorder("="), order="C"))
    count = axes.count(",")
    if (given.ndim < count if axes.startswith("...") else given.ndim != count + 1) or 0 in given.shape:
        raise InputError(
            f"{name} must be [{axes}], with no empty axis; got shape {tuple(given.shape)}. "
            "Add a missing axis with None."
        )
    if given.dtype == torch.complex32:
        raise InputError(f"{name} is complex32, which is too coarse; convert it to complex64.")
    return given.resolve_conj()
