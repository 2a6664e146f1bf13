"""Takes one batch through every scheme's chain at every SNR, and keeps of each outcome what a result needs."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.digital import DigitalStep
from mmhp.engine.outcome import Outcome
from mmhp.engine.scheme import Scheme
from mmhp.engine.step import Costs
from mmhp.engine.wiring import Link, codebook_of
from mmhp.measures.rates import SUM_RATES
from mmhp.measures.table import RECORDINGS
from mmhp.physics.checks import require
from mmhp.physics.setup import Setup

_CPU_BATCH_BYTES = 15 * 2**20  # a double-precision copy stays below the size from which glibc maps fresh pages
_ACCELERATOR_BATCH_BYTES = 256 * 2**20
_MOST_CPU_DRAWS = 1024
_SNR_AXIS = 0
_DRAW_AXIS = 1


class Tally(NamedTuple):
    """What is kept of one scheme on one batch. An outcome itself holds the channels, and is too large to keep.

    Attributes:
        arrays: the recordings that apply to the scheme, by name. Each is [snr, draw, ...].
        costs: what its observation took.
        digital: the digital stage that it got. None for a bound.
        digital_from_select: whether it made its digital precoder from what it observes, and not from the pilots.
    """

    arrays: dict[str, Tensor]
    costs: Costs
    digital: DigitalStep | None
    digital_from_select: bool


def widest(setup: Setup, schemes: Mapping[str, Scheme]) -> Setup:
    """``setup`` with the largest codebook that it or one of ``schemes`` has."""
    own = filter(None, (codebook_of(scheme, setup) for scheme in schemes.values()))
    return setup.with_codebook(max([setup.codebook, *own], key=lambda codebook: codebook.size))


def default_batch_size(setup: Setup, dtype: torch.dtype, device: torch.device) -> int:
    """The draws in a batch: enough to spread the cost of its Python on a CPU, or to fill an accelerator."""
    width = max(max(setup.antennas, setup.codebook.size) * setup.user_antennas, 4 * setup.users * setup.user_chains)
    size = setup.subcarriers * setup.receivers * width * dtype.itemsize
    size *= math.ceil(setup.sweeps / 4)  # A history's batch takes more bytes, as fewer draws would slow the schemes.
    at_most = _ACCELERATOR_BATCH_BYTES // size
    if device.type != "cpu":
        return max(1, at_most)
    threads = torch.get_num_threads()
    for_each_thread = max(_CPU_BATCH_BYTES // size // threads, 1)
    return max(1, min(_MOST_CPU_DRAWS, for_each_thread * threads, at_most))


def run_batch(
    batch: Batch, links: Mapping[str, Link], factors: Sequence[float], keep_precoders: bool = False
) -> dict[str, Tally]:
    """The tally of each of ``links`` at all SNR ``factors``."""
    parts: dict[str, list[Tally]] = {label: [] for label in links}
    for point, s in enumerate(factors):  # The SNR is the outer loop, so that schemes share its noise and its scores.
        for label, link in links.items():
            if link.depends_on_snr:
                parts[label].append(tally_of(link, batch, [s], keep_precoders))
            elif point == 0:
                parts[label].append(tally_of(link, batch, factors, keep_precoders))
    return {label: at_all_snrs(label, own) for label, own in parts.items()}


def at_all_snrs(label: str, parts: list[Tally]) -> Tally:
    """The tallies of the scheme ``label`` at successive SNRs, as one."""
    tally = _joined(parts, _SNR_AXIS)
    require(
        tally.arrays[SUM_RATES.name].detach().sum().isfinite(),
        f"The rates of '{label}' overflow at this SNR and channel gain; lower the SNR, or normalise the channel.",
    )
    return tally


def tally_of(link: Link, batch: Batch, factors: Sequence[float], keep_precoders: bool = False) -> Tally:
    """The tally of ``link``, under the guards that its steps need."""
    batches = batch.single_draws() if link.draw_by_draw else [batch]
    tallies = [_tally(chain.run(link.with_copies(link.copied), some, factors), keep_precoders) for some in batches]
    return _joined(tallies, _DRAW_AXIS)


def _tally(outcome: Outcome, keep_precoders: bool) -> Tally:
    arrays = {}
    for name, recording in RECORDINGS.items():
        if recording.on_request and not keep_precoders:
            continue
        array = recording.of(outcome)
        if array is not None:
            arrays[name] = array if recording.by_snr else array.expand(len(outcome.factors), *array.shape)
    sent = outcome.sent
    if sent is None:
        return Tally(arrays, outcome.costs, digital=None, digital_from_select=False)
    from_select = bool(sent.digital.takes_own) and sent.design.digital is not None
    return Tally(arrays, outcome.costs, sent.digital, from_select)


def _joined(parts: list[Tally], axis: int) -> Tally:
    """One scheme's tallies at several SNRs, or on several draws, as one."""
    first = parts[0]
    if len(parts) == 1:
        return first
    return first._replace(
        arrays={name: torch.cat([part.arrays[name] for part in parts], axis) for name in first.arrays}
    )
