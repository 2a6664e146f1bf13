"""Who may use the process's pool of compute threads."""

import contextlib
import threading
from collections.abc import Iterator

from mmhp.base import forks

_IN_USE = threading.Lock()


@contextlib.contextmanager
def pool() -> Iterator[bool]:
    """Whether the caller has the pool to itself. A forked child never has: the threads were not copied."""
    free = not forks.is_child() and _IN_USE.acquire(blocking=False)
    try:
        yield free
    finally:
        if free:
            _IN_USE.release()
