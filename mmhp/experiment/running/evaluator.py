"""Takes every scheme through the chain at every SNR, on one batch, and gathers the arrays of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.base.memory import in_pieces
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Digital
from mmhp.engine.wiring import Link
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import OWN
from mmhp.physics.setup import Setup
from mmhp.engine.step import Costs, Step
from mmhp.engine.sensing.sweeps import Age
from mmhp.kernels.dispatch import mean_powers
from mmhp.physics import quality
from mmhp.physics.checks import require

_CPU_BATCH_BYTES = 15 * 2**20  # a double-precision copy stays below the size from which glibc maps fresh pages
_ACCELERATOR_BATCH_BYTES = 256 * 2**20
_LARGEST_LOSS = 1e10  # for a user who gets no power at all; one who has no channel loses nothing


class Outcome(NamedTuple):
    """One scheme on one batch. ``arrays`` are those of a :class:`mmhp.Result`, each [snr, draw, ...]."""

    arrays: dict[str, Tensor]
    costs: Costs = Costs()
    stage: Step = Step()
    digital_from_select: bool = False  # its digital precoder was made from what it observes, not from the pilots


def default_batch_size(setup: Setup, dtype: torch.dtype, device: torch.device) -> int:
    """As many draws as spread the cost of a batch's Python on a CPU, or fill an accelerator."""
    width = max(max(setup.antennas, setup.codebook.size) * setup.user_antennas, 4 * setup.users)
    size = setup.subcarriers * setup.users * width * dtype.itemsize
    size *= -(-setup.sweeps // 4)  # a history's batch is larger, as smaller ones would slow the schemes
    if device.type != "cpu":
        return max(1, _ACCELERATOR_BATCH_BYTES // size)
    threads = torch.get_num_threads()
    return max(1, min(1024, max(_CPU_BATCH_BYTES // size // threads, 1) * threads, _ACCELERATOR_BATCH_BYTES // size))


def run_batch(
    batch: Batch, links: Mapping[str, Link], factors: Sequence[float], keep_precoders: bool = False
) -> dict[str, Outcome]:
    """The outcome of each of ``links`` at all SNR ``factors``."""
    parts: dict[str, list[Outcome]] = {name: [] for name in links}
    for point, s in enumerate(factors):  # the SNR is the outer loop, so that schemes share its noise and its scores
        for name, link in links.items():
            if link.depends_on_snr or point == 0:
                parts[name].append(_outcome(link, batch, [s] if link.depends_on_snr else factors, keep_precoders))
    outcomes = {}
    for name, (first, *others) in parts.items():
        arrays = first.arrays
        if others:
            arrays = {key: torch.cat([part.arrays[key] for part in parts[name]]) for key in arrays}
        require(
            next(iter(arrays.values())).detach().sum().isfinite(),
            f"The rates of '{name}' overflow at this SNR and channel gain; lower the SNR, or normalise the channel.",
        )
        outcomes[name] = first._replace(arrays=arrays)
    return outcomes


def _outcome(link: Link, batch: Batch, factors: Sequence[float], keep: bool) -> Outcome:
    s, setup = factors[0], batch.setup
    [truth] = batch.after(s, link.combiner, Age())
    at_every_snr = {"combiners": batch.after(s, link.combiner).combiners, "channel_mark": batch.mark}
    if link.scheme.is_bound:
        outcome = Outcome({"sum_rate": link.scheme.bound(truth.channel, s, setup.streams)[None]})
    else:
        seen, sent = chain.run(link, batch, factors, keep)
        assert sent is not None
        design, rates = sent.design, sent.rates
        if design.served is not None:
            served = design.served.expand_as(rates)
            rates = rates.new_zeros(*rates.shape[:2], setup.users).scatter(2, served, rates)
        costs = Costs(seen.readings, seen.transmissions, seen.feedback_bits)
        from_select = sent.stage.name == OWN and design.digital is not None
        outcome = Outcome({"user_rate": rates}, costs, sent.stage, from_select)
        [users] = batch.after(s, link.combiner, link.now)
        at_every_snr |= {"beams": design.beams, "served": design.served, "beam_loss_db": _loss_db(sent, users, truth)}
        if _hands_on_a_channel(link, setup) and (design.digital is not None or not isinstance(link.hardware, Digital)):
            exact = replace(link.age, moments=link.now.moments)
            at_every_snr |= batch.after(s, *link.measuring, _Quality(link.combiner, exact))
        if keep:
            outcome.arrays["digital"] = torch.stack(sent.digitals).to(users.channel.dtype)
            at_every_snr |= {"analog": design.analog, "delays": design.delays}
            if design.analog is None and design.beams is not None:
                at_every_snr["analog"] = users.setup.codebook.analog(design.beams, users.channel)
        if rates.is_cpu:  # an accelerator would have to be waited for
            at_every_snr["select_ms"] = torch.full((seen.draws,), 1000 * sent.select_seconds / seen.draws)
    for kind, array in at_every_snr.items():
        if array is not None:
            outcome.arrays[kind] = array.expand(len(factors), *array.shape)
    return outcome


def _loss_db(sent: chain.Sent, users: Responses, truth: Responses) -> Tensor | None:
    """How far a served user's best chosen beam lies below its best unrounded codeword: [draw, stream]."""
    design, served = sent.design, sent.design.served
    if design.analog is not None:
        caught = mean_powers(sent.effective.source.detach(), users.setup.backend).amax(-1)
    elif design.beams is not None:
        caught = users.mean_powers.gather(2, design.beams[:, None].expand(-1, users.setup.users, -1)).amax(-1)
        caught = caught if served is None else caught.gather(1, served)
    else:
        return None
    best = truth.mean_powers.amax(-1)
    ratio = (best if served is None else best.gather(1, served)) / caught
    return 10 * ratio.nan_to_num(1).clamp(1 / _LARGEST_LOSS, _LARGEST_LOSS).log10()


def _hands_on_a_channel(link: Link, setup: Setup) -> bool:
    """One with phases, that an estimator, a report or the caller has made."""
    if link.scheme.observes == "probes" or link.scheme.made_elsewhere:
        return False
    if link.report.feedback is not None:
        return link.report.feedback.has_phases
    return link.estimate.estimator is not None or not setup.ages_ms


@dataclass(frozen=True)
class _Quality(Step):
    """How near what a scheme is handed comes to the ``exact`` channel. As a step, it is worked out once for all."""

    combiner: Step
    exact: Age

    def __call__(self, known: list[Responses], batch: Batch, s: float) -> dict[str, Tensor | None]:
        handed, [truth] = known[0], batch.after(s, self.combiner, self.exact)
        pair = (handed.channel.detach(), truth.channel.detach())
        errors = None if handed.is_wideband else in_pieces(quality.nmse, *pair)
        return {"nmse": errors, "sgcs": quality.sgcs(handed.direction, truth.direction)}
