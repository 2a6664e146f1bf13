"""Path coefficients or delay taps as a frequency response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.variable import Variable
from mmhp.physics.band import subcarrier_offsets

_LONGEST_DELAY_S = 1.0
_OF_THE_ARRAYS = ("antenna", "polarization", "rx-antenna")
# The axes that an array of delays may lack. QuaDRiGa's also change from one time step to the next.
SIONNAS_DELAYS = (("time-step",), ("time-step", *_OF_THE_ARRAYS))
_ALL_DELAYS = (*SIONNAS_DELAYS, (), _OF_THE_ARRAYS)


@dataclass(frozen=True)
class Response:
    """h(f) = Σ_p a_p e^(−j2πfτ_p), where f ascends from −B/2 in steps of B/K. Tap l has the delay l/B.

    Of L ``wrapped`` taps, those from L/2 on have the delay (l − L)/B.
    """

    subcarriers: int
    delays: Variable | None = None
    bandwidth_hz: float = 1.0
    wrapped: bool = False

    def __str__(self) -> str:
        band = f" across {self.bandwidth_hz:g} Hz, with the delays '{self.delays.name}'" if self.delays else ""
        return f"made into {self.subcarriers} subcarriers{band}{', with wrapped taps' if self.wrapped else ''}"

    def of(self, gains: np.ndarray, delays: np.ndarray | None) -> np.ndarray:
        """``gains`` and ``delays`` are [row, path, user, rx antenna, antenna]. Shared delays have axes of size 1."""
        frequencies = subcarrier_offsets(self.subcarriers, "ascending").numpy() * self.bandwidth_hz
        if self.wrapped:  # beyond the subcarriers that the taps were made of, the band's two edges run into each other
            known = np.fft.fftfreq(gains.shape[1])
            frequencies = frequencies.clip(known.min(), known.max())
        if delays is None:
            taps = np.arange(count := gains.shape[1])
            delays = np.where(self.wrapped & (2 * taps >= count), taps - count, taps).reshape(1, -1, 1, 1, 1)
        # A path without gain only fills its array up, and its delay may be anything.
        used = (gains != 0).any(tuple(axis for axis, size in enumerate(delays.shape) if size == 1), keepdims=True)
        delays = np.where(used, delays.astype(np.float64), 0)
        if self.delays is not None and (np.abs(delays[np.isfinite(delays)]) > _LONGEST_DELAY_S).any():
            raise InputError(f"{self.delays} holds delays of over a second; give them in seconds, or check --delays.")
        turns = np.moveaxis(delays, 1, -1)[..., None] * frequencies
        response = np.moveaxis(gains, 1, -1)[..., None, :] @ np.exp(-2j * np.pi * turns)
        return np.moveaxis(response[..., 0, :], -1, 1)


def delay_forms(sizes: dict[str, int], lacking: Sequence[tuple[str, ...]] = _ALL_DELAYS) -> list[dict[str, int]]:
    """The axes, with their sizes, that the delays of coefficients with these axes may have."""
    return [{name: size for name, size in sizes.items() if name not in ("complex", *gone)} for gone in lacking]


def delay_places(sizes: dict[str, int], delays: Variable) -> dict[str, int] | None:
    """Where each axis lies in ``delays``, or None if they do not fit. Axes of size 1 may come and go."""
    longer = [place for place, size in enumerate(delays.shape) if size > 1]
    for form in (*delay_forms(sizes), {"path": sizes.get("path", 1)}):
        names = [name for name, size in form.items() if size > 1]
        if [form[name] for name in names] == [delays.shape[place] for place in longer]:
            return dict(zip(names, longer, strict=True))
    return None
