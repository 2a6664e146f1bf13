"""The directions of the clustered channel of El Ayach et al. and of Yu et al."""

import math

import torch
from torch import Tensor

from mmhp.physics.randomness import Draws


def clustered_angles(draws: Draws, end: str, users: int, clusters: int, rays: int, spread_deg: float) -> Tensor:
    """The azimuth and the elevation of each ray at one ``end`` of the link: float64 [draw, user, path, 2].

    Those papers give a ray the azimuth φ and the zenith θ, and an element the phase π (row · sin φ sin θ + column ·
    cos θ). A cluster's φ and θ are uniform over 2π. Each of its ``rays`` differs from them by Laplacian angles, whose
    standard deviation is ``spread_deg``. The angles that are returned give the same phases on mmhp's arrays.
    """
    centres = 2 * math.pi * draws.uniform(f"clusters at {end}", users, clusters, 1, 2)
    chance = 2 * draws.uniform(f"rays at {end}", users, clusters, rays, 2) - 1
    laplacian = -chance.sign() * (1 - chance.abs()).clamp(min=1e-300).log() / math.sqrt(2)
    phi, theta = (centres + math.radians(spread_deg) * laplacian).flatten(2, 3).unbind(-1)
    azimuth = torch.atan2(theta.cos(), theta.sin() * phi.cos())
    elevation = torch.asin(theta.sin() * phi.sin())
    return torch.stack([azimuth, elevation], -1)


def along_a_row(angles: Tensor) -> Tensor:
    """The one angle that a linear array sees of ``angles`` [..., 2], the azimuth and the elevation."""
    azimuth, elevation = angles.unbind(-1)
    return torch.asin(azimuth.sin() * elevation.cos())
