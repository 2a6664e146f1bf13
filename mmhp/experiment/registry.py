"""Turns what a user writes for a scheme, ``[label=]name[(option=value, ...)]``, into a Scheme."""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import nn

from mmhp.base import plugins, typed
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.engine.scheme import Scheme
from mmhp.learning.network import Network
from mmhp.learning.scheme import Checkpointed, Learned, LearnedProbe, NetworkScheme
from mmhp.schemes.paper import FullyDigital, Hungarian, Somp, TwoStage
from mmhp.schemes.phases import PhaseRefined
from mmhp.schemes.probing import ProbeHierarchical, ProbeMatched, ProbeSubsampled
from mmhp.schemes.scheduling import RandomUsers, StrongestUsers
from mmhp.schemes.search import Exhaustive, Greedy, InterferenceAware, SwapSearch

_CLASSES: tuple[type[Scheme], ...] = (
    *(Hungarian, TwoStage, Somp, FullyDigital),
    *(InterferenceAware, Greedy, SwapSearch, Exhaustive, PhaseRefined, StrongestUsers, RandomUsers),
    *(Learned, LearnedProbe, ProbeSubsampled, ProbeMatched, ProbeHierarchical),
)
BUILT_IN = {kind.name: kind for kind in _CLASSES}
PAPER_SCHEMES = ("hungarian", "two-stage", "somp", "fully-digital")
SCHEDULERS = ("hungarian", "strongest-users", "random-users")


@dataclass(frozen=True)
class Spec:
    """``target`` is a built-in name, ``module:Class`` or a checkpoint's path; ``options`` are as typed."""

    label: str | None
    target: str
    options: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str) -> "Spec":
        match = re.fullmatch(r"(.*?)\s*\(((?:[^()=]+=[^()]*)?)\)", text.strip())
        head, listed = match.groups() if match else (text.strip(), "")
        pairs = [[part.strip() for part in item.split("=", 1)] for item in typed.split_outside_brackets(listed)]
        label, _, target = ("", "", head) if os.path.isfile(head) else head.rpartition("=")  # noqa: PTH113
        if any(len(pair) != 2 for pair in pairs) or head.count("(") != head.count(")"):
            raise InputError(f"Cannot read the scheme '{text}'; write name, label=name or name(option=value, ...).")
        name = canonical(typed.plain(target))
        return cls(label.strip() or None, name if name in BUILT_IN else target.strip(), tuple((a, b) for a, b in pairs))

    def __str__(self) -> str:
        return f"{self.label + '=' if self.label else ''}{self.target}{self.brackets}"

    @property
    def brackets(self) -> str:
        return f"({', '.join(f'{key}={value}' for key, value in self.options)})" if self.options else ""

    def moved(self, move: Callable[[str], str]) -> "Spec":
        """This spec with ``move`` applied to the path in it, if there is one."""
        if self.target in BUILT_IN:
            return self
        if plugins.is_reference(self.target):
            place, _, member = self.target.rpartition(":")
            return Spec(self.label, f"{move(place)}:{member}", self.options) if place.endswith(".py") else self
        return Spec(self.label, move(self.target), self.options) if _is_path(self.target) else self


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
        if label in schemes and isinstance(scheme, Checkpointed) and label == scheme.label:
            label = "/".join(scheme.path.resolve().with_suffix("").parts[-2:])
        if label in schemes:
            raise InputError(
                f"Two schemes are called '{label}'; remove one, or label it, as in other={label} (in "
                "Python, pass a dict)."
            )
        schemes[label] = scheme
    if not schemes:
        raise InputError(f"No scheme is given; name at least one, such as {', '.join(PAPER_SCHEMES)}.")
    return schemes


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
    elif _is_path(spec.target):
        path = Path(spec.target).expanduser()
        scheme = _build(
            Checkpointed, options | {"path": path / "best.safetensors" if path.is_dir() else path}, shared, spec.target
        )
        return spec.label or scheme.label, scheme
    else:
        raise unknown(
            "scheme",
            spec.target,
            BUILT_IN,
            "`mmhp schemes` lists them; your own is module:Class or a checkpoint's path",
        )
    return spec.label or scheme.label + spec.brackets, scheme


def _build(kind: type[Scheme], options: dict[str, Any], shared: dict[str, Any], label: str) -> Scheme:
    taken = plugins.parameters(kind)
    scheme = plugins.build(kind, {key: value for key, value in shared.items() if key in taken} | options, label)
    if "probes" in shared and "probes" not in taken and scheme.observes == "probes":
        scheme.probes = shared["probes"]
    return scheme


def _is_path(text: str) -> bool:
    return any(mark in text for mark in "./\\") or Path(text, "best.safetensors").is_file()
