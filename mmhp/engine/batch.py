"""One batch of draws, and the memo through which schemes and SNRs share their work on it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from torch import Tensor

from mmhp.base import memory
from mmhp.physics.setup import Setup
from mmhp.engine.snapshots import Snapshots
from mmhp.kernels.backend import resolve
from mmhp.kernels.noise import normal
from mmhp.physics.randomness import Draws

_SAMPLED = 100  # values of a draw, about


class Batch:
    """The ``snapshots`` of ``draws``.

    ``scored_at`` is the s at which scores will first be asked for. One pass then forms the beamspace and those scores.
    In ``training``, gradients reach probes, soundings, estimators and reports. Otherwise they would show the channel.
    """

    def __init__(
        self, snapshots: Snapshots, setup: Setup, draws: Draws, scored_at: float | None = None, training: bool = False
    ) -> None:
        memory.keep_freed()
        backend = resolve(setup.backend, draws.count * setup.values)
        self.setup = setup if backend == setup.backend else replace(setup, backend=backend)
        self.snapshots, self.draws, self.training = snapshots, draws, training
        self.scored_at = None if setup.noisy_sweep or setup.feedback or setup.estimator else scored_at
        self._memo: dict[tuple[Any, ...], tuple[float | None, Any]] = {}

    def after(self, s: float, *steps: Any) -> Any:
        """What comes out of ``steps`` at the SNR factor ``s``. Each is called as ``step(its input, batch, s)``.

        The result is kept: for all SNRs, or behind a noisy step until the next SNR.
        """
        if not steps:
            return self.snapshots
        valid_at = s if any(step.is_noisy for step in steps) else None
        if steps not in self._memo or self._memo[steps][0] != valid_at:
            self._memo[steps] = (valid_at, steps[-1](self.after(s, *steps[:-1]), self, s))
        return self._memo[steps][1]

    @cached_property
    def mark(self) -> Tensor:
        """[draw]: a sum over a sample of each present channel, which tells it from others."""
        values = self.snapshots.present.detach().flatten(1)
        sample = values[:, :: values.shape[1] // _SAMPLED | 1]
        return (sample.real.abs() + 2 * sample.imag.clamp(min=0)).sum(1).float()

    def noise(self, purpose: str, *shape: int) -> Tensor:
        """CN(0, 1) [draw, subcarrier, user, *shape], the same for every scheme and SNR."""
        key, setup = (purpose, shape), self.setup
        if key not in self._memo:
            sizes = (setup.subcarriers, setup.users, *shape)
            self._memo[key] = (None, normal(self.draws, purpose, sizes, self.snapshots.present, setup.backend))
        return self._memo[key][1]
