"""A training's validation gain against its steps, read from its TensorBoard events."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mmhp.base import atomic
from mmhp.base.errors import InputError
from mmhp.base.spec import trainings_within
from mmhp.experiment.results.rows import to_csv
from mmhp.learning.weights import MARKER
from mmhp.report import style
from mmhp.report.tables import Table

_GAIN = "validation/gain_pct"
_HEADING = "Gain over hungarian on the validation draws"


def trainings_in(folder: Path) -> list[Path]:
    """``folder`` itself, or the several trainings within it; none if it holds no training."""
    return [one for one in trainings_within(folder) or [folder] if (one / MARKER).is_file()]


def _gains(folder: Path) -> dict[int, float]:
    """By step. Where a resumed training has written a step twice, the later value holds."""
    events = EventAccumulator(str(folder), {"scalars": 0}).Reload() if folder.is_dir() else None
    found = events.Scalars(_GAIN) if events and _GAIN in events.Tags()["scalars"] else []
    return dict(sorted({event.step: event.value for event in found}.items()))


def publish_curves(
    folders: Sequence[Path], figures: style.Figures, labels: Mapping[str, str], title: str | None
) -> Table:
    """Draw a curve for each training, beside the first one's reference schemes, and return their best gains."""
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(map(str, folders))
    curves = {name: _gains(folder / "tensorboard" / "network") for name, folder in zip(names, folders, strict=True)}
    for folder, curve in zip(folders, curves.values(), strict=False):
        if not curve:
            raise InputError(f"{folder} has no learning curve; finish it with `mmhp train --resume --out {folder}`.")
    others = [path for path in sorted((folders[0] / "tensorboard").iterdir()) if path.name != "network"]
    levels = {path.name: max(found.values()) for path in others if path.name != "two-stage" and (found := _gains(path))}
    looks = style.styles([*curves, *levels])
    for figure in figures.named("learning_curve"):
        axes = figure.subplots()
        handles = {}
        for name, curve in curves.items():
            [handles[name]] = axes.plot(list(curve), list(curve.values()), **looks[name] | {"linestyle": "-"})
        for name, level in levels.items():
            handles[name] = axes.axhline(level, **looks[name] | {"marker": "", "linestyle": "--", "zorder": 1})
        axes.set(xlabel="Training step", ylabel="Gain over hungarian (%)", xlim=(0, None))
        axes.set_title(_HEADING if title is None else title)
        style.legend(figure, {labels.get(name, name): handle for name, handle in handles.items()})
    points = [(labels.get(name, name), *point) for name, curve in curves.items() for point in curve.items()]
    columns = ("training", "step", "gain_pct")
    rows = (dict(zip(columns, point, strict=True)) for point in points)
    atomic.write_text(figures.out / "learning_curve.csv", to_csv(rows))
    best = {name: max(curve, key=curve.__getitem__) for name, curve in curves.items()}
    lines = [[labels.get(name, name), str(step), f"{curves[name][step]:+.2f}"] for name, step in best.items()]
    return Table(_HEADING, ["Training", "Best step", "Gain (%)"], lines)
