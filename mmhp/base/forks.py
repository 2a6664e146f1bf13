"""Keeps a forked child away from its parent's OpenMP threads, which a fork does not copy.

torch would wait for them for ever, so a child computes on one thread, as a DataLoader's workers do.
"""

import os
import sys

_child = False


def is_child() -> bool:
    """Whether this process was forked from another."""
    return _child


def _after_fork() -> None:
    global _child
    if (torch := sys.modules.get("torch")) is not None:
        _child = True
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
