"""Work that both today's mmhp and the first release can do. It prints the least seconds for a draw of each job."""

import functools
import json
import time
from collections.abc import Callable

import torch

import mmhp

DRAWS = 512


def backward(channel: torch.Tensor, analog: torch.Tensor) -> None:
    for h, f in zip(channel.split(32), analog.split(32), strict=True):
        mmhp.sum_rate(h, f.clone().requires_grad_()).sum().backward()


def seconds(job: Callable[[], object]) -> float:
    begun = time.perf_counter()
    job()
    return (time.perf_counter() - begun) / DRAWS


if __name__ == "__main__":
    model = mmhp.GeometricChannel()
    draws = model.draw(DRAWS)
    beams = mmhp.evaluate(draws, "hungarian", keep_precoders=True).analog["hungarian"][0].contiguous()
    jobs: dict[str, Callable[[], object]] = {
        "sum_rate, forward and backward": functools.partial(backward, draws, beams),
        "GeometricChannel.draw": functools.partial(model.draw, DRAWS),
        "the same in batches of 32": lambda: [len(model.draw(32, start=at)) for at in range(0, DRAWS, 32)],
        "hungarian": functools.partial(mmhp.evaluate, draws, "hungarian"),
        "hungarian, zf": functools.partial(mmhp.evaluate, draws, "hungarian", precoder="zf"),
        "hungarian, 16 pilots": functools.partial(mmhp.evaluate, draws, "hungarian", pilots=16),
        "somp": functools.partial(mmhp.evaluate, draws, "somp"),
    }
    rounds = [{name: seconds(job) for name, job in jobs.items()} for _ in range(5)]
    print(json.dumps({name: min(times[name] for times in rounds) for name in jobs}))
