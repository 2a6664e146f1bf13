"""One batch's channels, at each moment at which the link meets them."""

from collections.abc import Callable

from torch import Tensor

# The moments. An export names its variables after them.
PRESENT = "channels"  # on which rates are computed
OBSERVED = "observed"  # the newest sweep
AT_PILOTS = "pilot_channel"


def earlier(sweep: int) -> str:
    """The moment of the sweep that lies so many before the newest."""
    return f"history_{sweep}"


class Snapshots(dict[str, Tensor]):
    """The channels of one batch, by moment.

    Each is [draw, subcarrier, user, antenna], or [draw, subcarrier, user, user_antenna, antenna].
    """

    combiners: Tensor | None = None  # [draw, user, user_antenna], if they have acted on the channels

    @property
    def present(self) -> Tensor:
        return self[PRESENT]

    def each(self, change: Callable[[Tensor], Tensor]) -> "Snapshots":
        return Snapshots({moment: change(channel) for moment, channel in self.items()})
