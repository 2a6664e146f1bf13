"""The last two steps: the pilots, from which the effective channel is estimated, and the digital stage."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Beamformed, served_rows
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import OWN, EffectiveChannel, Scheme
from mmhp.engine.selection import Selection
from mmhp.physics.setup import Setup
from mmhp.engine.step import Costs, Mark, Step
from mmhp.engine.sensing.sweeps import Age
from mmhp.kernels import rates as fast
from mmhp.physics.stages import STAGES

Error = Callable[[float], Tensor | None]  # at an SNR factor: [draw, subcarrier, stream, rf_chain], if there is any


@dataclass(frozen=True)
class Pilots(Step):
    """So many pilots meet the channel at ``age``. None is an estimate without noise, or of the present channel."""

    count: int | None
    age: Age | None

    def __call__(
        self, now: Beamformed, behind_beams: Callable[[Responses], Beamformed], combiner: Step, batch: Batch, s: float
    ) -> Error:
        """The estimate's error: how the effective channel differed from ``now``, and the pilots' noise."""
        change = None
        if self.age is not None:
            [then] = batch.after(s, combiner, self.age)
            change = behind_beams(then).channel - now.channel

        def error(s: float) -> Tensor | None:
            if self.count is None:
                return change
            noise = served_rows(batch.noise("pilots", now.chains), now.served) * (s * self.count) ** -0.5
            return noise if change is None else change + noise

        return error

    @property
    def limit(self) -> str:
        return "the pilots" if self.count or self.age else ""


@dataclass(frozen=True)
class Stage(Step):
    """The digital stage ``name``: a built-in one, or the scheme's own."""

    name: str

    def __call__(
        self,
        scheme: Scheme,
        design: Selection,
        effective: Beamformed,
        error: Error,
        users: Responses,
        factors: Sequence[float],
        keep: bool,
    ) -> tuple[Tensor, list[Tensor]]:
        """The rates [snr, draw, stream]; and F_BB at each SNR, if it is the scheme's own or to be kept."""
        backend, own = users.setup.backend, self.name == OWN
        digitals = [self._precoder(scheme, design, effective, error, users, s) for s in factors if own or keep]
        if own:
            pairs = zip(digitals, factors, strict=True)
            rates = torch.stack([fast.given_rates(*effective[:2], digital, s, backend) for digital, s in pairs])
        elif users.setup.pilots or users.setup.pilots_see_other:
            rates = torch.cat([self.rates(effective, error(s), [s], backend) for s in factors])
        else:
            rates = self.rates(effective, None, factors, backend)
        return rates, digitals

    def rates(self, effective: Beamformed, error: Tensor | None, factors: Sequence[float], backend: str) -> Tensor:
        """Behind a built-in stage that knows ``effective`` but for ``error``: [snr, draw, stream]."""
        source, columns, overlap, _ = effective
        if overlap is None or overlap.shape[1] == 1:
            sets = None if columns is None else columns[:, None]
            return fast.rates(source, sets, overlap, factors, self.name, backend, error)[:, :, 0]

        def apart(tensor: Tensor) -> Tensor:
            """Beams that change across the band make each subcarrier a draw of its own."""
            return tensor.flatten(0, 1)[:, None]

        errors = None if error is None else apart(error)
        found = fast.rates(apart(source), None, apart(overlap), factors, self.name, backend, errors)
        return found[:, :, 0].unflatten(1, source.shape[:2]).mean(2)

    def _precoder(
        self, scheme: Scheme, design: Selection, effective: Beamformed, error: Error, users: Responses, s: float
    ) -> Tensor:
        """F_BB [draw, subcarrier, rf_chain, stream]. A scheme's own is checked."""
        digital = design.digital
        if self.name != OWN or digital is None:
            known = fast.estimate(effective.channel, error(s))
            if self.name != OWN:
                return STAGES[self.name].design(known, s, effective.overlap)
            # The gradient of the estimate by the scheme's own beams would show it the true channel.
            known = known if users.channel.requires_grad else known.detach()
            identity = torch.eye(effective.chains, dtype=known.dtype, device=known.device).expand(len(known), 1, -1, -1)
            overlap = (identity if effective.overlap is None else effective.overlap).clone()
            with blamed(scheme):
                digital = scheme.design_digital(EffectiveChannel(known, overlap, s, users.setup.pilots))
        answer = Answer(Selection(digital=digital), scheme.label, users, scheme.allows_conflicts)
        return answer.digital(effective.chains, effective.overlap)

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"precoder": self.name}

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        if setup.stated_precoder not in (None, self.name):
            stage = "its own digital precoder" if self.name == OWN else f"the stage {self.name}"
            yield Mark.kept(stage, "precoder", f"give it the option precoder={setup.precoder}")
