"""Curved waves. Close to a large array, a source's distance shows in the phases as well as its direction.

An element at the place x, measured from the array's centre, is r_n away from a source at the distance r, where
r_n² = r² + |x|² − 2 r x·u, and u holds the sines of the direction along the array's axes. The array's response is
a_n = exp(−j2π (r_n − r)/λ) / √N. Far away that is the plane wave, up to one phase. All elements have equal gains.
"""

import math

import torch
from torch import Tensor

from mmhp.physics.phases import LIGHT_M_S

_NEAREST_LENGTHS = 2  # Nearer than so many lengths of the array, its elements' gains differ too.


def focus_phases(sines: Tensor, nearness: Tensor, shape: tuple[int, ...], spacing: float = 0.5) -> Tensor:
    """The phases −2π (r_n − r)/λ of the array's response: float64 [..., antenna]; differentiable.

    Args:
        sines: the direction along each axis of the array, [..., axis].
        nearness: λ/r, [...]. It is 0 for a source that is far away.
        shape: the sizes of the array's axes, the fastest last.
        spacing: between the elements, in wavelengths.
    """
    axes = [torch.arange(size, dtype=torch.float64, device=sines.device) - (size - 1) / 2 for size in shape]
    places = spacing * torch.stack(torch.meshgrid(*axes, indexing="ij")).flatten(1)  # [axis, antenna]
    nearness = nearness.double()[..., None]
    # (r_n² − r²)/r, from which r_n − r follows with no difference of two large numbers.
    excess = places.square().sum(0) * nearness - 2 * sines.double() @ places
    return -2 * math.pi * excess / (1 + (1 + nearness * excess).clamp(min=1e-12).sqrt())


def wavelength_m(carrier_hz: float) -> float:
    """λ = c / f_c."""
    return LIGHT_M_S / carrier_hz


def least_distance_m(shape: tuple[int, ...], carrier_hz: float, spacing: float = 0.5) -> float:
    """The distance from which on the model holds: twice the length of the array's longest side."""
    return _NEAREST_LENGTHS * max(shape) * spacing * wavelength_m(carrier_hz)
