"""The network of the estimator ``learned``: a filter for each delay and angle, with taps from a small network.

The network reads only powers and correlations, over the noise, and passes messages between neighbouring bins. So one
set of weights serves any array, band and history, and no phase that is common to a user's readings matters.
"""

import math

import torch
from torch import Tensor, nn

from mmhp.base.errors import warn, whole
from mmhp.base.memory import in_pieces
from mmhp.estimators.ar import mean_power, pooled, predict, usable_history
from mmhp.estimators.bins import Bins
from mmhp.estimators.interface import Estimator, Readings
from mmhp.estimators.wiener import signal_to_noise
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power

_TAPS = 6  # the newest sweeps that are filtered
_LAGS = 4  # the lags whose correlations are read
_NEIGHBOURS = 6  # on both sides in delay, and along two axes of the array
_OF_SPACE = 8 + _NEIGHBOURS  # the number of features that _in_space gives
_OF_TIME = 2 * _LAGS + 9  # and that _in_time gives
_PIECE_BINS = 2**15  # at a time, as each has some hundred hidden values
_SLOW_READINGS = 2**22
_REACHES = (1, 2, 4, 8)  # of each layer's messages, in angles


class FilterNetwork(Estimator):
    """Corrects ``wiener`` on one sweep, and ``ar`` on a history. Each bin also takes from its neighbours."""

    keeps_users_apart = True
    leaves_noise = False
    predicts = True

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.for_one = _Taps(_OF_SPACE, whole("width", width, most=1024), _NEIGHBOURS + 1)
        self.for_history = _Taps(_OF_SPACE + _OF_TIME, width, _NEIGHBOURS + 2 * (1 + _TAPS))

    def forward(self, heard: Readings) -> Tensor:
        sweeps, periods = usable_history(heard)
        if sweeps == 1 and not heard.noise_variance:
            return heard.undone(heard.values[:, 0])
        _warn_of_size(heard.values[0, :sweeps].numel())
        bins = Bins(heard)

        def estimated(readings: Tensor) -> Tensor:
            past = bins.of(readings.flip(1).transpose(0, 1))  # [sweep, draw, ...], the oldest first
            return bins.back(self._filtered(past, bins) if sweeps == 1 else self._predicted(past, periods, bins))

        return in_pieces(estimated, heard.values[:, :sweeps], elements=_PIECE_BINS * sweeps)

    def _filtered(self, past: Tensor, bins: Bins) -> Tensor:
        scaled = past * bins.noise_with_rounding(mean_power(past)).rsqrt()
        features, turns = _in_space(scaled, bins)
        taps = self.for_one(features, bins)
        gain = (taps[-1] + (signal_to_noise(power(scaled[0]), bins) + 0.05).log()).sigmoid()
        return gain * past[0] + (1 - gain) * _from_neighbours(gain * past[0], taps, turns)

    def _predicted(self, past: Tensor, periods: float, bins: Bins) -> Tensor:
        scale = bins.noise_with_rounding(mean_power(past)).rsqrt()
        guess = predict(past, periods, _LAGS, bins)[0]
        features, turns = _in_space(past * scale, bins)
        of_time, turned = _in_time(past * scale, guess * scale, periods, bins)
        taps = self.for_history(features + of_time, bins)
        in_time = torch.complex(*taps[_NEIGHBOURS:].chunk(2))
        found = guess * (1 + in_time[0]) + (in_time[1 : 1 + len(turned)] * turned).sum(0) * (0.3 / scale)
        return found + _from_neighbours(found, taps, turns)


def _warn_of_size(readings: int) -> None:
    """A run shows its progress after each batch, and so many ``readings`` in one draw keep it silent for long."""
    if readings > _SLOW_READINGS:
        warn(
            f"The learned estimator has {readings:,} readings in each draw, and a CPU takes several seconds for each "
            "million; use fewer antennas, subcarriers or users, or the much faster --estimator wiener."
        )


class _Taps(nn.Module):
    """In each layer, a bin hears its neighbours in angle and delay, and the means of its angle and of its delay."""

    def __init__(self, features: int, width: int, taps: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.last = nn.Linear(width, taps)
        self.near = nn.ModuleList(nn.Linear(5 * width, width) for _ in _REACHES)
        self.by_angle, self.by_delay = (nn.ModuleList(nn.Linear(width, width) for _ in _REACHES) for _ in range(2))
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: list[Tensor], bins: Bins) -> Tensor:
        """The filter's taps for each bin: [tap, *bins]."""
        # The features go on a new last axis, so the bins' axes, which count from the end, move by one.
        stacked = torch.stack(torch.broadcast_tensors(*features)).movedim(0, -1)
        hidden = self.first(stacked.to(self.first.weight.dtype)).relu_()
        delay = bins.delay - 1
        angles = [axis - 1 for axis in bins.angles]
        for reach, near, by_angle, by_delay in zip(_REACHES, self.near, self.by_angle, self.by_delay, strict=True):
            sides = [hidden.roll(step, angles[-1]) for step in (reach, -reach)]
            if len(angles) > 1:
                across = [hidden.roll(step, angles[-2]) for step in (reach, -reach)]
                sides = [side.lerp(other, 0.5) for side, other in zip(sides, across, strict=True)]
            heard = near(torch.cat([hidden, *sides, hidden.roll(1, delay), hidden.roll(-1, delay)], -1))
            heard = heard + by_angle(hidden.mean(delay, keepdim=True))
            hidden = hidden + heard.add_(by_delay(hidden.mean(angles, keepdim=True))).relu_()
        return self.last(hidden).movedim(-1, 0).contiguous().to(stacked.dtype)


