"""Sweeps of a scheme's own option, as in ``pe-altmin(rounds=1:20)``. Each value is a scheme of its own."""

from dataclasses import replace
from typing import NamedTuple

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.spec import Spec

_TAKE_A_LIST = ("candidates",)


class Variant(NamedTuple):
    """One ``value`` of a swept ``option``. ``curve`` names all of them together."""

    curve: str
    option: str
    value: float


def variants(spec: Spec, built_in: bool, texts: frozenset[str] = frozenset()) -> list[tuple[Spec, Variant | None]]:
    """A spec for each value of its swept option, or of a step's in it. The options ``texts`` are never ranges."""
    swept = [("", key, _values(value, built_in and canonical(key) not in _TAKE_A_LIST)) for key, value in spec.options]
    swept = [item for item in swept if canonical(item[1]) not in texts]
    for step, named in NAMED_STEPS.items():
        for key, value in Spec.parse(spec.option(step) or "").options if step not in texts else ():
            swept.append((step, key, _values(value, canonical(key) in named.sweepable)))
    axes = {f"{step}_{key}" if step else key: (step, key, values) for step, key, values in swept if values}
    if not axes:
        return [(spec, None)]
    if len(axes) > 1:
        raise InputError(f"'{spec}' sweeps {' and '.join(axes)}; name it once for each value of one of them.")
    [(axis, (step, key, values))] = axes.items()
    found: list[tuple[Spec, Variant | None]] = []
    for value in dict.fromkeys(values):
        if step:
            one = spec.with_option(step, str(Spec.parse(spec.option(step) or "").with_option(canonical(key), value)))
        else:
            one = spec.with_option(canonical(key), value)
        variant = Variant(spec.label or str(spec), canonical(axis).replace("-", "_"), typed.literal(value))
        found.append((replace(one, label=spec.label and f"{spec.label}({key}={value})"), variant))
    return found


def _values(text: str, lists_too: bool) -> list[str]:
    """Those of a range or of a,b,c. In square brackets they are one value, unless ``lists_too``."""
    inside = text.strip("[]") if lists_too else text
    return (typed.is_numbers(inside) and typed.several(inside, "")) or []
