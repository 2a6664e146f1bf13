"""How much values along an axis look like a channel's: a few waves, and not noise."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

_OVERSAMPLING = 4  # A wave between two bins of the DFT then loses at most 0.2 dB.
_NOISE_VALUES = 2**14
_CURVATURES = 64  # of each sign
_LINES = 256  # that are looked at along an axis
_LONGEST_LINE = 64
_FULL_FOCUS_DB = 3.0
_LATEST = np.deg2rad(110)  # the turn from one subcarrier to the next that a delay of 0.3 symbols gives


def focus_db(snapshots: np.ndarray) -> np.ndarray:
    """How far the strongest wave of each snapshot stands out, in dB over white noise: [snapshot].

    ``snapshots`` is [snapshot, polarisation, *axes], and none is all zero. Along antennas the wave is a direction,
    and along subcarriers it is a delay. It may have any phase in each polarisation.
    """
    return _peak_db(snapshots) - _noise_db(snapshots.shape[1:], phases_only=False)


def curved_focus_db(lines: np.ndarray) -> np.ndarray:
    """:func:`focus_db` of ``lines`` [snapshot, polarisation, antenna], where the wave may be curved.

    The curvatures go up to that of a user who is as far away as the line is long.
    """
    count = lines.shape[-1]
    at_the_ends = np.pi * np.arange(min(count // 8, _CURVATURES) + 1)  # the phase that the curvature adds there
    curves = np.exp(1j * np.outer([*at_the_ends, *-at_the_ends[1:]], np.linspace(-1, 1, count) ** 2))
    return np.asarray(np.max([focus_db(lines * curve) for curve in curves], 0))


def _peak_db(snapshots: np.ndarray) -> np.ndarray:
    """The strongest power of each snapshot's spectrum, over its mean."""
    axes = [axis for axis in range(2, snapshots.ndim) if snapshots.shape[axis] > 1] or [2]
    scaled = snapshots.reshape(len(snapshots), -1) / np.abs(snapshots).reshape(len(snapshots), -1).max(1)[:, None]
    scaled = scaled.astype(np.complex64)
    spectra = scipy.fft.fftn(
        scaled.reshape(snapshots.shape), [_OVERSAMPLING * snapshots.shape[at] for at in axes], axes
    )
    peaks = np.abs(spectra).sum(1).reshape(len(snapshots), -1).max(1) ** 2 / snapshots.shape[1]
    return np.asarray(10 * np.log10(peaks / (np.abs(scaled) ** 2).sum(1)), np.float64)


@functools.cache
def _noise_db(shape: tuple[int, ...], phases_only: bool) -> float:
    count = max(8, _NOISE_VALUES // math.prod(shape))
    noise = np.random.default_rng(0).normal(size=(count, *shape, 2)) @ np.array([1, 1j])
    return float(_peak_db(noise / np.abs(noise) if phases_only else noise).mean())


def lines_along(values: np.ndarray, axis: int, longest: int = _LONGEST_LINE) -> np.ndarray:
    """Some of the lines of ``values`` along ``axis`` that are not all zero, picked in a fixed way: [line, entry]."""
    lines = np.moveaxis(values, axis, -1)[..., :longest]
    places = np.argwhere(np.atleast_1d(lines.any(-1)))
    picked = places[np.random.default_rng(0).choice(len(places), min(_LINES, len(places)), replace=False)]
    return np.asarray(np.atleast_2d(lines)[tuple(picked.T)])


class Traits(NamedTuple):
    """What the phases along one axis show. Magnitudes are left aside, since users' gains differ widely.

    Attributes:
        size: the length of the axis.
        focus: from 0 for noise to 1 for a few waves.
        step: the mean turn from one entry to the next, as a complex number. Its modulus is near 1 if all lines turn
            alike, and near 0 if each turns in its own way.
    """

    size: int
    focus: float
    step: complex

    @classmethod
    def of(cls, values: np.ndarray, axis: int, size: int) -> "Traits":
        """The traits of ``values`` along ``axis``, which is the start of one of that ``size``."""
        lines = lines_along(values, axis)
        phases = np.exp(1j * np.angle(lines)) * (lines != 0)
        step = complex((phases[:, 1:] * phases[:, :-1].conj()).mean())
        if lines.shape[1] < 3:  # Any two phases are one wave.
            return cls(size, abs(step), step)
        noise_db = _noise_db((1, lines.shape[1]), phases_only=True)
        full_db = min(_FULL_FOCUS_DB, 10 * math.log10(lines.shape[1]) - noise_db)
        return cls(size, float(np.clip((_peak_db(phases[:, None]).mean() - noise_db) / full_db, 0, 1)), step)

    @property
    def earliness(self) -> float:
        """Near 1 if all lines turn slowly and alike, as along subcarriers, where all users' delays are short."""
        return abs(self.step) if abs(np.angle(self.step)) < _LATEST else 0.0

    @property
    def smoothness(self) -> float:
        """Near 1 if neighbours are nearly equal, as from one time step to the next."""
        return max(self.step.real, 0.0)
