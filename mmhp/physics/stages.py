"""The digital stages by name, and the three that work on an orthonormal basis of the analog beams.

Those three depend on the span of F_RF alone: F_RF A gives the same rates for any invertible A. Like the precoders in
:mod:`mmhp.physics.precoding`, they solve in double precision, and return the input's dtype.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from mmhp.physics.precoding import at_full_power, mmse_precoder, power, zf_precoder

WMMSE_ROUNDS = 60
_CUTOFF = 1e-9  # water-filling gives a user who is barely separable no power, so ZF may go this far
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
        users = channel.shape[-2]
        gains = s * power((channel * beams.mT).sum(-1))
        floors = 1 / gains.clamp(min=1e-100)
        floors = floors - floors.amin(-1, keepdim=True)  # so that no power is lost beside a floor far above it
        counts = torch.arange(1, users + 1, device=channel.device)
        # Filling the n lowest floors gives a level that is never below the true one, and equals it for the right n.
        level = ((users + floors.sort(-1).values.cumsum(-1)) / counts).amin(-1, keepdim=True)
        wet = level > floors
        return beams * (torch.where(wet, level - floors, 1).sqrt() * wet)[..., None, :]

    return _on_basis(design, effective, overlap)


def wmmse_precoder(effective: Tensor, s: float, overlap: Tensor | None = None, rounds: int = WMMSE_ROUNDS) -> Tensor:
    """The weighted MMSE iteration of Shi, Razaviyayn, Luo and He, from :func:`whitened_mmse_precoder`.

    With G = H_e F_BB, a round takes t_u = Σ_i |G_ui|² + 1/s, c_u = G_uu / t_u, w_u = t_u / (t_u − |G_uu|²) and
    μ = Σ w|c|² / (sU), and sets F_BB = H_eᴴ(diag(w|c|²) H_e H_eᴴ + μI)⁻¹ diag(wc), scaled to ‖F_RF F_BB‖² = U.
    No round lowers the sum-rate. The other arguments and the result are those of :func:`mmhp.link.mmse_precoder`.
    """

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
            total = weight.sum(-1, keepdim=True)
            share = weight * (s * users) / torch.where(total > 0, total, 1)
            digital = channel.mH @ torch.linalg.inv_ex(share[..., None] * gram + identity).inverse
            digital = at_full_power(digital * (own / rest)[..., None, :], None)
        return digital

    return _on_basis(design, effective, overlap)


@dataclass(frozen=True)
class Stage:
    """``design(effective, s, overlap)`` gives F_BB. ``whitened`` says that only the span of F_RF matters."""

    design: Callable[[Tensor, float, Tensor | None], Tensor]
    whitened: bool
    summary: str
    solves: int = 1


STAGES = {
    "mmse": Stage(mmse_precoder, False, "the paper's formula, with equal powers"),
    "zf": Stage(lambda effective, s, overlap: zf_precoder(effective, overlap), False, "zero forcing, equal powers"),
    "mmse-whitened": Stage(whitened_mmse_precoder, True, "mmse on an orthonormal basis of the beams"),
    "zf-waterfilling": Stage(waterfilling_precoder, True, "zero forcing, with water-filled powers"),
    "wmmse": Stage(wmmse_precoder, True, f"{WMMSE_ROUNDS} rounds of weighted MMSE", WMMSE_ROUNDS),
}
