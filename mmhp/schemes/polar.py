"""The semi-unitary factor UVᴴ of a batch of matrices UΣVᴴ."""

import math

import torch
from torch import Tensor

from mmhp.kernels.backend import fused
from mmhp.kernels.dispatch import all_columns, as_array, interleaved, tolerance

_CONDITION = 1e5  # up to which the steps below converge
_STEPS = 7


def by_svd(matrices: Tensor) -> Tensor:
    """The definition. It takes any matrix, and waits for an accelerator."""
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    return left @ right


def quickly(matrices: Tensor, backend: str) -> Tensor:
    """The polar factors of ``matrices`` [draw, subcarrier, row, column]; NaN for one that is too near singular."""
    rows, columns = matrices.shape[2:]
    if not fused(backend, matrices):
        return by_newton(matrices) if rows == columns and not matrices.is_cpu else by_svd(matrices)
    if rows > columns:
        return quickly(matrices.mT, backend).mT
    from mmhp.kernels import polar

    out = torch.empty(matrices.shape, dtype=matrices.dtype)
    settled = 100 * tolerance(matrices)  # the step that follows leaves an eighth of this
    polar.polar(len(out), as_array(matrices), all_columns(matrices), settled, out.flatten(2).numpy())
    return out


def phases_of_adjoint(matrices: Tensor, modulus: Tensor | float, backend: str) -> Tensor:
    """The polar factor of each single entry of ``matrices``ᴴ, times ``modulus``. A zero gets the phase 0."""
    if isinstance(modulus, Tensor) or not fused(backend, matrices):
        adjoint = matrices.mH.resolve_conj()
        return torch.where(adjoint == 0, 1, adjoint.sgn()) * modulus
    from mmhp.kernels import polar

    out = torch.empty(matrices.shape, dtype=matrices.dtype)
    polar.conjugate_phases(len(out), interleaved(matrices.flatten(1)), modulus, interleaved(out.flatten(1)))
    return out.mT


def by_newton(matrices: Tensor) -> Tensor:
    """The polar factors of square matrices, by Newton's iteration X ← (γX + X⁻ᴴ/γ)/2.

    The factors γ, after Byers and Xu, are fixed, so nothing waits for a device.
    """
    found = matrices / torch.linalg.matrix_norm(matrices, keepdim=True)
    # The singular values lie between these two.
    low = 1 / _CONDITION
    high = 1.0
    for _ in range(_STEPS + (matrices.dtype == torch.complex128)):
        factor = 1 / math.sqrt(low * high)
        before = found
        found = torch.add(found * (factor / 2), torch.linalg.inv_ex(found).inverse.mH, alpha=0.5 / factor)
        low = 1.0
        high = (factor * high + 1 / (factor * high)) / 2
    return torch.where(torch.linalg.matrix_norm(found - before, keepdim=True) < 1e-2, found, torch.nan)
