"""Reads the figures, events and tables that a run writes."""

import csv
from pathlib import Path

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator


def scalars(folder):
    events = EventAccumulator(str(folder)).Reload()
    return {tag: [(event.step, event.value) for event in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def figures(folder):
    found = {suffix: {path.stem for path in Path(folder, "figures").glob(f"*.{suffix}")} for suffix in ("png", "pdf")}
    assert found["png"] == found["pdf"]
    return found["png"]


QUICK = ["--y", "sum_rate", "--size", "one-column"]


def table(folder):
    with Path(folder, "table.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
