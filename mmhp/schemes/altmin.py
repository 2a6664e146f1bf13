"""The alternating minimisations of Yu, Shen, Zhang and Letaief: F_RF F_BB[k] is fitted to a fully digital T[k].

They were made for one user. Here T[k] is the fully digital MMSE precoder of all users. Their own F_BB, the default,
leaves interference between users, which a digital stage on the effective channel removes.
"""

import math

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import one_of, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.hardware import PhaseShifters, shifters
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import OWN
from mmhp.engine.selection import Selection
from mmhp.link import rate
from mmhp.link.precoding import at_full_power, power
from mmhp.schemes.paper import FromHungarian

_CONJUGATE_STEPS = 8  # on F_RF, between two fits of F_BB
_SHORTENINGS = (1, 0.3, 0.05)  # of a step, tried in turn


class _AltMin(FromHungarian):
    observes = "channel"
    hardware: PhaseShifters = PhaseShifters()
    default_stage = OWN
    reads_only = True
    source = "Yu, Shen, Zhang and Letaief 2016"

    def __init__(self, start: str, rounds: int, bits: int | None, subarrays: bool, candidates: Candidates) -> None:
        super().__init__(candidates)
        self.start = one_of("start", start, ("random", "hungarian"))
        self.rounds = whole("rounds", rounds, least=0, most=limits.STEPS)
        self.hardware, self.bits = shifters(bits, subarrays), bits

    def fit(self, analog: Tensor, target: Tensor) -> Tensor:
        """F_BB [draw, subcarrier, rf_chain, user] for ``target`` [draw, antenna, subcarrier, user]."""
        raise NotImplementedError

    def improve(self, analog: Tensor, target: Tensor) -> Tensor:
        """F_RF after all rounds."""
        raise NotImplementedError

    @torch.no_grad()
    def select(self, seen: FullChannel) -> Selection:
        channel = seen.channel
        target = (channel.mH.to(seen.mixing.dtype) @ seen.mixing).to(channel.dtype).transpose(1, 2).contiguous()
        phases = 2 * math.pi * seen.uniform(seen.antennas, seen.rf_chains)
        if self.start == "hungarian":  # spare chains keep their random start
            phases[..., : seen.users] = seen.codebook.analog(seen.assign(seen.scores, self.candidates), channel).angle()
        analog = self.improve(self.hardware.analog(phases, exact=True).to(channel.dtype), target)
        analog = self.hardware.analog(analog.angle())
        digital = at_full_power(self.fit(analog, target).to(torch.complex128), rate.analog_overlap(analog)[:, None])
        return Selection(analog=analog, digital=digital)


def _projected(analog: Tensor, target: Tensor) -> Tensor:
    """F_RFᴴT[k], [draw, subcarrier, rf_chain, user]."""
    return (analog.mH @ target.flatten(2)).unflatten(2, target.shape[2:]).transpose(1, 2)


class PeAltMin(_AltMin):
    """Phase extraction: F_BB[k] is the semi-unitary factor of F_RFᴴT[k], and F_RF the phases of Σ T[k] F_BB[k]ᴴ.

    Subarrays are orthogonal, so there F_BB[k] is the least-squares fit, as in the authors' method for them. By
    default it takes 60 ``rounds`` from random phases, and 20 from ``hungarian``.
    """

    name = "pe-altmin"
    cost = "K SVDs of S × U for each round"

    def __init__(
        self,
        start: str = "random",
        rounds: int | None = None,
        bits: int | None = None,
        subarrays: bool = False,
        candidates: Candidates = defaults.CANDIDATES,
    ) -> None:
        super().__init__(start, rounds or 0, bits, subarrays, candidates)
        self.subarrays = subarrays
        if rounds is None:
            self.rounds = 60 if self.start == "random" else 20

    def fit(self, analog: Tensor, target: Tensor) -> Tensor:
        if self.subarrays:
            return _projected(analog, target)
        left, _, right = torch.linalg.svd(_projected(analog, target), full_matrices=False)
        return left @ right

    def improve(self, analog: Tensor, target: Tensor) -> Tensor:
        for done in range(self.rounds):
            pull = target.flatten(2) @ self.fit(analog, target).mH.flatten(1, 2)
            analog = self.hardware.analog(pull.angle(), exact=3 * done < 2 * self.rounds)  # rounding early would stall
        return analog


class MoAltMin(_AltMin):
    """Manifold optimisation: a least-squares F_BB[k] alternates with Riemannian conjugate gradients on F_RF."""

    name = "mo-altmin"
    cost = "8 gradients of N S² for each round"

    def __init__(
        self,
        start: str = "random",
        rounds: int = 60,
        bits: int | None = None,
        candidates: Candidates = defaults.CANDIDATES,
    ) -> None:
        super().__init__(start, rounds, bits, False, candidates)

    def fit(self, analog: Tensor, target: Tensor) -> Tensor:
        return _projected(_dual(analog), target)

    def improve(self, analog: Tensor, target: Tensor) -> Tensor:
        covariance = target.flatten(2) @ target.flatten(2).mH  # all that the error needs of the targets
        for _ in range(self.rounds):
            dual = _dual(analog)
            pull = covariance @ dual
            analog = _descend(analog, pull, dual.mH @ pull)
        return analog


def _dual(analog: Tensor) -> Tensor:
    """F_RF (F_RFᴴF_RF)⁻¹, with a ridge that keeps it finite if two beams are the same."""
    ridge = 1e-7 * torch.eye(analog.shape[-1], device=analog.device)
    return analog @ torch.linalg.inv_ex(rate.analog_overlap(analog) + ridge).inverse.to(analog.dtype)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (torch.view_as_real(a) * torch.view_as_real(b)).sum((1, 2, 3))[:, None, None]


def _descend(analog: Tensor, pull: Tensor, gram: Tensor) -> Tensor:
    """Lower tr(F ``gram`` Fᴴ) − 2 Re tr(Fᴴ ``pull``) along the circles on which the entries of F lie.

    A tangent is held as each entry's rate of turn, so that carrying it to the next point costs nothing.
    """
    residual = analog @ gram - pull
    direction = last = torch.zeros_like(analog.real)
    for _ in range(_CONJUGATE_STEPS):
        slope = (residual * analog.conj()).imag
        before = power(last).sum((1, 2), keepdim=True)
        keep = (slope * (slope - last)).sum((1, 2), keepdim=True) / torch.where(before > 0, before, torch.inf)
        direction, last = keep.clamp(min=0) * direction - slope, slope  # Polak and Ribière
        tangent = analog * torch.complex(torch.zeros_like(direction), direction)
        length = -(slope * direction).sum((1, 2), keepdim=True) / _dot(tangent @ gram, tangent).clamp(min=1e-30)
        start, old, found = analog, residual, torch.zeros_like(length, dtype=torch.bool)
        for share in _SHORTENINGS:
            turn = share * length * direction
            moved = start * torch.complex(turn.cos(), turn.sin())
            new = moved @ gram - pull
            lower = (_dot(moved - start, new + old) <= 0) & ~found
            analog, residual, found = (
                torch.where(lower, moved, analog),
                torch.where(lower, new, residual),
                found | lower,
            )
            if found.is_cpu and found.all():
                break
    return analog
