"""One batch's channels, at each moment at which the link meets them."""

from collections.abc import Callable

from torch import Tensor

# The moments. An export names its variables after them.
PRESENT = "channels"  # on which rates are computed
OBSERVED = "observed"  # the newest sweep
AT_PILOTS = "pilot_channel"
SPARE = "spare"  # the present rows of the users' chains beyond their streams, with which they only decode


def earlier(sweep: int) -> str:
    """The moment of the sweep that lies so many before the newest."""
    return f"history_{sweep}"


class Snapshots(dict[str, Tensor]):
    """The channels of one batch, by moment.

    Each is [draw, subcarrier, user, antenna], or [draw, subcarrier, user, user_antenna, antenna]. Once combiners have
    acted on them, they are [draw, subcarrier, layer, antenna].

    Attributes:
        combiners: those combiners, [draw, user, user_antenna, user_chain].
        basis: their orthonormal columns that give the layers, [draw, user, user_antenna, stream].
    """

    combiners: Tensor | None = None
    basis: Tensor | None = None

    @property
    def present(self) -> Tensor:
        return self[PRESENT]

    def each(self, change: Callable[[Tensor], Tensor]) -> "Snapshots":
        return Snapshots({moment: change(channel) for moment, channel in self.items()})
