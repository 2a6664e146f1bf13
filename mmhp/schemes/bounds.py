"""What no scheme can exceed."""

from torch import Tensor

from mmhp.engine.scheme import Scheme
from mmhp.physics.capacity import sum_capacity
from mmhp.physics.matrix_capacity import matrix_capacity
from mmhp.schemes.ends import ONE, observation_for


class Capacity(Scheme):
    """The dirty-paper sum capacity of the true channel, with the schemes' power on each subcarrier: a bound.

    The users keep their combiners. With ``ends="both"`` they have none, so it bounds the designs for both ends too.
    """

    name = "capacity"
    observes = "channel"
    hardware = "digital"
    schedules = True
    is_bound = True
    bounds_users = True
    source = "uplink–downlink duality"
    cost = "K U³ for each of 10 Newton steps"

    def __init__(self, ends: str = ONE) -> None:
        self.observes = observation_for(ends)

    def bound(self, channel: Tensor, s: float, streams: int) -> Tensor:
        if channel.ndim == 5:
            return matrix_capacity(channel, s, streams)
        return sum_capacity(channel, s, streams)
