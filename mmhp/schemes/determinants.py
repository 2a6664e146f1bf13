"""Updates of log det(I + s H P Hᴴ), P being the projector on a set of codewords.

That log-determinant is the capacity of the set. With Z the beamspace and Γ the codewords' Gram matrix, it
is log det (Γ + sZᴴZ)_S − log det Γ_S: two principal minors, whose change on adding or swapping a
codeword has a closed form. For orthonormal codewords the second is zero.
"""

import torch
from torch import Tensor

from mmhp.kernels.dispatch import take_columns
from mmhp.physics.precoding import power

# A codeword with less than this share of its power outside the span of a set counts as inside it.
INDEPENDENT = 1e-8


class GrowingMinor:
    """A principal minor of a positive definite matrix, grown by rank-one steps of a Cholesky factorisation.

    Attributes:
        remaining: [draw, ..., codeword], the factor by which adding each codeword would multiply the minor.
    """

    def __init__(self, diagonal: Tensor) -> None:
        self.remaining = diagonal
        self._factor: Tensor | None = None

    def extend(self, index: Tensor, row: Tensor) -> Tensor:
        """Add codeword ``index`` [draw], given its ``row`` of the matrix; return the factor's new row."""
        at = index.reshape(-1, *[1] * (row.ndim - 1)).expand(*row.shape[:-1], 1)
        if self._factor is not None:
            column = self._factor.gather(-1, at[..., None, :].expand(*self._factor.shape[:-1], 1))
            row = row - (column.mH @ self._factor)[..., 0, :]
        row = row * self.remaining.gather(-1, at).clamp(min=INDEPENDENT).rsqrt()
        self.remaining = (self.remaining - power(row)).clamp(min=0)
        self._factor = row[..., None, :] if self._factor is None else torch.cat([self._factor, row[..., None, :]], -2)
        return row


class Span(GrowingMinor):
    """The minor of Γ: ``remaining`` is each codeword's power outside the span of those added."""

    def __init__(self, gram: Tensor, draws: int) -> None:
        super().__init__(gram.diagonal().real.expand(draws, -1))
        self.gram = gram

    def add(self, index: Tensor) -> Tensor:
        return self.extend(index, self.gram[index])


def swap_gains(scaled: Tensor, beams: Tensor, gram: Tensor | None) -> Tensor:
    """The change of the log-determinant, in nats, if one chain of ``beams`` takes another codeword.

    Args:
        scaled: √s Z in double precision, real or complex, [draw, subcarrier, user, codeword].
        beams: [draw, rf_chain].
        gram: Γ of these codewords, [draw, codeword, codeword]; None if they are orthonormal.

    Returns:
        The mean over subcarriers, [draw, rf_chain, codeword]; meaningless for codewords in ``beams``.
    """
    size = scaled.shape[-1]
    if gram is None:
        own = torch.nn.functional.one_hot(beams, size)[:, None]
    else:
        own = gram.gather(1, beams[..., None].expand(-1, -1, size))[:, None]
    rows = take_columns(scaled, beams).mH @ scaled + own
    gains = _swap_ratios(rows, power(scaled).sum(2) + 1, beams).log().mean(1)
    if gram is not None:
        volume = _swap_ratios(own, torch.ones_like(gains[:, :1]), beams)[:, 0]
        gains = torch.where(volume > 2 * INDEPENDENT, gains - volume.log(), -1e9)
    return gains


def _swap_ratios(rows: Tensor, diagonal: Tensor, beams: Tensor) -> Tensor:
    """det K_(S − c + n) / det K_S = (K_nn − K_nS K_S⁻¹ K_Sn)(K_S⁻¹)_cc + |(K_S⁻¹ K_Sn)_c|², from K's rows in S."""
    inverse = torch.linalg.inv_ex(take_columns(rows, beams)).inverse
    weights = inverse @ rows
    outside = diagonal - torch.linalg.vecdot(rows, weights, dim=-2).real
    own = inverse.diagonal(dim1=-2, dim2=-1).real
    return torch.addcmul(power(weights), outside[..., None, :], own[..., None]).clamp(min=INDEPENDENT)


def apply_swaps(beams: Tensor, chain: Tensor, codeword: Tensor) -> Tensor:
    """``beams`` [draw, rf_chain] after each of the swaps [draw, swap]: [draw, swap, rf_chain]."""
    return beams[:, None].expand(-1, chain.shape[1], -1).scatter(2, chain[..., None], codeword[..., None])


def swap_pool(scores: Tensor, beams: Tensor, width: int) -> Tensor:
    """The codewords [draw, place] in play: ``beams``, then those that score highest for some user."""
    appeal = scores.amax(1).scatter(1, beams, -1)
    return torch.cat([beams, appeal.topk(min(width, scores.shape[-1]) - beams.shape[1]).indices], 1)
