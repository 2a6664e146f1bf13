"""The one table of measures. Results, tables, figures, TensorBoard and losses all read it.

To add a measure, write it in a file of its own in this folder, and add its line at the end of ``_TABLE``.
"""

import pkgutil

from mmhp.measures import design
from mmhp.measures.kinds import Loss, Measure, Recording, Shown

_TABLE = (
    "rates:SUM_RATE",
    "rates:MIN_RATE",
    "rates:RATE_P5",
    "rates:FAIRNESS",
    "beams:BEAM_LOSS",
    "beams:BEST_BEAM",
    "beams:WITHIN_1DB",
    "beams:CONFLICTS",
    "costs:NET_SUM_RATE",
    "costs:ENERGY_EFFICIENCY",
    "costs:SELECT_TIME",
    "estimates:NMSE",
    "estimates:SGCS",
    "every_user:FAIR_RATE",
    "every_user:EDGE_RATE",
    "every_user:STARVED",
    "throughput:THROUGHPUT",
    "throughput:THROUGHPUT_MBPS",
    "throughput:OUTAGE",
    "throughput:NO_THROUGHPUT",
    "bit_errors:BER",
)
_LISTED: list[Measure] = [pkgutil.resolve_name(f"mmhp.measures.{line}") for line in _TABLE]

MEASURES: dict[str, Measure] = {measure.column: measure for measure in _LISTED}
RECORDINGS: dict[str, Recording] = {measure.recording.name: measure.recording for measure in _LISTED}
RECORDINGS |= {recording.name: recording for recording in design.ALL}
LOSSES: dict[str, Loss] = {measure.loss.name: measure.loss for measure in _LISTED if measure.loss is not None}


def shown_in(place: Shown) -> list[Measure]:
    """The measures that appear in ``place`` unasked, in the table's order."""
    return [measure for measure in MEASURES.values() if place in measure.shown]
