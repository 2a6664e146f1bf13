"""The end of the chain: all that happened to one scheme on one batch. Measures and losses are functions of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from mmhp.engine.batch import Batch, Signal
from mmhp.engine.observation import Observation
from mmhp.engine.responses import Responses
from mmhp.engine.sensing.age import Age
from mmhp.engine.sensing.combiner import Combiner
from mmhp.engine.sensing.sweeps import Known
from mmhp.engine.snapshots import PRESENT, SPARE, Snapshots
from mmhp.engine.step import Costs, Step
from mmhp.engine.transmit import Transmission
from mmhp.engine.wiring import Link

Value = TypeVar("Value")
Compare = Callable[[Responses, Responses], Tensor | None]  # takes what the base station knows, and then the truth


@dataclass(frozen=True)
class Outcome:
    """What happened to one scheme on one batch of draws.

    Attributes:
        link: the steps that the batch went through.
        factors: the SNR factors of a layer, s = SNR / (K L), at which the scheme's choice is rated.
        combined: the true channels, as the users' combiners leave them.
        known: what the base station came to know of them.
        seen: the part of that which the scheme was handed.
        sent: the scheme's design and the rates that it gives. None for a bound, which designs nothing.
        select_seconds: how long the scheme took to choose.
    """

    link: Link
    factors: Sequence[float]
    combined: Signal[Snapshots]
    known: Signal[Known]
    seen: Observation
    sent: Transmission | None = None
    select_seconds: float = 0.0
    _done: dict[Callable[..., Any], Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def batch(self) -> Batch:
        """The draws."""
        return self.combined.batch

    @property
    def truth(self) -> Responses:
        """The users' exact, present channel, and their responses to the unrounded codewords."""
        return self.combined.then(Age()).value[0]

    @property
    def rows_by_user(self) -> Tensor:
        """The exact, present channel with each user's rows on an axis: [draw, subcarrier, user, row, antenna]."""
        channels = self.combined.value
        parts = [channels[moment] for moment in (PRESENT, SPARE) if moment in channels]
        return torch.cat([part.unflatten(2, (self.batch.setup.receivers, -1)) for part in parts], 3)

    @property
    def costs(self) -> Costs:
        """The readings, beams and bits that the scheme's observation took. A bound takes none."""
        if self.sent is None:
            return Costs()
        seen = self.seen
        return Costs(seen.readings, seen.transmissions, seen.feedback_bits, seen.follow_ups)

    @cached_property
    def user_rates(self) -> Tensor | None:
        """Each user's rate in bit/s/Hz, [snr, draw, user]; 0 for a user who is not served. A bound has none."""
        return None if self.sent is None else self.sent.of_all_users(self.sent.user_rates)

    def once(self, work: Callable[["Outcome"], Value]) -> Value:
        """``work(self)``, which is done only once, however many measures ask for it."""
        if work not in self._done:
            self._done[work] = work(self)
        return self._done[work]

    def beside_truth(self, compare: Compare) -> Tensor | None:
        """``compare(known, truth)``, of the channel that the base station knows and the exact, present one.

        It is worked out once for all schemes that know the same. A scheme that probes knows no channel, and gets None.
        """
        exact = replace(self.link.age, moments=self.link.now.moments)
        return self.known.then(_Comparison(compare, self.link.combiner, exact)).value


@dataclass(frozen=True)
class _Comparison(Step):
    """Makes a step of ``compare``, so that the batch keeps its result."""

    compare: Compare
    combiner: Combiner
    exact: Age

    def __call__(self, known: Known, batch: Batch, s: float) -> Tensor | None:
        if not isinstance(known, list):
            return None
        [truth] = batch.start(s).then(self.combiner).then(self.exact).value
        return self.compare(known[0], truth)
