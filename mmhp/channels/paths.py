"""Path coefficients or delay taps as a frequency response."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.pattern import ELEMENTS, PAIRS, Pattern
from mmhp.channels.placement import Placed
from mmhp.channels.variable import Variable
from mmhp.physics.band import subcarrier_offsets

_LONGEST_DELAY_S = 1.0
_OF_THE_ARRAYS = (*ELEMENTS, "rx-antenna")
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

    def of(self, gains: np.ndarray, delays: np.ndarray | None, carrier_hz: float | None) -> np.ndarray:
        """``gains`` and ``delays`` are [row, path, user, rx antenna, antenna]. Shared delays have axes of size 1.

        With ``carrier_hz``, the gains lack the carrier's phase, so f lies around the carrier and not around 0.
        """
        frequencies = subcarrier_offsets(self.subcarriers, "ascending").numpy() * self.bandwidth_hz + (carrier_hz or 0)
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


def delay_patterns(pattern: Pattern, lacking: Sequence[tuple[str, ...]] = _ALL_DELAYS) -> list[Pattern]:
    """The patterns that the delays may have, if the coefficients have ``pattern``."""
    found = (pattern.replaced(dict.fromkeys([*PAIRS, *gone], ())) for gone in lacking)
    return [Pattern(tuple(group for group in form.groups if group)) for form in found]


def shape_under(pattern: Pattern, sizes: Mapping[str, int]) -> tuple[int, ...]:
    """The shape of an array with that pattern."""
    return tuple(math.prod(sizes.get(name, 1) for name in group) for group in pattern.groups)


def placed_delays(delays: Variable, pattern: Pattern, sizes: Mapping[str, int]) -> tuple[Placed, Pattern] | None:
    """Where the axes lie in ``delays``, and their pattern; None if they do not fit. Axes of size 1 may come and go."""
    longer = [place for place, size in enumerate(delays.shape) if size > 1]
    for form in (*delay_patterns(pattern), Pattern.of(["path"])):
        shape = shape_under(form, sizes)
        if [size for size in shape if size > 1] == [delays.shape[place] for place in longer]:
            places = iter(longer)
            return Placed(delays, tuple(next(places) if size > 1 else None for size in shape)), form
    return None
