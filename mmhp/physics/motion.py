"""How a path's phase was different some time ago: by its Doppler shift, and by a drift that no one can predict."""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from mmhp.base.errors import InputError, real
from mmhp.physics.phases import LIGHT_M_S
from mmhp.physics.randomness import Draws

_FINEST_MS = 2**-12  # between two times that lie closer, a random walk is taken to be straight


def doppler_turn(speed_kmh: float | None, carrier_hz: float, age_ms: float) -> float:
    """−2π (v f_c/c) × age: the phase that a path from straight ahead had ``age_ms`` ago, against its phase now."""
    if real("age_ms", age_ms) and speed_kmh is None:
        raise InputError("A channel ages only if its users move; add --speed-kmh (in Python, speed_kmh=).")
    return -2 * math.pi * (speed_kmh or 0) / 3.6 * carrier_hz / LIGHT_M_S * age_ms / 1000  # this order fixes the draws


def drifts(draws: Draws, shape: Sequence[int], ages_ms: Sequence[float], drift_deg: float) -> list[Tensor]:
    """Random walks back from the present, in radians: [draw, *shape] at each age t, of deviation D√(t / 1 ms).

    An age's value does not depend on which other ages are asked for. For that the walk is fixed at 1, 2, 4, … ms, and
    then at the middle of ever shorter spans, each time by random numbers that belong to it (Lévy's construction).
    """

    @functools.cache
    def step(time: float) -> Tensor:
        return math.sqrt(2) * draws.normal(f"drift {time!r}", *shape, dtype=torch.complex64, device="cpu").real

    def walk(age: float) -> Tensor:
        start = 0.0
        end = 1.0
        first = torch.zeros_like(step(end))
        last = step(end)
        while end < age:
            start, first, end, last = end, last, 2 * end, last + math.sqrt(end) * step(2 * end)
        while start < age < end and end - start > _FINEST_MS:
            middle = (start + end) / 2
            there = (first + last) / 2 + math.sqrt(end - start) / 2 * step(middle)
            start, first, end, last = (start, first, middle, there) if age <= middle else (middle, there, end, last)
        return torch.lerp(first, last, (age - start) / (end - start))

    return [math.radians(drift_deg) * walk(age) for age in ages_ms]
