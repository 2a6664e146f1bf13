"""One batch of draws, and the memory through which schemes and SNRs share their work on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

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
    """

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
            setup = self.setup.with_codebook(codebook)
            self._on_codebooks[codebook] = Batch(self.snapshots, setup, self.draws, self.scored_at, self.training)
        return self._on_codebooks[codebook]

    def single_draws(self) -> Iterator["Batch"]:
        """A batch for each of these draws."""
        for at, draw in enumerate(self.draws.batches(1)):
            snapshots = Snapshots({moment: channel[at : at + 1] for moment, channel in self.snapshots.items()})
            yield Batch(snapshots, self.setup, draw, self.scored_at, self.training)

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
        sizes = (self.setup.subcarriers, rows or self.setup.users, *shape)
        if (purpose, sizes) not in self._noises:
            like = self.snapshots.present
            self._noises[purpose, sizes] = normal(self.draws, purpose, sizes, like, self.setup.backend)
        return self._noises[purpose, sizes]

    def antenna_noise(self, purpose: str) -> Tensor:
        """The noise of a sweep before any combiner: [draw, subcarrier, user, user_antenna, codeword]."""
        setup = self.setup
        return self.noise(purpose, setup.user_antennas, setup.codebook.size, rows=setup.receivers)


class Transform(Protocol[Input, Output]):
    """A step that turns what the step before it handed on into something new."""

    @property
    def is_noisy(self) -> bool: ...

    def __call__(self, value: Input, batch: Batch, s: float, /) -> Output: ...


@dataclass
class _Kept:
    """What a step gave, with what later steps have made of it. ``valid_at`` is its SNR factor, or None for any."""

    value: Any
    valid_at: float | None = None
    later: dict[object, "_Kept"] = field(default_factory=dict)


class Signal(Generic[Value]):
    """A batch on its way through the chain, at the SNR factor ``s``.

    ``batch.start(s).then(first).then(second).value`` is what comes out of those two steps. The batch keeps each step's
    result, so the next scheme with the same steps finds its work done. A noisy step's result is kept until the next
    SNR, and so is all that was made of it.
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
        valid_at = self.s if step.is_noisy else None
        kept = self._kept.later.get(step)
        if kept is None or kept.valid_at != valid_at:
            kept = _Kept(step(self.value, self.batch, self.s), valid_at)
            self._kept.later[step] = kept
        return Signal(self.batch, self.s, kept)
