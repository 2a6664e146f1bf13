"""The computing time of schemes."""

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import torch

K = TypeVar("K")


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
