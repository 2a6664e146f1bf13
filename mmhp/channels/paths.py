"""Path coefficients or delay taps as a frequency response."""

from dataclasses import dataclass

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.variable import Variable
from mmhp.link.band import subcarrier_offsets

_LONGEST_DELAY_S = 1.0
# The axes that an array of delays may lack: Sionna's two forms.
_NOT_OF_DELAYS = (("complex", "time-step"), ("complex", "time-step", "antenna", "rx-antenna"))


@dataclass(frozen=True)
class Response:
    """h(f) = Σ_p a_p e^(−j2πfτ_p), where f ascends from −B/2 in steps of B/K. Tap l has the delay l/B."""

    subcarriers: int
    delays: Variable | None = None
    bandwidth_hz: float = 1.0

    def __str__(self) -> str:
        band = f" across {self.bandwidth_hz:g} Hz, with the delays '{self.delays.name}'" if self.delays else ""
        return f"made into {self.subcarriers} subcarriers{band}"

    def of(self, gains: np.ndarray, delays: np.ndarray | None) -> np.ndarray:
        """``gains`` and ``delays`` are [row, path, user, rx antenna, antenna]. Shared delays have axes of size 1."""
        if delays is None:
            delays = np.arange(gains.shape[1]).reshape(1, -1, 1, 1, 1)
        elif (np.abs(delays[np.isfinite(delays)]) > _LONGEST_DELAY_S).any():
            raise InputError(f"{self.delays} holds delays of over a second; give them in seconds, or check --delays.")
        # A path without gain only fills its array up, and its delay may be anything.
        used = (gains != 0).any(tuple(axis for axis, size in enumerate(delays.shape) if size == 1), keepdims=True)
        frequencies = subcarrier_offsets(self.subcarriers, "ascending").numpy() * self.bandwidth_hz
        turns = np.moveaxis(np.where(used, delays.astype(np.float64), 0), 1, -1)[..., None] * frequencies
        response = np.moveaxis(gains, 1, -1)[..., None, :] @ np.exp(-2j * np.pi * turns)
        return np.moveaxis(response[..., 0, :], -1, 1)


def delay_forms(sizes: dict[str, int]) -> dict[tuple[int, ...], dict[str, int]]:
    """The shapes that the delays of coefficients with these axes may have, and the place of each axis in them."""
    paths = sizes.get("path", 1)
    forms = {(paths,): {"path": 0}, (1, paths): {"path": 1}, (paths, 1): {"path": 0}}  # one row for all
    for lacking in _NOT_OF_DELAYS:
        names = [name for name in sizes if name not in lacking]
        forms[tuple(sizes[name] for name in names)] = {name: place for place, name in enumerate(names)}
    return forms
