"""The ways in which a scheme escapes the conditions that its rivals face. Such a row is marked, with a warning."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mmhp.base import defaults
from mmhp.engine.evaluator import BatchResult
from mmhp.engine.hardware import Codewords, Delays, Digital, hardware_of
from mmhp.engine.rules import rules_of
from mmhp.engine.scheme import OWN, Scheme
from mmhp.engine.setup import Setup
from mmhp.schemes.paper import FromHungarian, Hungarian


class Mark(NamedTuple):
    """``difference`` is what the scheme knows, or starts with "keeps"; ``remedy`` is a sentence."""

    difference: str
    remedy: str = ""


def marks_of(scheme: Scheme, result: BatchResult, setup: Setup, options: Mapping[str, Any]) -> list[Mark]:
    """``options`` are those that the run states for all schemes."""
    if scheme.is_bound:
        limited = setup.noisy_sweep or setup.pilots or setup.sees_other or setup.pilots_see_other or setup.feedback
        return [Mark("the true channel")] if limited else []
    return [*_knowledge(scheme, result, setup), *_settings(scheme, result, setup, options)]


def escapes_the_sweep(scheme: Scheme, result: BatchResult, setup: Setup) -> bool:
    """Whether the scheme knows the whole channel, whatever the sweep shows."""
    whole = _is_digital(scheme) and not (setup.pilots or result.digital_from_select)
    return scheme.is_bound or scheme.made_elsewhere or whole


def report_of(scheme: Scheme, result: BatchResult, setup: Setup) -> str:
    """The feedback that limited the scheme's row; empty if none did."""
    feedback = rules_of(scheme, setup).feedback
    if feedback is None or (_is_digital(scheme) and not result.digital_from_select):
        return ""
    return "rsrp" if scheme.observes == "probes" else feedback.label


def _knowledge(scheme: Scheme, result: BatchResult, setup: Setup) -> Iterator[Mark]:
    same_stage = f"For a fair row, give it the option precoder={setup.precoder}"
    feedback = rules_of(scheme, setup).feedback or (setup.feedback if scheme.made_elsewhere else None)
    limits = {
        "the reports": feedback is not None,
        "the noisy sweep": setup.noisy_sweep and scheme.observes != "probes",
        "the old or estimated channel": setup.sees_other,
    }
    seen = next((name for name, holds in limits.items() if holds), None)
    estimated = setup.pilots or setup.pilots_see_other
    exact = scheme.made_elsewhere or (scheme.observes == "channel" and seen is None)
    if result.digital_from_select and exact and estimated:
        remedy = f"That is an advantage. {same_stage}, or move its digital part to design_digital."
        yield Mark("the exact channel, not the pilots", remedy)
    elif seen and scheme.made_elsewhere:
        yield Mark(f"the exact channel, not {seen}", "That is an advantage.")
    elif seen and result.digital_from_select:
        rivals = "the pilots" if estimated else "the exact effective channel"
        yield Mark(f"only {seen} in its digital part, not {rivals}", f"That is a handicap. {same_stage}.")
    elif feedback is not None and _is_digital(scheme):
        yield Mark("the whole channel, not the reports", "That is an advantage: read it as a reference.")
    elif setup.noisy_sweep and escapes_the_sweep(scheme, result, setup):
        yield Mark(
            "the exact channel, not the noisy sweep", "That is an advantage. Add --pilots to give it an estimate."
        )
    elif setup.sees_other and not setup.pilots_see_other and _is_digital(scheme):
        remedy = "That is an advantage. Add --pilot-age-ms (in Python, pilot_channel=) to limit its digital stage too."
        yield Mark("the present channel, not the old or estimated one", remedy)


def _is_digital(scheme: Scheme) -> bool:
    """With no analog stage, the effective channel is all of the channel."""
    return isinstance(hardware_of(scheme.hardware, scheme.label), Digital)


def _settings(scheme: Scheme, result: BatchResult, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
    def kept(what: str, flag: str, remedy: str) -> Mark:
        return Mark(f"keeps {what} against --{flag}", f"For a fair row, {remedy}.")

    if setup.stated_precoder not in (None, result.precoder):
        stage = "its own digital precoder" if result.precoder == OWN else f"the stage {result.precoder}"
        yield kept(stage, "precoder", f"give it the option precoder={setup.precoder}")
    rules = rules_of(scheme, setup)
    hardware, report = rules.hardware, rules.feedback and rules.feedback.label
    if setup.feedback is not None and report != setup.feedback.label and not scheme.made_elsewhere:
        yield kept(report or "all readings", "feedback", "leave out its option feedback")
    if options.get("bits") not in (None, hardware.bits) and not isinstance(hardware, Digital):
        remedy = "add --quantize-codewords" if isinstance(hardware, Codewords) else "let it take the option bits"
        phases = f"{hardware.bits}-bit phases" if hardware.bits else "continuous phases"
        yield kept(phases, "phase-bits", "leave out its option bits" if hardware.bits else remedy)
    if isinstance(hardware, Delays) and options.get("delays") not in (None, hardware.count):
        yield kept(f"{hardware.count} delays", "delays-per-chain", "leave out its option delays")
    if scheme.observes == "probes" and options.get("probes") not in (None, scheme.probes):
        yield kept(f"{scheme.probes} probes", "probes", "leave out its option probes")
    if isinstance(scheme, FromHungarian):
        stated, used = options.get("candidates"), np.ravel(scheme.candidates or []).tolist()
        if isinstance(scheme, Hungarian) and setup.users > setup.rf_chains:
            if stated or used not in ([], [defaults.CANDIDATES]):
                remedy = "Leave out the candidates, or take strongest-users, which picks the users first."
                yield Mark("keeps all codewords as candidates while it picks the users", remedy)
        elif stated not in (None, used):
            yield kept("its own candidates", "candidates", "leave out its option candidates")
