"""The processes that ``torchrun`` starts, or the one process of an ordinary run."""

import contextlib
import os
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, TypeVar

from torch import distributed

from mmhp.base.blame import report_of
from mmhp.base.errors import InputError
from mmhp.base.ranks import LAUNCHED

T = TypeVar("T")
_PATIENCE = timedelta(days=7)  # a slow scheme may keep the others waiting; torchrun ends all if one dies


class Processes:
    """The processes that share a run under ``torchrun``, or else this one alone."""

    def __init__(self) -> None:
        launched = distributed.is_available() and LAUNCHED.issubset(os.environ)
        self.count = int(os.environ["WORLD_SIZE"]) if launched else 1
        self.rank = int(os.environ["RANK"]) if launched else 0
        self.local_rank = int(os.environ.get("LOCAL_RANK", 0)) if launched else None

    @contextlib.contextmanager
    def connected(self) -> Iterator[None]:
        """Connect the processes for the enclosed work. Only small results travel, from the CPU, so gloo serves any
        device.
        """
        own = self.count > 1 and not distributed.is_initialized()
        if own:
            distributed.init_process_group("gloo", timeout=_PATIENCE)
        try:
            yield
        finally:
            if own:
                distributed.destroy_process_group()

    def each(self, work: Callable[[], T]) -> list[T]:
        """What ``work`` returns in every process, by rank. If it refuses in one, all raise that error."""
        if self.count == 1:
            return [work()]
        own: Any
        try:
            own = work()
        except Exception as error:
            if not isinstance(error, InputError | OSError) and report_of(error) is None:
                raise
            own = error
        outcomes: list[Any] = [None] * self.count
        distributed.all_gather_object(outcomes, own)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def first(self, work: Callable[[], T]) -> T:
        """Do ``work`` in the first process alone; all get its result, or its error."""
        return self.each(work if self.rank == 0 else lambda: None)[0]  # type: ignore[return-value]
