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
from mmhp.engine.batch import settle
from mmhp.engine.energy import PowerModel
from mmhp.engine.evaluator import BatchResult, run_snapshots
from mmhp.engine.rules import check_scheme, rules_of
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.setup import Setup
from mmhp.experiment.results.result import Result
from mmhp.experiment.results.rows import SchemeInfo, reference_of, told_mark
from mmhp.experiment.running.marks import Mark, escapes_the_sweep, marks_of, report_of
from mmhp.kernels.noise import made_ahead
from mmhp.link.rate import snr_factor
from mmhp.link.stages import STAGES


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
    pending = []
    with memory.reported(), full_precision(), made_ahead(draws):
        for some in draws.batches(batch_size):
            outcomes, checks = run_snapshots(evaluation.snapshots(some), setup, some, schemes, factors, keep_precoders)
            pending += checks
            for label, outcome in outcomes.items():
                for kind, array in outcome.arrays.items():
                    parts[kind, label].append(array)
            if progress is not None:
                progress(some.start + some.count - draws.start, draws.count)
    settle(pending)
    infos = {}
    for label, scheme in schemes.items():
        marks = marks_of(scheme, outcomes[label], setup, evaluation.options)
        infos[label] = _info(scheme, outcomes[label], setup, marks, power, coherence_symbols)
        for mark in () if scheme.is_bound else marks:
            warn(f"Scheme '{label}' {told_mark(mark.difference)}; tables mark it with *. {mark.remedy}".strip())
    result = Result(list(evaluation.snr_db), infos, users=setup.users)
    for (kind, label), found in parts.items():
        getattr(result, kind)[label] = torch.cat(found, 1)
    result.sum_rate = {
        label: result.user_rate[label].sum(-1) if label in result.user_rate else result.sum_rate[label]
        for label in infos
    }
    return result


def _info(
    scheme: Scheme,
    outcome: BatchResult,
    setup: Setup,
    marks: list[Mark],
    power: PowerModel,
    coherence_symbols: int | None,
) -> SchemeInfo:
    hardware, real = rules_of(scheme, setup).hardware, not scheme.is_bound
    sent, report = outcome.transmissions, report_of(scheme, outcome, setup)
    networks = [part for part in (scheme, *vars(scheme).values()) if isinstance(part, torch.nn.Module)]
    weights = {id(weight): weight.numel() for network in networks for weight in network.parameters()}
    if sent is None:  # the complex channel takes a sounding of every antenna, or the noisy sweep
        sent = setup.user_antennas * (setup.codebook.size if setup.noisy_sweep else setup.antennas)
    return SchemeInfo(
        scheme.observes,
        hardware.name,
        setup.rf_chains,
        outcome.readings,
        outcome.transmissions,
        method=scheme.label + scheme.given_options,
        precoder=outcome.precoder,
        noisy_sweep=setup.noisy_sweep and scheme.observes != "probes" and not escapes_the_sweep(scheme, outcome, setup),
        advantage="; ".join(mark.difference for mark in marks),
        hardware_detail=hardware.detail,
        circuit_w=power.circuit_w(hardware.parts(setup)) if real else None,
        transmit_w=power.transmit_mw / 1000 if real else None,
        payload_share=max(0.0, 1 - sent / coherence_symbols) if coherence_symbols and real else None,
        feedback=report,
        feedback_bits=outcome.feedback_bits if report else None,
        parameters=sum(weights.values()) or None,
        variant=scheme.swept_option,
    )


def solves(schemes: Mapping[str, Scheme], setup: Setup, snr_db: list[float]) -> int:
    """About how many precoders are solved for each draw."""
    return len(snr_db) * sum(
        scheme.rates_needed(setup) * STAGES[rules_of(scheme, setup).stage].solves for scheme in schemes.values()
    )


def check_schemes(schemes: Mapping[str, Scheme], evaluation: Evaluation) -> None:
    for scheme in schemes.values():
        with blamed(scheme):
            check_scheme(scheme, evaluation.setup)
            scheme.check_evaluation(evaluation)


def check_baseline(
    baseline: str | None, schemes: Mapping[str, Scheme], others: dict[str, SchemeInfo] | None = None
) -> None:
    named = {
        label: SchemeInfo("", "", 0, None, None, scheme.label + scheme.given_options)
        for label, scheme in schemes.items()
    }
    reference_of((others or {}) | named, baseline)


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
