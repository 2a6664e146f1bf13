"""Stand-ins for the complex beamspace channel, made from a sweep's powers alone.

Interference depends on phases, which a sweep does not show. Much of them follows from the powers all the
same: one path's response along a linear array's DFT codebook is real, up to factors that no rate depends
on, and changes sign at its peak. Where paths overlap, the phase turns by something in between. A small
network predicts the cosine of the turn from each codeword to the next. The turn's direction cannot be told
from powers, so each of several stand-ins tries its own.
"""

import functools
import math

import torch
from torch import Tensor, nn

from mmhp.engine.observation import FullChannel, Sweep
from mmhp.kernels.dispatch import take_columns
from mmhp.physics.randomness import Draws

_SAMPLES = 8  # stand-ins, each with the powers of one subcarrier
_FLOOR = 1e-7  # of a user's strongest codeword; what lies below is rounding


class StandIn(nn.Module):
    """A small network that guesses from a sweep's powers how the phase turns from one codeword to the next."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.turn = nn.Sequential(
            nn.Linear(10, width),
            nn.ReLU(inplace=True),
            nn.Linear(width, width),
            nn.ReLU(inplace=True),
            nn.Linear(width, 1),
        )

    @torch.no_grad()
    def forward(self, seen: Sweep, pool: Tensor) -> tuple[Tensor, Tensor]:
        """Stand-ins at the codewords ``pool`` [draw, place], times √s.

        Returns:
            A real one for the whole band [draw, 1, user, place], and complex ones [draw, sample, user, place].
        """
        amplitudes = _amplitudes(seen)
        cosine = self.cosines(_in_rings(amplitudes, seen), seen.subcarriers)
        cosine = (1.02 * cosine).clamp(-1, 1).to(amplitudes.dtype)[:, None]
        scores = seen.scores[:, None]
        rings = _in_rings(scores, seen)
        # A user's directions follow from its strongest codeword, and so not from the order of users.
        directions = _directions(rings.shape[-1], seen.device)[rings[:, 0].argmax(-1) % 64].transpose(1, 2)
        phase = _added_up(cosine.acos() * directions, rings, pool, seen.users)
        amplitudes = take_columns(amplitudes, pool) * math.sqrt(seen.s)
        sign = _added_up((cosine < 0).to(phase.dtype) * math.pi, rings, pool, seen.users).cos().sign()
        mean = sign * torch.expm1(take_columns(scores, pool) * math.log(2)).sqrt()
        sampled = torch.complex(amplitudes * phase.cos(), amplitudes * phase.sin())
        return mean.to(sampled.dtype), sampled

    def loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        """The squared error of the cosines, weighted to where both codewords carry power."""
        beamspace = _in_rings(truth.beamspace, seen)
        products = beamspace * beamspace.roll(1, -1).conj()
        turn = math.pi / beamspace.shape[-1]
        true = (products.sum(1) * complex(math.cos(turn), math.sin(turn))).real / products.abs().sum(1).clamp(min=1e-30)
        share = _in_rings(seen.mean_powers / seen.mean_powers.amax(-1, keepdim=True).clamp(min=1e-30), seen)
        weight = (share * share.roll(1, -1)) ** 0.25
        error = (self.cosines(_in_rings(_amplitudes(seen), seen), seen.subcarriers) - true).square()
        return (error * weight).sum() / weight.sum().clamp(min=1)

    def cosines(self, amplitudes: Tensor, subcarriers: int) -> Tensor:
        """The cosine of the turn in phase from codeword n − 1 to codeword n: [draw, user, codeword]."""
        powers = amplitudes.square().mean(1)
        top = powers.amax(-1, keepdim=True).clamp(min=1e-30)
        share = powers / top + _FLOOR
        # Neighbours that one path dominates rise and fall together over the band.
        together = (amplitudes * amplitudes.roll(1, -1)).mean(1) / top * (share * share.roll(1, -1)).rsqrt()
        apart = ((1 - together).clamp(min=0) + 1e-4).log() / 3 + 2
        level = share.log() / 2
        slope = level - level.roll(1, -1)
        features = [slope.roll(step, -1) for step in range(-2, 3)] + [apart.roll(step, -1) for step in range(-1, 2)]
        features += [level / 2 + 1, torch.full_like(level, 1 / subcarriers)]
        return self.turn(torch.stack(features, -1).to(next(self.parameters()).dtype))[..., 0].tanh()


def _amplitudes(seen: Sweep) -> Tensor:
    return seen.powers[:, torch.arange(_SAMPLES, device=seen.device) * seen.subcarriers // _SAMPLES].sqrt()


def _in_rings(values: Tensor, seen: Sweep) -> Tensor:
    """[..., user, codeword] as [..., ring, codeword]. With two polarisations, a user has a ring for each co-phase."""
    return values.reshape(*values.shape[:-2], -1, seen.array.panel[0])


def _added_up(turns: Tensor, scores: Tensor, pool: Tensor, users: int) -> Tensor:
    """The phases [draw, sample, user, place] at ``pool``, going round each ring from its weakest codeword.

    The step from the last codeword to the first holds half a turn more, as the common factor does not close.
    """
    phase = turns.cumsum(-1)
    past = torch.arange(turns.shape[-1], device=turns.device) >= scores.argmin(-1, keepdim=True)
    phase = phase - past * (phase[..., -1:] + math.pi)
    return take_columns(phase.reshape(*phase.shape[:2], users, -1), pool)


@functools.lru_cache(maxsize=8)
def _directions(size: int, device: torch.device) -> Tensor:
    """Fixed signs [64, sample, codeword]."""
    return (Draws(64, stream="training").uniform("turns", _SAMPLES, size) < 0.5).to(device, torch.int8) * 2 - 1
