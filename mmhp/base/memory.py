"""Refuses work that memory cannot hold, by name, before or when it runs out."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator

import torch

from mmhp.base.errors import InputError

_COPIES = 4  # of a batch's channels that are alive at once, at the least
_PIECE_ELEMENTS = 2**19


class OutOfMemory(InputError, torch.OutOfMemoryError):
    """There is not enough memory. It is also torch's own error, for programs that catch that."""


def available() -> float:
    """The bytes that this process may use: the machine's memory, or its limit on address space."""
    try:
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cap if cap > 0 else math.inf)
    except (ImportError, ValueError, AttributeError):  # Windows
        return math.inf


def check_batch(draws: int, draw_bytes: int) -> None:
    """Refuse a batch of ``draws``, of ``draw_bytes`` each, that would not fit into the free memory."""
    needed = _COPIES * draws * draw_bytes
    if draws > 1 and needed > available():
        raise InputError(
            f"A batch of {draws:,} draws needs about {needed / 2**30:,.0f} GiB, and there are "
            f"{available() / 2**30:.0f}; lower --batch-size (batch_size), or leave it out."
        )


@functools.cache
def keep_freed() -> None:
    """Spare each batch's temporaries their page faults, which cost more than their arithmetic.

    glibc hands large blocks back to the system at once, until it has seen one of that size freed. This
    block, just under its 32 MiB ceiling, is never touched, so it takes no memory.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def in_pieces(
    function: Callable[..., torch.Tensor], *tensors: torch.Tensor, elements: int = _PIECE_ELEMENTS
) -> torch.Tensor:
    """``function`` of ``tensors`` [draw, ...]. A CPU takes a few draws at a time, which stay in its cache."""
    first = tensors[0]
    size = max(1, elements // first[0].numel()) if first.is_cpu else len(first)
    return torch.cat([function(*pieces) for pieces in zip(*(tensor.split(size) for tensor in tensors), strict=True)])


@contextlib.contextmanager
def reported() -> Iterator[None]:
    """Turn torch's failure to allocate memory into an error that gives the remedy."""
    try:
        yield
    except RuntimeError as error:
        on_device = isinstance(error, torch.OutOfMemoryError)
        if isinstance(error, OutOfMemory) or not (on_device or "DefaultCPUAllocator" in str(error)):
            raise
        what = "GPU memory" if on_device else "memory"
        raise OutOfMemory(f"Out of {what}; lower --batch-size (batch_size), or the sizes.") from None
