"""The analog combiners of users with several antennas, and the rows that they leave of a channel.

A combiner W [user_antenna, user_chain] has a column for each of the user's RF chains, and serves the whole band.
"""

import functools

import torch
from torch import Tensor

from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power, top_eigenpairs
from mmhp.physics.stages import whitening


def best_pair(readings: Tensor, codebook: Codebook, user_shape: tuple[int, ...], chains: int = 1) -> Tensor:
    """The user's best DFT codewords. Each is judged by its mean power with its best partner at the base station.

    Args:
        readings: H_u[k] f_n, [draw, subcarrier, user, user_antenna, codeword].
        codebook: the base station's.
        user_shape: the sizes of the user's array, the fastest axis last.
        chains: the user's RF chains.

    Returns:
        W, [draw, user, user_antenna, user_chain], with entries of modulus 1/√R and the strongest column first.
    """
    own = user_codebook(user_shape)
    merits = power(own.columns(readings).conj() @ readings).sum(1).amax(-1)
    return best_codewords(own, merits, chains, like=readings)


def eigen(readings: Tensor, codebook: Codebook, user_shape: tuple[int, ...], chains: int = 1) -> Tensor:
    """The phases of the top eigenvectors of Σ_k H_u[k] H_u[k]ᴴ. Arguments and result are those of :func:`best_pair`."""
    channel = readings if isinstance(codebook, DftCodebook) else codebook.reconstruct(readings)  # DFT keeps HHᴴ
    return phases_of(strongest_directions(channel, chains), readings.dtype)


def best_codewords(codebook: Codebook, merits: Tensor, chains: int, like: Tensor) -> Tensor:
    """W [..., user_antenna, user_chain] of the codewords with the largest ``merits`` [..., codeword], in order."""
    return codebook.analog(merits.argsort(dim=-1, descending=True, stable=True)[..., :chains], like)


def strongest_directions(channel: Tensor, count: int) -> Tensor:
    """The top ``count`` eigenvectors of Σ_k H_u[k] H_u[k]ᴴ: complex128 [draw, user, user_antenna, count].

    ``channel`` is [draw, subcarrier, user, user_antenna, antenna]. On one subcarrier, they are its singular vectors.
    """
    return top_eigenpairs((channel @ channel.mH).to(torch.complex128).sum(1), count)[1]


def phases_of(directions: Tensor, dtype: torch.dtype) -> Tensor:
    """The combiner with the phases of ``directions`` [..., user_antenna, user_chain], the first antenna's being 0."""
    return phasor(directions.angle() - directions[..., :1, :].angle(), dtype) * directions.shape[-2] ** -0.5


def orthonormal(combiners: Tensor) -> Tensor:
    """``combiners`` [..., user_antenna, user_chain] after Gram and Schmidt, from the first column on.

    The noise that such columns pass is white, and no rate changes. A column that adds nothing to those before it
    becomes zero.
    """
    wide = combiners.to(torch.complex128)
    return (wide @ whitening(wide.mH @ wide)).to(combiners.dtype)


def combined(channel: Tensor, combiners: Tensor) -> Tensor:
    """WᴴH_u[k], with a row for each column of each user's combiner.

    Args:
        channel: [..., subcarrier, user, user_antenna, antenna].
        combiners: [..., user, user_antenna, user_chain].

    Returns:
        [..., subcarrier, user × user_chain, antenna]. A user's rows follow each other.
    """
    adjoint = combiners.mH.resolve_conj().contiguous()  # A lazy conjugate would be worked out for each subcarrier.
    return (adjoint.unsqueeze(-4) @ channel).flatten(-3, -2)


@functools.lru_cache(maxsize=8)
def user_codebook(shape: tuple[int, ...]) -> Codebook:
    """The DFT codebook of a user's array, whose axes have the sizes ``shape``."""
    return DftCodebook(shape, 1)


COMBINERS = {"best-pair": best_pair, "eigen": eigen}
