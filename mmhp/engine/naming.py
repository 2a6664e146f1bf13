"""Turns what a user gives for a report or an estimator into the object: its name and options, its class, or itself."""

import functools
import os
import pkgutil
from typing import Any

import torch

from mmhp.base import plugins, typed
from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.base.spec import Spec
from mmhp.base.named_steps import BUILT_IN_STEPS
from mmhp.estimators.interface import Estimator
from mmhp.engine.sensing.reporting import Feedback

BASES: dict[str, type] = {"estimator": Estimator, "feedback": Feedback}


def make_step(step: str, given: Any) -> Any:
    """``given`` may be text such as "rsrp(beams=4)", "my_module:MyClass" or a checkpoint. "none" gives None."""
    base, built_in = BASES[step], BUILT_IN_STEPS[step]
    given = getattr(given, "checkpoint_spec", given)
    if given is None or isinstance(given, base):
        return given
    advice = f"{', '.join(built_in)}, a checkpoint, or a subclass of mmhp.{base.__name__}: an object or module:Class"
    if isinstance(given, type) and issubclass(given, base):
        kind, spec = given, Spec(None, given.__name__, ())
    elif isinstance(given, str | os.PathLike):
        spec = Spec.parse(os.fspath(given))
        name = canonical(typed.plain(spec.target))
        if name == "none":
            return None
        if name not in built_in and spec.is_path:
            load = functools.partial(pkgutil.resolve_name("mmhp.learning.origin:load_step"), step, spec.target)
            return plugins.build(load, dict(spec.options), spec.target)
        if name not in built_in and not plugins.is_reference(spec.target):
            raise unknown(step, spec.target, built_in, f"Give {advice}")
        kind = pkgutil.resolve_name(built_in[name]) if name in built_in else plugins.find_class(spec.target, base)
    else:
        raise InputError(f"{given!r:.60} is no {step}; give {advice}.")
    with blamed(spec.target):
        found: Any = plugins.build(kind, {key: typed.literal(value) for key, value in spec.options}, spec.target)
    found.given_options = spec.brackets
    return found.eval() if isinstance(found, torch.nn.Module) else found
