"""The loop over batches that the Python interface and the command line share."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from mmhp.base import limits, memory, typed
from mmhp.base.blame import blamed
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError, warn
from mmhp.base.progress import Progress
from mmhp.engine.batch import Batch
from mmhp.experiment.running.evaluator import Outcome, run_batch
from mmhp.engine.wiring import Link, checked_link, link_of, warn_of_readings
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.physics.setup import Setup
from mmhp.engine.step import Mark
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import SchemeInfo, reference_of, told_mark
from mmhp.experiment.running.marks import beams_sent, columns_of, marks_of
from mmhp.kernels.noise import made_ahead
from mmhp.learning.origin import origins
from mmhp.physics.checks import settled
from mmhp.physics.energy import PowerModel
from mmhp.physics.rate import snr_factor
from mmhp.physics.stages import STAGES


def run_draws(
    evaluation: Evaluation,
    schemes: Mapping[str, Scheme],
    batch_size: int,
    power: PowerModel,
    coherence_symbols: int | None = None,
    keep_precoders: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Evaluate checked schemes, one batch after another."""
    setup, draws = evaluation.setup, evaluation.draws
    factors = [snr_factor(snr, setup.subcarriers) for snr in evaluation.snr_db]
    parts: dict[tuple[str, str], list[Tensor]] = defaultdict(list)
    links = {label: link_of(scheme, setup) for label, scheme in schemes.items()}
    scored = any(scheme.uses_snr and scheme.observes != "probes" for scheme in schemes.values())
    with memory.reported(), full_precision(), made_ahead(draws), settled():
        for some in draws.batches(batch_size):
            batch = Batch(evaluation.snapshots(some), setup, some, factors[0] if scored else None)
            outcomes = run_batch(batch, links, factors, keep_precoders)
            del batch  # before the next one is drawn
            for label, outcome in outcomes.items():
                for kind, array in outcome.arrays.items():
                    parts[kind, label].append(array)
            if progress is not None:
                progress(some.start + some.count - draws.start, draws.count)
    infos = {}
    for label, link in links.items():
        marks = list(marks_of(link, outcomes[label], setup, evaluation.options))
        infos[label] = _info(link, outcomes[label], setup, marks, power, coherence_symbols)
        for mark in () if link.scheme.is_bound else marks:
            warn(f"Scheme '{label}' {told_mark(mark.difference)}; tables mark it with *. {mark.remedy}".strip())
    result = Result(list(evaluation.snr_db), infos, users=setup.users)
    for (kind, label), found in parts.items():
        getattr(result, kind)[label] = torch.cat(found, 1)
    result.sum_rate |= {label: rates.sum(-1) for label, rates in result.user_rate.items()}
    result.sum_rate = {label: result.sum_rate[label] for label in infos}  # bounds take their place in the order
    return result


def _info(
    link: Link, outcome: Outcome, setup: Setup, marks: list[Mark], power: PowerModel, coherence_symbols: int | None
) -> SchemeInfo:
    scheme, real, sent = link.scheme, not link.scheme.is_bound, beams_sent(link, outcome, setup)
    networks = [part for part in (scheme, *vars(scheme).values()) if isinstance(part, torch.nn.Module)]
    weights = {id(weight): weight.numel() for network in networks for weight in network.parameters()}
    return SchemeInfo(
        observes=scheme.observes,
        rf_chains=setup.rf_chains,
        readings=outcome.costs.readings,
        transmissions=None if outcome.costs.transmissions is None else sent,
        method=scheme.label + scheme.given_options,
        advantage="; ".join(mark.difference for mark in marks),
        circuit_w=power.circuit_w(link.hardware.parts(setup)) if real else None,
        transmit_w=power.transmit_mw / 1000 if real else None,
        payload_share=max(0.0, 1 - sent / coherence_symbols) if coherence_symbols and real else None,
        parameters=sum(weights.values()) or None,
        variant=scheme.swept_option,
        **columns_of(link, outcome, setup),
    )


def solves(schemes: Mapping[str, Scheme], setup: Setup, snr_db: list[float]) -> int:
    """About how many precoders are solved for each draw."""
    each = (one.rates_needed(setup) * STAGES[link_of(one, setup).stage.name].solves for one in schemes.values())
    return len(snr_db) * sum(each)


def check_schemes(schemes: Mapping[str, Scheme], evaluation: Evaluation) -> None:
    links = {}
    for label, scheme in schemes.items():
        with blamed(scheme):
            links[label] = checked_link(scheme, evaluation.setup)
            scheme.check_evaluation(evaluation)
    found = [item for link in links.values() for item in origins(link).items()]
    steps = {(step, origin.name): origin for step, origin in found if step != "scheme"}
    for (step, name), origin in steps.items():
        origin.check_array(f"The {step} '{name}'", evaluation.setup)
        origin.review(f"The {step} '{name}'", evaluation)
    warn_of_readings(links, evaluation.setup)


def check_baseline(
    baseline: str | None, schemes: Mapping[str, Scheme], others: dict[str, SchemeInfo] | None = None
) -> None:
    named = {label: SchemeInfo(method=scheme.label + scheme.given_options) for label, scheme in schemes.items()}
    reference_of((others or {}) | named, baseline)


def checked_snrs(snr_db: Any) -> list[float]:
    try:
        points = typed.numbers(snr_db, "dB")
    except InputError as error:
        raise InputError(f"snr_db: {error}") from None
    if abs(far := max(points, key=abs)) > limits.SNR_DB:
        raise InputError(f"An SNR of {far:g} dB lies beyond ±{limits.SNR_DB}; give it in dB, not as a ratio.")
    return points
