"""Turns what a user writes for a scheme, ``[label=]name[(option=value, ...)]``, into a Scheme."""

import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from torch import nn

from mmhp.base import plugins, typed
from mmhp.base.blame import blamed
from mmhp.base.defaults import PAPER_SCHEMES
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.engine.scheme import Scheme
from mmhp.experiment.imported import SUFFIXES, Imported
from mmhp.experiment.spec import Spec, is_path
from mmhp.learning.network import Network
from mmhp.learning.scheme import SHIPPED, Checkpointed, NetworkScheme
from mmhp.schemes import catalogue as classical

_KINDS: tuple[type[Scheme], ...] = (*classical.ALL, *SHIPPED)
BUILT_IN = {kind.name: kind for kind in _KINDS}


def make_schemes(given: Any, **shared: Any) -> dict[str, Scheme]:
    """Schemes by label, from names, paths, classes, instances or networks: one, a list, or a dict by label.

    ``shared`` options that are not None go to each named scheme that takes them and does not set its own.
    """
    shared = {key: value for key, value in shared.items() if value is not None}
    if isinstance(given, str):
        given = typed.split_outside_brackets(given)
    elif not isinstance(given, Iterable):
        given = [given]
    schemes: dict[str, Scheme] = {}
    for label, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        own, scheme = _make(item, shared)
        label = own if label is None else str(label)
        if label in schemes and label == scheme.label and (files := scheme.input_files()):
            label = "/".join(next(iter(files.values())).resolve().with_suffix("").parts[-2:])
        if label in schemes:
            raise InputError(
                f"Two schemes are called '{label}'; remove one, or label it, as in other={label} (in "
                "Python, pass a dict)."
            )
        schemes[label] = scheme
    if not schemes:
        raise InputError(f"No scheme is given; name at least one, such as {', '.join(PAPER_SCHEMES)}.")
    return schemes


def shared_options(scheme: Scheme) -> set[str]:
    """The names under which a run's settings can reach ``scheme``."""
    taken = set(plugins.parameters(type(scheme))) - {"probes"}
    taken -= {"bits"} if scheme.hardware == "codebook" and isinstance(scheme, NetworkScheme) else set()
    return taken | {"probes"} if scheme.observes == "probes" else taken


def _make(item: Any, shared: dict[str, Any]) -> tuple[str, Scheme]:
    if isinstance(item, Network):
        item, name = NetworkScheme(item), type(item).__name__
        item.name = name
    if isinstance(item, Scheme):
        return item.label, item
    if inspect.isclass(item) and issubclass(item, Scheme):
        scheme = _build(item, {}, shared, item.__name__)
        return scheme.label, scheme
    if not isinstance(item, str | os.PathLike):
        base = "Network" if isinstance(item, nn.Module) else "Scheme"
        raise InputError(
            f"{item!r:.60} is not a scheme; give a name, a checkpoint's path, or a subclass of mmhp.{base}."
        )
    spec = Spec.parse(item) if isinstance(item, str) else Spec(None, os.fspath(item), ())
    options = {key: typed.literal(value) for key, value in spec.options}
    if spec.target in BUILT_IN:
        scheme = _build(BUILT_IN[spec.target], options, shared, spec.target)
    elif plugins.is_reference(spec.target):
        scheme = _build(plugins.find_class(spec.target, Scheme), options, shared, spec.target)
    elif is_path(spec.target):
        path = Path(spec.target).expanduser()
        kind = Imported if path.suffix.lower() in SUFFIXES else Checkpointed
        scheme = _build(
            kind, options | {"path": path / "best.safetensors" if path.is_dir() else path}, shared, spec.target
        )
        own = "".join(f"({key}={value})" for key, value in spec.options if canonical(key) == "precoder")
        return spec.label or scheme.label + own, scheme
    else:
        raise unknown(
            "scheme",
            spec.target,
            BUILT_IN,
            "`mmhp schemes` lists them; your own is module:Class, a checkpoint, or a .mat or .npz file of beams",
        )
    scheme.given_options = spec.brackets
    return spec.label or scheme.label + spec.brackets, scheme


def _build(kind: type[Scheme], options: dict[str, Any], shared: dict[str, Any], label: str) -> Scheme:
    taken = plugins.parameters(kind)
    # Every scheme has the option precoder. A constructor that names it keeps it for itself.
    stage = next((key for key in options if canonical(key) == "precoder" and "precoder" not in taken), None)
    given = {key: value for key, value in shared.items() if key in taken} | {
        k: v for k, v in options.items() if k != stage
    }
    with blamed(label):
        scheme = plugins.build(kind, given, label)
    if stage is not None:
        scheme.digital_stage = str(options[stage])
    if "probes" in shared and "probes" not in taken and scheme.observes == "probes":
        scheme.probes = shared["probes"]
    return scheme
