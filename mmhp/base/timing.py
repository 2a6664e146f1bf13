"""The computing time of schemes."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import torch

K = TypeVar("K")


class _Clock(threading.local):
    """Seconds in this thread, without those of work that is no scheme's own: measuring, compiling and importing."""

    _stops = 0
    _stopped_at = 0.0
    _lost = 0.0

    def now(self) -> float:
        return time.perf_counter() - self._lost

    def stop(self) -> None:
        self._stops += 1
        if self._stops == 1:
            self._stopped_at = time.perf_counter()

    def start(self) -> None:
        self._stops -= 1
        if self._stops == 0:
            self._lost += time.perf_counter() - self._stopped_at


CLOCK = _Clock()


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Keep the enclosed work out of a scheme's time to select."""
    CLOCK.stop()
    try:
        yield
    finally:
        CLOCK.start()


def best_times(jobs: Mapping[K, Callable[[], Any]], rounds: int = 3) -> dict[K, float]:
    """Each job's least time in seconds, after a warm-up. Jobs take turns, so that a slow spell hits them all."""
    times: dict[K, list[float]] = {key: [] for key in jobs}
    for _ in range(rounds + 1):
        for key, job in jobs.items():
            begun = time.perf_counter()
            job()
            if torch.cuda.is_initialized():
                torch.cuda.synchronize()
            times[key].append(time.perf_counter() - begun)
    return {key: min(found[1:]) for key, found in times.items()}
