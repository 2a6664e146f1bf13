"""The digital stages by name, and those that work on an orthonormal basis of the analog beams.

These depend on the span of F_RF alone: F_RF A gives the same rates for any invertible A. Like the precoders in
:mod:`mmhp.physics.precoding`, they solve in double precision, and return the input's dtype.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from mmhp.physics.fairness import fair_weights
from mmhp.physics.precoding import at_full_power, mmse_precoder, power, pseudo_inverse, top_eigenpairs, zf_precoder

WMMSE_ROUNDS = 60
_CUTOFF = 1e-9  # water-filling gives a user who is barely separable no power, so ZF may go this far
_ROUNDING = 1e-26  # a beam with less power than this share of the largest is only rounding
_DEPENDENT = 1e-9  # a beam with less of its power outside the span of those before it adds nothing


def whitening(overlap: Tensor) -> Tensor:
    """W [..., rf_chain, rf_chain] such that F_RF W has orthonormal columns, and zero ones for dependent beams.

    A Cholesky factor, unlike eigenvectors, has a gradient where eigenvalues repeat, as those of the identity do.
    """
    overlap = overlap.to(torch.complex128)
    identity = torch.eye(overlap.shape[-1], dtype=overlap.dtype, device=overlap.device)
    norms = overlap.detach().diagonal(dim1=-2, dim2=-1).real
    scale = torch.where(norms > 0, norms, 1).rsqrt()
    unit = overlap * scale[..., None] * scale[..., None, :]
    pivots = torch.linalg.cholesky_ex(unit.detach() + 1e-13 * identity).L.diagonal(dim1=-2, dim2=-1)
    kept = power(pivots) > _DEPENDENT
    factor = torch.linalg.cholesky_ex(torch.where(kept[..., None] & kept[..., None, :], unit, identity)).L
    return scale[..., None] * torch.linalg.solve_triangular(factor.mH, identity, upper=True) * kept[..., None, :]


def _on_basis(design: Callable[[Tensor], Tensor], effective: Tensor, overlap: Tensor | None) -> Tensor:
    wide = effective.to(torch.complex128)
    if overlap is None:
        return design(wide).to(effective.dtype)
    basis = whitening(overlap)
    return (basis @ design(wide @ basis)).to(effective.dtype)


def whitened_mmse_precoder(effective: Tensor, s: float, overlap: Tensor | None = None) -> Tensor:
    """F_BB = (s H_eᴴH_e + F_RFᴴF_RF)⁺H_eᴴ, each column f scaled so that ‖F_RF f‖ = 1.

    Arguments and result are those of :func:`mmhp.link.mmse_precoder`.
    """
    return _on_basis(lambda channel: mmse_precoder(channel, s), effective, overlap)


def waterfilling_precoder(effective: Tensor, s: float, overlap: Tensor | None = None) -> Tensor:
    """ZF beams with the powers p_u = max(0, level − 1/(s g_u)), Σ p_u = U, g_u being a beam's gain at its user.

    Arguments and result are those of :func:`mmhp.link.mmse_precoder`.
    """

    def design(channel: Tensor) -> Tensor:
        beams = zf_precoder(channel, cutoff=_CUTOFF)
        return _at_filled_powers(beams, s * power((channel * beams.mT).sum(-1)))

    return _on_basis(design, effective, overlap)


def block_diagonal_precoder(effective: Tensor, s: float, overlap: Tensor | None = None, streams: int = 1) -> Tensor:
    """Block diagonalisation, after Spencer, Swindlehurst and Haardt, for users with so many ``streams`` each.

    A user's beams lie in the null space of the other users' rows, along its own singular vectors there. Water-filling
    shares the power among all streams. The rows of one user follow each other; the other arguments and the result are
    those of :func:`mmhp.link.mmse_precoder`.
    """

    def design(channel: Tensor) -> Tensor:
        # A user's columns of the pseudo-inverse span all of that null space that reaches the user.
        spans = pseudo_inverse(channel, _CUTOFF).unflatten(-1, (-1, streams)).movedim(-2, -3)
        beams = spans @ top_eigenpairs(spans.mH @ spans, streams)[1]  # [..., user, rf_chain, stream]
        lengths = power(beams).sum(-2, keepdim=True)
        is_real = lengths > _ROUNDING * lengths.amax((-3, -1), keepdim=True)
        beams = beams * (torch.where(is_real, lengths, 1).rsqrt() * is_real)
        gains = s * power(channel.unflatten(-2, (-1, streams)) @ beams).sum(-2)
        return _at_filled_powers(beams.movedim(-3, -2).flatten(-2), gains.flatten(-2))

    return _on_basis(design, effective, overlap)


def water_filled(gains: Tensor, total: float) -> Tensor:
    """The powers p = max(0, level − 1/gain) [..., stream] that add up to ``total``."""
    floors = 1 / gains.clamp(min=1e-100)
    floors = floors - floors.amin(-1, keepdim=True)  # so that no power is lost beside a floor far above it
    counts = torch.arange(1, gains.shape[-1] + 1, device=gains.device)
    # Filling the n lowest floors gives a level that is never below the true one, and equals it for the right n.
    level = ((total + floors.sort(-1).values.cumsum(-1)) / counts).amin(-1, keepdim=True)
    return (level - floors).clamp(min=0)


def _at_filled_powers(beams: Tensor, gains: Tensor) -> Tensor:
    """Unit ``beams`` [..., rf_chain, stream], with water-filled powers whose mean is 1."""
    powers = water_filled(gains, gains.shape[-1])
    is_wet = powers > 0
    return beams * (torch.where(is_wet, powers, 1).sqrt() * is_wet)[..., None, :]


def wmmse_precoder(
    effective: Tensor,
    s: float,
    overlap: Tensor | None = None,
    rounds: int = WMMSE_ROUNDS,
    *,
    weights: Tensor | None = None,
) -> Tensor:
    """The weighted MMSE iteration of Shi, Razaviyayn, Luo and He, from :func:`whitened_mmse_precoder`.

    With G = H_e F_BB, a round takes t_u = Σ_i |G_ui|² + 1/s, c_u = G_uu / t_u, w_u = t_u / (t_u − |G_uu|²) and
    μ = Σ w|c|² / (sU), and sets F_BB = H_eᴴ(diag(w|c|²) H_e H_eᴴ + μI)⁻¹ diag(wc), scaled to ‖F_RF F_BB‖² = U.
    No round lowers the sum-rate. With ``weights`` [..., user], each w_u is multiplied by its user's, and the weighted
    sum rises instead. The other arguments and the result are those of :func:`mmhp.link.mmse_precoder`.
    """
    return _wmmse(effective, s, overlap, rounds, lambda sinrs: weights)


def fair_precoder(effective: Tensor, s: float, overlap: Tensor | None = None, streams: int = 1) -> Tensor:
    """:func:`wmmse_precoder` with each user weighted by 1/(its rate over the band + 0.1), renewed in every round.

    ``effective`` is [..., subcarrier, layer, rf_chain]. A user's rate is that of its ``streams`` layers together.
    """

    def weights(sinrs: Tensor) -> Tensor:
        rates = sinrs.log1p().mean(-2, keepdim=True).unflatten(-1, (-1, streams)).sum(-1) / math.log(2)
        return fair_weights(rates).repeat_interleave(streams, -1)

    return _wmmse(effective, s, overlap, WMMSE_ROUNDS, weights)


def _wmmse(
    effective: Tensor, s: float, overlap: Tensor | None, rounds: int, weights_at: Callable[[Tensor], Tensor | None]
) -> Tensor:
    """``weights_at`` gives the users' weights in a round, from their SINRs before it."""

    def design(channel: Tensor) -> Tensor:
        users = channel.shape[-2]
        gram = channel @ channel.mH
        digital = mmse_precoder(channel, s)
        identity = torch.eye(users, dtype=torch.float64, device=channel.device)
        for _ in range(rounds):
            received = channel @ digital
            own = received.diagonal(dim1=-2, dim2=-1)
            rest = (power(received) * (1 - identity)).sum(-1) + 1 / s
            weight = power(own) / (rest * (rest + power(own)))
            gain = own / rest
            if (of_users := weights_at(power(own) / rest)) is not None:
                weight = weight * of_users
                gain = gain * of_users
            total = weight.sum(-1, keepdim=True)
            share = weight * (s * users) / torch.where(total > 0, total, 1)
            digital = channel.mH @ torch.linalg.inv_ex(share[..., None] * gram + identity).inverse
            digital = at_full_power(digital * gain[..., None, :], None)
        return digital

    return _on_basis(design, effective, overlap)


