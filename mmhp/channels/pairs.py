"""The ways in which two real numbers stand for a complex one."""

import numpy as np

from mmhp.channels.variable import join_parts


def joined(pair: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The complex values that ``first`` and ``second`` stand for, along an axis named ``pair``.

    A ``phase`` is in radians. A level in ``db`` is 20 log₁₀ of the magnitude.
    """
    if pair == "complex":
        return join_parts(first, second)
    parts = dict(zip(pair.split("-"), (first.astype(np.float64), second.astype(np.float64)), strict=True))
    magnitude = parts["magnitude"] if "magnitude" in parts else 10 ** (parts["db"] / 20)
    phase = parts["phase"] if "phase" in parts else np.deg2rad(parts["degrees"])
    return np.asarray(magnitude * np.exp(1j * phase))
