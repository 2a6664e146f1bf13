"""One batch of draws, and the memory through which schemes and SNRs share their work on it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import torch
from torch import Tensor

from mmhp.base import memory
from mmhp.engine.snapshots import Snapshots
from mmhp.kernels.backend import resolve
from mmhp.kernels.noise import normal
from mmhp.physics.codebook import Codebook
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup

_SAMPLED_VALUES = 100  # about so many values of a draw's channel go into its mark

Value = TypeVar("Value", covariant=True)
Input = TypeVar("Input", contravariant=True)
Output = TypeVar("Output", covariant=True)


class Batch:
    """The channels of some draws, with the noise that belongs to those draws.

    Args:
        snapshots: the channels, at each moment at which the chain meets them.
        setup: what is common to all schemes.
        draws: which draws these are. That decides their noise.
        scored_at: the SNR factor at which a scheme will first ask for scores, if one will. One pass over the channel
            then forms both the beamspace and those scores.
        training: whether gradients reach probes, soundings, estimators and reports. In an evaluation they must not, as
            a scheme could work the true channel out from them.

    Attributes:
        slot: the number of the slot. Each has noise of its own.
        weights: what the scheduler takes a bit of each user to be worth, [draw, user], unless all are worth the same.
    """

    slot = 0
    weights: Tensor | None = None

    def __init__(
        self, snapshots: Snapshots, setup: Setup, draws: Draws, scored_at: float | None = None, training: bool = False
    ) -> None:
        memory.keep_freed()
        backend = resolve(setup.backend, draws.count * setup.values)
        self.setup = setup if backend == setup.backend else replace(setup, backend=backend)
        self.snapshots = snapshots
        self.draws = draws
        self.training = training
        scores_are_exact = not (setup.noisy_sweep or setup.feedback or setup.estimator)
        self.scored_at = scored_at if scores_are_exact else None
        self._start = _Kept(snapshots)
        self._all_users = setup.users
        self._picked: Tensor | None = None
        self._on_codebooks: dict[Codebook, Batch] = {}
        self._noises: dict[tuple[str, tuple[int, ...]], Tensor] = {}

    def start(self, s: float, snapshots: Snapshots | None = None) -> "Signal[Snapshots]":
        """The channels as they enter the chain, at the SNR factor ``s``. Other ``snapshots`` share no work."""
        return Signal(self, s, self._start if snapshots is None else _Kept(snapshots))

    def on_codebook(self, codebook: Codebook | None) -> "Batch":
        """These draws, as schemes with that ``codebook`` meet them. None is the run's."""
        if codebook is None or codebook is self.setup.codebook:
            return self
        if codebook not in self._on_codebooks:
            self._on_codebooks[codebook] = self._with(self.snapshots, setup=self.setup.with_codebook(codebook))
        return self._on_codebooks[codebook]

    def in_slot(self, slot: int, snapshots: Snapshots | None) -> "Batch":
        """These draws in a ``slot``, with noise of its own. With no ``snapshots`` the channel stands still."""
        if snapshots is not None:
            return self._with(snapshots, slot=slot, _noises={})
        still = self._with(self.snapshots, slot=slot, _noises={}, _start=self._start)
        still._on_codebooks = {book: batch.in_slot(slot, None) for book, batch in self._on_codebooks.items()}
        return still

    def of_users(self, picked: Tensor | None, weights: Tensor | None) -> "Batch":
        """These draws with only the users ``picked`` [draw, user], who keep their noise, and with their ``weights``."""
        if picked is None:
            return self._with(self.snapshots, weights=weights, _start=self._start)
        snapshots = self.snapshots.each(lambda channel: _rows(channel, picked))
        return self._with(snapshots, setup=self.setup.of_the_picked(), weights=weights, _picked=picked)

    def single_draws(self) -> Iterator["Batch"]:
        """A batch for each of these draws."""
        for at, draw in enumerate(self.draws.batches(1)):
            snapshots = Snapshots({moment: channel[at : at + 1] for moment, channel in self.snapshots.items()})
            weights, picked = (None if part is None else part[at : at + 1] for part in (self.weights, self._picked))
            yield self._with(snapshots, draws=draw, weights=weights, _picked=picked, _noises={})

    def _with(self, snapshots: Snapshots, **changes: Any) -> "Batch":
        """A copy for other ``snapshots``, with ``changes`` to its attributes. By default it shares only the noise."""
        found = copy.copy(self)
        vars(found).pop("mark", None)
        vars(found).update({"snapshots": snapshots, "_start": _Kept(snapshots), "_on_codebooks": {}} | changes)
        return found

    @cached_property
    def mark(self) -> Tensor:
        """A number for each draw that tells its channel from others, [draw]: a sum over a sample of its values."""
        values = self.snapshots.present.detach().flatten(1)
        stride = values.shape[1] // _SAMPLED_VALUES | 1  # odd, so that it does not meet the same antenna each time
        sample = values[:, ::stride]
        return (sample.real.abs() + 2 * sample.imag.clamp(min=0)).sum(1).float()

    def noise(self, purpose: str, *shape: int, rows: int | None = None) -> Tensor:
        """Noise CN(0, 1) of the shape [draw, subcarrier, row, *shape], the same for every scheme and SNR.

        By default there is a row for each layer.
        """
        purpose = f"{purpose} in slot {self.slot}" if self.slot else purpose
        rows = rows or self.setup.users
        if self._picked is not None:  # The noise is made for all users, so that it does not depend on who is picked.
            rows = rows // self.setup.users * self._all_users
        sizes = (self.setup.subcarriers, rows, *shape)
        if (purpose, sizes) not in self._noises:
            like = self.snapshots.present
            self._noises[purpose, sizes] = normal(self.draws, purpose, sizes, like, self.setup.backend)
        noise = self._noises[purpose, sizes]
        if self._picked is None:
            return noise
        return _rows(noise.unflatten(2, (self._all_users, -1)), self._picked).flatten(2, 3)

    def antenna_noise(self, purpose: str) -> Tensor:
        """The noise of a sweep before any combiner: [draw, subcarrier, user, user_antenna, codeword]."""
        setup = self.setup
        return self.noise(purpose, setup.user_antennas, setup.codebook.size, rows=setup.receivers)


