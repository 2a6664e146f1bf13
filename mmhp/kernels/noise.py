"""Measurement noise. Its uniform numbers come from the host, so that a draw is the same on every device."""

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mmhp.kernels.backend import untransformed
from mmhp.physics.randomness import Draws, box_muller


def _uniforms(draws: Draws, purpose: str, size: int, dtype: torch.dtype, pinned: bool) -> Tensor:
    from mmhp.kernels import philox

    out = torch.empty(2, draws.count, size, dtype=dtype, pin_memory=pinned)
    philox.polar_uniforms(
        draws.count, np.uint64(draws.tag(purpose)), np.uint64(draws.seed), int(draws.start), *out.numpy()
    )
    return out


class _Ahead:
    """Makes the next batch's numbers on a thread, while the device works on this batch."""

    def __init__(self, end: int, worker: ThreadPoolExecutor) -> None:
        self.end = end
        self.worker = worker
        self.coming: dict[tuple[object, ...], Future[Tensor]] = {}

    def uniforms(self, draws: Draws, purpose: str, size: int, dtype: torch.dtype, pinned: bool) -> Tensor:
        kind = (purpose, size, dtype, pinned)
        start = draws.start + draws.count
        ready = self.coming.pop((draws, kind), None)
        found = ready.result() if ready else _uniforms(draws, *kind)
        if start < self.end:
            following = replace(draws, start=start, count=min(draws.count, self.end - start))
            if (following, kind) not in self.coming:
                self.coming[following, kind] = self.worker.submit(_uniforms, following, *kind)
        return found


_AHEAD: ContextVar[_Ahead | None] = ContextVar("ahead", default=None)


@contextlib.contextmanager
def made_ahead(draws: Draws) -> Iterator[None]:
    """Around a loop over the batches of ``draws``: an accelerator then need not wait for its noise."""
    with ThreadPoolExecutor(1) as worker:
        token = _AHEAD.set(_Ahead(draws.start + draws.count, worker))
        try:
            yield
        finally:
            _AHEAD.reset(token)


def normal(draws: Draws, purpose: str, shape: tuple[int, ...], like: Tensor, backend: str) -> Tensor:
    """:meth:`Draws.normal`, with the dtype and device of ``like``."""
    size = math.prod(shape)
    if backend != "kernels" or not untransformed(like.detach()) or (draws.start + 2 * draws.count) * size >= 2**62:
        return draws.normal(purpose, *shape, dtype=like.dtype, device=like.device)
    ahead = None if like.is_cpu else _AHEAD.get()
    pinned = like.is_cuda and torch.cuda.is_initialized()  # only then is the copy asynchronous
    found = (ahead.uniforms if ahead else _uniforms)(draws, purpose, size, like.dtype.to_real(), pinned)
    return box_muller(*found.to(like.device, non_blocking=True)).unflatten(1, shape)
