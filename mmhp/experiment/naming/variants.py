"""Sweeps of a scheme's own option, as in ``pe-altmin(rounds=1:20)``. Each value is a scheme of its own."""

from dataclasses import replace
from typing import NamedTuple

from mmhp.base import typed
from mmhp.base.errors import InputError, canonical
from mmhp.base.spec import Spec

_TAKE_A_LIST = ("candidates",)


class Variant(NamedTuple):
    """One ``value`` of a swept ``option``. ``curve`` names all of them together."""

    curve: str
    option: str
    value: float


def variants(spec: Spec, built_in: bool, texts: frozenset[str] = frozenset()) -> list[tuple[Spec, Variant | None]]:
    """A spec for each value of its swept option, or of its report's. The options ``texts`` are never ranges."""
    swept = [(key, key, _values(value, built_in and canonical(key) not in _TAKE_A_LIST)) for key, value in spec.options]
    report = Spec.parse(spec.option("feedback") or "") if "feedback" not in texts else Spec(None, "", ())
    swept += [(f"feedback_{key}", key, _values(value, canonical(key) == "beams")) for key, value in report.options]
    swept = [(axis, key, values) for axis, key, values in swept if values and canonical(axis) not in texts]
    if not swept:
        return [(spec, None)]
    if len(swept) > 1:
        raise InputError(
            f"'{spec}' sweeps {swept[0][0]} and {swept[1][0]}; name it once for each value of one of them."
        )
    [(axis, key, values)] = swept
    found: list[tuple[Spec, Variant | None]] = []
    for value in dict.fromkeys(values):
        if axis == key:
            one = spec.with_option(canonical(key), value)
        else:
            one = spec.with_option("feedback", str(report.with_option(canonical(key), value)))
        variant = Variant(spec.label or str(spec), canonical(axis).replace("-", "_"), typed.literal(value))
        found.append((replace(one, label=spec.label and f"{spec.label}({key}={value})"), variant))
    return found


def _values(text: str, lists_too: bool) -> list[str]:
    """Those of a range or of a,b,c. In square brackets they are one value, unless ``lists_too``."""
    inside = text.strip("[]") if lists_too else text
    return (typed.is_numbers(inside) and typed.several(inside, "")) or []
