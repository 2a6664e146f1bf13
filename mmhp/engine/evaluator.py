"""Runs schemes on one batch: observation → selection → constraints → digital precoder → rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.engine.batch import Batch
from mmhp.engine.constraints import checked
from mmhp.engine.observation import observe
from mmhp.engine.scheme import OWN, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.setup import Setup
from mmhp.engine.terms import terms_of
from mmhp.engine.transmission import brings_digital, transmit

_CPU_BATCH_BYTES = 15 * 2**20  # a double-precision copy stays below the size from which glibc maps fresh pages
_ACCELERATOR_BATCH_BYTES = 256 * 2**20


@dataclass
class Outcome:
    """One scheme's results on one batch.

    Attributes:
        arrays: user_rate and, where they apply, beams, served and the precoders; for a bound, sum_rate alone. Each is
            [snr, draw, ...].
        precoder: the digital stage that was used.
        advantage: what it knew that the run's noise keeps from the others; empty if nothing.
    """

    arrays: dict[str, Tensor] = field(default_factory=dict)
    readings: int | None = None
    transmissions: int | None = None
    precoder: str = ""
    advantage: str = ""


def default_batch_size(setup: Setup, dtype: torch.dtype, device: torch.device) -> int:
    """As many draws as spread the cost of a batch's Python on a CPU, or fill an accelerator."""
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
            each_snr = scheme.uses_snr or scheme.observes == "probes" or batch.setup.noisy_sweep or scheme.is_bound
            if each_snr or not point:
                own = [s] if each_snr else factors
                parts[name].append(_run(batch, scheme, s if each_snr else None, own, keep_precoders, outcomes[name]))
    for name, found in parts.items():
        arrays = {
            key: torch.cat([part[key] for part in found]) if len(found) > 1 else found[0][key] for key in found[0]
        }
        batch.require(
            next(iter(arrays.values())).detach().sum().isfinite(),
            f"The rates of '{name}' overflow at this SNR and channel gain; lower the SNR, or normalise the channel.",
        )
        outcomes[name].arrays = arrays
    return outcomes


def _run(
    batch: Batch, scheme: Scheme, s: float | None, factors: Sequence[float], keep: bool, outcome: Outcome
) -> dict[str, Tensor]:
    setup = batch.setup
    if scheme.is_bound:
        outcome.advantage = "the true channel" if setup.noisy_sweep or setup.pilots else ""
        return {"sum_rate": scheme.bound(batch.channel, factors[0], setup.streams)[None]}
    terms = terms_of(scheme, setup)
    seen = observe(terms, batch, s)
    with torch.set_grad_enabled(torch.is_grad_enabled() and batch.channel.requires_grad), blamed(scheme):
        returned = scheme.select(seen)
    selection = checked(returned, scheme, terms.hardware, batch)
    own = brings_digital(scheme, terms, selection)
    outcome.readings, outcome.transmissions = seen.readings, seen.transmissions
    outcome.precoder, outcome.advantage = OWN if own else terms.stage, _advantage(setup, scheme, selection, own)
    return transmit(batch, scheme, terms, selection, factors, keep)


def _advantage(setup: Setup, scheme: Scheme, selection: Selection, own: bool) -> str:
    from_select = own and selection.digital is not None
    exact = scheme.made_elsewhere or (scheme.observes == "channel" and not setup.noisy_sweep)
    if setup.pilots and from_select and exact:
        return "the exact channel, not the pilots"
    # With no analog stage, the effective channel is all of the channel.
    whole = selection.beams is None and selection.analog is None and not (setup.pilots or from_select)
    return "the exact channel, not the noisy sweep" if setup.noisy_sweep and (exact or whole) else ""
