"""Finds a checkpoint by its path, or by the name under which it is shipped."""

from pathlib import Path
from typing import Any

from mmhp.base import defaults, typed
from mmhp.base.errors import canonical, one_of
from mmhp.base.shipped import shipped_folder
from mmhp.base.spec import BEST, Spec

MARKER = "training.json"  # marks a training's folder
WEIGHTS = ("paper", "broad")  # named after the channels that they were trained on


def shipped_path(name: str, probes: Any = None) -> Path | None:
    """The shipped checkpoint ``name``: a file's stem, or a scheme such as ``learned-steering(weights=broad)``."""
    if not name.startswith("learned") or any(mark in name for mark in "./\\"):
        return None
    spec = Spec.parse(name)
    weights = one_of("weights", spec.option("weights") or WEIGHTS[0], WEIGHTS)
    stem = canonical(spec.target) + ("" if weights == WEIGHTS[0] else f"-{weights}")
    count = typed.integer(spec.option("probes") or (defaults.PROBES if probes is None else probes))
    paths = (shipped_folder("checkpoints") / f"{each}.safetensors" for each in (stem, f"{stem}-{count}"))
    return next((path for path in paths if path.is_file()), None)


def checkpoint_path(name: str, probes: Any = None) -> Path:
    """A checkpoint, from its file, its training's folder or the name under which it is shipped."""
    path = shipped_path(name, probes) or Path(name).expanduser()
    return path / BEST if path.is_dir() else path
