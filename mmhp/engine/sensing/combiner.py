"""The first step: a user with several antennas combines them into one row for each of its streams."""

from dataclasses import dataclass

from torch import Tensor

from mmhp.engine.batch import Batch
from mmhp.engine.snapshots import SPARE, Snapshots
from mmhp.engine.step import Costs, Step
from mmhp.kernels import dispatch
from mmhp.physics.checks import require_finite
from mmhp.physics.combining import COMBINERS, combined, orthonormal
from mmhp.physics.setup import Setup


@dataclass(frozen=True)
class Combiner(Step):
    """Each user picks its combiner W from the sweep at ``moment``, and keeps it. The rows of WᴴH are its layers.

    Channels [draw, subcarrier, user, user_antenna, antenna] become [draw, subcarrier, layer, antenna].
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
            readings = readings.add_(batch.antenna_noise("sweep"), alpha=setup.sweep_factor(s) ** -0.5)
        combiners = COMBINERS[setup.combiner](readings, setup.codebook, setup.user_shape, setup.user_chains)
        # A single column of modulus 1/√R has the norm 1 already.
        basis = combiners if setup.user_chains == 1 else orthonormal(combiners)
        return layers_of(channels, combiners, basis, setup.user_streams)

    def beams(self, setup: Setup, costs: Costs) -> int:
        """The sweep is sent once for each of a user's antennas. The scheme's own sweep is one of those."""
        return setup.user_antennas * setup.codebook.size if setup.user_antennas > 1 else 0


@dataclass(frozen=True)
class AllAntennas(Combiner):
    """Leaves the combiners to a scheme that designs both ends. Until then, each antenna of each user is a row."""

    def __call__(self, channels: Snapshots, batch: Batch, s: float) -> Snapshots:
        return channels.each(lambda channel: channel.flatten(2, -2))


def layers_of(channels: Snapshots, combiners: Tensor, basis: Tensor, streams: int) -> Snapshots:
    """The layers of ``channels``, from the first columns of ``basis``, which is ``combiners`` made orthonormal."""
    layers = channels.each(lambda channel: combined(channel, basis[..., :streams]))
    if basis.shape[-1] > streams:
        layers[SPARE] = combined(channels.present, basis[..., streams:])
    layers.combiners = combiners
    layers.basis = basis[..., :streams]
    return layers
