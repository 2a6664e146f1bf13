"""One batch's channels as each part of the link knows them, and the users' combiners in front of all three."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from mmhp.engine.batch import Batch, check_values
from mmhp.engine.setup import Setup
from mmhp.kernels import dispatch
from mmhp.kernels.noise import normal
from mmhp.link.combining import COMBINERS, combined
from mmhp.link.randomness import Draws


class Snapshots(NamedTuple):
    """Each is [draw, subcarrier, user, antenna], or has an axis of the user's antennas before the last.

    Attributes:
        present: the channel on which rates are computed.
        observed: what schemes and combiners see, if not ``present``.
        at_pilots: what the digital stage sees, if not ``present``.
    """

    present: Tensor
    observed: Tensor | None = None
    at_pilots: Tensor | None = None

    def each(self, change: Callable[[Tensor], Tensor]) -> "Snapshots":
        return Snapshots(change(self.present), *(None if part is None else change(part) for part in self[1:]))


def make_batch(snapshots: Snapshots, setup: Setup, draws: Draws, s: float, scored: bool = True) -> Batch:
    """The batch behind the users' combiners. On a noisy sweep those depend on ``s``.

    ``scored`` says that the scores at ``s`` will be asked for.
    """
    combiners = noise = None
    if setup.user_shape is not None:
        seen = (snapshots.present if snapshots.observed is None else snapshots.observed).detach()
        if seen.is_cpu:
            check_values(seen, draws)
        readings = dispatch.beamspace(seen.flatten(2, 3), setup.codebook, None, setup.backend).beamspace
        readings = readings.unflatten(2, seen.shape[2:4])
        if setup.noisy_sweep:
            noise = normal(draws, "sweep", tuple(readings.shape[1:]), readings, setup.backend)
            readings = readings.add_(noise, alpha=s**-0.5)
        combiners = chosen = COMBINERS[setup.combiner](readings, setup.codebook, setup.user_shape)
        snapshots = snapshots.each(lambda channel: combined(channel, chosen))
    factor = s if scored else None
    batch = Batch(snapshots.present, setup, draws, factor if snapshots.observed is None else None)
    batch.combiners = combiners
    if noise is not None and combiners is not None:  # schemes get the readings of that same sweep
        batch.noises["sweep", setup.codebook.size] = combined(noise, combiners)
    batch.observed = None if snapshots.observed is None else batch.beside(snapshots.observed, setup, factor)
    batch.at_pilots = None if snapshots.at_pilots is None else batch.beside(snapshots.at_pilots, setup)
    return batch
