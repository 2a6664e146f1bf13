"""The pilots, from which the digital stage estimates the effective channel once the beams are chosen."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from mmhp.engine.batch import Signal
from mmhp.engine.hardware import Beamformed, served_rows
from mmhp.engine.responses import Responses
from mmhp.engine.sensing.age import Age
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.step import Step


@dataclass(frozen=True)
class PilotError:
    """How far the estimate of the effective channel is off. Tensors are [draw, subcarrier, stream, rf_chain].

    Attributes:
        change: the effective channel that the pilots met, less the present one. None if they are the same.
        noise: CN(0, 1), to be scaled to the SNR. None for an estimate without noise.
        pilots: how many pilots that noise is averaged over.
    """

    change: Tensor | None = None
    noise: Tensor | None = None
    pilots: int = 1

    @property
    def is_zero(self) -> bool:
        """Whether the estimate is exact."""
        return self.change is None and self.noise is None

    def at(self, s: float) -> Tensor | None:
        """change + noise / √(s · pilots), at the SNR factor ``s``. None if the estimate is exact."""
        if self.noise is None:
            return self.change
        noise = self.noise * (s * self.pilots) ** -0.5
        return noise if self.change is None else self.change + noise


@dataclass(frozen=True)
class Pilots(Step):
    """The base station sends pilots through its chosen beams.

    Attributes:
        count: the number of pilots. None stands for an estimate without noise.
        age: the channel that they meet. None stands for the present one.
    """

    count: int | None = None
    age: Age | None = None

    def __call__(
        self, now: Beamformed, through_beams: Callable[[Responses], Beamformed], combined: Signal[Snapshots]
    ) -> PilotError:
        """The error of their estimate of the effective channel ``now``."""
        change = None
        if self.age is not None:
            [then] = combined.then(self.age).value
            change = through_beams(then).channel - now.channel
        if self.count is None:
            return PilotError(change)
        noise = served_rows(combined.batch.noise("pilots", now.chains), now.served)
        return PilotError(change, noise, self.count)

    @property
    def limit(self) -> str:
        return "the pilots" if self.count or self.age else ""
