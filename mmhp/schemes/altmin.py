"""The alternating minimisations of Yu, Shen, Zhang and Letaief: F_RF F_BB[k] is fitted to a fully digital T[k].

They were made for one user. Here T[k] is the fully digital MMSE precoder of all users. Their own F_BB, the default,
leaves interference between users, which a digital stage on the effective channel removes.

With ``ends="both"``, each user's combiner is fitted to its left singular vectors in the same way.
"""

import copy
import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import one_of, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.hardware import PhaseShifters, shifters
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import OWN
from mmhp.engine.selection import Selection
from mmhp.kernels.backend import on_host
from mmhp.kernels.dispatch import as_array
from mmhp.physics import rate
from mmhp.physics.combining import orthonormal
from mmhp.physics.precoding import at_full_power, power
from mmhp.physics.setup import Setup
from mmhp.schemes import polar
from mmhp.schemes.ends import ONE, layers_to_fit, observation_for, singular_vectors, strongest_first, with_combiners
from mmhp.schemes.paper import FromHungarian

_CONVERGED = 0.1  # the threshold in the authors' code for OFDM
_RIDGE = 1e-7
_CONJUGATE_STEPS = 8  # on F_RF, between two fits of F_BB
_SHORTENINGS = (1, 0.3, 0.05)  # of a step, tried in turn


class _AltMin(FromHungarian):
    observes = "channel"
    hardware: PhaseShifters = PhaseShifters()
    default_stage = OWN
    reads_only = True
    source = "Yu, Shen, Zhang and Letaief 2016"

    def __init__(
        self, start: str, rounds: int, bits: int | None, subarrays: bool, candidates: Candidates, ends: str
    ) -> None:
        super().__init__(candidates)
        self.observes = observation_for(ends)
        self.subarrays = subarrays
        self.start = one_of("start", start, ("random", "hungarian"))
        self.rounds = whole("rounds", rounds, least=0, most=limits.STEPS)
        self.hardware = shifters(bits, subarrays)
        self.bits = bits

    def rates_needed(self, setup: Setup) -> int:
        return 1 + 8 * self.rounds

    def solve(self, analog: Tensor, target: Tensor, backend: str) -> tuple[Tensor, Tensor]:
        """F_RF and F_BB [draw, subcarrier, rf_chain, user], from ``analog``.

        ``target`` is [draw, antenna, subcarrier, user].
        """
        raise NotImplementedError

    @torch.no_grad()
    def select(self, seen: FullChannel | BothEnds) -> Selection:
        if isinstance(seen, BothEnds):
            ideal = singular_vectors(seen)
            combiners = self._fitted_combiners(seen, ideal)
            return with_combiners(self.select(layers_to_fit(seen, ideal, combiners)), combiners, seen.streams)
        channel = seen.channel
        target = (channel.mH.to(seen.mixing.dtype) @ seen.mixing).to(channel.dtype).transpose(1, 2).contiguous()
        phases = 2 * math.pi * seen.uniform(seen.antennas, seen.rf_chains)
        if self.start == "hungarian":  # spare chains keep their random start
            phases[..., : seen.users] = seen.codebook.analog(seen.assign(seen.scores, self.candidates), channel).angle()
        analog, digital = self.solve(self.hardware.analog(phases, exact=True).to(channel.dtype), target, seen.backend)
        digital = at_full_power(digital.to(torch.complex128), rate.analog_overlap(analog)[:, None])
        return Selection(analog=analog, digital=digital)

    def _fitted_combiners(self, seen: BothEnds, ideal: Tensor) -> Tensor:
        """W [draw, user, user_antenna, user_chain]. A user's phase shifters are fully connected, and take any phase."""
        at_user = copy.copy(self)
        at_user.hardware = PhaseShifters()
        at_user.bits = None
        at_user.subarrays = False

        def fitted(target: Tensor, chains: int) -> Tensor:
            phases = 2 * math.pi * seen.uniform(seen.users, seen.user_antennas, chains)
            start = at_user.hardware.analog(phases).to(target.dtype).flatten(0, 1)
            by_user = target.permute(0, 2, 3, 1, 4).flatten(0, 1).contiguous()
            return at_user.solve(start, by_user, seen.backend)[0].unflatten(0, (seen.draws, seen.users))

        spare = seen.user_chains - seen.streams
        if spare and seen.users == 1:  # The authors fit all chains at once.
            return strongest_first(fitted(ideal, seen.user_chains), ideal)
        combiners = fitted(ideal, seen.streams)
        if not spare:
            return combiners
        # Several users are kept apart on their layers, so those get the best fit, and spare chains what it leaves.
        basis = orthonormal(combiners)[:, None]
        return torch.cat([combiners, fitted(ideal - basis @ (basis.mH @ ideal), spare)], -1)


def _projected(analog: Tensor, target: Tensor) -> Tensor:
    """F_RFᴴT[k], [draw, subcarrier, rf_chain, user]."""
    return (analog.mH @ target.flatten(2)).unflatten(2, target.shape[2:]).transpose(1, 2)


