"""The analog combiners of users with several antennas. Each has one RF chain, and serves the whole band."""

import functools

import torch
from torch import Tensor

from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power, top_eigenpair


def best_pair(readings: Tensor, codebook: Codebook, user_shape: tuple[int, ...]) -> Tensor:
    """The user's DFT codeword of the pair of codewords with the most mean power.

    Args:
        readings: H_u[k] f_n, [draw, subcarrier, user, user_antenna, codeword].
        codebook: the base station's.
        user_shape: the sizes of the user's array, the fastest axis last.

    Returns:
        w, [draw, user, user_antenna], with entries of modulus 1/√R.
    """
    codewords = _user_codebook(user_shape).columns(readings)
    return codewords[power(codewords.conj() @ readings).sum(1).amax(-1).argmax(-1)]


def eigen(readings: Tensor, codebook: Codebook, user_shape: tuple[int, ...]) -> Tensor:
    """The phases of the top eigenvector of Σ_k H_u[k] H_u[k]ᴴ. Arguments and result are those of :func:`best_pair`."""
    channel = readings if isinstance(codebook, DftCodebook) else codebook.reconstruct(readings)  # DFT keeps HHᴴ
    _, top = top_eigenpair((channel @ channel.mH).to(torch.complex128).sum(1))
    return phasor(top.angle() - top[..., :1].angle(), readings.dtype) * top.shape[-1] ** -0.5


def combined(channel: Tensor, combiners: Tensor) -> Tensor:
    """wᴴH_u[k]: [draw, subcarrier, user, user_antenna, column] → [draw, subcarrier, user, column]."""
    return (combiners.conj()[:, None, :, None] @ channel)[..., 0, :]


@functools.lru_cache(maxsize=8)
def _user_codebook(shape: tuple[int, ...]) -> Codebook:
    return DftCodebook(shape, 1)


COMBINERS = {"best-pair": best_pair, "eigen": eigen}
