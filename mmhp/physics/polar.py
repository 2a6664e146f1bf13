"""The polar codebook of Cui and Dai, whose codewords are focused on points in angle and distance."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, real, whole
from mmhp.physics.array import Array
from mmhp.physics.codebook import Codebook, check_size
from mmhp.physics.near_field import focus_phases, least_distance_m, wavelength_m
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power

_BETA = 1.2  # sets how alike two neighbouring rings are; with this, their inner product is about 0.5
_EMPTY_TAP = 100  # times the squared rounding error: a tap with less of the strongest one's power is only that


class Halves(NamedTuple):
    """A channel's responses to a polar codebook. Those to a ring are even + odd, and then even − odd reversed.

    Attributes:
        even: [draw, tap, user, ring, half of the angles].
        odd: the same.
        mixing: [subcarrier, tap], which makes subcarriers of the taps. None if they are subcarriers already.
    """

    even: Tensor
    odd: Tensor
    mixing: Tensor | None


class PolarCodebook(Codebook):
    """The DFT codebook's angles on several rings, ring by ring, for a line of antennas half a wavelength apart.

    Ring 0 is far away. Ring k lies at the distance Z (1 − sin²θ)/k, with Z = (Nλ/2)² / (2β²λ) and β = 1.2.

    Attributes:
        rings: their number. The last is the nearest one that lies no nearer than ``nearest_m`` straight ahead.
        reach: Z, in wavelengths.
    """

    name = "polar"

    def __init__(self, antennas: int, carrier_hz: float = defaults.CARRIER_HZ, nearest_m: float | None = None) -> None:
        self._antennas = whole("antennas", antennas, most=limits.ANTENNAS)
        if not real("carrier_hz", carrier_hz) or (nearest_m is not None and not real("nearest_m", nearest_m)):
            raise InputError("A polar codebook needs a carrier and a nearest distance above 0, such as 28e9 and 4.")
        self.carrier_hz = carrier_hz
        self.nearest_m = nearest_m or least_distance_m((antennas,), carrier_hz)
        self.reach = (antennas / 2) ** 2 / (2 * _BETA**2)
        self.rings = 1 + math.floor(self.reach * wavelength_m(carrier_hz) / self.nearest_m)
        if self.size > limits.CODEWORDS:
            raise InputError(
                f"A polar codebook for {antennas} antennas from {self.nearest_m:.3g} m on has {self.size:,} codewords, "
                f"beyond the limit of {limits.CODEWORDS:,}; raise --nearest-m, or check --carrier-hz."
            )
        check_size(antennas, self.size)
        self.array = Array(1, antennas, carrier_hz=carrier_hz)
        self.orthonormal = self.rings == 1
        self._copies = {}

    @property
    def antennas(self) -> int:
        return self._antennas

    @property
    def size(self) -> int:
        return self.rings * self.antennas

    @property
    def description(self) -> str:
        return f"polar codebook of {self.size} codewords on {self.rings} rings"

    @property
    def identity(self) -> str:
        return f"polar {self.antennas} rings {self.rings}"

    @cached_property
    def matrix(self) -> Tensor:
        rings, angles = torch.meshgrid(torch.arange(self.rings), torch.arange(self.antennas), indexing="ij")
        return (phasor(self.phases(angles.flatten(), rings.flatten())) / math.sqrt(self.antennas)).mT

    def sine_of(self, angles: Tensor) -> Tensor:
        """sin θ of ``angles``, which count the DFT codebook's directions from 0, and may lie between them."""
        return (2 * angles.double() + 1) / self.antennas - 1

    def nearness_of(self, angles: Tensor, rings: Tensor) -> Tensor:
        """λ/r of the points at ``angles`` on ``rings``. Both may lie between whole numbers."""
        return rings / (self.reach * (1 - self.sine_of(angles).square()).clamp(min=1 / self.antennas))

    def phases(self, angles: Tensor, rings: Tensor) -> Tensor:
        """The phases [..., antenna] of beams that are focused on those points; differentiable."""
        return focus_phases(self.sine_of(angles)[..., None], self.nearness_of(angles, rings), (self.antennas,))

    def project(self, channel: Tensor) -> Tensor:
        """As for any codebook, but on a CPU it takes the shortcuts of :meth:`halves`."""
        if not self.has_shortcuts(channel):
            return super().project(channel)
        even, odd, mixing = self.halves(channel)
        responses = torch.cat([even + odd, (even - odd).flip(-1)], -1).flatten(2)
        return (responses if mixing is None else mixing @ responses).view(*channel.shape[:3], self.size)

    def has_shortcuts(self, channel: Tensor) -> bool:
        """Whether :meth:`halves` takes ``channel``."""
        return channel.ndim == 4 and channel.is_cpu and not channel.requires_grad and self.antennas % 2 == 0

    def halves(self, channel: Tensor) -> Halves:
        """The responses of ``channel`` [draw, subcarrier, user, antenna], with as little work as can be.

        The codeword at −θ is that at θ reversed, so a channel's even and odd parts give both in half the time. And if
        most of the channel's taps are empty, only the others are projected.
        """
        taps, mixing = _filled_taps(channel)
        half = self.antennas // 2

        def parts() -> Tensor:
            left = self.matrix.unflatten(1, (self.rings, -1))[:, :, :half].flatten(1)
            return torch.stack([left[:half] + left.flip(0)[:half], left[:half] - left.flip(0)[:half]]) / 2

        of_even, of_odd = self._copy("parts", parts, channel.dtype, channel.device)
        first = taps[..., :half]
        mirrored = taps[..., half:].flip(-1)
        even = ((first + mirrored) @ of_even).unflatten(-1, (self.rings, half))
        odd = ((first - mirrored) @ of_odd).unflatten(-1, (self.rings, half))
        return Halves(even, odd, mixing)


def _filled_taps(channel: Tensor) -> tuple[Tensor, Tensor | None]:
    """The filled taps, and the matrix that makes subcarriers of them; or ``channel`` itself, if most are filled."""
    subcarriers = channel.shape[1]
    fourier = torch.fft.fft(torch.eye(subcarriers, dtype=channel.dtype), norm="ortho")
    taps = (fourier.mH @ channel.flatten(2)).view(channel.shape)
    powers = power(taps).sum(3)
    floor = _EMPTY_TAP * torch.finfo(powers.dtype).eps ** 2 * powers.amax(1, keepdim=True)
    is_empty = (powers <= floor).all(2).all(0) & powers.sum().isfinite()
    if 2 * is_empty.sum() < subcarriers or is_empty.all():
        return channel, None
    return taps[:, ~is_empty], fourier[:, ~is_empty]


@lru_cache(maxsize=4)
def polar_codebook(array: Array, carrier_hz: float, nearest_m: float | None) -> PolarCodebook:
    """The polar codebook of ``array``, made once."""
    if array.is_planar or array.polarizations == 2:
        raise InputError(
            "The polar codebook is for a line of antennas with one polarisation; leave out --array and "
            "--polarizations, or bring a codebook of your own."
        )
    return PolarCodebook(array.antennas, carrier_hz, nearest_m)
