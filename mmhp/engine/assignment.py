"""Batched linear assignment of users to codewords."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from mmhp.base.defaults import BACKENDS
from mmhp.base.errors import InputError, one_of, whole
from mmhp.base.timing import off_the_clock
from mmhp.kernels import backend as backends, dispatch

Candidates = int | Sequence[int] | None
Solver = Callable[[Tensor], Tensor]
_NOT_FINITE = "The scores to assign hold NaN or Inf; rule a codeword out with a large negative number."


def assign(scores: Tensor, candidates: Candidates = None, *, backend: str = "auto") -> Tensor:
    """Give each user its own codeword, for the largest total score.

    Args:
        scores: [..., user, codeword], finite.
        candidates: M_u, one number or one for each user. Scores, which must then be non-negative, count as
            zero below a user's M_u-th largest. Users left with a zero share out the free codewords by a
            second assignment on their full scores. None, or the number of codewords, turns this off.
        backend: "auto", "kernels" or "torch".

    Returns:
        Codeword indices [..., user].
    """
    scores = torch.as_tensor(scores).detach()
    if scores.ndim < 2 or scores.is_complex() or scores.shape[-2] > scores.shape[-1]:
        raise InputError(
            "An assignment needs real scores [..., user, codeword], with no more users than codewords; "
            f"got {scores.dtype} of shape {tuple(scores.shape)}."
        )
    users, size = scores.shape[-2:]
    counts = candidate_counts(candidates, users, size)
    flat = scores.reshape(-1, users, size)
    flat = flat if flat.dtype == torch.float32 else flat.double()
    solver = None if flat.is_cpu else accelerator_solver(flat.device)
    if solver is not None:
        if not flat.is_meta and not flat.isfinite().all():  # the solver waits for the device anyway
            raise InputError(_NOT_FINITE)
        return two_rounds(flat, counts, solver).reshape(scores.shape[:-1])
    host = flat.cpu().contiguous()  # on an accelerator, the batch's one transfer
    if not np.isfinite(host.numpy()).all():
        raise InputError(_NOT_FINITE)
    fused = backends.fused(backends.resolve(one_of("backend", backend, BACKENDS), 4 * flat.numel()), flat)
    beams = dispatch.assign(host, counts) if fused else two_rounds(host, counts, _scipy_solver)
    return beams.to(scores.device, non_blocking=True).reshape(scores.shape[:-1])


def with_idle_users_in_order(beams: Tensor, scores: Tensor) -> Tensor:
    """The assignment ``beams`` [..., user], where the users who score 0 take the lowest free codewords, in turn.

    All free codewords are equally useless to such a user, and solvers pick among them in different ways. That holds
    only where none of the ``scores`` [..., user, codeword] is negative, so other draws stay as they are.
    """
    is_idle = (scores.gather(-1, beams[..., None])[..., 0] == 0) & (scores.amin((-2, -1)) >= 0)[..., None]
    is_taken = torch.zeros_like(scores[..., 0, :], dtype=torch.uint8).scatter_(-1, beams, (~is_idle).to(torch.uint8))
    free_first = torch.argsort(is_taken, dim=-1, stable=True)
    turn = (is_idle.cumsum(-1) - 1).clamp(min=0)
    return torch.where(is_idle, free_first.gather(-1, turn), beams)


def schedule(scores: Tensor, streams: int, backend: str) -> tuple[Tensor, Tensor]:
    """The ``streams`` users, and their codewords, with the largest total of ``scores`` [draw, user, codeword].

    Each user to be left out gets a column that beats every score, so all such columns are taken, and the
    one assignment is optimal over the rest.

    Returns:
        The served users in rising order and their codewords, each [draw, stream].
    """
    draws, users, size = scores.shape
    rest = 2 * scores.double().abs().amax((1, 2), keepdim=True) + 1
    columns = assign(torch.cat([scores.double(), rest.expand(draws, users, users - streams)], 2), backend=backend)
    served = torch.argsort((columns >= size).int(), dim=1, stable=True)[:, :streams]
    return served, columns.gather(1, served)


def candidate_counts(candidates: Candidates, users: int, size: int) -> list[int]:
    """How many of ``size`` codewords each user keeps as candidates, checked."""
    counts = [size] if candidates is None else np.ravel(candidates).tolist()
    if len(counts) not in (1, users):
        raise InputError(f"candidates has {len(counts)} values for {users} users; give one, or one for each user.")
    return [min(whole("candidates", count), size) for count in counts] * (users // len(counts))


def two_rounds(scores: Tensor, counts: list[int], solve: Solver) -> Tensor:
    """The definition of :func:`assign` on [draw, user, codeword], for a batched, maximising ``solve``."""
    size = scores.shape[-1]
    if min(counts) == size:
        return solve(scores)
    rank = torch.tensor(counts).to(scores.device, non_blocking=True).expand(len(scores), -1)[..., None] - 1
    kept = scores * (scores >= scores.topk(max(counts)).values.gather(2, rank))
    beams = solve(kept)
    placed = kept.gather(2, beams[..., None]) != 0
    if scores.is_cpu and placed.all():
        return beams
    # Placed users are pinned by a bonus that no exchange among the others can outweigh.
    bonus = 2 * scores.shape[1] * scores.double().abs().amax((1, 2), keepdim=True) + 1
    pinned = torch.zeros_like(scores, dtype=torch.float64).scatter_(2, beams[..., None], 1) * bonus
    return solve(torch.where(placed, pinned, scores))


def accelerator_solver(device: torch.device) -> Solver | None:
    """The solver that keeps the work on ``device``, if there is one."""
    return extension_solver() if device.type == "cuda" else None


@functools.cache
def extension_solver() -> Solver | None:
    """The solver of the optional package torch-linear-assignment, if it is installed."""
    try:
        from torch_linear_assignment import batch_linear_assignment
    except ImportError:
        return None
    return lambda profit: batch_linear_assignment(-profit).long()


def _scipy_solver(profit: Tensor) -> Tensor:
    with off_the_clock():
        from scipy.optimize import linear_sum_assignment

    columns = [linear_sum_assignment(matrix)[1] for matrix in (-profit).double().numpy()]
    return torch.from_numpy(np.array(columns, np.int64).reshape(profit.shape[:2]))
