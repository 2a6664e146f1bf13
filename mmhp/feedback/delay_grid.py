"""A user's channel on a grid of delays and angles, which the user may shift by a fraction of a step."""

import math

import torch
from torch import Tensor

from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup

SHIFT_BITS = 2  # for each axis. 3GPP's Type II also shifts its beams in quarters of a step.
_SHIFTS = 2**SHIFT_BITS
_EARLY_SHARE = 8  # Of the kept delays, one in so many lies before 0, where the first path spills to.


class DelayGrid:
    """The unitary DFT over the subcarriers and over each axis of the array. Only the first ``taps`` delays are kept.

    A path that falls between two steps of the grid spills into many entries. A shift along each axis brings the
    strongest paths onto the grid, so that fewer entries hold more of the power.

    Attributes:
        shape: the subcarriers, and then the array's axes.
        size: the number of entries that are kept.
    """

    def __init__(self, setup: Setup, taps: int | None) -> None:
        subcarriers = setup.subcarriers
        self.shape = (subcarriers, *setup.array_shape)
        taps = min(taps or subcarriers, subcarriers)
        self.size = taps * setup.antennas
        self._delays = (torch.arange(taps) - taps // _EARLY_SHARE) % subcarriers
        self._axes = tuple(range(1, len(self.shape) + 1))
        offsets = torch.fft.fftfreq(subcarriers)  # Without a band, they are in the order of mmhp's own channels.
        if setup.band is not None:
            offsets = setup.band.offsets_hz(subcarriers, torch.device("cpu"))
        self._ascending = offsets.argsort(stable=True)

    def best_shifts(self, channel: Tensor, count: int) -> Tensor:
        """The shifts [user, axis] that give the ``count`` strongest entries the most power, tried axis by axis."""
        shifts = torch.zeros(len(channel), len(self.shape), dtype=torch.long, device=channel.device)
        for axis in reversed(range(len(self.shape))):
            held = []
            for shift in range(_SHIFTS):
                shifts[:, axis] = shift
                held.append(power(self.entries(channel, shifts)).topk(count, sorted=False).values.sum(1))
            shifts[:, axis] = torch.stack(held).argmax(0) if self.shape[axis] > 1 else 0
        return shifts

    def entries(self, channel: Tensor, shifts: Tensor) -> Tensor:
        """The entries [user, entry] of ``channel`` [user, subcarrier, antenna]."""
        ascending = channel[:, self._ascending].reshape(len(channel), *self.shape)
        every = torch.fft.ifftn(ascending * self._ramps(shifts, channel.dtype), dim=self._axes, norm="ortho")
        return every[:, self._delays].flatten(1)

    def channel(self, entries: Tensor, shifts: Tensor) -> Tensor:
        """The channel [user, subcarrier, antenna] that has these ``entries``, and no others."""
        every = entries.new_zeros(len(entries), *self.shape)
        every[:, self._delays] = entries.view(len(entries), -1, *self.shape[1:])
        ascending = torch.fft.fftn(every, dim=self._axes, norm="ortho") * self._ramps(shifts, entries.dtype).conj()
        return ascending.flatten(2)[:, self._ascending.argsort()]

    def _ramps(self, shifts: Tensor, dtype: torch.dtype) -> Tensor:
        """The phases that move the grid by ``shifts``: [user, subcarrier, *array]."""
        ramps = torch.ones(len(shifts), dtype=dtype, device=shifts.device)
        for axis, size in enumerate(self.shape):
            turns = shifts[:, axis, None].double() * torch.arange(size, device=shifts.device) / (_SHIFTS * size)
            ramps = ramps[..., None] * phasor(2 * math.pi * turns, dtype).view(len(shifts), *[1] * axis, size)
        return ramps
