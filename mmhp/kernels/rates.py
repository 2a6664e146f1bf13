"""The users' rates with a digital stage: by a fused kernel where one applies, and in torch otherwise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.kernels.backend import needs_gradient, plain, untransformed
from mmhp.kernels.dispatch import all_columns, as_array, take_columns, tolerance
from mmhp.physics import rate
from mmhp.physics.precoding import power
from mmhp.physics.stages import STAGES, WMMSE_ROUNDS, whitening

_ROUNDING = {torch.complex64: 1e-4, torch.complex128: 1e-10}  # the most for the estimate of an SINR's relative error
_TORCH_ELEMENTS = 2**20  # the effective channels that the torch path holds at once, when it rates many sets
# Each stage's number in kernels/stages.py, once the beams are whitened. A stage that is not listed runs in torch.
_MODES = {"mmse": 0, "mmse-whitened": 0, "zf": 1, "zf-waterfilling": 2, "bd": 2, "wmmse": 3}


def estimate(effective: Tensor, error: Tensor | None) -> Tensor:
    """What a digital stage knows of the ``effective`` channel, as a copy in double precision."""
    return effective.to(torch.complex128, copy=True) if error is None else effective.to(torch.complex128) + error


def rates(
    source: Tensor,
    columns: Tensor | None,
    overlap: Tensor | None,
    factors: Sequence[float],
    stage: str,
    backend: str,
    error: Tensor | None = None,
) -> Tensor:
    """The users' rates [snr, draw, set, user] of sets of columns, each with its own digital precoder.

    Args:
        source: [draw, subcarrier, user, column].
        columns: [draw, set, rf_chain], −1 for an empty chain; None for one set of all columns.
        overlap: F_RFᴴF_RF, [draw, set, rf_chain, rf_chain]; None for orthonormal beams.
        factors: s at each SNR.
        stage: one of :data:`mmhp.physics.stages.STAGES`.
        backend: "kernels" or "torch".
        error: in what the stage knows, [draw, subcarrier, user, rf_chain], for one set; None if there is none.
    """
    gradient = needs_gradient(source, overlap, error)
    mode = _MODES.get(stage)
    by_kernel = mode is not None and plain(backend, source, overlap) and not (gradient and (mode or error is not None))
    whiten = STAGES[stage].whitened and overlap is not None
    if columns is not None and (not by_kernel or gradient or whiten):
        return _set_by_set(source, columns, overlap, factors, stage, backend, error)
    if not by_kernel:
        return _torch_rates(source, overlap, factors, stage, error)
    dtype = source.dtype.to_real()
    if whiten and overlap is not None:
        basis = whitening(overlap[:, 0])
        source = rate.effective_channel(source.to(basis.dtype), basis)
        overlap = None
        if error is not None:
            error = rate.effective_channel(error.to(basis.dtype), basis)
    if gradient:
        return torch.stack([_FusedMmse.apply(source, overlap, s) for s in factors]).to(dtype)
    return _fused_rates(source, columns, overlap, factors, stage, error).to(dtype)


def given_rates(effective: Tensor, columns: Tensor | None, digital: Tensor, s: float, backend: str) -> Tensor:
    """:func:`mmhp.link.user_rates` [draw, user] of a given digital precoder on ``columns``, in double precision."""
    if not plain(backend, effective, digital) or needs_gradient(effective, digital):
        taken = effective if columns is None else take_columns(effective, columns)
        wide = (part.to(torch.complex128) for part in (taken, digital))
        return rate.user_rates(next(wide), next(wide), s).to(effective.dtype.to_real())
    from mmhp.kernels import stages

    out = np.zeros((len(effective), effective.shape[2]))
    taken_columns = all_columns(effective) if columns is None else as_array(columns[:, None])
    parts = (as_array(effective), taken_columns, as_array(digital), all_columns(digital))
    stages.given_rates(len(out), *parts, s, out)
    return torch.from_numpy(out).to(effective.dtype.to_real())


def _set_by_set(source: Tensor, columns: Tensor, overlap: Tensor | None, *rest: Any) -> Tensor:
    """Take the sets' columns, and rate each set as a draw of its own."""
    step = max(1, _TORCH_ELEMENTS // (source[..., 0].numel() * columns.shape[2]))
    parts = []
    for at in range(0, columns.shape[1], step):
        chosen = columns[:, at : at + step]
        flat = chosen.flatten(1)
        effective = take_columns(source, flat.clamp(min=0)) * (flat >= 0)[:, None, None]
        effective = effective.unflatten(3, chosen.shape[1:]).movedim(3, 1).flatten(0, 1)
        overlaps = None if overlap is None else overlap[:, at : at + step].flatten(0, 1)[:, None]
        parts.append(rates(effective, None, overlaps, *rest)[:, :, 0].unflatten(1, chosen.shape[:2]))
    return torch.cat(parts, 2)


def _torch_rates(
    effective: Tensor, overlap: Tensor | None, factors: Sequence[float], stage: str, error: Tensor | None
) -> Tensor:
    plain_mmse = _MODES.get(stage) == 0 and overlap is None and error is None
    if plain_mmse and untransformed(effective) and not needs_gradient(effective):
        return _checked_mmse(effective, factors)[:, :, None]
    known = None if error is None else estimate(effective, error)
    overlaps = None if overlap is None else overlap[:, 0]
    found = [rate.precoded_rates(effective, s, overlaps, stage, known) for s in factors]
    return torch.stack(found)[:, :, None]


def _checked_mmse(effective: Tensor, factors: Sequence[float]) -> Tensor:
    """The rates [snr, draw, user] by the MMSE kernel's shortcut, in the input's precision.

    Most GPUs are slow in double precision. So the definition, which uses it, redoes only the subcarriers of
    those draws where rounding may matter.
    """
    gram = effective @ effective.mH
    identity = torch.eye(gram.shape[-1], dtype=gram.real.dtype, device=gram.device)
    found = []
    sound = []
    for s in factors:
        system = torch.add(identity, gram, alpha=s)
        inverse = torch.linalg.inv_ex(system).inverse  # B
        squares = power(inverse)
        own = inverse.diagonal(dim1=-2, dim2=-1).real
        # Rounding moves B_uu by about ε Σ_j |B_uj|² (sA + I)_jj, and the precoder's norms by as much.
        error = (squares * system.diagonal(dim1=-2, dim2=-1).real[..., None, :]).sum(-1) * torch.finfo(own.dtype).eps
        leaks = squares.mul_(1 - identity)
        norms = own * (1 - own) - leaks.sum(-1)
        sinr = (1 - own) ** 2 / norms / (leaks.div_(norms[..., None, :]).sum(-1) + 1)
        found.append(sinr.log1p_().flatten(0, 1) / math.log(2))
        sound.append((error < _ROUNDING[effective.dtype] * norms).all(-1).flatten())
    rates = torch.stack(found)
    if not effective.is_meta:
        for s, rates_at, doubtful in zip(factors, rates, ~torch.stack(sound).cpu(), strict=True):
            if len(rows := doubtful.nonzero()[:, 0].to(effective.device, non_blocking=True)):
                rates_at[rows] = rate.precoded_rates(effective.flatten(0, 1)[rows, None], s)
    return rates.unflatten(1, effective.shape[:2]).mean(2)


def _overlaps(overlap: Tensor | None) -> np.ndarray:
    return np.empty((0, 0, 0), np.complex128) if overlap is None else as_array(overlap.flatten(0, 1))


def _fused_rates(
    source: Tensor,
    columns: Tensor | None,
    overlap: Tensor | None,
    factors: Sequence[float],
    stage: str,
    error: Tensor | None,
) -> Tensor:
    from mmhp.kernels import mmse, stages

    sets = all_columns(source) if columns is None else as_array(columns)
    out = np.zeros((len(factors), sets.shape[0] * sets.shape[1], source.shape[2]))
    data = (out.shape[1], as_array(source), sets, _overlaps(overlap))
    snrs = np.array(factors, float)
    found = torch.from_numpy(out).unflatten(1, sets.shape[:2])
    if _MODES[stage] == stages.MMSE and error is None:
        mmse.mmse_rates(*data, snrs, tolerance(source), out)
        return found
    errors = np.empty((0, 0, 0, 0), data[1].dtype) if error is None else as_array(error)
    stages.stage_rates(*data, errors, snrs, _MODES[stage], WMMSE_ROUNDS, 1e17 * tolerance(source), out)
    if len(rows := found.isnan().any(3).any(2).any(0).nonzero()[:, 0]):  # too near singular for a Cholesky factor
        sets_again, overlaps, error = (None if part is None else part[rows] for part in (columns, overlap, error))
        found[:, rows] = rates(source[rows], sets_again, overlaps, factors, stage, "torch", error).double()
    return found


class _FusedMmse(torch.autograd.Function):
    """The rates [draw, 1, user] with MMSE. A gradient that is to be differentiated again comes from autograd."""

    @staticmethod
    def forward(ctx: Any, effective: Tensor, overlap: Tensor | None, s: float) -> Tensor:
        ctx.save_for_backward(effective, overlap)
        ctx.s = s
        return _fused_rates(effective, None, overlap, [s], "mmse", None)[0].to(effective.dtype.to_real(), copy=True)

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        from mmhp.kernels import mmse

        effective, overlap = ctx.saved_tensors
        if (
            torch.is_grad_enabled()
            or not plain("kernels", weights)
            or torch._C._functorch.is_legacy_batchedtensor(weights)
        ):
            again = torch.is_grad_enabled()
            wanted = [part for part, need in zip(ctx.saved_tensors, ctx.needs_input_grad, strict=False) if need]
            with torch.enable_grad():
                value = _torch_rates(effective, overlap, [ctx.s], "mmse", None)[0]
            found = iter(torch.autograd.grad(value, wanted, weights, create_graph=again))
            return tuple(next(found) if need else None for need in ctx.needs_input_grad)
        by_source = torch.empty(effective.shape, dtype=effective.dtype)
        by_overlap = torch.zeros((0, 1, 1, 1) if overlap is None else overlap.shape, dtype=torch.complex128)
        data = (as_array(effective), all_columns(effective), _overlaps(overlap))
        outputs = (by_source.flatten(0, 1).flatten(1).numpy(), by_overlap.flatten(1).numpy())
        mmse.mmse_gradients(len(effective), *data, ctx.s, as_array(weights[:, 0].double()), *outputs)
        return by_source, None if overlap is None else by_overlap, None
