"""Runs schemes on one batch: observation → selection → constraints → digital precoder → rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from mmhp.engine.batch import Batch
from mmhp.engine.constraints import check_power, checked
from mmhp.engine.observation import observe
from mmhp.engine.scheme import Scheme, Selection
from mmhp.engine.setup import Setup
from mmhp.kernels.dispatch import take_columns
from mmhp.link import rate

_CPU_BATCH_BYTES = 8 * 2**20
_ACCELERATOR_BATCH_BYTES = 256 * 2**20


@dataclass
class Outcome:
    """One scheme's results on one batch.

    ``arrays`` holds user_rate and, where they apply, beams, served, analog and digital: each [snr, draw, ...].
    """

    arrays: dict[str, Tensor] = field(default_factory=dict)
    readings: int | None = None
    transmissions: int | None = None


def default_batch_size(setup: Setup, dtype: torch.dtype, device: torch.device) -> int:
    """As many draws as keep the beamspace in a CPU's cache, or fill an accelerator."""
    width = max(setup.antennas, setup.codebook.size, 4 * setup.users)
    size = setup.subcarriers * setup.users * width * dtype.itemsize
    if device.type != "cpu":
        return max(1, _ACCELERATOR_BATCH_BYTES // size)
    threads = torch.get_num_threads()
    return max(1, min(1024, max(_CPU_BATCH_BYTES // size // threads, 1) * threads, _ACCELERATOR_BATCH_BYTES // size))


def run_batch(
    batch: Batch, schemes: Mapping[str, Scheme], factors: Sequence[float], keep_precoders: bool = False
) -> dict[str, Outcome]:
    """Evaluate every scheme at every SNR factor."""
    batch.check_finite()
    outcomes = {name: Outcome() for name in schemes}
    parts: dict[str, list[dict[str, Tensor]]] = {name: [] for name in schemes}
    # SNR is the outer loop, so that schemes share its scores.
    for point, s in enumerate(factors):
        for name, scheme in schemes.items():
            uses_snr = scheme.uses_snr or scheme.observes == "probes"
            if point and not uses_snr:
                continue
            seen = observe(scheme.observes, batch, s if uses_snr else None, scheme.probes)
            with torch.set_grad_enabled(torch.is_grad_enabled() and batch.channel.requires_grad):
                selection = checked(scheme.select(seen), scheme, batch)
            outcomes[name].readings, outcomes[name].transmissions = seen.readings, seen.transmissions
            parts[name].append(_transmit(batch, scheme, selection, [s] if uses_snr else factors, keep_precoders))
    for name, found in parts.items():
        arrays = {
            key: torch.cat([part[key] for part in found]) if len(found) > 1 else found[0][key] for key in found[0]
        }
        batch.require(
            arrays["user_rate"].detach().sum().isfinite(),
            f"The rates of '{name}' overflow at this SNR and channel gain; lower the SNR, or normalise the channel.",
        )
        outcomes[name].arrays = arrays
    return outcomes


def _transmit(
    batch: Batch, scheme: Scheme, selection: Selection, factors: Sequence[float], keep: bool
) -> dict[str, Tensor]:
    setup, beams, served = batch.setup, selection.beams, selection.served
    overlap = None
    if beams is not None:
        source = batch.beamspace
        if scheme.allows_conflicts or not setup.codebook.orthonormal:
            overlap = setup.codebook.overlap(beams)
    elif selection.analog is not None:
        source, overlap = rate.effective_channel(batch.channel, selection.analog), rate.analog_overlap(selection.analog)
    else:
        source = batch.channel
    exact = selection.digital is None and setup.pilots is None
    columns = beams
    if beams is not None and (keep or served is not None or not exact):
        source, columns = take_columns(source, beams), None
    if served is not None:
        source = _take_users(source, served)

    digitals = [] if exact and not keep else _digital_precoders(batch, scheme, selection, source, overlap, factors)
    if exact:
        sets, overlaps = (None if part is None else part[:, None] for part in (columns, overlap))
        rates = batch.rates(source, sets, overlaps, factors)[:, :, 0]
    else:
        wide = source.to(torch.complex128)
        rates = torch.stack(
            [rate.user_rates(wide, f.to(wide.dtype), s) for f, s in zip(digitals, factors, strict=True)]
        )
        rates = rates.to(source.dtype.to_real())

    found = {"beams": beams, "served": served}
    if keep:
        found["analog"] = selection.analog if beams is None else setup.codebook.analog(beams, source)
    arrays = {key: value.expand(len(factors), *value.shape) for key, value in found.items() if value is not None}
    if served is not None:
        rates = rates.new_zeros(*rates.shape[:2], setup.users).scatter(2, arrays["served"], rates)
    if keep:
        arrays["digital"] = torch.stack(digitals).to(source.dtype)
    return {"user_rate": rates, **arrays}


def _digital_precoders(
    batch: Batch,
    scheme: Scheme,
    selection: Selection,
    effective: Tensor,
    overlap: Tensor | None,
    factors: Sequence[float],
) -> list[Tensor]:
    if selection.digital is not None:
        check_power(selection.digital, overlap, scheme, batch)
        return [selection.digital] * len(factors)
    setup, wide = batch.setup, effective.to(torch.complex128)
    estimates = [wide] * len(factors)
    if setup.pilots is not None:
        noise = batch.noise("pilots", effective.shape[-1])
        noise = noise if selection.served is None else _take_users(noise, selection.served)
        estimates = [wide + noise * (s * setup.pilots) ** -0.5 for s in factors]
    return [rate.digital_precoder(h, s, overlap, setup.precoder) for h, s in zip(estimates, factors, strict=True)]


def _take_users(source: Tensor, served: Tensor) -> Tensor:
    return source.gather(2, served[:, None, :, None].expand(-1, source.shape[1], -1, source.shape[3]))
