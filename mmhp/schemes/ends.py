"""What the schemes with the option ``ends=both`` share."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.errors import one_of
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.engine.selection import Selection
from mmhp.physics.precoding import power, top_eigenpairs

ONE = "one"
_LEAST_LENGTH = 1e-3  # of a column's squared part outside those before it, so that rounding cannot win


def observation_for(ends: str) -> str:
    """What a design from the complex channel observes, if it designs "one" end of the link or "both"."""
    return BOTH_ENDS if one_of("ends", ends, (ONE, "both")) == "both" else "channel"


def singular_vectors(seen: BothEnds) -> Tensor:
    """The top left singular vectors of each H_u[k]: [draw, subcarrier, user, user_antenna, stream].

    A user with an RF chain for each antenna would take these as its combiner.
    """
    channel = seen.channel.detach()
    return top_eigenpairs(channel @ channel.mH, seen.streams)[1]


def strongest_first(combiners: Tensor, ideal: Tensor) -> Tensor:
    """``combiners`` [draw, user, user_antenna, user_chain] in the order in which their columns add most to a fit.

    The first columns give the layers, and a fit with spare chains can leave those weak or nearly equal. ``ideal`` is
    what :func:`singular_vectors` gives.
    """
    rest = combiners
    is_taken = torch.zeros_like(combiners[..., 0, :], dtype=torch.bool)
    order = []
    for _ in range(combiners.shape[-1]):
        lengths = power(rest).sum(-2).clamp(min=_LEAST_LENGTH)
        merits = power(ideal.mH @ rest[:, None]).sum((1, 3)) / lengths
        best = merits.masked_fill(is_taken, -1).argmax(-1, keepdim=True)
        unit = (rest * lengths.rsqrt()[..., None, :]).take_along_dim(best[..., None], -1)
        rest = rest - unit * (unit.mH @ rest)
        is_taken = is_taken.scatter(-1, best, True)
        order.append(best)
    return combiners.take_along_dim(torch.cat(order, -1)[..., None, :], -1)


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
