"""Counter-based random numbers: the values of draw i depend on the seed, the stream and i alone.

Philox is keyed by (seed, stream, purpose), and each draw owns a fixed stretch of its counter. Any range
of draws therefore comes from one vectorised call, the same on every device and in every process, and
different streams cannot overlap.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import one_of, whole

STREAMS = ("evaluation", "training", "validation")


@dataclass(frozen=True)
class Draws:
    """Draws ``start`` to ``start + count`` of one stream."""

    count: int
    seed: int = 0
    start: int = 0
    stream: str = "evaluation"

    def __post_init__(self) -> None:
        whole("draws", self.count)
        whole("seed", self.seed, least=0, most=2**63 - 1)
        whole("start", self.start, least=0)
        object.__setattr__(self, "stream", one_of("stream", self.stream, STREAMS))

    def batches(self, size: int) -> Iterator["Draws"]:
        """These draws in runs of ``size``; the last may be shorter."""
        for at in range(0, self.count, size):
            yield Draws(min(size, self.count - at), self.seed, self.start + at, self.stream)

    def uniform(self, purpose: str, *shape: int) -> Tensor:
        """Uniform on [0, 1): float64 [draw, *shape], on the CPU."""
        size = math.prod(shape)
        blocks = -(-size // 4)  # one step of the counter gives four numbers
        bits = np.random.Philox(key=int(self.seed) << 64 | self.tag(purpose), counter=int(self.start) * blocks)
        values = np.random.Generator(bits).random((self.count, 4 * blocks))
        return torch.from_numpy(values[:, :size]).reshape(self.count, *shape)

    def normal(self, purpose: str, *shape: int, dtype: torch.dtype, device: torch.device | str) -> Tensor:
        """CN(0, 1): complex [draw, *shape]."""
        first, second = self.uniform(purpose, 2, *shape).to(device, non_blocking=True).unbind(1)
        return box_muller((1 - first).to(dtype.to_real()), (2 * math.pi * second).to(dtype.to_real()))

    def tag(self, purpose: str) -> int:
        """The lower half of the generator's key; the seed is the upper."""
        return STREAMS.index(self.stream) << 32 | zlib.crc32(purpose.encode())


def box_muller(tail: Tensor, phase: Tensor) -> Tensor:
    """CN(0, 1) from ``tail``, uniform on (0, 1], and a uniform ``phase``."""
    radius = tail.log().neg_().sqrt_()
    return torch.complex(phase.cos().mul_(radius), phase.sin().mul_(radius))
