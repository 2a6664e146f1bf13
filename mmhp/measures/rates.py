"""The measures of the users' rates: their sum, the weakest, and how evenly they are shared."""

import math

import numpy as np
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.measures.design import SERVED, SERVED_SHARE
from mmhp.measures.kinds import Loss, Measure, OverSlots, Recorded, Recording, Shown


def _sum_rates(outcome: Outcome) -> Tensor:
    """[snr, draw]. A bound has no users' rates to add up, and works its sum out from the true channel."""
    if outcome.user_rates is not None:
        return outcome.user_rates.sum(-1)
    [s] = outcome.factors
    scheme = outcome.link.scheme
    setup = outcome.batch.setup
    if outcome.link.observes == BOTH_ENDS or (scheme.bounds_users and setup.user_chains > 1):
        return scheme.bound(outcome.rows_by_user, s * setup.user_streams, setup.streams // setup.user_streams)[None]
    return scheme.bound(outcome.truth.channel, s, setup.streams)[None]


def _user_rates(outcome: Outcome) -> Tensor | None:
    return outcome.user_rates


SUM_RATES = Recording("sum_rate", "draw", _sum_rates, by_snr=True, in_results_file=True)
USER_RATES = Recording(
    "user_rate", "draw, user", _user_rates, by_snr=True, in_results_file=True, over_slots=OverSlots.EACH_USER
)


def _served_rates(recorded: Recorded) -> np.ndarray:
    """The rates [draw, stream] of the users who were served. With slots it has all users, and NaN for the others."""
    if SERVED_SHARE in recorded:
        return np.where(recorded[SERVED_SHARE] > 0, recorded[USER_RATES], np.nan)
    if SERVED not in recorded:
        return recorded[USER_RATES]
    return np.take_along_axis(recorded[USER_RATES], recorded[SERVED].astype(np.intp), 1)


def _jain(recorded: Recorded) -> np.ndarray:
    """Jain's index (Σr)² / (U Σr²) of each draw. It is 1 if all U users get the same, and 1/U if one gets all."""
    rates = recorded[USER_RATES]
    squares = np.einsum("du,du->d", rates, rates, dtype=np.float64) * rates.shape[1]
    totals = recorded[SUM_RATES].astype(np.float64)
    return np.divide(totals**2, squares, out=np.ones(len(rates)), where=squares > 0)


SUM_RATE = Measure(
    column="sum_rate",
    name="Sum-rate",
    unit="bit/s/Hz",
    recording=SUM_RATES,
    per_draw=lambda recorded: recorded[SUM_RATES],
    proportional_to_rate=True,
    shown=Shown.FIGURE | Shown.TENSORBOARD,
    loss=Loss("rate", lambda outcome: -_sum_rates(outcome).mean()),
)
MIN_RATE = Measure(
    column="min_rate",
    name="Weakest user's rate",
    unit="bit/s/Hz",
    recording=USER_RATES,
    per_draw=lambda recorded: np.nanmin(_served_rates(recorded), 1),
)
RATE_P5 = Measure(
    column="rate_p5",
    name="5th percentile of the served users' rates",
    unit="bit/s/Hz",
    recording=USER_RATES,
    average=lambda recorded: float(np.nanpercentile(_served_rates(recorded), 5)),
)
FAIRNESS = Measure(
    column="fairness",
    name="Jain's fairness",
    spec=".3f",
    recording=USER_RATES,
    per_draw=_jain,
    missing=math.nan,
)
