"""Means and paired gains over draws, with 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """A value and the half-width of its 95% interval, which is NaN for a single draw."""

    value: float
    ci95: float

    def __format__(self, spec: str) -> str:
        spread = "" if math.isnan(self.ci95) else f" ± {self.ci95:{spec.lstrip('+')}}"
        return f"{self.value:{spec}}{spread}"


def mean(values: Any) -> Estimate:
    """The mean of independent draws, with Student's interval."""
    values = np.asarray(values, np.float64)
    if len(values) < 2:
        return Estimate(float(values.mean()), math.nan)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))


def gain(values: Any, reference: Any) -> Estimate:
    """100·(mean(values) / mean(reference) − 1), both taken on the same draws.

    The interval is the delta method's for a ratio of means: that of the mean of values − ratio·reference,
    over the reference's mean.
    """
    values = np.asarray(values, np.float64)
    reference = np.asarray(reference, np.float64)
    base = float(reference.mean())
    if base == 0:
        return Estimate(math.nan, math.nan)
    ratio = float(values.mean()) / base
    return Estimate(100 * (ratio - 1), 100 * mean(values - ratio * reference).ci95 / base)
