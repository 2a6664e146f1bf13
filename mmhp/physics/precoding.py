"""Digital precoders.

Their solves run in double precision whatever the input's: at high SNR the matrix sHHᴴ + I of a beam
conflict has a condition number near 10⁹, which single precision cannot factor. Results have the input's
dtype.
"""

import torch
from torch import Tensor

# ZF treats singular values below this share of the largest as zero. It lies above the rounding noise of
# complex64, so that both precisions agree on which users cannot be told apart.
ZF_CUTOFF = 1e-6
_EIGH_BATCH = 16384  # cuSOLVER is reported to fail above about 32,000 matrices


def power(values: Tensor) -> Tensor:
    """|x|², smooth at zero."""
    if not values.is_complex():
        return values * values
    return torch.addcmul(values.real * values.real, values.imag, values.imag)


def top_eigenpairs(matrices: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The ``count`` largest eigenvalues [..., count] of Hermitian ``matrices``, and their vectors [..., entry, count].

    The largest comes first.
    """
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    parts = [torch.linalg.eigh(some) for some in flat.split(_EIGH_BATCH)]
    values, vectors = (torch.cat([part[..., -count:] for part in kind]).flip(-1) for kind in zip(*parts, strict=True))
    return values.reshape(*matrices.shape[:-2], count), vectors.reshape(*matrices.shape[:-1], count)


def top_eigenpair(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The largest eigenvalue [...] of Hermitian ``matrices``, and its eigenvector [..., entry]."""
    values, vectors = top_eigenpairs(matrices, 1)
    return values[..., 0], vectors[..., 0]


def mmse_precoder(effective: Tensor, s: float, overlap: Tensor | None = None) -> Tensor:
    """F_BB = H_eᴴ(s H_e H_eᴴ + I)⁻¹, each column f scaled so that ‖F_RF f‖ = 1.

    The column of an all-zero user is zero.

    Args:
        effective: H_e = H F_RF, [..., user, rf_chain].
        s: the SNR factor of :func:`mmhp.link.snr_factor`.
        overlap: F_RFᴴF_RF, [..., rf_chain, rf_chain]; None if the beams are orthonormal.

    Returns:
        [..., rf_chain, user].
    """
    wide = effective.to(torch.complex128)
    system = wide @ wide.mH
    system.diagonal(dim1=-2, dim2=-1).add_(1 / s)
    factor = torch.linalg.cholesky_ex(system).L
    # One triangular solve and two products are faster than two solves, which run one matrix at a time.
    identity = torch.eye(wide.shape[-2], dtype=wide.dtype, device=wide.device)
    whitening = torch.linalg.solve_triangular(factor, identity, upper=False)
    precoder = (whitening @ wide).mH @ whitening
    return _unit_power(precoder, overlap).to(effective.dtype)


def zf_precoder(effective: Tensor, overlap: Tensor | None = None, *, cutoff: float = ZF_CUTOFF) -> Tensor:
    """F_BB = H_e⁺, normalised like :func:`mmse_precoder`. The pseudo-inverse covers a singular H_e."""
    wide = effective.to(torch.complex128)
    inverse = pseudo_inverse(wide, cutoff)
    present = (wide != 0).any(-1)[..., None, :]
    return _unit_power(inverse * present, overlap).to(effective.dtype)


def pseudo_inverse(matrix: Tensor, cutoff: float) -> Tensor:
    """A⁺, for which singular values below the share ``cutoff`` of the largest count as zero."""
    if not torch.compiler.is_compiling():
        return torch.linalg.pinv(matrix, rtol=cutoff)
    # Under torch.compile, torch 2.13's complex pinv gives wrong values. That of the real form is right.
    real = matrix.real
    imag = matrix.imag
    (rows, columns) = matrix.shape[-2:]
    both = torch.linalg.pinv(torch.cat([torch.cat([real, -imag], -1), torch.cat([imag, real], -1)], -2), rtol=cutoff)
    return torch.complex(both[..., :columns, :rows], both[..., columns:, :rows])


def transmit_power(digital: Tensor, overlap: Tensor | None) -> Tensor:
    """‖F_RF f‖² of each column f of ``digital`` [..., rf_chain, stream]: [..., stream]."""
    if overlap is None:
        return power(digital).sum(-2)
    mixed = overlap.to(digital.dtype) @ digital
    return (digital.real * mixed.real + digital.imag * mixed.imag).sum(-2)


def at_full_power(digital: Tensor, overlap: Tensor | None) -> Tensor:
    """``digital`` [..., rf_chain, stream], scaled so that ‖F_RF F_BB‖² is the number of streams."""
    spent = transmit_power(digital, overlap).sum(-1)[..., None, None]
    return digital * (digital.shape[-1] / torch.where(spent > 0, spent, 1)).sqrt()


def within_power(digital: Tensor, overlap: Tensor | None, limit: float) -> Tensor:
    """``digital`` [..., rf_chain, stream], scaled down wherever ‖F_RF F_BB‖² exceeds ``limit``."""
    excess = (transmit_power(digital, overlap).sum(-1) / limit).clamp(min=1)
    return digital * excess.rsqrt()[..., None, None]


def _unit_power(digital: Tensor, overlap: Tensor | None) -> Tensor:
    squared = transmit_power(digital, overlap)
    # Masking before the root keeps the gradient of a zero column finite, and zero.
    live = squared > 0
    return digital * (torch.where(live, squared, 1).rsqrt() * live)[..., None, :]
