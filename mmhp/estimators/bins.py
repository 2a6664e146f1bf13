"""A channel in delay and angle. There a few rays fill a few bins, while noise fills all alike."""

import functools
import math

import torch
from torch import Tensor

from mmhp.estimators.interface import Readings
from mmhp.physics.codebook import DftCodebook, dft_codebook
from mmhp.physics.precoding import power

_ROUNDING = 1e-10  # of a user's mean power: the least that counts as noise


class Bins:
    """The transform for the array of ``heard``. Bins are [..., delay, user, *angle], with an angle for each axis.

    The angles are those of the plain DFT codebook.
    """

    def __init__(self, heard: Readings) -> None:
        self.shape = heard.array_shape
        self._heard = heard
        self.angles = tuple(range(-len(self.shape), 0))
        self.delay = self.angles[0] - 2
        self.of_a_user = (self.delay, *self.angles)
        self._plain = isinstance(heard.codebook, DftCodebook) and heard.codebook.orthonormal
        self._codebook = dft_codebook(self.shape, 1)

    def of(self, values: Tensor) -> Tensor:
        """The bins of delay and angle of the least-squares channel of readings [..., subcarrier, user, beam]."""
        return self._by_angle(_along_band(values, inverse=False)).unflatten(-1, self.shape)

    def back(self, bins: Tensor) -> Tensor:
        """The channel [..., subcarrier, user, antenna] that has these bins."""
        return self._codebook.reconstruct_by_fft(_along_band(bins.flatten(self.angles[0]), inverse=True))

    @functools.cached_property
    def noise(self) -> Tensor | float:
        """The variance that the readings' noise leaves in a bin: one number, or [*angle]."""
        heard = self._heard
        if self._plain:
            return heard.noise_variance
        each_beam = torch.eye(heard.beams.shape[1], dtype=heard.beams.dtype, device=heard.beams.device)
        found = power(self._by_angle(each_beam)).sum(0).view(self.shape)
        return heard.noise_variance * found.clamp(min=1e-6 * found.mean())  # an angle that no beam reaches has none

    def noise_with_rounding(self, powers: Tensor) -> Tensor:
        """The noise of bins with these ``powers``. It is never 0."""
        return self.noise + _ROUNDING * powers.mean(self.of_a_user, keepdim=True) + 1e-30

    def smoothed(self, values: Tensor) -> Tensor:
        """Triangular means over neighbouring angles. On a longer axis a cluster of rays covers more of them."""
        for axis, size in zip(self.angles, self.shape, strict=True):
            values = triangular_mean(values, axis, 2 ** (int(math.log2(size)) // 2))
        return values

    def _by_angle(self, values: Tensor) -> Tensor:
        return values if self._plain else self._codebook.project(self._heard.undone(values))


def _along_band(values: Tensor, inverse: bool) -> Tensor:
    """The unitary DFT over the subcarriers of [..., subcarrier, user, entry]. A short one is faster as a product."""
    transform = torch.fft.fft if inverse else torch.fft.ifft
    count = values.shape[-3]
    if count > 64:
        return transform(values, dim=-3, norm="ortho")
    matrix = transform(torch.eye(count, dtype=values.dtype, device=values.device), norm="ortho")
    return (matrix @ values.flatten(-2)).view(values.shape)


def triangular_mean(values: Tensor, axis: int, width: int) -> Tensor:
    """Two running means of ``width``, a power of two, along an ``axis`` that closes on itself."""
    if width == 1:
        return values
    edge = width - 1
    size = values.shape[axis]
    sums = torch.cat([values.narrow(axis, size - edge, edge), values, values.narrow(axis, 0, edge)], axis)
    for step in 2 * [2**bit for bit in range(width.bit_length() - 1)]:  # each pass doubles the run
        length = sums.shape[axis] - step
        sums = sums.narrow(axis, 0, length) + sums.narrow(axis, step, length)
    return sums / width**2
