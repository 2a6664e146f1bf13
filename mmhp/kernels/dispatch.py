"""The hot steps, each run by a fused kernel where one applies and by its torch definition otherwise."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mmhp.kernels.backend import fused
from mmhp.physics import precoding, rate
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.polar import PolarCodebook


class Projected(NamedTuple):
    """A ``beamspace``, with its ``scores`` and ``mean_powers`` if they were formed on the way."""

    beamspace: Tensor
    scores: Tensor | None = None
    mean_powers: Tensor | None = None


def beamspace(channel: Tensor, codebook: Codebook, s: float | None, backend: str) -> Projected:
    """``codebook.project(channel)``; scores are wanted at ``s``."""
    if not fused(backend, channel):
        found = codebook.project(channel)
        if s is None:
            return Projected(found)
        powers = precoding.power(found.detach())
        means = powers.mean(1)
        return Projected(found, rate.scores_of_powers(powers, s), means)
    from mmhp.kernels import fourier  # whatever the codebook, so that no scheme's time includes Numba's import

    if isinstance(codebook, PolarCodebook) and codebook.has_shortcuts(channel):
        return _on_rings(channel, codebook, s)
    if not (
        isinstance(codebook, DftCodebook)
        and len(codebook.shape) == 1
        and fourier.applies(codebook.antennas, codebook.size)
    ):
        return Projected(codebook.project(channel))
    source = interleaved(channel)
    out = torch.empty(*channel.shape[:3], codebook.size, dtype=channel.dtype)
    scored_users = 0 if s is None else channel.shape[2]
    found = torch.empty(len(channel), scored_users, codebook.size, dtype=channel.dtype.to_real())
    table, order = fourier.tables(codebook.antennas, codebook.size, source.dtype)
    powers = torch.zeros(len(channel), channel.shape[2], codebook.size, dtype=found.dtype)
    outputs = (interleaved(out.flatten(2)), found.flatten(1).numpy(), powers.flatten(1).numpy())
    fourier.beamspace(len(source), source, table, order, float(s or 0), *outputs)
    return Projected(out, None if s is None else found, powers)


def _on_rings(channel: Tensor, codebook: PolarCodebook, s: float | None) -> Projected:
    from mmhp.kernels import rings

    draws, subcarriers, users, angles = channel.shape
    even, odd, mixing = codebook.halves(channel)
    if mixing is None:
        mixing = torch.eye(subcarriers, dtype=channel.dtype)
    count = users * codebook.rings
    out = torch.empty(draws, subcarriers, count, angles, dtype=channel.dtype)
    powers = torch.zeros(draws, count, angles, dtype=channel.dtype.to_real())
    found = torch.empty(draws, count, 0 if s is None else angles, dtype=powers.dtype)
    inputs = (interleaved(even.flatten(2, 3)), interleaved(odd.flatten(2, 3)), as_array(mixing), float(s or 0))
    rings.beamspace(draws * count, *inputs, interleaved(out), found.numpy(), powers.numpy())
    by_user = (draws, users, codebook.size)
    scored = None if s is None else found.view(by_user)
    return Projected(out.view(draws, subcarriers, users, codebook.size), scored, powers.view(by_user))


def scores(beamspace: Tensor, s: float, backend: str) -> Tensor:
    """:func:`mmhp.link.interference_free_scores` of [draw, subcarrier, user, codeword]."""
    if not fused(backend, beamspace):
        return rate.interference_free_scores(beamspace, s)
    from mmhp.kernels import scores as kernels

    out = torch.empty(len(beamspace), *beamspace.shape[2:], dtype=beamspace.dtype.to_real())
    kernels.scores(len(out), interleaved(beamspace.flatten(2)), float(s), out.flatten(1).numpy())
    return out


def mean_powers(beamspace: Tensor, backend: str) -> Tensor:
    """mean_k |z|²: [draw, subcarrier, user, codeword] → [draw, user, codeword]."""
    if not fused(backend, beamspace):
        return precoding.power(beamspace).mean(1)
    from mmhp.kernels import scores as kernels

    out = torch.zeros(len(beamspace), *beamspace.shape[2:], dtype=beamspace.dtype.to_real())
    kernels.mean_powers(len(out), interleaved(beamspace.flatten(2)), out.flatten(1).numpy())
    return out


def assign(scores: Tensor, counts: list[int]) -> Tensor:
    """The kernel of :func:`mmhp.assign`, for finite CPU scores [draw, user, codeword]."""
    from mmhp.kernels import matching

    beams = np.zeros(scores.shape[:2], np.int64)
    matching.assign(len(beams), as_array(scores), np.array(counts, np.int64), beams)
    return torch.from_numpy(beams)


def take_columns(source: Tensor, columns: Tensor) -> Tensor:
    """Pick columns [draw, rf_chain] of [draw, subcarrier, user, column]: [draw, subcarrier, user, rf_chain]."""
    return source.gather(3, columns[:, None, None].expand(-1, *source.shape[1:3], -1))


class Mixing:
    """X [draw, subcarrier, user, user] in complex128, the fully digital MMSE precoder being HᴴX."""

    def __init__(self, channel: Tensor, backend: str) -> None:
        self.channel = channel
        self.backend = backend
        self._grams: Tensor | None = None

    def at(self, s: float) -> Tensor:
        """The matrices X [draw, subcarrier, user, user] at the SNR factor ``s``."""
        channel = self.channel
        (draws, subcarriers, users, _) = self.channel.shape
        if not fused(self.backend, channel):
            wide = channel.to(torch.complex128)
            inverse = torch.linalg.inv_ex(s * wide @ wide.mH + torch.eye(users, device=wide.device)).inverse
            squared = precoding.power(wide.mH @ inverse).sum(-2, keepdim=True)
            return inverse * torch.where(squared > 0, squared, torch.inf).rsqrt()
        from mmhp.kernels import lanes, mmse

        fresh = self._grams is None
        out = torch.empty(draws * subcarriers, users**2, dtype=torch.complex128)
        if self._grams is None:
            self._grams = torch.empty(-(-len(out) // lanes.LANES), users**2, 2, lanes.LANES, dtype=torch.float64)
        data = (as_array(channel), all_columns(channel), self._grams.numpy())
        mmse.mmse_mixing(len(self._grams), *data, fresh, s, tolerance(channel), out.numpy())
        return out.view(draws, subcarriers, users, users)


def strongest_fit(beamspace: Tensor, mixing: Tensor, chains: int, backend: str) -> tuple[Tensor, Tensor]:
    """The ``chains`` orthonormal codewords that hold most energy of the precoders HᴴX.

    Returns:
        Their indices [draw, rf_chain], and the precoders' coordinates on them at full power,
        [draw, subcarrier, rf_chain, user].
    """
    draws, subcarriers, users, size = beamspace.shape
    if not fused(backend, beamspace, mixing) or size % 8:
        coordinates = mixing.mH @ beamspace.to(mixing.dtype)
        beams = precoding.power(coordinates.detach()).sum((1, 2)).topk(chains).indices
        digital = take_columns(coordinates, beams).mH
        return beams, precoding.at_full_power(digital, None).to(beamspace.dtype).resolve_conj()
    from mmhp.kernels import pursuit

    beams = torch.empty(draws, chains, dtype=torch.long)
    digital = torch.empty(draws, subcarriers, chains, users, dtype=beamspace.dtype)
    pursuit.strongest_fit(draws, interleaved(beamspace), as_array(mixing), beams.numpy(), interleaved(digital))
    # Users who are nearly twins make the terms of Zᴴ X cancel, beyond what single precision holds.
    norms = torch.linalg.vector_norm(torch.view_as_real(beamspace[:, 0].detach()), dim=(1, 2, 3))
    delicate = mixing.diagonal(dim1=2, dim2=3).real.amax((1, 2)) * norms > 3e3
    if beamspace.dtype == torch.complex64 and delicate.any():
        beams[delicate], digital[delicate] = strongest_fit(beamspace[delicate], mixing[delicate], chains, "torch")
    return beams, digital


def tolerance(source: Tensor) -> float:
    """The relative error that a kernel's shortcut may add."""
    return 1e-6 if source.dtype == torch.complex64 else 1e-10


def all_columns(source: Tensor) -> np.ndarray:
    """One set for each draw, [draw, 1, column]."""
    return np.tile(np.arange(source.shape[3]), (len(source), 1, 1))


def as_array(tensor: Tensor) -> np.ndarray:
    """``tensor`` as a contiguous array, which a kernel can take."""
    return tensor.contiguous().numpy(force=True)


def interleaved(tensor: Tensor) -> np.ndarray:
    """A complex ``tensor`` as a real array, with the two parts of each value side by side along the last axis."""
    array = as_array(tensor)
    return array.view(array.real.dtype)
