"""Gradient ascent on the analog phases."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.defaults import CANDIDATES
from mmhp.base.errors import InputError, one_of, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.hardware import PhaseShifters, shifters
from mmhp.engine.observation import FullChannel
from mmhp.engine.selection import Selection
from mmhp.physics.combining import phases_of, strongest_directions
from mmhp.physics.setup import Setup
from mmhp.schemes.ends import ONE, observation_for
from mmhp.schemes.paper import FromHungarian
from mmhp.schemes.steering import PhasedZf, interpolated_phases, require_plain_dft

_DECAYS = 0.7, 0.99  # of Adam's two moments


class PhaseRefined(FromHungarian):
    """Gradient ascent (Adam) on the analog phases, from ``hungarian``, through the differentiable rate.

    Each draw keeps its best iterate. With ``bits``, the last third of the steps see the phases rounded
    to that many bits, the gradient passing straight through, and only rounded iterates are kept.
    ``start="interpolated"`` needs fewer steps. Where a scheduler weights the users, it raises their weighted sum.

    With ``ends="both"`` the combiners' phases ascend too, from those of ``eigen``, and the rate is that of users who
    decode their streams together. Each draw then starts from ``phased-zf`` if that is the better start.
    """

    name = "phase-refined"
    observes = "channel"
    hardware: PhaseShifters = PhaseShifters()
    reads_only = True
    source = "gradient ascent from hungarian"
    cost = "30 rates with their gradients"

    def __init__(
        self,
        candidates: Candidates = CANDIDATES,
        steps: int = 30,
        step_size: float = 0.2,
        bits: int | None = None,
        subarrays: bool = False,
        start: str = "hungarian",
        ends: str = ONE,
    ) -> None:
        super().__init__(candidates)
        self.observes = observation_for(ends)
        if not isinstance(step_size, int | float) or not 0 < step_size < math.inf:
            raise InputError(f"step_size must be a positive number of radians; got {step_size!r}.")
        self.steps = whole("steps", steps, least=0, most=limits.STEPS)
        self.step_size = step_size
        self.hardware = shifters(bits, subarrays)
        self.bits = bits
        self.subarrays = subarrays
        self.start = one_of("start", start, ("hungarian", "interpolated"))

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if self.start == "interpolated":
            require_plain_dft(setup, f"Scheme '{self.label}' with start=interpolated")

    def rates_needed(self, setup: Setup) -> int:
        return 1 + 3 * self.steps

    def select(self, seen: FullChannel | BothEnds) -> Selection:
        if isinstance(seen, BothEnds):
            return self._both_ends(seen)
        [analog] = self._ascended([self._start(seen)], [self.hardware], _weighted(seen))
        return Selection(analog=analog)

    def _both_ends(self, seen: BothEnds) -> Selection:
        rate = _weighted(seen)
        eigen = phases_of(strongest_directions(seen.channel.detach(), seen.user_chains), seen.channel.dtype)
        layers = seen.layers(eigen)
        of_the_rows = PhasedZf().select(layers).analog
        assert of_the_rows is not None
        usual, other = (self._on_all_chains(seen, start) for start in (self._start(layers), of_the_rows.angle()))
        other_is_better = rate(self.hardware.analog(other), eigen) > rate(self.hardware.analog(usual), eigen)
        start = torch.where(other_is_better[:, None, None], other, usual)
        analog, combiners = self._ascended([start, eigen.angle()], [self.hardware, PhaseShifters()], rate)
        return Selection(analog=analog, combiners=combiners)

    @staticmethod
    def _on_all_chains(seen: BothEnds, phases: Tensor) -> Tensor:
        """``phases`` [draw, antenna, chain], and random ones for the chains that are left."""
        every = 2 * math.pi * seen.uniform(seen.antennas, seen.rf_chains).to(seen.channel.real.dtype)
        every[..., : phases.shape[-1]] = phases.detach()
        return every

    def _ascended(
        self, starts: Sequence[Tensor], hardware: Sequence[PhaseShifters], rate: Callable[..., Tensor]
    ) -> list[Tensor]:
        """The best matrices that each of ``hardware`` reaches from its phases in ``starts``.

        ``rate`` takes those matrices, and gives the sum-rate [draw].
        """
        with torch.inference_mode(False):
            parts = [_Ascent(start) for start in starts]
            best_rate = starts[0].new_full((len(starts[0]),), -math.inf)
            for step in range(self.steps + 1):
                eligible = self.bits is None or step == 0 or 3 * step >= 2 * self.steps
                matrices = [
                    own.analog(part.phases, exact=not eligible).requires_grad_()
                    for own, part in zip(hardware, parts, strict=True)
                ]
                with torch.set_grad_enabled(step < self.steps):
                    total = rate(*matrices)
                    overall = total.sum()
                if eligible:
                    better = total.detach() > best_rate
                    best_rate = torch.where(better, total.detach(), best_rate)
                    for part in parts:
                        part.keep(better)
                if step < self.steps:
                    size = self.step_size * min(1, 2 * (1 - step / self.steps))
                    for part, matrix, pull in zip(parts, matrices, torch.autograd.grad(overall, matrices), strict=True):
                        part.advance((pull * matrix.detach().conj()).imag, step, size)
        return [own.analog(part.best) for own, part in zip(hardware, parts, strict=True)]

    def _start(self, seen: FullChannel) -> Tensor:
        if self.start == "interpolated":
            phases = interpolated_phases(seen, self.candidates).to(seen.scores.dtype)
        else:
            phases = seen.codebook.analog(seen.assign(seen.scores, self.candidates), seen.channel).angle()
        if not self.subarrays:
            return phases
        return phases[..., torch.arange(seen.rf_chains, device=seen.device) % seen.users]  # every subarray is used


def _weighted(seen: FullChannel | BothEnds) -> Callable[..., Tensor]:
    """Gives the sum [draw] of the users' rates with some matrices, each rate times the scheduler's weight."""
    with torch.inference_mode(False):  # Autograd cannot keep an inference tensor.
        weights = seen.weights.clone()
    return lambda *matrices: (weights * seen.user_rates(*matrices)).sum(-1)


class _Ascent:
    """Adam on some ``phases`` [draw, ...], and each draw's ``best`` ones so far."""

    def __init__(self, start: Tensor) -> None:
        self.phases = start.clone(memory_format=torch.contiguous_format)
        self.best = self.phases
        self._first = torch.zeros_like(self.phases)
        self._second = torch.zeros_like(self.phases)

    def keep(self, is_better: Tensor) -> None:
        """Take the present phases for the best ones, in the draws where that ``is_better``."""
        self.best = torch.where(is_better.view(-1, *[1] * (self.phases.ndim - 1)), self.phases, self.best)

    def advance(self, slope: Tensor, step: int, size: float) -> None:
        """Take step number ``step``, of about ``size`` radians, along the rate's ``slope``."""
        self._first.lerp_(slope, 1 - _DECAYS[0])
        self._second.mul_(_DECAYS[1]).addcmul_(slope, slope, value=1 - _DECAYS[1])
        spread = (self._second / (1 - _DECAYS[1] ** (step + 1))).sqrt_().add_(1e-12)
        self.phases = self.phases.addcdiv(self._first, spread, value=size / (1 - _DECAYS[0] ** (step + 1)))
