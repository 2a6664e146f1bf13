"""The bit error rate of uncoded, Gray-coded square QAM in Gaussian noise."""

import functools
import math

import torch
from torch import Tensor

from mmhp.base.defaults import MODULATIONS


def bit_error_rates(sinrs: Tensor, modulation: str) -> Tensor:
    """The exact error rate of a bit at each of ``sinrs``, which are linear; after Cho and Yoon."""
    points = MODULATIONS[modulation]
    half_gap = (sinrs.double() * (1.5 / (points - 1))).sqrt()  # between two levels, over √2 times the noise's deviation
    errors = torch.zeros_like(half_gap)
    for place, weight in enumerate(_weights(math.isqrt(points))):
        if weight:
            errors += weight * torch.special.erfc((2 * place + 1) * half_gap)
    return errors


@functools.cache
def _weights(levels: int) -> list[float]:
    """The factor of erfc((2i + 1)·half_gap) for each i, averaged over the bits of one axis with so many ``levels``."""
    bits = levels.bit_length() - 1
    weights = [0.0] * (levels - 1)
    for bit in range(bits):
        for place in range(levels - (levels >> (bit + 1))):
            borders = place * 2**bit / levels  # how many of this bit's borders the noise has carried a symbol across
            weights[place] += (-1) ** math.floor(borders) * (2**bit - math.floor(borders + 0.5)) / (levels * bits)
    return weights
