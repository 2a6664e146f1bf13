"""The fourth step: each user estimates its channel. An estimator may also send soundings in place of the sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, warn
from mmhp.base.modes import same_chances
from mmhp.base.twins import on_device, twin
from mmhp.engine.batch import Batch
from mmhp.engine.responses import Responses
from mmhp.engine.sensing.sweeps import Known
from mmhp.engine.step import Costs, Mark, Step
from mmhp.estimators.interface import Estimator, Readings
from mmhp.physics.checks import require, require_modulus
from mmhp.physics.setup import Setup

_SAME = 1e-3  # of the largest entry: an estimate that moves by less has only been rounded differently
_TRIED_DRAWS = 2

Heard = Known | Readings  # what the users have after a sweep, probes or an estimator's soundings


def soundings_of(estimator: Estimator, setup: Setup) -> Tensor | None:
    """The beams [antenna, sounding] that ``estimator`` sends in place of the sweep, checked. None if it has none."""
    with blamed(estimator.label):
        beams = estimator.sounding_beams(setup)
    if beams is None:
        return None
    who = f"The estimator '{estimator.label}'"
    beams = torch.as_tensor(beams)
    if beams.ndim != 2 or len(beams) != setup.antennas or not beams.numel():
        raise InputError(f"{who} must give soundings [{setup.antennas} antennas, sounding]; got {tuple(beams.shape)}.")
    limits.check_elements(setup.subcarriers, setup.users, beams.shape[1])
    remedy = "give each entry the modulus 1/√N, as torch.exp(1j * phases) / antennas**0.5 does"
    require_modulus(beams, setup.antennas**-0.5, f"{who} has soundings that phase shifters cannot form; {remedy}")
    return beams


@dataclass(frozen=True)
class Soundings(Step):
    """The ``count`` beams of ``estimator`` are sent in place of each sweep. Like probes, they always have noise."""

    estimator: Estimator
    count: int
    is_noisy = True

    def __call__(self, exact: list[Responses], batch: Batch, s: float) -> Readings:
        beams = torch.as_tensor(self.estimator.sounding_beams(batch.setup))
        beams = beams if batch.training else beams.detach()
        beams = beams.to(exact[0].channel.device, exact[0].channel.dtype, copy=True, non_blocking=beams.is_cpu)
        s = batch.setup.sweep_factor(s)
        values = []
        for number, clean in enumerate(exact):
            noise = batch.noise(f"soundings {number}", self.count, rows=clean.channel.shape[2])
            values.append(torch.add(clean.channel.detach() @ beams, noise, alpha=s**-0.5))
        ages_ms = batch.setup.newest_ages_ms(len(values))
        setup = batch.setup
        return Readings(torch.stack(values, 1), beams, 1 / s, ages_ms, array=setup.array, dictionary=setup.codebook)

    def beams(self, setup: Setup, costs: Costs) -> int:
        return self.count

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"soundings": self.count}


@dataclass
class Habits:
    """How an estimator behaves in one run. What it does not declare is tried out, under each condition that it meets.

    Attributes:
        keeps_users_apart: whether no user's estimate depends on another user's readings. None until a trial finds that
            one does: no trial can show that none ever will.
        always_leaves_noise: whether it only undoes the codebook, if that is known without a trial.
        leaves_noise: whether its latest estimate has all the noise of the readings.
        tried: for the noise variances and sizes at which it has been tried, whether it left the noise there.
    """

    keeps_users_apart: bool | None = None
    always_leaves_noise: bool | None = None
    leaves_noise: bool = False
    tried: dict[tuple[object, ...], bool] = field(default_factory=dict)

    @classmethod
    def declared_by(cls, estimator: Estimator) -> "Habits":
        """What ``estimator`` says of itself."""
        return cls(estimator.keeps_users_apart, estimator.leaves_noise)

    def find_out(self, estimator: Estimator, heard: Readings, is_changing: bool) -> None:
        """Try copies of ``estimator`` on the first draws of ``heard``, unless it has met such readings before.

        In training it ``is_changing``, and is tried every time.
        """
        self.leaves_noise = bool(self.always_leaves_noise)
        all_is_declared = self.keeps_users_apart is not None and self.always_leaves_noise is not None
        if all_is_declared or heard.values.is_meta:
            return
        condition = (heard.noise_variance, heard.ages_ms, *heard.values.shape[1:])
        if is_changing or condition not in self.tried:
            self.tried[condition] = self._try(estimator, replace(heard, values=heard.values[:_TRIED_DRAWS].detach()))
        if self.always_leaves_noise is None:
            self.leaves_noise = self.tried[condition]

    def _try(self, estimator: Estimator, heard: Readings) -> bool:
        """Note it if the estimator mixes users, and return whether it leaves the noise."""

        def estimate_from(values: Tensor) -> Tensor:
            with torch.no_grad(), same_chances():
                return _checked(twin(estimator).eval(), replace(heard, values=values.clone()))

        estimate = estimate_from(heard.values)
        if self.keeps_users_apart is None and heard.values.shape[3] > 1:
            changed = heard.values.clone()
            changed[:, :, :, ::2] = 2j * heard.values[:, :, :, ::2].roll(1, -1)
            if not _is_same(estimate_from(changed)[:, :, 1::2], estimate[:, :, 1::2]):
                self.keeps_users_apart = False
                warn(
                    f"The estimator '{estimator.label}' lets one user's readings change another's estimate, so it gets "
                    "one user at a time. Take no means over users."
                )
        return bool(heard.noise_variance) and _is_same(estimate, heard.undone(heard.values[:, 0]))


def _is_same(found: Tensor, expected: Tensor) -> bool:
    return bool((found - expected).abs().max() <= _SAME * expected.abs().max())


@dataclass(frozen=True)
class Estimation(Step):
    """Each user turns its readings into an estimate of its present channel.

    Attributes:
        estimator: None hands the readings on as they are.
        bits: the phase bits of the codewords for which the estimate is handed on.
        passed_by: whether the scheme probes. It then has no complex readings, and the run's estimator is left out.
        habits: what the run knows of the estimator.
    """

    estimator: Estimator | None = None
    bits: int | None = None
    passed_by: bool = False
    habits: Habits = field(default_factory=Habits, compare=False)

    def __call__(self, heard: Heard, batch: Batch, s: float) -> Known:
        if self.estimator is None:
            assert not isinstance(heard, Readings)
            return heard
        setup = batch.setup.with_phase_bits(self.bits)
        readings = _readings_of_sweeps(heard, setup, batch, s) if isinstance(heard, list) else heard
        assert isinstance(readings, Readings)
        learning = batch.training and torch.is_grad_enabled()
        estimator = on_device(self.estimator, readings.values.device, learning)
        self.habits.find_out(estimator, readings, is_changing=batch.training)
        with torch.set_grad_enabled(learning):
            if self.habits.keeps_users_apart is False:
                channel = _user_by_user(estimator, readings)
            else:
                channel = _checked(estimator, readings)
        estimate = Responses(setup, channel=channel)
        estimate.learns = channel.requires_grad
        return [estimate]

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


def _readings_of_sweeps(sweeps: list[Responses], setup: Setup, batch: Batch, s: float) -> Readings:
    values = torch.stack([sweep.beamspace.detach() for sweep in sweeps], 1)
    return Readings(
        values=values,
        beams=setup.codebook.columns(values).mT.clone(),
        noise_variance=1 / setup.sweep_factor(s) if setup.noisy_sweep else 0.0,
        ages_ms=setup.newest_ages_ms(len(sweeps)),
        array=setup.array,
        codebook=setup.codebook,
        dictionary=setup.codebook,
    )


def _user_by_user(estimator: Estimator, heard: Readings) -> Tensor:
    """What each user estimates from its own readings alone: [draw, subcarrier, user, antenna]."""
    return torch.cat([_checked(estimator, replace(heard, values=own.clone())) for own in heard.values.split(1, 3)], 2)


def _checked(estimator: Estimator, heard: Readings) -> Tensor:
    """Call ``estimator``, and refuse an estimate of the wrong shape or type, or one that is not finite."""
    who = f"The estimator '{estimator.label}'"
    draws, _, subcarriers, users, _ = heard.values.shape
    shape = (draws, subcarriers, users, len(heard.beams))
    with blamed(estimator.label):
        estimate = estimator(heard)
    if isinstance(estimate, np.ndarray):
        estimate = torch.as_tensor(estimate)
    if not isinstance(estimate, Tensor) or not estimate.is_complex() or estimate.shape != shape:
        got = f"{estimate.dtype} {tuple(estimate.shape)}" if isinstance(estimate, Tensor) else type(estimate).__name__
        raise InputError(
            f"{who} must return a complex tensor [draw, subcarrier, user, antenna] of shape {shape}, as "
            f"heard.least_squares[:, 0] is; got {got}."
        )
    estimate = estimate.to(heard.values).resolve_conj()
    require(
        estimate.sum().isfinite(),
        f"{who} returned NaN or Inf; guard its divisions, as the noise variance or a user's channel can be 0.",
    )
    return estimate
