"""The measures that weigh a scheme's costs: its beams, its energy and its time."""

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.outcome import Outcome
from mmhp.measures.kinds import Measure, Recorded, Recording, Shown
from mmhp.measures.rates import SUM_RATE, SUM_RATES


def _net_sum_rates(recorded: Recorded) -> np.ndarray:
    if recorded.payload_share is None:
        raise InputError("The net sum-rate needs a scheme that sends beams, and --coherence-symbols; add that.")
    return np.asarray(recorded[SUM_RATES] * recorded.payload_share)


def _net_sum_rate(recorded: Recorded) -> float | None:
    rate = SUM_RATE.value(recorded)
    return None if rate is None or recorded.payload_share is None else rate * recorded.payload_share


def _energy_efficiency(recorded: Recorded) -> float | None:
    rate = SUM_RATE.value(recorded)
    return None if rate is None or not recorded.watts else rate / recorded.watts


def _times_ms(outcome: Outcome) -> Tensor | None:
    """The batch's time to select, shared out over its draws. An accelerator is not timed: that would stall it."""
    if outcome.sent is None or not outcome.sent.users.channel.is_cpu:
        return None
    draws = outcome.seen.draws
    return torch.full((draws,), 1000 * outcome.select_seconds / draws)


TIMES_MS = Recording("select_ms", "draw", _times_ms, repeatable=False)

NET_SUM_RATE = Measure(
    column="net_sum_rate",
    name="Net sum-rate",
    unit="bit/s/Hz",
    recording=SUM_RATES,
    per_draw=_net_sum_rates,
    average=_net_sum_rate,
    proportional_to_rate=True,
    shown=Shown.TABLE | Shown.FIGURE | Shown.TENSORBOARD,
    header="Net of the\nbeams sent",
    needs="--coherence-symbols",
)
ENERGY_EFFICIENCY = Measure(
    column="energy_efficiency",
    name="Energy efficiency",
    unit="bit/s/Hz/W",
    spec=".3f",
    recording=SUM_RATES,
    average=_energy_efficiency,
    proportional_to_rate=True,
    shown=Shown.TENSORBOARD,
)
SELECT_TIME = Measure(
    column="select_ms",
    name="Time to select",
    unit="ms a draw",
    spec=".3g",
    recording=TIMES_MS,
    average=lambda recorded: float(np.median(recorded[TIMES_MS])),
    shown=Shown.AXIS,
)