class PeAltMin(_AltMin):
    """Phase extraction: F_BB[k] is the semi-unitary factor of F_RFᴴT[k], and F_RF the phases of Σ T[k] F_BB[k]ᴴ.

    Subarrays are orthogonal, so there F_BB[k] is the least-squares fit: that is in effect the authors' SDR-AltMin.
    By default it takes 60 ``rounds`` from random phases, and 20 from ``hungarian``. With ``stop="converged"``, each
    draw goes on until the authors' rule stops it, for at most 1,000 rounds by default.
    """

    name = "pe-altmin"
    cost = "K polar factors of S × U for each round"

    def __init__(
        self,
        start: str = "random",
        rounds: int | None = None,
        bits: int | None = None,
        subarrays: bool = False,
        candidates: Candidates = defaults.CANDIDATES,
        stop: str = "rounds",
        ends: str = ONE,
    ) -> None:
        super().__init__(start, rounds or 0, bits, subarrays, candidates, ends)
        self.stop = one_of("stop", stop, ("rounds", "converged"))
        if rounds is None:
            self.rounds = 1000 if self.stop == "converged" else 60 if self.start == "random" else 20

    def solve(self, analog: Tensor, target: Tensor, backend: str) -> tuple[Tensor, Tensor]:
        if self.subarrays:
            return self._alternate(analog, target, lambda fit: fit, backend)
        found, digital = self._alternate(analog, target, functools.partial(polar.quickly, backend=backend), backend)
        if not digital.is_meta and len(rows := digital.sum((1, 2, 3)).isnan().nonzero()[:, 0]):
            # Rounding decides the factor of a singular matrix, so both back ends take the same steps for these draws.
            found[rows], digital[rows] = self._alternate(analog[rows], target[rows], polar.by_svd, "torch")
        return found, digital

    def _alternate(
        self, analog: Tensor, target: Tensor, factor: Callable[[Tensor], Tensor], backend: str
    ) -> tuple[Tensor, Tensor]:
        """A NaN from ``factor`` stays in its draw's F_BB."""
        modulus = self.hardware.modulus(analog.shape[1], analog.shape[2], analog.device)
        modulus = modulus.to(analog.real.dtype) if isinstance(modulus, Tensor) else modulus
        found = analog.clone()
        rows = torch.arange(len(analog), device=analog.device)
        adjoint = target.flatten(2).mH.resolve_conj().contiguous()
        for done in range(self.rounds):
            digital = factor((adjoint @ analog).unflatten(1, target.shape[2:])).flatten(1, 2).mH
            pull_adjoint = digital @ adjoint  # The pull is Σ T[k] F_BB[k]ᴴ.
            before = analog
            if self.bits is None or 3 * done < 2 * self.rounds:  # rounding early would stall
                analog = polar.phases_of_adjoint(pull_adjoint, modulus, backend)
            else:
                analog = self.hardware.analog(pull_adjoint.mH.resolve_conj().angle())
            if self.stop == "converged":
                # How far this round lowers Σ_k ‖T[k] F_BB[k]ᴴ − F_RF‖², for entries of modulus 1.
                pull = pull_adjoint.mH.resolve_conj()
                going = 2 * _dot(analog - before, pull)[:, 0, 0] > _CONVERGED * analog[:, :, 0].abs().amax(1)
                if not going.all():
                    found[rows] = analog
                    rows = rows[going]
                    analog = analog[going]
                    adjoint = adjoint[going]
                if not len(rows):
                    break
        found[rows] = analog
        found = self.hardware.analog(found.angle())
        return found, factor(_projected(found, target))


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
        ends: str = ONE,
    ) -> None:
        super().__init__(start, rounds, bits, False, candidates, ends)

    def solve(self, analog: Tensor, target: Tensor, backend: str) -> tuple[Tensor, Tensor]:
        covariance = target.flatten(2) @ target.flatten(2).mH  # all that the error needs of the targets
        if on_host(backend, covariance):
            from mmhp.kernels.analog import manifold_descent

            beams = as_array(analog.mT).copy()
            shortenings = np.array(_SHORTENINGS, float)
            covariances = as_array(covariance.mT)
            manifold_descent(len(beams), covariances, self.rounds, _CONJUGATE_STEPS, shortenings, _RIDGE, beams)
            analog = torch.from_numpy(beams).to(analog.device).mT
        else:
            for _ in range(self.rounds):
                dual = _dual(analog)
                pull = covariance @ dual
                analog = _descend(analog, pull, dual.mH @ pull)
        analog = self.hardware.analog(analog.angle())
        return analog, _projected(_dual(analog), target)


def _dual(analog: Tensor) -> Tensor:
    """F_RF (F_RFᴴF_RF)⁻¹, with a ridge that keeps it finite if two beams are the same."""
    ridge = _RIDGE * torch.eye(analog.shape[-1], device=analog.device)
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
        # The conjugate direction, by Polak and Ribière's rule.
        direction = keep.clamp(min=0) * direction - slope
        last = slope
        tangent = analog * torch.complex(torch.zeros_like(direction), direction)
        length = -(slope * direction).sum((1, 2), keepdim=True) / _dot(tangent @ gram, tangent).clamp(min=1e-30)
        start = analog
        old = residual
        found = torch.zeros_like(length, dtype=torch.bool)
        for share in _SHORTENINGS:
            turn = share * length * direction
            moved = start * torch.complex(turn.cos(), turn.sin())
            new = moved @ gram - pull
            lower = (_dot(moved - start, new + old) <= 0) & ~found
            analog = torch.where(lower, moved, analog)
            residual = torch.where(lower, new, residual)
            found = found | lower
            if found.is_cpu and found.all():
                break
    return analog
