"""The steps up to a user's readings: its combiner, the channel's age, and a sweep or probes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Delays
from mmhp.engine.responses import Responses
from mmhp.physics.setup import Setup
from mmhp.engine.snapshots import OBSERVED, PRESENT, Snapshots
from mmhp.engine.step import Costs, Mark, Step
from mmhp.kernels import dispatch
from mmhp.physics import rate
from mmhp.physics.checks import require_finite
from mmhp.physics.combining import COMBINERS, combined
from mmhp.physics.precoding import power

Probe = Callable[[Tensor, Tensor | None, slice], Tensor]  # beams, each user's pick, and which of its readings these are


@dataclass(frozen=True)
class Combiner(Step):
    """Each user picks its combiner from the sweep at ``moment``."""

    moment: str
    is_noisy: bool = False

    def __call__(self, channels: Snapshots, batch: Batch, s: float) -> Snapshots:
        setup, seen = batch.setup, channels[self.moment].detach()
        if setup.user_shape is None:
            return channels
        readings = dispatch.beamspace(seen.flatten(2, 3), setup.codebook, None, setup.backend).beamspace
        readings = readings.unflatten(2, seen.shape[2:4])
        require_finite(seen, readings[..., 0], batch.draws)
        if self.is_noisy:
            readings = readings.add_(batch.noise("sweep", *readings.shape[3:]), alpha=s**-0.5)
        chosen = COMBINERS[setup.combiner](readings, setup.codebook, setup.user_shape)
        behind = channels.each(lambda channel: combined(channel, chosen))
        behind.combiners = chosen
        return behind

    def beams(self, setup: Setup, costs: Costs) -> int:
        """The sweep, once for each of a user's antennas. A scheme's own sweep is one of those."""
        return setup.user_antennas * setup.codebook.size if setup.user_antennas > 1 else 0


@dataclass(frozen=True)
class Age(Step):
    """The exact responses at ``moments``, the newest first: on codewords with phase ``bits``, or through ``delays``."""

    moments: tuple[str, ...] = (PRESENT,)
    bits: int | None = None
    delays: Delays | None = None

    def __call__(self, channels: Snapshots, batch: Batch, s: float) -> list[Responses]:
        return [self._at(moment, channels[moment], batch) for moment in self.moments]

    def _at(self, moment: str, channel: Tensor, batch: Batch) -> Responses:
        setup = batch.setup.with_phase_bits(self.bits)
        if self.delays is not None:
            return Responses(setup, beamspace=self.delays.sweep(channel.detach(), setup))
        s = batch.scored_at if moment == (OBSERVED if setup.sees_other else PRESENT) else None
        beamspace, scores, powers = dispatch.beamspace(channel, setup.codebook, s, setup.backend)
        # One NaN or Inf in a user's channel spreads to all of that user's codewords, so one codeword tells.
        require_finite(channel, power(beamspace.detach()[..., 0]) if scores is None else scores[..., 0], batch.draws)
        found = Responses(setup, channel=channel, beamspace=beamspace, mean_powers=powers)
        if s is not None and scores is not None:
            found.scored = (s, scores)
        return found

    @property
    def limit(self) -> str:
        return "" if self.moments[0] == PRESENT else "the old or estimated channel"

    def bypassed(self, setup: Setup) -> Mark | None:
        if setup.pilots_see_other:
            return None
        remedy = "That is an advantage. Add --pilot-age-ms (in Python, pilot_channel=) to limit its digital stage too."
        return Mark("the present channel, not the old or estimated one", remedy)


@dataclass(frozen=True)
class Sweeps(Step):
    """Every codeword is sent at each moment. If noisy, each reading has noise of its own, of variance 1/s."""

    combiner: Combiner
    is_noisy: bool = False

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> list[Responses]:
        if not self.is_noisy:
            return exact
        heard, combiners = [], batch.after(s, self.combiner).combiners
        for number, clean in enumerate(exact):
            purpose, size = f"sweep {number}" if number else "sweep", clean.setup.codebook.size
            if combiners is None:
                noise = batch.noise(purpose, size)
            else:  # the newest sweep is the one that the combiners were picked from
                noise = combined(batch.noise(purpose, batch.setup.user_antennas, size), combiners)
            heard.append(Responses(clean.setup, beamspace=torch.add(clean.beamspace.detach(), noise, alpha=s**-0.5)))
        return heard

    @property
    def limit(self) -> str:
        return "the noisy sweep" if self.is_noisy else ""

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"noisy_sweep": self.is_noisy}

    def beams(self, setup: Setup, costs: Costs) -> int:
        return 0 if setup.user_antennas > 1 else setup.codebook.size

    def bypassed(self, setup: Setup) -> Mark | None:
        return None if setup.pilots else Mark.exact("the noisy sweep")


@dataclass(frozen=True)
class Probes(Step):
    """In place of a sweep: a way to take ``count`` noisy power readings. The scheme sends the beams."""

    count: int
    is_noisy = True

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> Probe:
        channel, noise = exact[0].channel, batch.noise("probes", self.count)

        def probe(beams: Tensor, pick: Tensor | None, places: slice) -> Tensor:
            responses = rate.effective_channel(channel, beams.to(channel.dtype))
            if pick is not None:
                responses = responses.gather(3, pick[:, None].expand(-1, channel.shape[1], -1, -1))
            return rate.probe_readings(responses, noise[..., places], s)

        return probe

    def beams(self, setup: Setup, costs: Costs) -> int:
        return costs.transmissions or 0

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        if options.get("probes") not in (None, self.count):
            yield Mark.kept(f"{self.count} probes", "probes", "leave out its option probes")
