"""The measures of the rates that count every user, the unserved too."""

import numpy as np
import torch
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.measures.kinds import Loss, Measure, Recorded, Shown
from mmhp.measures.rates import USER_RATES
from mmhp.physics.fairness import FLOOR, fair_rate

_EDGE = 0.05
_WINDOW = 0.025  # to each side of that share, over which the rates' density is taken


def _fair_total(rates: Tensor) -> Tensor:
    """The fair rate of ``rates`` [..., user], on the scale of their sum."""
    return rates.shape[-1] * fair_rate(rates)


def _minus_fair_total(outcome: Outcome) -> Tensor:
    assert outcome.user_rates is not None
    return -_fair_total(outcome.user_rates).mean()


def _edge_rates(recorded: Recorded) -> np.ndarray:
    """Numbers [draw] whose mean is the fifth percentile of all draws' rates, and whose spread is its sampling error.

    A draw with more than its share of users below the percentile lowers it, by that excess over the rates' density.
    """
    rates = recorded[USER_RATES]
    low, edge, high = np.quantile(rates, [_EDGE - _WINDOW, _EDGE, _EDGE + _WINDOW]).astype(np.float64)
    below = (rates <= edge).mean(1)
    return edge - (below - below.mean()) * (high - low) / (2 * _WINDOW)


FAIR_RATE = Measure(
    column="fair_rate",
    name="Fair rate",
    unit="bit/s/Hz",
    spec=".3f",
    recording=USER_RATES,
    per_draw=lambda recorded: fair_rate(torch.tensor(recorded[USER_RATES], dtype=torch.float64)).numpy(),
    paired=True,
    shown=Shown.CELL | Shown.TENSORBOARD,
    header="Fair rate\n(bit/s/Hz)",
    loss=Loss("fair-rate", _minus_fair_total, total=_fair_total),
)
EDGE_RATE = Measure(
    column="edge_rate",
    name="5th percentile of all users' rates",
    unit="bit/s/Hz",
    spec=".3f",
    recording=USER_RATES,
    per_draw=_edge_rates,
    paired=True,
    shown=Shown.CELL | Shown.TENSORBOARD,
    header="Edge rate\n(bit/s/Hz)",
)
STARVED = Measure(
    column="nothing_pct",
    name=f"Users with less than {FLOOR} bit/s/Hz",
    unit="%",
    spec=".1f",
    recording=USER_RATES,
    per_draw=lambda recorded: 100 * (recorded[USER_RATES] < FLOOR).mean(1),
    lower_is_better=True,
    shown=Shown.TENSORBOARD,
    header=f"Users below\n{FLOOR} bit/s/Hz (%)",
)
