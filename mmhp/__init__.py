"""Beam selection and hybrid precoding for wideband multiuser mmWave MIMO.

Names load on first use, so that importing the package, and ``mmhp --help``, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmhp.base import (
    forks as _forks,  # noqa: F401 (it registers a hook)
    versions as _versions,
)

__version__ = _versions.VERSION

if TYPE_CHECKING:
    from mmhp import link as link
    from mmhp.base.errors import InputError as InputError, MmhpWarning as MmhpWarning
    from mmhp.channels.source import load_channels as load_channels
    from mmhp.engine.assignment import assign as assign
    from mmhp.engine.energy import PowerModel as PowerModel
    from mmhp.engine.feedback import Feedback as Feedback
    from mmhp.engine.hardware import Delays as Delays, PhaseShifters as PhaseShifters, Subarrays as Subarrays
    from mmhp.engine.observation import FullChannel as FullChannel, Probing as Probing, Sweep as Sweep
    from mmhp.engine.scheme import EffectiveChannel as EffectiveChannel, Scheme as Scheme
    from mmhp.engine.selection import Selection as Selection
    from mmhp.engine.setup import Setup as Setup
    from mmhp.experiment.api import evaluate as evaluate, observe as observe, sum_rate as sum_rate
    from mmhp.experiment.results.result import Result as Result, load_result as load_result
    from mmhp.experiment.results.run import Run as Run, load_run as load_run
    from mmhp.learning.data import ChannelData as ChannelData
    from mmhp.learning.module import Selector as Selector
    from mmhp.learning.network import Network as Network
    from mmhp.learning.training import train as train
    from mmhp.link.channel import GeometricChannel as GeometricChannel
    from mmhp.link.codebook import Codebook as Codebook
    from mmhp.link.standard import StandardChannel as StandardChannel
    from mmhp.sweeping import sweep as sweep

_NAMES = {
    "base.errors": ("InputError", "MmhpWarning"),
    "channels.source": ("load_channels",),
    "engine.assignment": ("assign",),
    "engine.energy": ("PowerModel",),
    "engine.feedback": ("Feedback",),
    "engine.setup": ("Setup",),
    "engine.hardware": ("Delays", "PhaseShifters", "Subarrays"),
    "engine.observation": ("FullChannel", "Probing", "Sweep"),
    "engine.scheme": ("EffectiveChannel", "Scheme"),
    "engine.selection": ("Selection",),
    "experiment.api": ("evaluate", "observe", "sum_rate"),
    "experiment.results.result": ("Result", "load_result"),
    "experiment.results.run": ("Run", "load_run"),
    "learning.data": ("ChannelData",),
    "learning.module": ("Selector",),
    "learning.network": ("Network",),
    "learning.training": ("train",),
    "link.channel": ("GeometricChannel",),
    "link.codebook": ("Codebook",),
    "link.standard": ("StandardChannel",),
    "sweeping": ("sweep",),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = [*_HOMES, "link"]


def __getattr__(name: str) -> Any:
    if name == "link":
        return import_module("mmhp.link")
    if name not in _HOMES:
        raise AttributeError(f"module 'mmhp' has no attribute {name!r}")
    return getattr(import_module(f"mmhp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
