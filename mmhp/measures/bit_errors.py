"""The measure of the bit errors without a code."""

import numpy as np
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.measures.kinds import Measure, OverSlots, Recording, Shown
from mmhp.physics.modulation import bit_error_rates

_GUESSING = 0.5  # the error rate of a user who gets no signal


def _error_rates(outcome: Outcome) -> Tensor | None:
    """Each user's mean over its streams and subcarriers: [snr, draw, user]."""
    modulation = outcome.batch.setup.ber
    if outcome.sent is None or modulation is None:
        return None
    rates = bit_error_rates(outcome.sent.sinrs.detach(), modulation).mean((2, 4))
    return outcome.sent.of_all_users(rates, unserved=_GUESSING)


ERROR_RATES = Recording(
    "ber", "draw, user", _error_rates, by_snr=True, over_slots=OverSlots.WHILE_SERVED, unserved=_GUESSING
)

BER = Measure(
    column="ber",
    name="Bit error rate",
    spec=".2e",
    recording=ERROR_RATES,
    per_draw=lambda recorded: recorded[ERROR_RATES].mean(1, np.float64),
    paired=True,
    logarithmic=True,
    lower_is_better=True,
    shown=Shown.TABLE | Shown.FIGURE | Shown.TENSORBOARD,
    needs="--ber qpsk",
)
