"""Beam selection and hybrid precoding for wideband multiuser mmWave MIMO.

Names load on first use, so that importing the package, and ``mmhp --help``, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmhp.base import versions as _versions

__version__ = _versions.VERSION

if TYPE_CHECKING:
    from mmhp import link
    from mmhp.base.errors import InputError, MmhpWarning
    from mmhp.channels.source import load_channels
    from mmhp.engine.assignment import assign
    from mmhp.engine.observation import FullChannel, Probing, Sweep
    from mmhp.engine.scheme import Scheme, Selection
    from mmhp.experiment.api import evaluate, sum_rate
    from mmhp.experiment.result import Result
    from mmhp.experiment.run_folder import load_run
    from mmhp.learning.network import Network
    from mmhp.link.channel import GeometricChannel
    from mmhp.link.codebook import Codebook

_HOMES = {
    "Codebook": "link.codebook",
    "FullChannel": "engine.observation",
    "GeometricChannel": "link.channel",
    "InputError": "base.errors",
    "MmhpWarning": "base.errors",
    "Network": "learning.network",
    "Probing": "engine.observation",
    "Result": "experiment.result",
    "Scheme": "engine.scheme",
    "Selection": "engine.scheme",
    "Sweep": "engine.observation",
    "assign": "engine.assignment",
    "evaluate": "experiment.api",
    "load_channels": "channels.source",
    "load_run": "experiment.run_folder",
    "sum_rate": "experiment.api",
}

__all__ = [
    "Codebook",
    "FullChannel",
    "GeometricChannel",
    "InputError",
    "MmhpWarning",
    "Network",
    "Probing",
    "Result",
    "Scheme",
    "Selection",
    "Sweep",
    "assign",
    "evaluate",
    "link",
    "load_channels",
    "load_run",
    "sum_rate",
]


def __getattr__(name: str) -> Any:
    if name == "link":
        return import_module("mmhp.link")
    if name not in _HOMES:
        raise AttributeError(f"module 'mmhp' has no attribute {name!r}")
    return getattr(import_module(f"mmhp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
