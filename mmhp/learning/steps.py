"""A checkpoint as an estimator or a report."""

from typing import Any

from mmhp.learning import checkpoint
from mmhp.learning.origin import Origin
from mmhp.learning.weights import checkpoint_path


def load_step(step: str, name: str, /, network: str | None = None) -> Any:
    """``name`` is the checkpoint's file or folder, and ``network`` its class, if that is a user's own."""
    path = checkpoint_path(name)
    found, card = checkpoint.load(path, network, step)
    found.origin = Origin(path, card)
    found.name = found.origin.name
    return found


def learned_estimator() -> Any:
    """The estimator ``learned``."""
    found = load_step("estimator", "learned-estimator")
    found.name = "learned"
    return found
