"""The measures of the chosen beams: how near each user's is to its best codeword, and whether two are the same."""

import numpy as np
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.kernels.dispatch import mean_powers
from mmhp.measures.design import BEAMS
from mmhp.measures.kinds import Measure, OverSlots, Recorded, Recording

_LARGEST_LOSS = 1e10  # as a ratio of powers, for a user who gets no power at all
_NO_LOSS_DB = 1e-4  # This much is rounding, where a beam off the codebook is a codeword after all.


def _losses_db(outcome: Outcome) -> Tensor | None:
    """How far each served user's best chosen beam lies below its best unrounded codeword, in dB: [draw, stream].

    A user who has no channel loses nothing.
    """
    sent = outcome.sent
    if sent is None:
        return None

    def of_the_served(values: Tensor) -> Tensor:
        return values if sent.design.served is None else values.gather(1, sent.design.served)

    setup = sent.users.setup
    if sent.design.analog is not None:
        caught = mean_powers(sent.effective.source.detach(), setup.backend).amax(-1)
    elif sent.design.beams is not None:
        chosen = sent.design.beams[:, None].expand(-1, setup.users, -1)
        caught = of_the_served(sent.users.mean_powers.gather(2, chosen).amax(-1))
    else:
        return None
    best = of_the_served(outcome.truth.mean_powers.amax(-1))
    return 10 * (best / caught).nan_to_num(1).clamp(1 / _LARGEST_LOSS, _LARGEST_LOSS).log10()


LOSSES_DB = Recording("beam_loss_db", "draw, stream", _losses_db, over_slots=OverSlots.LEFT_OUT)


def _conflicts_pct(recorded: Recorded) -> float:
    has_a_repeat = (np.diff(np.sort(recorded[BEAMS]), axis=-1) == 0).any(-1)
    return 100 * float(has_a_repeat.mean())


BEAM_LOSS = Measure(
    column="beam_loss_db",
    name="Beam loss",
    unit="dB",
    recording=LOSSES_DB,
    per_draw=lambda recorded: recorded[LOSSES_DB].mean(1, np.float64),
    lower_is_better=True,
)
BEST_BEAM = Measure(
    column="best_beam_pct",
    name="Users with their best beam",
    unit="%",
    spec=".1f",
    recording=LOSSES_DB,
    per_draw=lambda recorded: 100 * (recorded[LOSSES_DB] <= _NO_LOSS_DB).mean(1),
)
WITHIN_1DB = Measure(
    column="within_1db_pct",
    name="Users within 1 dB of their best beam",
    unit="%",
    spec=".1f",
    recording=LOSSES_DB,
    per_draw=lambda recorded: 100 * (recorded[LOSSES_DB] <= 1).mean(1),
)
CONFLICTS = Measure(
    column="conflict_pct",
    name="Draws with a conflict",
    unit="%",
    spec=".1f",
    recording=BEAMS,
    average=_conflicts_pct,
)
