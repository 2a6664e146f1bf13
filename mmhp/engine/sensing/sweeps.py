"""The third step: the base station sends beams, and the users take readings of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from mmhp.engine.batch import Batch
from mmhp.engine.responses import Responses
from mmhp.engine.sensing.combiner import Combiner
from mmhp.engine.step import Costs, Mark, Step
from mmhp.physics import rate
from mmhp.physics.combining import combined
from mmhp.physics.setup import Setup

# Takes power readings [draw, user, probe]. Its arguments are the beams, each user's pick among them if users get
# different ones, and the places of these readings among all that a user takes.
Probe = Callable[[Tensor, Tensor | None, slice], Tensor]
# What the base station can know: the responses in each sweep, the newest first, or a way to probe.
Known = list[Responses] | Probe


@dataclass(frozen=True)
class Sweeps(Step):
    """Every codeword f is sent at each moment, and a user reads h·f + n.

    The noise n has the variance 1/s if the sweep ``is_noisy``, and is 0 otherwise. At full power, s is the set-up's
    ``sweep_factor``; that holds for probes and soundings too.
    """

    combiner: Combiner
    is_noisy: bool = False

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> list[Responses]:
        if not self.is_noisy:
            return exact
        basis = batch.start(s).then(self.combiner).value.basis
        heard = []
        for number, clean in enumerate(exact):
            # The newest sweep is the one that the combiners were picked from, so it has that sweep's noise.
            noise = batch.antenna_noise(f"sweep {number}" if number else "sweep")
            noise = noise.flatten(2, 3) if basis is None else combined(noise, basis)
            readings = torch.add(clean.beamspace.detach(), noise, alpha=batch.setup.sweep_factor(s) ** -0.5)
            heard.append(Responses(clean.setup, beamspace=readings))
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
    """Takes the place of the sweep for a scheme that sends beams of its own. Each user takes ``count`` readings.

    A reading of the beam f is the power mean_k |h[k]·f + n|², where the noise n has the variance 1/s. Beams that
    follow up on a sweep are such probes too, but have noise only if the sweep has.
    """

    count: int
    is_noisy: bool = True

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> Probe:
        channel = exact[0].channel
        noise = batch.noise("probes", self.count)
        if not self.is_noisy:
            noise = torch.zeros_like(noise)

        def probe(beams: Tensor, pick: Tensor | None, places: slice) -> Tensor:
            beams = beams.to(channel.dtype)
            if pick is not None and beams.ndim == 2 and beams.shape[1] > channel.shape[3]:  # too many to rate them all
                responses = (channel.transpose(1, 2) @ beams.mT[pick].mT).transpose(1, 2)
            else:
                responses = rate.effective_channel(channel, beams)
                if pick is not None:
                    responses = responses.gather(3, pick[:, None].expand(-1, channel.shape[1], -1, -1))
            return rate.probe_readings(responses, noise[..., places], batch.setup.sweep_factor(s))

        return probe

    def beams(self, setup: Setup, costs: Costs) -> int:
        return costs.transmissions or 0

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        if options.get("probes") not in (None, self.count):
            yield Mark.kept(f"{self.count} probes", "probes", "leave out its option probes")