def _rows(values: Tensor, picked: Tensor) -> Tensor:
    """``values`` [draw, subcarrier, user, ...] of the users ``picked`` [draw, user]."""
    draws = torch.arange(len(picked), device=picked.device)[:, None]
    return values.transpose(1, 2)[draws, picked].transpose(1, 2).contiguous()


class Transform(Protocol[Input, Output]):
    """A step that turns what the step before it handed on into something new."""

    @property
    def is_noisy(self) -> bool: ...

    def __call__(self, value: Input, batch: Batch, s: float, /) -> Output: ...


@dataclass
class _Kept:
    """What a step gave, with what later steps have made of it. ``valid_at`` is its SNR factor and slot, or None."""

    value: Any
    valid_at: tuple[float, int] | None = None
    later: dict[object, "_Kept"] = field(default_factory=dict)


class Signal(Generic[Value]):
    """A batch on its way through the chain, at the SNR factor ``s``.

    ``batch.start(s).then(first).then(second).value`` is what comes out of those two steps. The batch keeps each step's
    result, so the next scheme with the same steps finds its work done. A noisy step's result is kept until the next
    SNR or slot, and so is all that was made of it.
    """

    def __init__(self, batch: Batch, s: float, kept: _Kept) -> None:
        self.batch = batch
        self.s = s
        self._kept = kept

    @property
    def value(self) -> Value:
        """What the last step handed on."""
        return self._kept.value

    def then(self, step: Transform[Value, Output]) -> "Signal[Output]":
        """The signal after ``step``."""
        valid_at = (self.s, self.batch.slot) if step.is_noisy else None
        kept = self._kept.later.get(step)
        if kept is None or kept.valid_at != valid_at:
            kept = _Kept(step(self.value, self.batch, self.s), valid_at)
            self._kept.later[step] = kept
        return Signal(self.batch, self.s, kept)
