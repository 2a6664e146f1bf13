"""Turns what a user gives for a report, an estimator or a scheduler into the object."""

import functools
import inspect
import os
import pkgutil
from collections.abc import Callable
from typing import Any

import torch

from mmhp.base import plugins, typed
from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.spec import Spec
from mmhp.estimators.interface import Estimator
from mmhp.feedback.interface import Feedback
from mmhp.schedulers.interface import Scheduler

BASES: dict[str, type] = {"estimator": Estimator, "feedback": Feedback, "scheduler": Scheduler}


def declared_step(holder: object, step: str) -> Any:
    """What the scheme or network ``holder`` names as its own "estimator" or "feedback". None if it names none.

    A class may use the attribute's name for something else, such as a method. That names no step.
    """
    attribute = NAMED_STEPS[step].attribute
    given = getattr(holder, attribute, None)
    if _can_name(step, given):
        return given
    return getattr(holder, "_steps_by_option", {}).get(step)


def declare_step(scheme: object, step: str, given: object) -> None:
    """Give ``scheme`` its own "estimator" or "feedback", without hiding something else of that attribute's name."""
    attribute = NAMED_STEPS[step].attribute
    if uses_name_otherwise(scheme, step):
        vars(scheme).setdefault("_steps_by_option", {})[step] = given
    else:
        setattr(scheme, attribute, given)


def uses_name_otherwise(holder: object, step: str) -> bool:
    """Whether ``holder`` has something that is no step under the name of the attribute for ``step``."""
    given = getattr(holder, NAMED_STEPS[step].attribute, None)
    return given is not None and not _can_name(step, given)


def _can_name(step: str, given: object) -> bool:
    if given is None or inspect.isroutine(given):
        return False
    if step == "feedback":  # That attribute is as old as the reports, so anything else in it is a mistake to refuse.
        return True
    is_class = isinstance(given, type) and issubclass(given, BASES[step])
    return is_class or isinstance(given, str | os.PathLike | BASES[step]) or hasattr(given, "checkpoint_spec")


def make_step(step: str, given: object) -> Any:
    """The estimator, the report or the scheduler that ``given`` stands for.

    Args:
        step: "estimator", "feedback" or "scheduler".
        given: an object, which is returned as it is; a class; or text such as "rsrp(beams=4)", "my_module:MyClass" or
            the path of a checkpoint. None and "none" give None.
    """
    base = BASES[step]
    given = getattr(given, "checkpoint_spec", given)
    if given is None or isinstance(given, base):
        return given
    if isinstance(given, type) and issubclass(given, base):
        return _built(given, Spec(None, given.__name__, ()))
    built_in = NAMED_STEPS[step].built_in
    checkpoint = "" if step == "scheduler" else "a checkpoint, "
    advice = f"{', '.join(built_in)}, {checkpoint}or a subclass of mmhp.{base.__name__}: an object or module:Class"
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r:.60} is no {step}; give {advice}.")

    spec = Spec.parse(os.fspath(given))
    name = canonical(typed.plain(spec.target))
    if name == "none":
        return None
    if name in built_in:
        if any(typed.is_numbers(value) and typed.several(value, "") for _, value in spec.options):
            raise InputError(
                f"The option of {spec} takes one value here. To sweep it, give it to a scheme, as in --schemes "
                f'"phased-zf({step}={spec})".'
            )
        return _built(built_in[name], spec)
    if spec.is_path and checkpoint:
        # Checkpoints are opened by a later layer of the package, so that one is looked up only now.
        load = functools.partial(pkgutil.resolve_name("mmhp.learning.origin:load_step"), step, spec.target)
        return plugins.build(load, dict(spec.options), spec.target)
    if plugins.is_reference(spec.target):
        return _built(plugins.find_class(spec.target, base), spec)
    raise unknown(step, spec.target, built_in, f"Give {advice}")


def _built(make: Callable[..., Any], spec: Spec) -> Any:
    options = {key: typed.literal(value) for key, value in spec.options}
    with blamed(spec.target):
        built = plugins.build(make, options, spec.target)
    built.given_options = spec.brackets
    return built.eval() if isinstance(built, torch.nn.Module) else built
