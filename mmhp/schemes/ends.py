"""What the schemes with the option ``ends=both`` share."""

import math
from dataclasses import replace

from torch import Tensor

from mmhp.base.errors import one_of
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.engine.selection import Selection
from mmhp.physics.precoding import top_eigenpairs

ONE = "one"


def observation_for(ends: str) -> str:
    """What a design from the complex channel observes, if it designs "one" end of the link or "both"."""
    return BOTH_ENDS if one_of("ends", ends, (ONE, "both")) == "both" else "channel"


def singular_vectors(seen: BothEnds) -> Tensor:
    """The top left singular vectors of each H_u[k]: [draw, subcarrier, user, user_antenna, stream].

    A user with an RF chain for each antenna would take these as its combiner.
    """
    channel = seen.channel.detach()
    return top_eigenpairs(channel @ channel.mH, seen.streams)[1]


def layers_to_fit(seen: BothEnds, ideal: Tensor, combiners: Tensor) -> FullChannel:
    """The layers whose fully digital precoder the base station's end is fitted to.

    For one user, the methods' authors fit each end on its own, so the layers are those of the ``ideal`` combiners. The
    target is then the channel's right singular vectors. Several users must be kept apart as they really listen.
    """
    return seen.layers(ideal if seen.users == 1 else combiners)


def with_combiners(on_layers: Selection, combiners: Tensor, streams: int) -> Selection:
    """The design for both ends, from one that was made ``on_layers``. A user's streams then share its power."""
    digital = None if on_layers.digital is None else on_layers.digital / math.sqrt(streams)
    return replace(on_layers, combiners=combiners, digital=digital)
