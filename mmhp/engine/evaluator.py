"""Runs schemes on one batch: observation → selection → constraints → digital precoder → rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.timing import CLOCK
from mmhp.engine.batch import Batch, Check
from mmhp.engine.constraints import checked
from mmhp.engine.hardware import Codewords
from mmhp.engine.observation import observe
from mmhp.engine.rules import digital_stage, rules_of
from mmhp.engine.scheme import OWN, Scheme
from mmhp.engine.setup import Setup
from mmhp.engine.snapshots import Snapshots, make_batch
from mmhp.engine.transmission import transmit
from mmhp.link.randomness import Draws

_CPU_BATCH_BYTES = 15 * 2**20  # a double-precision copy stays below the size from which glibc maps fresh pages
_ACCELERATOR_BATCH_BYTES = 256 * 2**20


@dataclass
class BatchResult:
    """One scheme's results on one batch.

    Attributes:
        arrays: those that a :class:`mmhp.Result` has, each [snr, draw, ...]. Only a bound gives its sum_rate.
        precoder: the digital stage that was used.
        digital_from_select: whether that was its own, and made from what the scheme observes.
    """

    arrays: dict[str, Tensor] = field(default_factory=dict)
    readings: int | None = None
    transmissions: int | None = None
    feedback_bits: int | None = None
    precoder: str = ""
    digital_from_select: bool = False


def default_batch_size(setup: Setup, dtype: torch.dtype, device: torch.device) -> int:
    """As many draws as spread the cost of a batch's Python on a CPU, or fill an accelerator."""
    width = max(max(setup.antennas, setup.codebook.size) * setup.user_antennas, 4 * setup.users)
    size = setup.subcarriers * setup.users * width * dtype.itemsize
    if device.type != "cpu":
        return max(1, _ACCELERATOR_BATCH_BYTES // size)
    threads = torch.get_num_threads()
    return max(1, min(1024, max(_CPU_BATCH_BYTES // size // threads, 1) * threads, _ACCELERATOR_BATCH_BYTES // size))


def run_snapshots(
    snapshots: Snapshots,
    setup: Setup,
    draws: Draws,
    schemes: Mapping[str, Scheme],
    factors: Sequence[float],
    keep_precoders: bool = False,
) -> tuple[dict[str, BatchResult], list[Check]]:
    """:func:`run_batch` behind the users' combiners, and the checks that it put off."""
    scored = any(scheme.uses_snr and scheme.observes != "probes" for scheme in schemes.values())
    each_snr = setup.noisy_sweep and setup.user_shape is not None  # the noise decides the combiners too
    parts, pending = [], []
    for some in [[s] for s in factors] if each_snr else [factors]:
        batch = make_batch(snapshots, setup, draws, some[0], scored)
        parts.append(run_batch(batch, schemes, some, keep_precoders))
        pending += batch.pending
    for name, outcome in parts[0].items():
        outcome.arrays = _joined([part[name].arrays for part in parts])
    return parts[0], pending


def _joined(parts: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    """Along the SNRs."""
    return parts[0] if len(parts) == 1 else {key: torch.cat([part[key] for part in parts]) for key in parts[0]}


def run_batch(
    batch: Batch, schemes: Mapping[str, Scheme], factors: Sequence[float], keep_precoders: bool = False
) -> dict[str, BatchResult]:
    """Evaluate every scheme at every SNR factor."""
    batch.check_finite()
    outcomes = {name: BatchResult() for name in schemes}
    parts: dict[str, list[dict[str, Tensor]]] = {name: [] for name in schemes}
    # SNR is the outer loop, so that schemes share its scores.
    for point, s in enumerate(factors):
        for name, scheme in schemes.items():
            each_snr = scheme.uses_snr or scheme.observes == "probes" or batch.setup.noisy_sweep or scheme.is_bound
            if each_snr or not point:
                own = [s] if each_snr else factors
                parts[name].append(_run(batch, scheme, s if each_snr else None, own, keep_precoders, outcomes[name]))
    for name, found in parts.items():
        arrays = _joined(found)
        if batch.combiners is not None:
            arrays["combiners"] = batch.combiners.expand(len(factors), *batch.combiners.shape)
        batch.require(
            next(iter(arrays.values())).detach().sum().isfinite(),
            f"The rates of '{name}' overflow at this SNR and channel gain; lower the SNR, or normalise the channel.",
        )
        outcomes[name].arrays = arrays
    return outcomes


def _run(
    batch: Batch, scheme: Scheme, s: float | None, factors: Sequence[float], keep: bool, outcome: BatchResult
) -> dict[str, Tensor]:
    setup = batch.setup
    if scheme.is_bound:
        return {"sum_rate": scheme.bound(batch.channel, factors[0], setup.streams)[None]}
    rules, reference = rules_of(scheme, setup), batch.exact.best_powers
    if isinstance(rules.hardware, Codewords):
        batch = batch.with_phase_bits(rules.hardware.bits)
    seen = observe(rules, batch, s)
    begun = CLOCK.now()
    with torch.set_grad_enabled(torch.is_grad_enabled() and batch.channel.requires_grad), blamed(scheme):
        returned = scheme.select(seen)
    seconds = CLOCK.now() - begun
    selection = checked(returned, scheme, rules.hardware, batch)
    outcome.readings, outcome.transmissions = seen.readings, seen.transmissions
    if setup.user_antennas > 1 and seen.transmissions is not None:
        probes = seen.transmissions if rules.observes == "probes" else 0  # a scheme's sweep is the combiners' own
        outcome.transmissions = setup.user_antennas * setup.codebook.size + probes
    outcome.feedback_bits = seen.feedback_bits
    outcome.precoder = digital_stage(scheme, setup, selection)
    outcome.digital_from_select = outcome.precoder == OWN and selection.digital is not None
    arrays = transmit(batch, scheme, rules.hardware, outcome.precoder, selection, factors, keep, reference)
    if batch.channel.is_cpu:  # an accelerator would have to be waited for
        arrays["select_ms"] = torch.full((len(factors), seen.draws), 1000 * seconds / seen.draws)
    return arrays
