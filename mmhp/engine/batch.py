"""One batch of channels, and everything derived from it that schemes and SNRs can share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mmhp.base import memory
from mmhp.base.errors import InputError
from mmhp.engine.feedback import Feedback, reported
from mmhp.engine.responses import Responses
from mmhp.engine.setup import Setup
from mmhp.kernels import dispatch
from mmhp.kernels.backend import resolve
from mmhp.kernels.noise import normal
from mmhp.link.precoding import power
from mmhp.link.randomness import Draws

Check = tuple[Tensor, str | Callable[[], str]]


class Batch:
    """``channel`` [draw, subcarrier, user, antenna], being the given ``draws`` of a stream.

    ``first_factor``, the s of the first scores that will be asked for, lets one pass form both the
    beamspace and those scores.

    Attributes:
        observed: the batch that schemes see, if it is not this one.
        at_pilots: the batch that the digital stage sees, if it is not this one.
        combiners: those behind which ``channel`` stands, [draw, user, user_antenna].
    """

    def __init__(self, channel: Tensor, setup: Setup, draws: Draws, first_factor: float | None = None) -> None:
        memory.keep_freed()
        self.channel = channel
        backend = resolve(setup.backend, len(channel) * setup.values)
        self.setup = setup = setup if backend == setup.backend else replace(setup, backend=backend)
        self.draws = draws
        self.pending: list[Check] = []
        self.noises: dict[tuple[str, int], Tensor] = {}
        self._swept: dict[Any, Responses] = {}
        self._heard: dict[Any, tuple[float, Responses]] = {}
        self.ideal_codebook = setup.codebook
        self.observed: Batch | None = None
        self.at_pilots: Batch | None = None
        self.combiners: Tensor | None = None
        self._rounded: dict[int, Batch] = {}
        factor = None if setup.noisy_sweep or setup.feedback else first_factor
        beamspace, scores, powers = dispatch.beamspace(channel, setup.codebook, factor, setup.backend)
        self.exact = Responses(
            beamspace, setup, channel, None if scores is None or factor is None else (factor, scores)
        )
        if powers is not None:
            self.exact.mean_powers = powers

    def beside(self, channel: Tensor, setup: Setup, first_factor: float | None = None) -> "Batch":
        """The same draws and noise with another channel or codebook."""
        other = Batch(channel, replace(setup, backend=self.setup.backend), self.draws, first_factor)
        other.ideal_codebook, other.pending, other.noises = self.ideal_codebook, self.pending, self.noises
        return other

    def with_phase_bits(self, bits: int | None) -> "Batch":
        """This batch, swept and served with codewords whose phases are rounded to ``bits``."""
        if bits is not None and bits not in self._rounded:
            other = self.beside(self.channel, replace(self.setup, codebook=self.ideal_codebook.rounded(bits)))
            other.observed = self.observed and self.observed.with_phase_bits(bits)
            other.at_pilots = self.at_pilots and self.at_pilots.with_phase_bits(bits)
            self._rounded[bits] = other
        return self if bits is None else self._rounded[bits]

    def heard(self, s: float | None, hardware: Any = None) -> Responses:
        """What a sweep shows, through ``hardware`` if it is given. On a noisy sweep, each reading has variance 1/s."""
        if hardware not in self._swept:
            own = None if hardware is None else hardware.sweep(self)
            self._swept[hardware] = self.exact if own is None else Responses(own, self.setup)
        clean = self._swept[hardware]
        if not self.setup.noisy_sweep:
            return clean
        assert s is not None
        if clean not in self._heard or self._heard[clean][0] != s:
            readings = torch.add(clean.beamspace.detach(), self.noise("sweep", self.setup.codebook.size), alpha=s**-0.5)
            self._heard[clean] = (s, Responses(readings, self.setup))
        return self._heard[clean][1]

    def reported(self, heard: Responses, feedback: Feedback | None) -> Responses:
        """What the base station has of ``heard``, once the users have sent it through ``feedback``."""
        if feedback is None:
            return heard
        if id(feedback) not in heard.reports:
            heard.reports[id(feedback)] = Responses(reported(feedback, heard.beamspace, self), self.setup)
        return heard.reports[id(feedback)]

    def noise(self, purpose: str, width: int) -> Tensor:
        """CN(0, 1) [draw, subcarrier, user, width], the same for every scheme and SNR."""
        if (purpose, width) not in self.noises:
            shape = (*self.channel.shape[1:3], width)
            self.noises[purpose, width] = normal(self.draws, purpose, shape, self.channel, self.setup.backend)
        return self.noises[purpose, width]

    def check_finite(self) -> None:
        # One NaN or Inf in a user's channel spreads to all of that user's codewords, so one codeword tells.
        scored = self.exact.scored
        finite = (
            (power(self.exact.beamspace.detach()[..., 0]) if scored is None else scored[1][..., 0]).sum().isfinite()
        )
        if not finite.is_cpu:
            self.require(finite, "The channel holds NaN or Inf; remove or repair those draws.")
        elif not finite:
            check_values(self.channel, self.draws)
            raise InputError("The channel's values overflow; scale it so that its mean gain is near 1.")
        for other in filter(None, (self.observed, self.at_pilots)):
            other.check_finite()

    def require(self, holds: Tensor, message: str | Callable[[], str]) -> None:
        """Raise ``message`` unless ``holds``. On an accelerator the look waits for :func:`settle`."""
        if not holds.is_cpu:
            self.pending.append((holds.all(), message))
        elif not holds.all():
            raise InputError(message() if callable(message) else message)


def check_values(channel: Tensor, draws: Draws) -> None:
    """Say where ``channel`` holds NaN or Inf, if it does."""
    if not channel.detach().sum().isfinite() and len(bad := torch.nonzero(~channel.detach().isfinite())):
        draw, subcarrier, user, *_, antenna = bad[0].tolist()
        raise InputError(
            f"The channel holds NaN or Inf at draw {draws.start + draw}, subcarrier {subcarrier}, "
            f"user {user}, antenna {antenna} (zero-based); remove or repair that draw."
        )


def settle(pending: list[Check]) -> None:
    """Look at the checks that were put off, in one transfer."""
    if pending and not pending[0][0].is_meta:
        outcomes = torch.stack([holds for holds, _ in pending]).tolist()
        for holds, (_, message) in zip(outcomes, pending, strict=True):
            if not holds:
                raise InputError(message() if callable(message) else message)
