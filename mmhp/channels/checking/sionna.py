"""Sionna's frequency responses, path coefficients and taps all have the same axes. Their values tell them apart."""

import numpy as np

from mmhp.channels.checking.sample import finite
from mmhp.channels.variable import Variable

_UNEVEN = 2.5  # the largest mean power along an axis, over the least
_UNEQUAL = 0.35  # the least standard deviation of paths' powers, over their mean


def may_be_taps(variable: Variable) -> bool:
    """Whether the mean power changes along the last axis. Over many users, a frequency response's hardly does."""
    powers = (np.abs(_corner(variable, len(variable.shape) - 1)) ** 2).sum((-3, -2)).reshape(-1, variable.shape[-1])
    powers = powers[powers.any(1)]
    profile = (powers / powers.mean(1, keepdims=True)).mean(0) if len(powers) else np.ones(1)
    return bool(profile.max() > _UNEVEN * profile.min())


def looks_like_paths(variable: Variable) -> bool:
    """Whether the last two axes of a Sionna array are paths and time steps, rather than time steps and subcarriers.

    Paths differ widely in power, and keep it over time. A frequency response does neither.
    """
    if variable.shape[-2] == 1:
        return False
    powers = (np.abs(_corner(variable, len(variable.shape) - 3)) ** 2).sum(-3)
    powers = powers.reshape(-1, *powers.shape[-2:])
    powers = powers[powers.any((1, 2))]
    powers = powers / powers.mean((1, 2), keepdims=True)
    if not len(powers) or variable.shape[-1] == 1:
        return bool(len(powers))
    return bool(powers.mean(2).std(1).mean() > 3 * powers.std(2).mean() + _UNEQUAL)


def _corner(variable: Variable, whole: int) -> np.ndarray:
    """A small block from the start of ``variable``, with all of the axis ``whole``."""
    counts = [64, 8, *[4] * (len(variable.shape) - 4), 32, 8]
    block = finite(variable.read(tuple(slice(None if axis == whole else count) for axis, count in enumerate(counts))))
    return block / (np.abs(block).max() or 1)
