"""Compressed sensing: a few directions from fewer soundings than there are antennas."""

import functools
import math

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import one_of, whole
from mmhp.estimators.interface import Estimator, Readings
from mmhp.physics.codebook import DftCodebook, dft_codebook
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power
from mmhp.physics.pursuit import pursue
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup


class Omp(Estimator):
    """Sends beams of random phases, and finds directions by orthogonal matching pursuit until only noise is left.

    The directions are those of the twice-oversampled DFT codebook, and all subcarriers share them. Another
    codebook with more codewords than antennas, such as the polar one, adds its own, unless ``dictionary="dft"``.
    """

    name = "omp"
    uses_history = False
    keeps_users_apart = True
    leaves_noise = False

    def __init__(self, soundings: int = defaults.SOUNDINGS, dictionary: str = "codebook") -> None:
        super().__init__()
        self.dictionary = one_of("dictionary", dictionary, ("codebook", "dft"))
        self.soundings = whole("soundings", soundings, most=limits.CODEWORDS)

    @property
    def label(self) -> str:
        return f"{self.name}(soundings={self.soundings})"

    def sounding_beams(self, setup: Setup) -> Tensor:
        return _random_beams(setup.antennas, self.soundings)

    def forward(self, heard: Readings) -> Tensor:
        rows = heard.values[:, 0].transpose(1, 2)
        subcarriers, soundings = rows.shape[2:]
        directions = self._directions(heard, like=rows).conj()
        # Noise gives a direction the energy v·Gamma(K). The largest of G such seldom exceeds this bound.
        tail = math.log(len(directions))
        floor = heard.noise_variance * (subcarriers + math.sqrt(2 * subcarriers * tail) + tail)
        users = rows.flatten(0, 1)
        atoms = directions @ heard.beams
        picked, weights = pursue(users, atoms, -(-soundings // 2), floor)
        weights = _without_noise(weights, atoms[picked], users)
        return (weights @ directions[picked]).unflatten(0, rows.shape[:2]).transpose(1, 2).contiguous()

    def _directions(self, heard: Readings, like: Tensor) -> Tensor:
        """The steering vectors [direction, antenna] of which it builds its estimate."""
        plane_waves = dft_codebook(heard.array_shape, 2).columns(like)
        own = heard.dictionary
        if self.dictionary == "dft" or own is None or isinstance(own, DftCodebook) or own.size <= own.antennas:
            return plane_waves
        return torch.cat([plane_waves, own.columns(like)])


def _without_noise(weights: Tensor, atoms: Tensor, rows: Tensor) -> Tensor:
    """A direction has few delays, so a Wiener filter along them cleans its ``weights`` [user, subcarrier, pick].

    What the ``atoms`` leave of the ``rows`` counts as noise, as it holds the rays that were missed too.
    """
    used = (weights != 0).any(1)
    (subcarriers, soundings) = rows.shape[1:]
    atoms = atoms * used[..., None]
    left = power(rows - weights @ atoms).sum((1, 2)) / (subcarriers * (soundings - used.sum(1)).clamp(min=1))
    inverse = torch.linalg.inv_ex(atoms @ atoms.mH + torch.diag_embed(~used)).inverse
    noise = (left[:, None] * inverse.diagonal(dim1=1, dim2=2).real)[:, None].clamp(min=1e-30)
    taps = torch.fft.ifft(weights, dim=1, norm="ortho")
    signal = (power(taps) - 2 * noise).clamp(min=0)  # the noise, and as much again as a margin
    return torch.fft.fft(taps * (signal / (signal + noise)), dim=1, norm="ortho")


@functools.lru_cache(maxsize=8)
def _random_beams(antennas: int, count: int) -> Tensor:
    """The same in every run, and the first of them the same for every count."""
    return phasor(2 * math.pi * Draws(count).uniform("soundings", antennas).T) / math.sqrt(antennas)
