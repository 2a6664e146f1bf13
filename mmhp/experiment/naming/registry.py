"""Turns what a user writes for a scheme, ``[label=]name[(option=value, ...)]``, into a Scheme."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import nn

from mmhp.base import plugins, typed
from mmhp.base.blame import blamed
from mmhp.base.defaults import PAPER_SCHEMES
from mmhp.base.errors import InputError, canonical, unknown
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.spec import BEST, Spec, trainings_within
from mmhp.channels.codebooks import load_codebook
from mmhp.engine.hardware import Codewords, hardware_of
from mmhp.engine.naming import declare_step
from mmhp.engine.scheme import Scheme
from mmhp.experiment.naming.imported import SUFFIXES, Imported
from mmhp.experiment.naming.variants import Variant, variants
from mmhp.learning.network import Network
from mmhp.learning.scheme import SHIPPED, Checkpointed, NetworkScheme
from mmhp.physics.codebook import Codebook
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
    for label, its_label, scheme in _each(given, shared):
        label = its_label if label is None else label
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


def _each(given: Any, shared: dict[str, Any]) -> Iterator[tuple[str | None, str, Scheme]]:
    """The label that was given, if any, the scheme's own, and the scheme."""
    for label, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        label = None if label is None else str(label)
        item = getattr(item, "scheme_spec", item)
        if not isinstance(item, str):
            yield label, *_make(item, shared)
            continue
        for spec, variant in _variants(replace(parse(item), label=label) if label else parse(item)):
            its_label, scheme = _make(spec, shared)
            scheme.swept_option = variant
            yield spec.label if label else label, its_label, scheme


def expanded(texts: Iterable[str]) -> list[Spec]:
    """A spec for each scheme that ``texts`` make."""
    return [spec for text in texts for spec, _ in _variants(parse(text))]


def _variants(spec: Spec) -> list[tuple[Spec, Variant | None]]:
    taken = plugins.parameters(plugins.find_class(spec.target, Scheme)) if plugins.is_reference(spec.target) else {}
    texts = [canonical(name) for name, one in taken.items() if isinstance(one.default, str) or name in NAMED_STEPS]
    return [found for one in _checkpoints(spec) for found in variants(one, spec.target in BUILT_IN, frozenset(texts))]


def _checkpoints(spec: Spec) -> list[Spec]:
    """``spec`` itself; or one for each training, if it names a folder of several as its scheme or as a step."""
    for step in (None, *NAMED_STEPS):
        named = spec if step is None else Spec.parse(spec.option(step) or "none")
        built_in = BUILT_IN if step is None else NAMED_STEPS[step].built_in
        is_a_path = named.target not in built_in and named.is_path
        if is_a_path and (folders := trainings_within(Path(named.target).expanduser())):
            return [found for folder in folders for found in _checkpoints(_with_training(spec, step, folder))]
    return [spec]


def _with_training(spec: Spec, step: str | None, folder: Path) -> Spec:
    """``spec`` with the training in ``folder`` as its ``step``, or as the scheme itself, under a short label."""
    label = spec.label and f"{spec.label}({folder.name})"
    if step is None:
        return replace(spec, target=str(folder), label=label)
    named = replace(Spec.parse(spec.option(step) or ""), target=str(folder))
    label = label or str(spec.with_option(step, f"{folder.parent.name}/{folder.name}"))
    return replace(spec.with_option(step, str(named)), label=label)


def parse(text: str) -> Spec:
    """The spec that ``text`` spells, with a built-in name in its one spelling."""
    spec = Spec.parse(text)
    name = canonical(typed.plain(spec.target))
    return replace(spec, target=name) if name in BUILT_IN else spec


def moved(text: str, move: Callable[[str], str]) -> str:
    """The spec ``text`` with ``move`` applied to the path in it, if there is one."""
    spec = parse(text).moved(move)
    if (codebook := spec.option("codebook")) is not None and _is_file(codebook):
        spec = spec.with_option("codebook", move(codebook))
    is_file = spec.target not in BUILT_IN and spec.is_path
    return str(replace(spec, target=move(spec.target)) if is_file else spec)


