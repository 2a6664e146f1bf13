"""The interface of a scheduler, and what it is handed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor

from mmhp.base.errors import InputError


class _Swept(Protocol):
    """The part of a :class:`mmhp.Sweep` that a slot hands on."""

    @property
    def scores(self) -> Tensor: ...

    @property
    def powers(self) -> Tensor: ...

    @property
    def mean_powers(self) -> Tensor: ...


@dataclass(frozen=True)
class Slot:
    """What a scheduler knows at the start of a slot, for a batch of draws.

    Attributes:
        number: of this slot, from 0.
        count: how many users are to be picked.
        mean_rates: each user's mean rate over the slots so far, in bit/s/Hz: [draw, user]. In slot 0 it is 0.
        s: the SNR factor.
        backend: the run's, "kernels" or "torch".
    """

    number: int
    count: int
    mean_rates: Tensor
    s: float
    backend: str
    _sweep: Callable[[], _Swept]

    @cached_property
    def scores(self) -> Tensor:
        """Each user's rate on each codeword with no interference, by this slot's sweep: [draw, user, codeword]."""
        return self._sweep().scores

    @cached_property
    def powers(self) -> Tensor:
        """The sweep's powers: [draw, subcarrier, user, codeword]."""
        return self._sweep().powers

    @cached_property
    def mean_powers(self) -> Tensor:
        """The sweep's powers, averaged over the band: [draw, user, codeword]."""
        return self._sweep().mean_powers


class Scheduler:
    """Picks the users whom a scheme serves in each slot. Subclass this, and write :meth:`pick`.

    Each batch of draws gets a copy of its own, for each scheme and SNR. So it may keep things from slot to slot.

    Attributes:
        name: what results call it. The default is the class's name.
        given_options: the options that it was named with.
    """

    name: str = ""
    given_options: str = ""

    def pick(self, slot: Slot) -> Tensor:
        """``slot.count`` different users for each draw, as indices [draw, count]."""
        raise InputError(f"The scheduler '{self.label}' has no pick method; define pick(self, slot).")

    def weights(self, slot: Slot) -> Tensor:
        """What one more bit is worth for each user, [draw, user]. Schemes get this as ``seen.weights``."""
        return torch.ones_like(slot.mean_rates)

    @property
    def label(self) -> str:
        """Its name with its options, as results show it."""
        return (self.name or type(self).__name__) + self.given_options
