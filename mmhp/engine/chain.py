"""The whole way from a channel to a rate. Evaluation, training and :func:`mmhp.observe` all take it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.timing import CLOCK
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Beamformed
from mmhp.engine.wiring import Link, digital_stage
from mmhp.engine.observation import HANDED, Observation
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.digital import Stage


class Sent(NamedTuple):
    """What became of a scheme's answer. ``rates`` are [snr, draw, stream], and ``digitals`` has F_BB at each SNR."""

    design: Selection
    effective: Beamformed
    stage: Stage
    rates: Tensor
    digitals: list[Tensor]
    select_seconds: float


def run(
    link: Link, batch: Batch, factors: Sequence[float], keep: bool = False, only_observe: bool = False
) -> tuple[Any, Sent | None]:
    """What the scheme saw, and what was sent. Its one choice is rated at each of the SNR ``factors``.

    ``keep`` also forms a built-in stage's precoders. ``only_observe`` stops in front of the scheme, as training does.
    """
    scheme, s = link.scheme, factors[0]
    known = batch.after(s, link.combiner, link.age, link.sweep, link.estimate, link.report)
    seen = HANDED[scheme.observes](known, link, batch, s)
    if only_observe:
        return seen, None
    [users] = batch.after(s, link.combiner, link.now)  # the true channel
    answer, seconds = _select(scheme, seen, users)
    design = link.hardware.accept(answer)
    behind_beams = functools.partial(link.hardware.form, design, scheme.allows_conflicts)
    effective = behind_beams(users)
    error = link.pilots(effective, behind_beams, link.combiner, batch, s)
    stage = Stage(digital_stage(scheme, batch.setup, design))
    rates, digitals = stage(scheme, design, effective, error, users, factors, keep)
    return seen, Sent(design, effective, stage, rates, digitals, seconds)


def observe(link: Link, batch: Batch, s: float) -> Any:
    """What the scheme of ``link`` would be handed."""
    return run(link, batch, [s], only_observe=True)[0]


def _select(scheme: Scheme, seen: Observation, users: Responses) -> tuple[Answer, float]:
    begun = CLOCK.now()
    with torch.set_grad_enabled(torch.is_grad_enabled() and users.channel.requires_grad), blamed(scheme):
        returned = scheme.select(seen)
    seconds = CLOCK.now() - begun
    return Answer(returned, scheme.label, users, scheme.allows_conflicts), seconds
