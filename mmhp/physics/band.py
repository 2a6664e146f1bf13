"""Where the subcarriers lie in frequency."""

import math
import numbers
from dataclasses import dataclass, field

import torch
from torch import Tensor

from mmhp.base.errors import InputError, one_of

SUBCARRIER_ORDERS = ("ascending", "descending", "fft")


class _Assumed(str):
    """An order that nobody has stated."""


ASSUMED_ORDER: str = _Assumed("fft")


def subcarrier_offsets(subcarriers: int, order: str) -> Tensor:
    """ν_k, each subcarrier's distance from the carrier in bandwidths: float64 [subcarrier].

    "fft" starts at the carrier: k/K for k < K/2, and k/K − 1 after that. The other orders sort those values.
    """
    offsets = torch.fft.fftfreq(subcarriers, dtype=torch.float64)
    return offsets if order == "fft" else offsets.sort(descending=order == "descending").values


@dataclass(frozen=True)
class Band:
    """``spanned`` is the number of subcarriers across the band, if only some of them are used.

    Those are the ones in ``kept``, or else the first few. ``squint`` says whether the array's response changes across
    the band, and ``stated`` whether the order is known or only assumed.
    """

    carrier_hz: float
    bandwidth_hz: float
    order: str = "fft"
    spanned: int | None = None
    kept: tuple[int, ...] | None = None
    squint: bool = True
    stated: bool = field(default=True, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", one_of("subcarrier order", self.order, SUBCARRIER_ORDERS))
        for name in ("carrier_hz", "bandwidth_hz"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real | Tensor) or not 0 <= value < math.inf:  # type: ignore[operator]
                raise InputError(f"{name} must be a number of hertz, such as 28e9; got {value!r}.")
        if self.bandwidth_hz >= 2 * self.carrier_hz:
            raise InputError(
                f"A bandwidth of {self.bandwidth_hz:g} Hz around a carrier of {self.carrier_hz:g} Hz reaches below "
                "0 Hz; give both in hertz, such as 28e9 (28GHz on the command line)."
            )

    @classmethod
    def of(cls, carrier_hz: float | None, bandwidth_hz: float | None, order: str = "fft") -> "Band | None":
        """The band of this carrier and bandwidth, or None if neither is given."""
        if carrier_hz is None and bandwidth_hz is None:
            return None
        if carrier_hz is None or bandwidth_hz is None:
            raise InputError("Beam squint needs both carrier_hz and bandwidth_hz; give both, or neither.")
        return cls(carrier_hz, bandwidth_hz, str(order), stated=order is not ASSUMED_ORDER)

    def offsets_hz(self, subcarriers: int, device: torch.device) -> Tensor:
        """f_k − f_c: float64 [subcarrier]."""
        offsets = subcarrier_offsets(self.spanned or subcarriers, self.order)
        offsets = offsets[:subcarriers] if self.kept is None else offsets[list(self.kept)]
        return offsets.to(device, non_blocking=True) * self.bandwidth_hz
