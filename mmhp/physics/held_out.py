"""Remembers the test draws that a user has made, so that a training loop which is fed with them can be warned."""

from torch import Tensor, nn

from mmhp.base.errors import warn
from mmhp.physics.randomness import Draws

_REMEMBERED = 2000  # the first draws of seed 0: those of a default run, and of the leaderboard
_marks: set[complex] = set()  # the first value of each, which survives shuffling and copying


def remember(channel: Tensor, draws: Draws) -> None:
    """Note a mark of each ``channel`` that is one of the default test draws."""
    if draws.stream == "evaluation" and draws.seed == 0 and channel.is_cpu:
        _marks.update(channel.flatten(1)[: max(0, _REMEMBERED - draws.start), 0].tolist())


def warn_of_training_on(channel: Tensor) -> None:
    """Warn if ``channel`` holds one of the test draws that :func:`remember` has noted."""
    if channel.is_cpu and channel.ndim > 3 and _marks.intersection(channel.detach().flatten(1)[:, 0].tolist()) - {0}:
        warn(
            "These are test draws, which the leaderboard and `mmhp evaluate` use too, so weights that learn from them "
            'are flattered; for training, draw with stream="training".'
        )


def comes_from_weights(tensor: Tensor) -> bool:
    """Whether the tensor was computed from a parameter of a network."""
    nodes = [tensor.grad_fn]
    seen = set()
    while nodes:
        if (node := nodes.pop()) is not None and node not in seen:
            if isinstance(getattr(node, "variable", None), nn.Parameter):
                return True
            seen.add(node)
            nodes += [before for before, _ in node.next_functions]
    return False
