"""The terms on which a scheme ran, gathered from its steps. A row on other terms than its rivals' is marked."""

from collections.abc import Iterator, Mapping
from typing import Any

from mmhp.engine.hardware import Digital
from mmhp.engine.scheme import Scheme
from mmhp.engine.step import Mark, Step
from mmhp.engine.wiring import Link, Wiring
from mmhp.experiment.running.tally import Tally
from mmhp.physics.setup import Setup


def columns_of(link: Link, tally: Tally, setup: Setup) -> dict[str, Any]:
    """What the steps say of themselves. A step whose limit the scheme escapes says nothing."""
    columns: dict[str, Any] = {}
    for step in (link.scheduling, *link.sensing, link.hardware, link.pilots, tally.digital):
        if step is not None and not (step.limit and _escapes(step, link, tally, setup)):
            columns |= step.columns(tally.costs)
    return columns


def beams_sent(link: Link, tally: Tally, setup: Setup) -> int:
    """How many beams the base station sends for one draw, before it sends data."""
    if link.sees_phases and not link.sweep.is_noisy:
        return setup.user_antennas * setup.antennas  # The exact channel is charged a beam for each pair of antennas.
    return sum(step.beams(setup, tally.costs) for step in link.sensing) + tally.costs.follow_ups


def marks_of(link: Link, tally: Tally, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
    """Every way in which the scheme's terms differ from the run's. ``options`` are those stated for all schemes."""
    if (knowledge := _knowledge(link, tally, setup)) is not None:
        yield knowledge
    if tally.digital is None:
        return
    sensing = () if link.scheme.made_elsewhere else reversed(link.sensing)
    for step in (tally.digital, link.pilots, link.hardware, *sensing):
        yield from step.marks(setup, options)
    yield from link.scheme.run_marks(setup, options)


def _escapes(step: Step, link: Link, tally: Tally, setup: Setup) -> bool:
    """Whether the scheme knows more than ``step`` hands on.

    With no analog stage, the effective channel is all of the channel, so the digital stage sees all of it.
    """
    if link.scheme.is_bound or link.scheme.made_elsewhere:
        return True
    return isinstance(link.hardware, Digital) and not tally.digital_from_select and bool(step.bypassed(setup))


def _knowledge(link: Link, tally: Tally, setup: Setup) -> Mark | None:
    """The mark of a scheme that knows more or less of the channel than its rivals."""
    scheme = link.scheme
    # A bound, and answers that were made elsewhere, skip the steps that limit an ordinary scheme.
    faced = Wiring().link(Scheme(), setup) if scheme.is_bound or scheme.made_elsewhere else link
    limiting = [step for step in reversed(faced.sensing) if step.limit]
    last_limit = limiting[0].limit if limiting else ""
    pilots = link.pilots.limit
    if scheme.is_bound:
        return Mark("the true channel") if last_limit or pilots else None

    same_stage = f"For a fair row, give it the option precoder={setup.precoder}"
    knows_exactly = scheme.made_elsewhere or (link.sees_phases and not last_limit)
    if tally.digital_from_select and pilots and knows_exactly:
        remedy = f"That is an advantage. {same_stage}, or move its digital part to design_digital."
        return Mark(f"the exact channel, not {pilots}", remedy)
    if last_limit and scheme.made_elsewhere:
        return Mark(f"the exact channel, not {last_limit}", "That is an advantage.")
    if last_limit and tally.digital_from_select:
        rivals = pilots or "the exact effective channel"
        return Mark(f"only {last_limit} in its digital part, not {rivals}", f"That is a handicap. {same_stage}.")
    return next((step.bypassed(setup) for step in limiting if _escapes(step, link, tally, setup)), None)
