"""The first step: a user with several antennas combines them into one."""

from dataclasses import dataclass

from mmhp.engine.batch import Batch
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.step import Costs, Step
from mmhp.kernels import dispatch
from mmhp.physics.checks import require_finite
from mmhp.physics.combining import COMBINERS, combined
from mmhp.physics.setup import Setup


@dataclass(frozen=True)
class Combiner(Step):
    """Each user picks its combiner w from the sweep at ``moment``, and keeps it. Its channel is then the row wᴴH.

    Channels [draw, subcarrier, user, user_antenna, antenna] become [draw, subcarrier, user, antenna].
    """

    moment: str
    is_noisy: bool = False

    def __call__(self, channels: Snapshots, batch: Batch, s: float) -> Snapshots:
        setup = batch.setup
        if setup.user_shape is None:
            return channels
        swept = channels[self.moment].detach()
        readings = dispatch.beamspace(swept.flatten(2, 3), setup.codebook, None, setup.backend).beamspace
        readings = readings.unflatten(2, swept.shape[2:4])  # [draw, subcarrier, user, user_antenna, codeword]
        require_finite(swept, readings[..., 0], batch.draws)
        if self.is_noisy:
            readings = readings.add_(batch.noise("sweep", *readings.shape[3:]), alpha=setup.sweep_factor(s) ** -0.5)
        combiners = COMBINERS[setup.combiner](readings, setup.codebook, setup.user_shape)
        rows = channels.each(lambda channel: combined(channel, combiners))
        rows.combiners = combiners
        return rows

    def beams(self, setup: Setup, costs: Costs) -> int:
        """The sweep is sent once for each of a user's antennas. The scheme's own sweep is one of those."""
        return setup.user_antennas * setup.codebook.size if setup.user_antennas > 1 else 0
