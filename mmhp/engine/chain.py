"""The whole way from a batch of channels to an outcome. Evaluation, training and :func:`mmhp.observe` all take it."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.timing import CLOCK
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch, Signal
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.observation import FullChannel, Observation, Probing, Sweep
from mmhp.engine.outcome import Outcome
from mmhp.engine.scheme import BOTH_ENDS, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.sensing.estimating import Heard
from mmhp.engine.sensing.sweeps import Known
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.transmit import transmit, with_own_combiners
from mmhp.engine.wiring import Link


def run(link: Link, batch: Batch, factors: Sequence[float]) -> Outcome:
    """Take ``batch`` through the steps of ``link``.

    The scheme chooses once, at the first of the SNR ``factors``, and that choice is rated at each of them.
    """
    batch = batch.on_codebook(link.codebook)
    combined = batch.start(factors[0]).then(link.combiner)
    heard: Signal[Heard] = combined.then(link.age).then(link.sweep)
    known = heard.then(link.estimation).then(link.reporting)
    seen = _observation(known, link)
    if not link.designs:
        return Outcome(link, factors, combined, known, seen)
    returned, select_seconds = _select(link.scheme, seen, batch)
    if link.observes == BOTH_ENDS:
        combined = with_own_combiners(link, _answer(link, returned, combined), batch, factors[0])
    sent = transmit(link, _answer(link, returned, combined), factors, combined)
    return Outcome(link, factors, combined, known, seen, sent, select_seconds)


def observe(link: Link, batch: Batch, s: float) -> Observation:
    """What the scheme of ``link`` would be handed at the SNR factor ``s``."""
    return run(replace(link, designs=False), batch, [s]).seen


def _observation(known: Signal[Known], link: Link) -> Observation:
    """The part of what is ``known`` that the scheme of ``link`` declares that it observes."""
    if not isinstance(known.value, list):
        return Probing(known.value, link, known.batch, known.s)
    if link.observes == BOTH_ENDS:
        return BothEnds(known.value, link, known.batch, known.s)
    kind = FullChannel if link.observes == "channel" else Sweep
    return kind(known.value, link, known.batch, known.s)


def _select(scheme: Scheme, seen: Observation, batch: Batch) -> tuple[Tensor | Selection, float]:
    """What the scheme returns, and the seconds that it took."""
    needs_gradient = torch.is_grad_enabled() and (batch.training or batch.snapshots.present.requires_grad)
    begun = CLOCK.now()
    with torch.set_grad_enabled(needs_gradient), blamed(scheme):
        returned = scheme.select(seen)
    return returned, CLOCK.now() - begun


def _answer(link: Link, returned: Tensor | Selection, combined: Signal[Snapshots]) -> Answer:
    """What the scheme ``returned``, to be checked against the present rows of ``combined``."""
    [users] = combined.then(link.now).value
    return Answer(returned, link.scheme.label, users, link.scheme.allows_conflicts)
