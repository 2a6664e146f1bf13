"""A summary as TensorBoard events: one run for each scheme, under the same tags, so that the curves overlay."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from mmhp.base.array_files import identifiers
from mmhp.base.atomic import replacing
from mmhp.experiment.summary import Row
from mmhp.report import wording

_FINEST = 12  # decimal places


def write_events(rows: Sequence[Row], folder: Path) -> None:
    """Steps are whole numbers, so levels are counted in the largest power of ten that keeps them exact.

    The tag states that unit. Each file is written whole, here, because a writer's thread would hide a full disk.
    """
    levels = {wording.level(row) for row in rows}
    places = next((n for n in range(_FINEST) if all(round(level, n) == level for level in levels)), _FINEST)
    groups = wording.by_scheme(rows)
    for label, name in identifiers(groups, "-").items():
        with replacing(folder / name / "events.out.tfevents.0.mmhp") as file:
            writer = RecordWriter(file)
            writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
            for tag, step, value in _scalars(groups[label], places, len(levels) > 1):
                if not math.isnan(value):
                    summary = Summary(value=[Summary.Value(tag=tag, simple_value=value)])
                    writer.write(Event(wall_time=time.time(), step=step, summary=summary).SerializeToString())


def _scalars(rows: list[Row], places: int, swept: bool) -> Iterator[tuple[str, int, float]]:
    name, unit = wording.level_name(rows[0])
    axis = "snr" if name == "SNR" else "power"
    step_unit = f"{10**-places:.{places}f} {unit}" if places else unit
    several = len({row.users for row in rows}) > 1
    for row in rows:
        values = {"sum_rate": row.sum_rate, "gain_pct": row.gain_pct, "rate_per_user": row.sum_rate / row.users}
        for key, value in values.items():
            if (swept or not several) and key != "rate_per_user":
                yield (
                    f"{key}_vs_{axis}/{row.users} users, step in {step_unit}",
                    round(wording.level(row) * 10**places),
                    value,
                )
            if several:
                yield f"{key}_vs_users/{wording.point(row)}", row.users, value
