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
from mmhp.experiment.results.rows import Row
from mmhp.measures.kinds import Shown
from mmhp.measures.table import shown_in
from mmhp.report import wording
from mmhp.report.wording import LEVEL

_FINEST = 12  # decimal places


def write_events(rows: Sequence[Row], folder: Path) -> None:
    """Steps are whole numbers, so a setting is counted in the largest power of ten that keeps them exact.

    The tag states that unit. Each file is written whole, here, because a writer's thread would hide a full disk.
    """
    groups = wording.by_scheme(rows)
    axes = wording.axes(rows) or [LEVEL]
    places = {key: _places(wording.values(rows, key)) for key in axes}
    for label, name in identifiers(groups, "-").items():
        with replacing(folder / name / "events.out.tfevents.0.mmhp") as file:
            writer = RecordWriter(file)
            writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
            for tag, step, value in _scalars(groups[label], places):
                if not math.isnan(value):
                    summary = Summary(value=[Summary.Value(tag=tag, simple_value=value)])
                    writer.write(Event(wall_time=time.time(), step=step, summary=summary).SerializeToString())


def _places(values: list[float]) -> int:
    return next((n for n in range(_FINEST) if all(round(value, n) == value for value in values)), _FINEST)


def _scalars(rows: list[Row], places: dict[str, int]) -> Iterator[tuple[str, int, float]]:
    """Each setting that varies is the step of its own tags, which name the values of the others."""
    for key, digits in places.items():
        unit = wording.axis_name(key, rows)[1].replace("GHz", "Hz").replace("MHz", "Hz").replace("kHz", "Hz")
        step = f"{10**-digits:.{digits}f} {unit}".strip() if digits else unit
        axis = key if key != LEVEL else "snr" if rows[0].tx_power_dbm is None else "power"
        for row in sorted(rows, key=lambda row: wording.value(row, key)):
            values = {measure.column: getattr(row, measure.column) for measure in shown_in(Shown.TENSORBOARD)}
            values["gain_pct"] = row.gain_pct
            values["rate_per_user"] = row.sum_rate / row.users if key == "users" else None
            facts = list(wording.held(row, key))
            if step:
                facts.append(f"step in {step}")
            where = ", ".join(facts)
            for name, value in values.items():
                if value is not None:
                    yield f"{name}_vs_{axis}/{where}", round(wording.value(row, key) * 10**digits), value
