"""The loop over batches that the Python interface and the command line share."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mmhp.base import limits, memory, typed
from mmhp.base.blame import blamed
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError, warn
from mmhp.base.modes import evaluating
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.progress import Progress
from mmhp.engine.batch import Batch
from mmhp.engine.convention import doubt_convention
from mmhp.engine.digital import DigitalStep
from mmhp.engine.naming import declared_step
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.step import Mark
from mmhp.engine.wiring import Link, Wiring, warn_of_readings
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import SchemeInfo, reference_of, told_mark, with_ends_marked
from mmhp.experiment.running import trial
from mmhp.experiment.running.family import family_of
from mmhp.experiment.running.marks import beams_sent, columns_of, marks_of
from mmhp.experiment.running.slots import run_slots
from mmhp.experiment.running.tally import Tally, run_batch
from mmhp.kernels.noise import made_ahead
from mmhp.learning.origin import origins
from mmhp.physics.checks import settled
from mmhp.physics.energy import PowerModel
from mmhp.physics.setup import Setup
from mmhp.physics.stages import STAGES


def run_draws(
    evaluation: Evaluation,
    links: Mapping[str, Link],
    batch_size: int,
    power: PowerModel,
    coherence_symbols: int | None = None,
    keep_precoders: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Take all draws of ``evaluation`` through ``links``, one batch after another."""
    setup = evaluation.setup
    draws = evaluation.draws
    if keep_precoders and has_slots(setup, links):
        raise InputError("With slots, each slot has precoders of its own, and none are kept; leave out the slots.")
    factors = [setup.snr_factor(snr) for snr in evaluation.snr_db]
    needs_scores = any(link.scheme.uses_snr and link.observes in ("sweep", "channel") for link in links.values())
    parts: dict[tuple[str, str], list[Tensor]] = defaultdict(list)
    steps = [step for link in links.values() for step in link.objects.values()]
    with memory.reported(), full_precision(), made_ahead(draws), settled(), evaluating(steps):
        for some in draws.batches(batch_size):
            batch = Batch(evaluation.snapshots(some), setup, some, scored_at=factors[0] if needs_scores else None)
            if has_slots(setup, links):
                moving = evaluation.in_slot and functools.partial(evaluation.in_slot, some)
                shown = functools.partial(_show_slots, progress, some.start - draws.start, some.count, draws.count)
                tallies = run_slots(batch, links, factors, moving, shown)
            else:
                tallies = run_batch(batch, links, factors, keep_precoders)
            del batch  # Its memory is free before the next one is drawn.
            for label, tally in tallies.items():
                for name, array in tally.arrays.items():
                    parts[name, label].append(array)
            if progress is not None:
                progress(some.start + some.count - draws.start, draws.count)

    infos = {}
    for label, link in links.items():
        own = setup.with_codebook(link.codebook)
        marks = list(marks_of(link, tallies[label], own, evaluation.options))
        infos[label] = _info(link, tallies[label], own, marks, power, coherence_symbols)
        if not link.scheme.is_bound:
            for mark in marks:
                warn(f"Scheme '{label}' {told_mark(mark.difference)}; tables mark it with *. {mark.remedy}".strip())
    result = Result(list(evaluation.snr_db), with_ends_marked(infos), users=setup.receivers)
    for (name, label), arrays in parts.items():
        result.recorded(name)[label] = torch.cat(arrays, 1)
    return result


def has_slots(setup: Setup, links: Mapping[str, Link]) -> bool:
    """Whether the run has slots. A scheduler alone makes one."""
    return bool(setup.slots) or any(link.scheduling.scheduler is not None for link in links.values())


def _show_slots(progress: Progress | None, before: int, count: int, total: int, share: float) -> None:
    """Count a ``share`` of the slots of ``count`` draws as so many draws. The batch's end is shown by its caller."""
    if progress is not None and share < 1:
        progress(before + int(share * count), total)


def _info(
    link: Link, tally: Tally, setup: Setup, marks: list[Mark], power: PowerModel, coherence_symbols: int | None
) -> SchemeInfo:
    scheme = link.scheme
    beams = beams_sent(link, tally, setup)
    # That the complex channel costs a beam for each pair of antennas goes without saying. Any other charge is told.
    is_told = tally.costs.transmissions is not None or beams != setup.antennas * setup.user_antennas
    info = SchemeInfo(
        observes=link.observes,
        rf_chains=setup.rf_chains,
        streams=setup.user_streams,
        slots=setup.slots,
        readings=tally.costs.readings,
        transmissions=beams if is_told and not scheme.is_bound else None,
        codebook=setup.codebook.name,
        method=scheme.label + scheme.given_options,
        advantage="; ".join(mark.difference for mark in marks),
        parameters=_parameters(link) or None,
        variant=scheme.swept_option,
        family=family_of(link),
        **columns_of(link, tally, setup),
    )
    if scheme.is_bound:  # It is no transmitter, so it has no costs.
        return info
    return replace(
        info,
        circuit_w=power.circuit_w(link.hardware.parts(setup)),
        transmit_w=power.transmit_mw / 1000,
        payload_share=max(0.0, 1 - beams / coherence_symbols) if coherence_symbols else None,
    )


