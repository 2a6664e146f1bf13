"""Gradient ascent on the analog phases."""

import math

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.defaults import CANDIDATES
from mmhp.base.errors import InputError, one_of, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.hardware import PhaseShifters, shifters
from mmhp.engine.observation import FullChannel
from mmhp.engine.selection import Selection
from mmhp.physics.setup import Setup
from mmhp.schemes.paper import FromHungarian
from mmhp.schemes.steering import interpolated_phases, require_plain_dft

_DECAYS = 0.7, 0.99  # of Adam's two moments


class PhaseRefined(FromHungarian):
    """Gradient ascent (Adam) on the analog phases, from ``hungarian``, through the differentiable rate.

    Each draw keeps its best iterate. With ``bits``, the last third of the steps see the phases rounded
    to that many bits, the gradient passing straight through, and only rounded iterates are kept.
    ``start="interpolated"`` needs fewer steps.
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
    ) -> None:
        super().__init__(candidates)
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

    def select(self, seen: FullChannel) -> Selection:
        start = self._start(seen)
        with torch.inference_mode(False):
            phases = start.clone(memory_format=torch.contiguous_format)
            first = torch.zeros_like(phases)
            second = torch.zeros_like(phases)
            best = phases
            best_rate = phases.new_full((seen.draws,), -math.inf)
            for step in range(self.steps + 1):
                eligible = self.bits is None or step == 0 or 3 * step >= 2 * self.steps
                analog = self.hardware.analog(phases, exact=not eligible).requires_grad_()
                with torch.set_grad_enabled(step < self.steps):
                    total = seen.sum_rate(analog)
                    overall = total.sum()
                if eligible:
                    better = total.detach() > best_rate
                    best = torch.where(better[:, None, None], phases, best)
                    best_rate = torch.where(better, total.detach(), best_rate)
                if step < self.steps:
                    [pull] = torch.autograd.grad(overall, analog)
                    slope = (pull * analog.detach().conj()).imag
                    first.lerp_(slope, 1 - _DECAYS[0])
                    second.mul_(_DECAYS[1]).addcmul_(slope, slope, value=1 - _DECAYS[1])
                    size = self.step_size * min(1, 2 * (1 - step / self.steps)) / (1 - _DECAYS[0] ** (step + 1))
                    spread = (second / (1 - _DECAYS[1] ** (step + 1))).sqrt_().add_(1e-12)
                    phases = phases.addcdiv(first, spread, value=size)
        return Selection(analog=self.hardware.analog(best))

    def _start(self, seen: FullChannel) -> Tensor:
        if self.start == "interpolated":
            phases = interpolated_phases(seen, self.candidates).to(seen.scores.dtype)
        else:
            phases = seen.codebook.analog(seen.assign(seen.scores, self.candidates), seen.channel).angle()
        if not self.subarrays:
            return phases
        return phases[..., torch.arange(seen.rf_chains, device=seen.device) % seen.users]  # every subarray is used
