"""Analog precoders off the codebook."""

import math

import torch
from torch import Tensor

from mmhp.base.errors import InputError, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import Selection
from mmhp.link import rate
from mmhp.schemes.paper import CANDIDATES, FromHungarian


class PhaseRefined(FromHungarian):
    """Gradient ascent (Adam) on the analog phases, from ``hungarian``, through the differentiable rate.

    Each draw keeps its best iterate. With ``bits``, the last third of the steps see the phases rounded
    to that many bits, the gradient passing straight through, and only rounded iterates are kept.
    """

    name = "phase-refined"
    observes = "channel"
    hardware = "off-codebook"
    source = "gradient ascent from hungarian"
    cost = "30 rates with their gradients"

    def __init__(
        self, candidates: Candidates = CANDIDATES, steps: int = 30, step_size: float = 0.2, bits: int | None = None
    ) -> None:
        super().__init__(candidates)
        if not isinstance(step_size, int | float) or not 0 < step_size < math.inf:
            raise InputError(f"step_size must be a positive number of radians; got {step_size!r}.")
        self.steps = whole("steps", steps, least=0)
        self.step_size = step_size
        self.bits = None if bits is None else whole("bits", bits, most=16)

    def select(self, seen: FullChannel) -> Selection:
        beams = seen.assign(seen.scores, self.candidates)
        with torch.inference_mode(False), torch.enable_grad():
            channel = seen.channel.detach().clone()
            phases = seen.codebook.analog(beams, channel).angle().contiguous().clone().requires_grad_()
            optimizer = torch.optim.Adam([phases], lr=self.step_size, betas=(0.7, 0.99), eps=1e-12, maximize=True)
            best = self._analog(phases.detach(), rounded=True)
            best_rate = torch.full((seen.draws,), -math.inf, device=seen.device)
            for step in range(self.steps + 1):
                eligible = self.bits is None or step == 0 or 3 * step >= 2 * self.steps
                analog = self._analog(phases, rounded=eligible)
                effective = rate.effective_channel(channel, analog)
                total = rate.precoded_rates(effective, seen.s, rate.analog_overlap(analog), seen.precoder).sum(-1)
                if eligible:
                    better = total.detach() > best_rate
                    best = torch.where(better[:, None, None], analog.detach(), best)
                    best_rate = torch.where(better, total.detach(), best_rate)
                if step < self.steps:
                    optimizer.param_groups[0]["lr"] = self.step_size * min(1, 2 * (1 - step / self.steps))
                    optimizer.zero_grad()
                    total.sum().backward()
                    optimizer.step()
        return Selection(analog=best)

    def _analog(self, phases: Tensor, rounded: bool) -> Tensor:
        if rounded and self.bits is not None:
            spacing = 2 * math.pi / 2**self.bits
            phases = (phases.detach() / spacing).round() * spacing + (phases - phases.detach())
        return torch.complex(phases.cos(), phases.sin()) * phases.shape[1] ** -0.5
