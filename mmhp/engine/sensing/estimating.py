"""The steps of an estimator: its own soundings, and the estimate, which is held to its shape and to its own user."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, warn
from mmhp.engine.batch import Batch
from mmhp.estimators.interface import Estimator, Readings
from mmhp.engine.responses import Responses
from mmhp.physics.setup import Setup
from mmhp.engine.step import Costs, Mark, Step
from mmhp.physics.checks import require, require_modulus

_SAME = 1e-3  # of the largest entry: an estimate that moves by less has only been rounded differently


def soundings_of(estimator: Estimator, setup: Setup) -> Tensor | None:
    """Its beams [antenna, sounding], checked."""
    with blamed(estimator.label):
        beams = estimator.sounding_beams(setup)
    if beams is None:
        return None
    who, beams = f"The estimator '{estimator.label}'", torch.as_tensor(beams)
    if beams.ndim != 2 or len(beams) != setup.antennas or not beams.numel():
        raise InputError(f"{who} must give soundings [{setup.antennas} antennas, sounding]; got {tuple(beams.shape)}.")
    limits.check_elements(setup.subcarriers, setup.users, beams.shape[1])
    remedy = "give each entry the modulus 1/√N, as torch.exp(1j * phases) / antennas**0.5 does"
    require_modulus(beams, setup.antennas**-0.5, f"{who} has soundings that phase shifters cannot form; {remedy}")
    return beams


@dataclass(frozen=True)
class Soundings(Step):
    """In place of each sweep, the ``count`` beams of ``estimator``. Like probes, they always have noise."""

    estimator: Estimator
    count: int
    is_noisy = True

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> Readings:
        beams = torch.as_tensor(self.estimator.sounding_beams(batch.setup))
        beams = beams if batch.training else beams.detach()
        beams = beams.to(exact[0].channel.device, exact[0].channel.dtype, copy=True, non_blocking=beams.is_cpu)
        values = [
            torch.add(clean.channel.detach() @ beams, batch.noise(f"soundings {number}", self.count), alpha=s**-0.5)
            for number, clean in enumerate(exact)
        ]
        ages_ms = batch.setup.newest_ages_ms(len(values))
        return Readings(torch.stack(values, 1), beams, 1 / s, ages_ms, batch.setup.array_shape)

    def beams(self, setup: Setup, costs: Costs) -> int:
        return self.count

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"soundings": self.count}


@dataclass(frozen=True)
class Estimate(Step):
    """Each user turns its readings into its channel, which is handed on for codewords with phase ``bits``."""

    estimator: Estimator | None = None
    bits: int | None = None
    passed_by: bool = False  # by a scheme that probes, as it has no complex readings

    def __call__(self, heard: Any, batch: Batch, s: float) -> Any:
        if self.estimator is None:
            return heard
        setup = batch.setup.with_phase_bits(self.bits)
        if not isinstance(heard, Readings):
            values, codebook = torch.stack([sweep.beamspace.detach() for sweep in heard], 1), setup.codebook
            variance, shape = 1 / s if setup.noisy_sweep else 0.0, batch.setup.array_shape
            beams = codebook.columns(values).mT.clone()
            heard = Readings(values, beams, variance, setup.newest_ages_ms(len(heard)), shape, codebook)
        with torch.set_grad_enabled(batch.training and torch.is_grad_enabled()):
            found = Responses(setup, channel=_user_by_user(self.estimator.to(heard.values.device), heard))
        if self.estimator.leaves_noise is None and heard.noise_variance and not heard.values.is_meta:
            plain = heard.undone(heard.values[:, 0])
            self.estimator.leaves_noise = bool((found.channel - plain).abs().max() <= _SAME * plain.abs().max())
        found.learns = found.channel.requires_grad
        return [found]

    @property
    def limit(self) -> str:
        return "" if self.estimator is None else "the users' estimates"

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {} if self.estimator is None else {"estimator": self.estimator.label}

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        own = "raw readings" if self.estimator is None else self.estimator.label
        if setup.estimator is not None and own != setup.estimator.label and not self.passed_by:
            yield Mark.kept(own, "estimator", "leave out its option estimator")

    def bypassed(self, setup: Setup) -> Mark | None:
        return None if setup.pilots else Mark.exact(self.limit)


def _user_by_user(estimator: Estimator, heard: Readings) -> Tensor:
    """All users at once, if that gives each what it would get alone."""
    values = heard.values
    if estimator.keeps_users_apart or values.shape[3] == 1 or values.is_meta:
        return _checked(estimator, heard)
    if estimator.keeps_users_apart is None:
        found, changed = _checked(estimator, replace(heard, values=values.clone())).clone(), values.clone()
        changed[:, :, :, ::2] = 2j * values[:, :, :, ::2].roll(1, -1)
        moved = (_checked(estimator, replace(heard, values=changed)) - found)[:, :, 1::2].abs().max()
        estimator.keeps_users_apart = bool(moved <= _SAME * found[:, :, 1::2].abs().max())
        if estimator.keeps_users_apart:
            return found
        warn(
            f"The estimator '{estimator.label}' lets one user's readings change another's estimate, so it gets one "
            "user at a time. Take no means over users, and call .eval() on a network."
        )
    return torch.cat([_checked(estimator, replace(heard, values=own.clone())) for own in values.split(1, 3)], 2)


def _checked(estimator: Estimator, heard: Readings) -> Tensor:
    who, (draws, _, subcarriers, users, _) = f"The estimator '{estimator.label}'", heard.values.shape
    with blamed(estimator.label):
        found = estimator(heard)
    found, shape = torch.as_tensor(found) if isinstance(found, np.ndarray) else found, (draws, subcarriers, users)
    if not isinstance(found, Tensor) or not found.is_complex() or found.shape != (*shape, len(heard.beams)):
        got = f"{found.dtype} {tuple(found.shape)}" if isinstance(found, Tensor) else type(found).__name__
        raise InputError(
            f"{who} must return a complex tensor [draw, subcarrier, user, antenna] of shape "
            f"{(*shape, len(heard.beams))}, as heard.least_squares[:, 0] is; got {got}."
        )
    found = found.to(heard.values).resolve_conj()
    require(found.sum().isfinite(), f"{who} returned NaN or Inf; guard its divisions, as a variance or user can be 0.")
    return found