def _parameters(link: Link) -> int:
    """The weights of the scheme, of the networks that it holds, and of an estimator or report that it names."""
    scheme = link.scheme
    parts = [scheme, *vars(scheme).values()]
    for step in NAMED_STEPS:
        declared = declared_step(scheme, step)
        if declared is not None:  # The link may have a copy of an object, and has what a name stands for.
            parts.append(declared if isinstance(declared, torch.nn.Module) else link.objects.get(step))
    networks = [part for part in parts if isinstance(part, torch.nn.Module)]
    sizes = {id(weight): weight.numel() for network in networks for weight in network.parameters()}
    return sum(sizes.values())


def solves(schemes: Mapping[str, Scheme], setup: Setup, snr_db: list[float]) -> int:
    """About how many precoders are solved for each draw."""
    at_one_snr = sum(
        scheme.rates_needed(setup) * STAGES[DigitalStep.of(scheme, setup).built_in].solves
        for scheme in schemes.values()
    )
    return len(snr_db) * at_one_snr * (setup.slots or 1)


def checked_links(schemes: Mapping[str, Scheme], evaluation: Evaluation, wiring: Wiring) -> dict[str, Link]:
    """The link of each scheme, by its label. It refuses what cannot run, and warns of what would mislead."""
    links = {}
    for label, scheme in schemes.items():
        with blamed(scheme):
            links[label] = wiring.checked_link(scheme, evaluation.setup)
            scheme.check_evaluation(replace(evaluation, setup=links[label].setup_within(evaluation.setup)))
    for codebook in dict.fromkeys(link.codebook or evaluation.setup.codebook for link in links.values()):
        doubt_convention(codebook, evaluation)
    # A scheme checks its own checkpoint. That of an estimator or a report is checked here, once for all who share it.
    trained_steps = {
        f"The {step} '{origin.name}'": origin
        for link in links.values()
        for step, origin in origins(link).items()
        if step != "scheme"
    }
    for who, origin in trained_steps.items():
        origin.check_array(who, evaluation.setup)
        origin.review(who, evaluation)
    warn_of_readings(links, evaluation.setup)
    return links


def tried_links(links: Mapping[str, Link], evaluation: Evaluation, batch_size: int) -> dict[str, Link]:
    """``links``, guarded against the faults that a user's own steps show on the first draws, at the lowest SNR."""
    if not trial.has_own_steps(links):
        return dict(links)
    draws = replace(evaluation.draws, count=min(trial.DRAWS, batch_size, evaluation.draws.count))
    s = evaluation.setup.snr_factor(min(evaluation.snr_db))
    with memory.reported(), full_precision():
        snapshots = evaluation.snapshots(draws)
        setup = evaluation.setup
        if any(link.scheduling.scheduler is not None for link in links.values()):  # It is tried on the first users.
            setup = setup.of_the_picked()
            snapshots = snapshots.each(lambda channel: channel[:, :, : setup.receivers])
        return trial.guarded(links, snapshots, setup, draws, s)


def check_baseline(
    baseline: str | None, schemes: Mapping[str, Scheme], others: dict[str, SchemeInfo] | None = None
) -> None:
    """Refuse a ``baseline`` that is neither among ``schemes`` nor among the ``others`` of a finished run."""
    named = {label: SchemeInfo(method=scheme.label + scheme.given_options) for label, scheme in schemes.items()}
    reference_of((others or {}) | named, baseline)


def checked_snrs(snr_db: Any) -> list[float]:
    """The SNRs in dB that a number, a list or a range such as "-10:2:20" stands for."""
    try:
        points = typed.numbers(snr_db, "dB")
    except InputError as error:
        raise InputError(f"snr_db: {error}") from None
    if abs(far := max(points, key=abs)) > limits.SNR_DB:
        raise InputError(f"An SNR of {far:g} dB lies beyond ±{limits.SNR_DB}; give it in dB, not as a ratio.")
    return points
