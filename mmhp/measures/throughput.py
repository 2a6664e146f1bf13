"""The measures of what 5G's codes deliver: the throughput, and the users for whom no code is good enough."""

import numpy as np
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.measures.kinds import Measure, OverSlots, Recording, Shown
from mmhp.physics.throughput import Delivered, delivered

_NO_BITS = 1e-3  # for each resource element


def _delivered(outcome: Outcome) -> Delivered | None:
    """Each part is [snr, draw, user]. A user who is not served gets nothing, and is in outage."""
    sent = outcome.sent
    if sent is None or not outcome.batch.setup.throughput:
        return None
    bits, in_outage = delivered(sent.sinrs)
    return Delivered(sent.of_all_users(bits), sent.of_all_users(in_outage.float(), unserved=1))


def _bits(outcome: Outcome) -> Tensor | None:
    found = outcome.once(_delivered)
    return None if found is None else found.bits


def _outages(outcome: Outcome) -> Tensor | None:
    found = outcome.once(_delivered)
    return None if found is None else found.in_outage


def _megabits(outcome: Outcome) -> Tensor | None:
    """[snr, draw], for resource elements that fill all of the band and all of the time."""
    bits = _bits(outcome)
    setup = outcome.batch.setup
    bandwidth_hz = setup.band.bandwidth_hz if setup.band else setup.bandwidth_hz
    return None if bits is None or not bandwidth_hz else bits.sum(-1) * (bandwidth_hz / 1e6)


BITS = Recording("user_throughput", "draw, user", _bits, by_snr=True, over_slots=OverSlots.EACH_USER)
OUTAGES = Recording("outage", "draw, user", _outages, by_snr=True, over_slots=OverSlots.WHILE_SERVED, unserved=1)
MEGABITS = Recording("throughput_mbps", "draw", _megabits, by_snr=True)

THROUGHPUT = Measure(
    column="throughput",
    name="Throughput",
    unit="bit/element",
    recording=BITS,
    per_draw=lambda recorded: recorded[BITS].sum(1, np.float64),
    paired=True,
    shown=Shown.TABLE | Shown.FIGURE | Shown.TENSORBOARD,
    header="Throughput\n(bit/element)",
    needs="--throughput",
)
THROUGHPUT_MBPS = Measure(
    column="throughput_mbps",
    name="Throughput",
    unit="Mbit/s",
    spec=".0f",
    recording=MEGABITS,
    shown=Shown.TABLE | Shown.TENSORBOARD,
    header="Throughput\n(Mbit/s)",
    needs="--throughput and a bandwidth",
)
NO_THROUGHPUT = Measure(
    column="no_throughput_pct",
    name="Users with no throughput",
    unit="%",
    spec=".1f",
    recording=BITS,
    per_draw=lambda recorded: 100 * (recorded[BITS] < _NO_BITS).mean(1),
    lower_is_better=True,
    shown=Shown.TABLE | Shown.TENSORBOARD,
    header="No through-\nput (%)",
    needs="--throughput",
)
OUTAGE = Measure(
    column="outage_pct",
    name="Users in outage",
    unit="%",
    spec=".1f",
    recording=OUTAGES,
    per_draw=lambda recorded: 100 * recorded[OUTAGES].mean(1, np.float64),
    paired=True,
    lower_is_better=True,
    shown=Shown.TABLE | Shown.FIGURE | Shown.TENSORBOARD,
    header="Outage\n(%)",
    needs="--throughput",
)
