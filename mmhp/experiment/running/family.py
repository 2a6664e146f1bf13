"""Tells which rows differ only in the weights of one's own networks, so that a figure can join them."""

from dataclasses import replace
from typing import Any

from torch import nn

from mmhp.base.shipped import shipped_folder
from mmhp.base.spec import Spec
from mmhp.engine.wiring import Link
from mmhp.learning.origin import Origin
from mmhp.learning.scheme import NetworkScheme


def family_of(link: Link) -> str:
    """The scheme of ``link`` with its steps, where each of one's own networks is named by its class.

    An example is "phased-zf(feedback=CsiNet)". It is empty if there is no such network.
    """
    classes = {name: found for name, step in link.objects.items() if (found := _own_class(step))}
    if not classes:
        return ""
    options = Spec.parse(f"scheme{link.scheme.given_options}")
    spec = replace(options, target=classes.get("scheme", link.scheme.label))
    for name, step in link.objects.items():
        if name != "scheme":
            spec = spec.with_option(name, classes.get(name, step.label))
    return str(spec)


def _own_class(step: Any) -> str | None:
    """The name of the class of ``step``, if that is a network whose weights are not shipped with mmhp."""
    network = step.network if isinstance(step, NetworkScheme) else step
    origin = getattr(step, "origin", None)
    is_shipped = isinstance(origin, Origin) and origin.path.parent == shipped_folder("checkpoints")
    has_weights = isinstance(network, nn.Module) and bool(list(network.parameters()))
    return type(network).__name__ if has_weights and not is_shipped else None
