"""This process's place among those that ``torchrun`` or Lightning starts."""

import contextlib
import os
from collections.abc import Iterator

LAUNCHED = {"RANK", "WORLD_SIZE", "MASTER_ADDR"}
_OURS = "MMHP_TRAINING"  # inherited by the processes that a training starts
_PLACING = (*LAUNCHED, "LOCAL_RANK", "LOCAL_WORLD_SIZE", "NODE_RANK", "GROUP_RANK", "MASTER_PORT", _OURS)


def is_first_process() -> bool:
    """A rank that was merely left in the shell does not count."""
    launched = _OURS in os.environ or LAUNCHED.issubset(os.environ)
    return not launched or os.environ.get("RANK", os.environ.get("LOCAL_RANK", "0")) == "0"


@contextlib.contextmanager
def own_launch() -> Iterator[None]:
    """Hide ranks that neither ``torchrun`` nor a training set, which Lightning would take for its own."""
    if _OURS in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        yield
        return
    before = {name: os.environ.pop(name) for name in _PLACING if name in os.environ}
    os.environ[_OURS] = "1"
    try:
        yield
    finally:
        for name in _PLACING:
            os.environ.pop(name, None)
        os.environ.update(before)
