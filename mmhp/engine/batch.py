"""One batch of channels, and everything derived from it that schemes and SNRs can share."""

from collections.abc import Sequence
from functools import cache, cached_property

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.setup import Setup
from mmhp.kernels import dispatch
from mmhp.link.precoding import power
from mmhp.link.randomness import Draws


class Batch:
    """``channel`` [draw, subcarrier, user, antenna], being the given ``draws`` of a stream.

    ``first_factor``, the s of the first scores that will be asked for, lets one pass form both the
    beamspace and those scores.
    """

    def __init__(self, channel: Tensor, setup: Setup, draws: Draws, first_factor: float | None = None) -> None:
        _keep_freed_memory()
        self.channel = channel
        self.setup = setup
        self.draws = draws
        self.pending: list[tuple[Tensor, str]] = []
        self._noise: dict[tuple[str, int], Tensor] = {}
        self.beamspace, scores = dispatch.beamspace(channel, setup.codebook, first_factor, setup.backend)
        self._scores = (first_factor, scores)

    def scores(self, s: float) -> Tensor:
        """Interference-free scores [draw, user, codeword]. The latest are kept for the next scheme."""
        factor, scores = self._scores
        if scores is None or factor != s:
            scores = dispatch.scores(self.beamspace.detach(), s, self.setup.backend)
            self._scores = (s, scores)
        return scores

    @cached_property
    def mean_powers(self) -> Tensor:
        """[draw, user, codeword]"""
        return dispatch.mean_powers(self.beamspace.detach(), self.setup.backend)

    def noise(self, purpose: str, width: int) -> Tensor:
        """CN(0, 1) [draw, subcarrier, user, width], the same for every scheme and SNR."""
        if (purpose, width) not in self._noise:
            shape = (*self.channel.shape[1:3], width)
            self._noise[purpose, width] = self.draws.normal(
                purpose, *shape, dtype=self.channel.dtype, device=self.channel.device
            )
        return self._noise[purpose, width]

    def set_rates(self, sets: Tensor, s: float, rows: Tensor | None = None) -> Tensor:
        """The true sum-rates [draw, set] of ``sets`` [draw, set, rf_chain] of distinct codewords.

        −1 leaves a chain empty. ``rows`` narrows the batch to those draws.
        """
        beamspace = self.beamspace.detach() if rows is None else self.beamspace.detach()[rows]
        codebook = self.setup.codebook
        overlap = None if codebook.orthonormal else codebook.overlap(sets.clamp(min=0))
        return self.rates(beamspace, sets, overlap, [s])[0].sum(-1)

    def rates(self, source: Tensor, columns: Tensor | None, overlap: Tensor | None, factors: Sequence[float]) -> Tensor:
        return dispatch.rates(source, columns, overlap, factors, self.setup.precoder, self.setup.backend)

    def check_finite(self) -> None:
        # One NaN or Inf in a user's channel spreads to all of that user's codewords, so one codeword tells.
        scores = self._scores[1]
        finite = (power(self.beamspace.detach()[..., 0]) if scores is None else scores[..., 0]).sum().isfinite()
        if not finite.is_cpu:
            self.require(finite, "The channel holds NaN or Inf; remove or repair those draws.")
        elif not finite:
            bad = torch.nonzero(~self.channel.detach().isfinite())
            if not len(bad):
                raise InputError("The channel's values overflow; scale it so that its mean gain is near 1.")
            draw, subcarrier, user, antenna = bad[0].tolist()
            raise InputError(
                f"The channel holds NaN or Inf at draw {self.draws.start + draw}, subcarrier {subcarrier}, "
                f"user {user}, antenna {antenna} (zero-based); remove or repair that draw."
            )

    def require(self, holds: Tensor, message: str) -> None:
        """Raise ``message`` unless ``holds``. On an accelerator the look waits for :func:`settle`."""
        if not holds.is_cpu:
            self.pending.append((holds.all(), message))
        elif not holds.all():
            raise InputError(message)


def settle(pending: list[tuple[Tensor, str]]) -> None:
    """Look at the checks that were put off, in one transfer."""
    if pending and not pending[0][0].is_meta:
        outcomes = torch.stack([holds for holds, _ in pending]).tolist()
        for holds, (_, message) in zip(outcomes, pending, strict=True):
            if not holds:
                raise InputError(message)


@cache
def _keep_freed_memory() -> None:
    """Spare each batch's temporaries their page faults, which cost more than their arithmetic.

    glibc hands large blocks back to the system at once, until it has seen one of that size freed. This
    block, just under its 32 MiB ceiling, is never touched, so it takes no memory.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)
