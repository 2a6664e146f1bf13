"""The whole way from a batch of channels to an outcome. Evaluation, training and :func:`mmhp.observe` all take it."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from mmhp.base.blame import blamed
from mmhp.base.timing import CLOCK
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch, Signal
from mmhp.engine.observation import Observation, observation
from mmhp.engine.outcome import Outcome
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import Scheme
from mmhp.engine.sensing.estimating import Heard
from mmhp.engine.transmit import transmit
from mmhp.engine.wiring import Link


def run(link: Link, batch: Batch, factors: Sequence[float]) -> Outcome:
    """Take ``batch`` through the steps of ``link``.

    The scheme chooses once, at the first of the SNR ``factors``, and that choice is rated at each of them.
    """
    combined = batch.start(factors[0]).then(link.combiner)
    heard: Signal[Heard] = combined.then(link.age).then(link.sweep)
    known = heard.then(link.estimation).then(link.reporting)
    seen = observation(known, link)
    if not link.designs:
        return Outcome(link, factors, combined, known, seen)
    [users] = combined.then(link.now).value
    answer, select_seconds = _select(link.scheme, seen, users, batch.training)
    sent = transmit(link, answer, users, factors, combined)
    return Outcome(link, factors, combined, known, seen, sent, select_seconds)


def observe(link: Link, batch: Batch, s: float) -> Observation:
    """What the scheme of ``link`` would be handed at the SNR factor ``s``."""
    return run(replace(link, designs=False), batch, [s]).seen


def _select(scheme: Scheme, seen: Observation, users: Responses, training: bool) -> tuple[Answer, float]:
    """The scheme's answer for ``users``, and the seconds that it took."""
    needs_gradient = torch.is_grad_enabled() and (training or users.channel.requires_grad)
    begun = CLOCK.now()
    with torch.set_grad_enabled(needs_gradient), blamed(scheme):
        returned = scheme.select(seen)
    seconds = CLOCK.now() - begun
    return Answer(returned, scheme.label, users, scheme.allows_conflicts), seconds