def _level(powers: Tensor, averaged: float) -> Tensor:
    """How far a mean of so many ``powers`` rises above the noise: linear within its scatter, and then logarithmic."""
    return ((powers - 1) * (averaged**0.5 / 2)).clamp(max=1e5).asinh() / 2


def _in_space(values: Tensor, bins: Bins) -> tuple[list[Tensor], dict[int, Tensor]]:
    """The features; and for each axis, the phase by which a path's leakage turns from one bin to the next."""
    powers = mean_power(values)
    sweeps = len(values)
    delays = values.shape[bins.delay]
    own_level = _level(powers, sweeps)
    level_nearby = _level(bins.smoothed(powers), 8 * sweeps)
    features = [own_level, level_nearby]
    # The levels of the bin's angle, of its delay, and of its user as a whole.
    for axes in (bins.delay, bins.angles, bins.of_a_user):
        mean = powers.mean(axes, keepdim=True)
        features.append(_level(mean, sweeps * powers.numel() / mean.numel()))
    is_planar = len(bins.angles) > 1
    narrowness = delays**-0.5
    bin_width = 4 / bins.shape[-1]
    features += [powers.new_full((1,), value) for value in (is_planar, narrowness, bin_width)]
    # How alike the bin is to each of its two neighbours along each axis. A linear array leaves the last two at 0.
    turns = {}
    for axis in (bins.delay, *bins.angles[-2:]):
        products = (values * values.roll(1, axis).conj()).mean(0)
        if axis == bins.delay:  # this turn depends on the order of the subcarriers, so it is measured
            turns[axis] = products.sum(bins.of_a_user, keepdim=True).sgn()
        else:
            turns[axis] = phasor(powers.new_full((1,) * powers.ndim, math.pi * (1 - 1 / values.shape[axis])))
        alike = 4 * (products * turns[axis].conj()).real / (powers + powers.roll(1, axis) + 4 / sweeps)
        features += [alike, alike.roll(-1, axis)]
    return features + [powers.new_zeros(1)] * (_OF_SPACE - len(features)), turns


def _from_neighbours(values: Tensor, taps: Tensor, turns: dict[int, Tensor]) -> Tensor:
    sides = [values.roll(1, axis) * turn for axis, turn in turns.items()]
    sides += [values.roll(-1, axis) * turn.conj() for axis, turn in turns.items()]
    return (torch.stack(sides) * taps[:_NEIGHBOURS].unflatten(0, (2, -1))[:, : len(turns)].flatten(0, 1)).sum(0)


def _in_time(values: Tensor, guess: Tensor, periods: float, bins: Bins) -> tuple[list[Tensor], Tensor]:
    """The features; and the newest sweeps, each turned on to the present at its bin's mean Doppler shift."""
    sweeps = len(values)
    powers = pooled(mean_power(values), bins) + 0.1
    products = [(values[lag:] * values[:-lag].conj()).mean(0) for lag in range(1, min(_LAGS + 1, sweeps))]
    lagged = pooled(torch.stack(products + [torch.zeros_like(products[0])] * (_LAGS - len(products))), bins)
    doppler = (lagged[0] + bins.smoothed(lagged[0])).angle()
    turns = phasor(doppler).expand(_TAPS, *doppler.shape).cumprod(0)
    turned = values.flip(0)[:_TAPS] * turns[:sweeps] * phasor(doppler * (periods - 1))
    alike = torch.cat([lagged * turns[:_LAGS].conj(), pooled(turned[:1] * guess.conj(), bins)]) * (2 / powers)
    predicted_share = 2 * pooled(power(guess), bins) / powers
    doppler_size = doppler.abs() / 2
    user_coherence = 2 * lagged[0].abs().mean(bins.of_a_user, keepdim=True) / powers.mean(bins.of_a_user, keepdim=True)
    features = [*alike.real, *alike.imag, predicted_share, doppler_size, user_coherence]
    log_horizon = math.log1p(min(periods, 8))
    first_period = min(periods, 1)
    shortness = 2 / sweeps
    is_between_periods = periods % 1 > 0
    constants = (log_horizon, first_period, shortness, is_between_periods)
    return features + [powers.new_full((1,), value) for value in constants], turned
