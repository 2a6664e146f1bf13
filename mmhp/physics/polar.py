"""The polar codebook of Cui and Dai, whose codewords are focused on points in angle and distance."""

import math
from functools import cached_property, lru_cache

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
        """As for any codebook, but on a CPU it skips the taps that a channel [draw, subcarrier, ...] does not have."""
        if channel.ndim != 4 or not channel.is_cpu or channel.requires_grad or self.antennas % 2:
            return super().project(channel)
        draws, subcarriers, users, _ = channel.shape
        fourier = torch.fft.fft(torch.eye(subcarriers, dtype=channel.dtype), norm="ortho")
        taps = (fourier.mH @ channel.flatten(2)).view(channel.shape)
        powers = power(taps).sum(3)
        floor = _EMPTY_TAP * torch.finfo(powers.dtype).eps ** 2 * powers.amax(1, keepdim=True)
        is_empty = (powers <= floor).all(2).all(0) & powers.sum().isfinite()
        if 2 * is_empty.sum() < subcarriers or is_empty.all():
            return self._by_symmetry(channel)
        responses = self._by_symmetry(taps[:, ~is_empty])
        return (fourier[:, ~is_empty] @ responses.flatten(2)).view(draws, subcarriers, users, self.size)

    def _by_symmetry(self, channel: Tensor) -> Tensor:
        """The codeword at −θ is that at θ reversed, so a channel's even and odd parts give both in half the time."""
        half = self.antennas // 2

        def parts() -> Tensor:
            left = self.matrix.unflatten(1, (self.rings, -1))[:, :, :half].flatten(1)
            return torch.stack([left[:half] + left.flip(0)[:half], left[:half] - left.flip(0)[:half]]) / 2

        of_even, of_odd = self._copy("parts", parts, channel.dtype, channel.device)
        first = channel[..., :half]
        mirrored = channel[..., half:].flip(-1)
        even = ((first + mirrored) @ of_even).unflatten(-1, (self.rings, half))
        odd = ((first - mirrored) @ of_odd).unflatten(-1, (self.rings, half))
        return torch.cat([even + odd, (even - odd).flip(-1)], -1).flatten(-2)


@lru_cache(maxsize=4)
def polar_codebook(array: Array, carrier_hz: float, nearest_m: float | None) -> PolarCodebook:
    """The polar codebook of ``array``, made once."""
    if array.is_planar or array.polarizations == 2:
        raise InputError(
            "The polar codebook is for a line of antennas with one polarisation; leave out --array and "
            "--polarizations, or bring a codebook of your own."
        )
    return PolarCodebook(array.antennas, carrier_hz, nearest_m)
