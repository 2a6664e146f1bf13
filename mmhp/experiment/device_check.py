"""Does a device give the numbers of the CPU in double precision?"""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from mmhp.base.devices import full_precision
from mmhp.base.errors import MmhpWarning
from mmhp.experiment.api import evaluate, observe
from mmhp.experiment.naming.registry import BUILT_IN, make_schemes
from mmhp.learning.scheme import NetworkScheme
from mmhp.physics.channel import GeometricChannel
from mmhp.physics.stages import STAGES

# Of the relative errors. Rounding can tip a near-tie in one draw, which then takes other beams.
MEDIAN_LIMIT = 1e-3
LARGEST_LIMIT = 0.05
DRAWS = 8
_TIMED_SECONDS = 0.25
_MOST_DRAWS = 1024
_BAND = {"carrier_hz": 28e9, "bandwidth_hz": 400e6, "subcarrier_order": "fft"}
_SIZES: dict[str, dict[str, Any]] = {"exhaustive": {"antennas": 16, "users": 3}}
_SIZES["hybrid-bd"] = {"user_antennas": 2}
_WITH_STREAMS = ("hungarian", "hybrid-bd", "pe-altmin(ends=both)", "phase-refined(ends=both)", "capacity(ends=both)")
_OPTIONS: dict[str, dict[str, Any]] = {
    "delay-phase": _BAND,
    "strongest-users": {"rf_chains": 8},
    "random-users": {"rf_chains": 8},
}
_CONDITIONS: dict[str, dict[str, Any]] = {
    "16 pilots": {"pilots": 16},
    "noisy sweep": {"noisy_sweep": True},
    **{f"{name} feedback": {"feedback": name} for name in ("rsrp", "type2", "sparse", "angle-delay")},
    **{name: {"estimator": name, "noisy_sweep": True} for name in ("wiener", "omp", "learned")},
    "60 dB": {"snr_db": 60},
}

Job = Callable[[Tensor, str], Tensor]  # from channels and a back end, values [draw, ...] on the CPU


@dataclass
class Finding:
    """The relative errors of one ``item``, or the ``failure`` that it raised."""

    item: str
    median: float = float("nan")
    largest: float = float("nan")
    draws_per_second: float = float("nan")
    failure: str = ""

    @property
    def agrees(self) -> bool:
        """Whether the device's errors are within the limits."""
        return self.median <= MEDIAN_LIMIT and self.largest <= LARGEST_LIMIT


def items() -> dict[str, tuple[GeometricChannel, Job]]:
    """Every scheme, stage and condition, and a training step of every network."""
    paper = GeometricChannel()
    found: dict[str, tuple[GeometricChannel, Job]] = {
        name: (GeometricChannel(**_SIZES.get(name, {})), functools.partial(_rates, name, _OPTIONS.get(name, {})))
        for name in BUILT_IN
    }
    for label, options in ({stage: {"precoder": stage} for stage in STAGES} | _CONDITIONS).items():
        found[f"hungarian, {label}"] = paper, functools.partial(_rates, "hungarian", options)
    several = GeometricChannel(users=4, subcarriers=4, user_antennas=4)
    for name in _WITH_STREAMS:
        found[f"{name}, 2 streams"] = several, functools.partial(_rates, name, {"streams": 2})
    for name, kind in BUILT_IN.items():
        if issubclass(kind, NetworkScheme):
            found[f"training {name}"] = paper, functools.partial(_gradient, name)
    return found


def findings(device: torch.device, chosen: dict[str, tuple[GeometricChannel, Job]]) -> Iterator[Finding]:
    """Run each of the ``chosen`` items on ``device`` and on the CPU in double precision, and compare the two."""
    for item, (model, job) in chosen.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MmhpWarning)
            expected = job(model.draw(DRAWS, dtype=torch.complex128), "torch")
            try:
                found = job(model.draw(DRAWS, device=device), "kernels")
                errors = (found - expected).norm(dim=1) / expected.norm(dim=1)
                finding = Finding(item, float(errors.median()), float(errors.max()), _speed(model, job, device))
            except Exception as error:  # the other items may still tell what is wrong
                finding = Finding(item, failure=f"{type(error).__name__}: {error}")
        yield finding


def _speed(model: GeometricChannel, job: Job, device: torch.device) -> float:
    """Draws a second, on a batch that grows until it takes a while."""
    count = DRAWS
    while True:
        channel = model.draw(count, device=device)
        begun = time.perf_counter()
        job(channel, "kernels")
        seconds = time.perf_counter() - begun
        if 2 * seconds > _TIMED_SECONDS or count == _MOST_DRAWS:
            return count / seconds
        count = min(_MOST_DRAWS, int(count * _TIMED_SECONDS / seconds))


def _rates(name: str, options: dict[str, Any], channel: Tensor, backend: str) -> Tensor:
    [rates] = evaluate(channel, [name], backend=backend, **options).sum_rate.values()
    return rates.T.cpu()


def _gradient(name: str, channel: Tensor, backend: str) -> Tensor:
    """Of the training loss, as one row, after which Adam takes its step. Dropout would differ by device, and is off."""
    [scheme] = make_schemes([name]).values()
    assert isinstance(scheme, NetworkScheme)
    network = scheme.network.to(channel.device).requires_grad_().eval()
    with full_precision(), torch.enable_grad():
        seen, truth = (observe(channel, kind, backend=backend) for kind in (network, "channel"))
        network.rate_loss(seen, truth).backward()
    torch.optim.Adam(network.parameters()).step()
    return torch.cat([weight.grad.flatten() for weight in network.parameters() if weight.grad is not None])[None].cpu()