def options_taken(scheme: Scheme | type[Scheme], quantize_codewords: bool) -> dict[str, Any]:
    """The options through which a run's settings can reach ``scheme``, with their defaults."""
    kind = scheme if isinstance(scheme, type) else type(scheme)
    found = {name: parameter.default for name, parameter in plugins.parameters(kind).items()}
    on_codebook = isinstance(hardware_of(scheme.hardware, kind.__name__), Codewords)
    if kind is Checkpointed:  # its constructor serves every kind of network
        found = {} if on_codebook else {"bits": None}
    if on_codebook and quantize_codewords:
        found.setdefault("bits", None)
    return found | {"probes": scheme.probes} if scheme.observes == "probes" else found


def _make(item: Any, shared: dict[str, Any]) -> tuple[str, Scheme]:
    if isinstance(item, Network):
        item, name = NetworkScheme(item), type(item).__name__
        item.name = name
    if isinstance(item, Scheme):
        return item.label, item
    if inspect.isclass(item) and issubclass(item, Scheme):
        scheme = _build(item, {}, shared, item.__name__)
        return scheme.label, scheme
    if not isinstance(item, Spec | os.PathLike):
        base = "Network" if isinstance(item, nn.Module) else "Scheme"
        raise InputError(
            f"{item!r:.60} is not a scheme; give a name, a checkpoint's path, or a subclass of mmhp.{base}."
        )
    spec = item if isinstance(item, Spec) else Spec(None, os.fspath(item), ())
    options = {key: typed.literal(value) for key, value in spec.options}
    if spec.target in BUILT_IN:
        scheme = _build(BUILT_IN[spec.target], options, shared, spec.target)
    elif plugins.is_reference(spec.target):
        scheme = _build(plugins.find_class(spec.target, Scheme), options, shared, spec.target)
    elif spec.is_path:
        path = Path(spec.target).expanduser()
        kind = Imported if path.suffix.lower() in SUFFIXES else Checkpointed
        scheme = _build(kind, options | {"path": path / BEST if path.is_dir() else path}, shared, spec.target)
        of_the_link = ("precoder", "codebook", *NAMED_STEPS)
        stage = "".join(f"({key}={value})" for key, value in spec.options if canonical(key) in of_the_link)
        return spec.label or scheme.label + stage, scheme
    else:
        remedy = "`mmhp schemes` lists them; your own is module:Class, a checkpoint, or a .mat or .npz file of beams"
        raise unknown("scheme", spec.target, BUILT_IN, remedy)
    scheme.given_options = spec.brackets
    if isinstance(scheme.own_codebook, Codebook) and spec.option("codebook"):  # A label has the file's name alone.
        spec = spec.with_option("codebook", scheme.own_codebook.name)
    return spec.label or scheme.label + spec.brackets, scheme


def _is_file(codebook: str) -> bool:
    return any(mark in codebook for mark in "./\\")


def _codebook(named: str) -> Codebook | str:
    """A file's codebook. A built-in one stays a name, as it depends on the run's array."""
    return load_codebook(named, remedy="save the codebook in a file of its own") if _is_file(named) else named


def _build(kind: type[Scheme], options: dict[str, Any], shared: dict[str, Any], label: str) -> Scheme:
    taken = plugins.parameters(kind)
    # Every scheme has these options. A constructor that names one keeps it for itself.
    common = [name for name in ("precoder", "bits", "codebook", *NAMED_STEPS) if name not in taken]
    if len(inspect.signature(kind).parameters) > len(taken):  # one with **options has always been handed the others
        common = [name for name in common if name == "precoder"]
    given = {canonical(key): value for key, value in options.items()}
    arguments = {key: value for key, value in shared.items() if key in taken}
    arguments |= {key: value for key, value in options.items() if canonical(key) not in common}
    with blamed(label):
        scheme = plugins.build(kind, arguments, label)
    if "precoder" in common and "precoder" in given:
        scheme.digital_stage = str(given["precoder"])
    if "codebook" in common and "codebook" in given:
        scheme.own_codebook = _codebook(str(given["codebook"]))
    for step in NAMED_STEPS:
        if step in common and step in given:
            declare_step(scheme, step, "none" if given[step] is None else given[step])
    if "probes" in shared and "probes" not in taken and scheme.observes == "probes":
        scheme.probes = shared["probes"]
    bits = given.get("bits", shared.get("bits") if shared.get("quantize_codewords") else None)
    if bits is not None and ("bits" in common or kind is Checkpointed):
        if isinstance(hardware_of(scheme.hardware, label), Codewords):
            scheme.hardware = Codewords(bits=bits)
        elif "bits" in given and "bits" in common:
            raise InputError(f"'{label}' has no option bits, and takes no codewords that could be rounded; remove it.")
    return scheme
