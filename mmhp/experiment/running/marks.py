"""The terms on which a scheme ran, gathered from its steps. A row on other terms than its rivals' is marked."""

from collections.abc import Iterator, Mapping
from typing import Any

from mmhp.experiment.running.evaluator import Outcome
from mmhp.engine.hardware import Digital
from mmhp.engine.wiring import Link, link_of
from mmhp.engine.scheme import Scheme
from mmhp.physics.setup import Setup
from mmhp.engine.step import Mark, Step


def columns_of(link: Link, outcome: Outcome, setup: Setup) -> dict[str, Any]:
    """What the steps say of themselves, but for those that the scheme escapes."""
    found: dict[str, Any] = {}
    for step in (*link.measuring, link.hardware, link.pilots, outcome.stage):
        if not (step.limit and _escapes(step, link, outcome, setup)):
            found |= step.columns(outcome.costs)
    return found


def beams_sent(link: Link, outcome: Outcome, setup: Setup) -> int:
    if link.scheme.observes == "channel" and not link.sweep.is_noisy:  # one for each pair of antennas
        return setup.user_antennas * setup.antennas
    return sum(step.beams(setup, outcome.costs) for step in link.measuring)


def marks_of(link: Link, outcome: Outcome, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
    """``options`` are those that the run states for all schemes."""
    if (knowledge := _knowledge(link, outcome, setup)) is not None:
        yield knowledge
    if not link.scheme.is_bound:
        measured = () if link.scheme.made_elsewhere else reversed(link.measuring)
        for step in (outcome.stage, link.pilots, link.hardware, *measured):
            yield from step.marks(setup, options)
        yield from link.scheme.run_marks(setup, options)


def _escapes(step: Step, link: Link, outcome: Outcome, setup: Setup) -> bool:
    """With no analog stage, the effective channel is all of the channel, whatever the scheme was handed."""
    if link.scheme.is_bound or link.scheme.made_elsewhere:
        return True
    return isinstance(link.hardware, Digital) and not outcome.digital_from_select and bool(step.bypassed(setup))


def _knowledge(link: Link, outcome: Outcome, setup: Setup) -> Mark | None:
    scheme = link.scheme
    faced = link_of(Scheme(), setup) if scheme.is_bound or scheme.made_elsewhere else link
    limits = [step for step in reversed(faced.measuring) if step.limit]
    seen, pilots = limits[0].limit if limits else "", link.pilots.limit
    same_stage = f"For a fair row, give it the option precoder={setup.precoder}"
    exact = scheme.made_elsewhere or (scheme.observes == "channel" and not seen)
    if scheme.is_bound:
        return Mark("the true channel") if seen or pilots else None
    if outcome.digital_from_select and pilots and exact:
        remedy = f"That is an advantage. {same_stage}, or move its digital part to design_digital."
        return Mark(f"the exact channel, not {pilots}", remedy)
    if seen and scheme.made_elsewhere:
        return Mark(f"the exact channel, not {seen}", "That is an advantage.")
    if seen and outcome.digital_from_select:
        rivals = pilots or "the exact effective channel"
        return Mark(f"only {seen} in its digital part, not {rivals}", f"That is a handicap. {same_stage}.")
    return next((step.bypassed(setup) for step in limits if _escapes(step, link, outcome, setup)), None)
