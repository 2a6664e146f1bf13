"""Channel prediction from a history of sweeps."""

import itertools
import math

import torch
from torch import Tensor

from mmhp.base.errors import warn, whole
from mmhp.base.memory import in_pieces
from mmhp.estimators.bins import Bins, triangular_mean
from mmhp.estimators.interface import Estimator, Readings
from mmhp.estimators.wiener import Wiener
from mmhp.physics.precoding import power

# These were chosen on training draws of UMi. The first two are in noise variances.
_LOADING = 0.3
_WEAK = 0.5  # a bin with this much signal keeps half of its prediction
# The share of a user's power that its prediction has: up to the first it is ignored, and from the second trusted.
_HOPELESS = 0.2
_SURE = 0.4
_REACH = 7  # periods on each side from which a value between two of them is interpolated
_FURTHEST = 100  # periods ahead; a prediction has faded long before


class Ar(Estimator):
    """Predicts each delay and angle from its own past, by a linear predictor of ``order`` that it fits to that past.

    Where little of a user's power can be predicted, it falls back on the newest sweep, filtered.
    """

    name = "ar"
    keeps_users_apart = True
    leaves_noise = False
    predicts = True

    def __init__(self, order: int = 4) -> None:
        super().__init__()
        self.order = whole("order", order, most=16)

    def forward(self, heard: Readings) -> Tensor:
        sweeps, periods = usable_history(heard)
        if sweeps == 1:
            return Wiener()(heard)
        bins = Bins(heard)

        def predicted(readings: Tensor) -> Tensor:
            past = bins.of(readings.flip(1).transpose(0, 1))
            return bins.back(_unless_hopeless(*predict(past, periods, self.order, bins), bins))

        return in_pieces(predicted, heard.values[:, :sweeps])


def predict(past: Tensor, periods: float, order: int, bins: Bins) -> tuple[Tensor, Tensor]:
    """The bins so many ``periods`` after ``past`` [sweep, draw, ...], the oldest first; and its newest, filtered."""
    powers = mean_power(past)
    noise = bins.noise_with_rounding(powers)
    ratios = (pooled(powers, bins) / noise - 1).clamp(min=0)
    gains = ratios / (ratios + 1)
    taps, errors = _fit(past, min(order, len(past) // 2), noise, bins)
    series = list(past)
    for _ in range(math.ceil(periods) + (_REACH - 1 if periods % 1 else 0)):
        earlier = (tap * value for tap, value in zip(taps[1:], series[-2::-1], strict=False))
        series.append(sum(earlier, taps[0] * series[-1]))
    if periods % 1 or not periods:  # measured values then count too, so their noise comes off
        noise_share = (noise / pooled(mean_power(errors), bins).clamp(min=1e-30)).clamp(max=1)
        series[: len(past)] = [*(past[:-1] * gains), past[-1] - noise_share * errors[-1]]
    found = _between(series, len(past) - 1 + periods) * (ratios.square() / (ratios.square() + _WEAK**2))
    return found, past[-1] * gains


def _unless_hopeless(found: Tensor, stale: Tensor, bins: Bins) -> Tensor:
    """The best guess of a channel that cannot be predicted is 0, and that would leave a scheme nothing to aim at."""
    kept, whole_power = (power(values).sum(bins.of_a_user, keepdim=True) for values in (found, stale))
    trust = ((kept / whole_power.clamp(min=1e-30) - _HOPELESS) / (_SURE - _HOPELESS)).clamp(0, 1)
    return found * trust + stale * (1 - trust)


def usable_history(heard: Readings) -> tuple[int, float]:
    """How many of the newest sweeps are one period apart, and how many periods old the newest is."""
    ages = heard.ages_ms
    steps = [later - earlier for earlier, later in itertools.pairwise(ages)]
    count = 1 + len(list(itertools.takewhile(lambda step: math.isclose(step, steps[0], rel_tol=1e-3), steps)))
    if count < len(ages):
        warn(f"A predictor needs evenly spaced sweeps, so it takes only the newest {count} of {len(ages)}.")
    return (1, 0) if count == 1 or ages[0] > _FURTHEST * steps[0] else (count, round(ages[0] / steps[0], 6))


def mean_power(values: Tensor) -> Tensor:
    """The mean of |values|² over the first axis. Adding up the two parts last keeps the long passes contiguous."""
    squares = torch.view_as_real(values).square().mean(0)
    return squares[..., 0] + squares[..., 1]


def pooled(values: Tensor, bins: Bins) -> Tensor:
    """Means over the next angles and delays, which the same rays fill."""
    for axis in bins.angles:
        values = triangular_mean(values, axis, 2)
    return 0.7 * values + 0.15 * (values.roll(1, bins.delay) + values.roll(-1, bins.delay))


def _fit(past: Tensor, order: int, noise: Tensor, bins: Bins) -> tuple[list[Tensor], Tensor]:
    """By Burg's method, whose predictors never grow: the taps a_i of x_t ≈ Σ a_i x_(t−i), and their errors in time.

    Each stage fits one reflection coefficient to the errors of predicting forwards and backwards.
    """
    forwards = past
    backwards = past
    taps = list[Tensor]()
    for _ in range(order):
        forwards = forwards[1:]
        backwards = backwards[:-1]
        energy = pooled(mean_power(forwards) + mean_power(backwards), bins) / 2
        reflection = pooled((forwards * backwards.conj()).mean(0), bins) * (1 / (energy + _LOADING * noise))
        forwards, backwards = forwards.addcmul(-reflection, backwards), backwards.addcmul(-reflection.conj(), forwards)
        taps = [tap - reflection * mirrored.conj() for tap, mirrored in zip(taps, taps[::-1], strict=True)]
        taps.append(reflection)
    return taps, forwards


def _between(series: list[Tensor], place: float) -> Tensor:
    """The value at ``place``, by a windowed sinc. That holds while no path turns by half a cycle in a period."""
    if not place % 1:
        return series[int(place)]
    near = {at: at - place for at in range(len(series)) if abs(at - place) < _REACH}
    weights = {
        at: math.sin(math.pi * x) / (math.pi * x) * math.cos(math.pi * x / (2 * _REACH)) for at, x in near.items()
    }
    return torch.stack([series[at] * weight for at, weight in weights.items()]).sum(0)