@dataclass(frozen=True)
class Stage:
    """A digital stage.

    Attributes:
        design: gives F_BB from the effective channel, the SNR factor and F_RFᴴF_RF. Each row is a user to it.
        whitened: whether only the span of F_RF matters.
        summary: what ``mmhp schemes`` says of it.
        solves: about how many linear systems it solves.
        by_user: takes the place of ``design`` where users have several streams, and is also told how many.
        weighted: takes its place where a scheduler has weighted the users, and is also given the keyword ``weights``.
        spans_the_band: whether a subcarrier's precoder depends on the other subcarriers.
    """

    design: Callable[[Tensor, float, Tensor | None], Tensor]
    whitened: bool
    summary: str
    solves: int = 1
    by_user: Callable[[Tensor, float, Tensor | None, int], Tensor] | None = None
    weighted: Callable[..., Tensor] | None = None
    spans_the_band: bool = False

    def precoder(
        self, effective: Tensor, s: float, overlap: Tensor | None, streams: int, weights: Tensor | None = None
    ) -> Tensor:
        """F_BB [..., subcarrier, rf_chain, layer], for users who each have so many ``streams`` among the rows.

        ``weights`` are the scheduler's, [..., layer], if it has any.
        """
        if weights is not None and self.weighted is not None:
            return self.weighted(effective, s, overlap, weights=weights[..., None, :])
        if streams == 1 or self.by_user is None:
            return self.design(effective, s, overlap)
        return self.by_user(effective, s, overlap, streams)


STAGES = {
    "mmse": Stage(mmse_precoder, False, "the paper's formula, with equal powers"),
    "zf": Stage(lambda effective, s, overlap: zf_precoder(effective, overlap), False, "zero forcing, equal powers"),
    "mmse-whitened": Stage(whitened_mmse_precoder, True, "mmse on an orthonormal basis of the beams"),
    "zf-waterfilling": Stage(waterfilling_precoder, True, "zero forcing, with water-filled powers"),
    "wmmse": Stage(
        wmmse_precoder, True, f"{WMMSE_ROUNDS} rounds of weighted MMSE", WMMSE_ROUNDS, weighted=wmmse_precoder
    ),
    "wmmse-fair": Stage(
        fair_precoder, True, "wmmse for the fair rate", WMMSE_ROUNDS, by_user=fair_precoder, spans_the_band=True
    ),
    "bd": Stage(waterfilling_precoder, True, "block diagonalisation, water-filled", by_user=block_diagonal_precoder),
}
