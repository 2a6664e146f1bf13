"""What no scheme can exceed."""

from torch import Tensor

from mmhp.engine.scheme import Scheme
from mmhp.physics.capacity import sum_capacity


class Capacity(Scheme):
    """The dirty-paper sum capacity of the true channel, with the schemes' power on each subcarrier: a bound."""

    name = "capacity"
    observes = "channel"
    hardware = "digital"
    schedules = True
    is_bound = True
    source = "uplink–downlink duality"
    cost = "K U³ for each of 10 Newton steps"

    def bound(self, channel: Tensor, s: float, streams: int) -> Tensor:
        return sum_capacity(channel, s, streams)
