"""The error and the warning that mmhp raises, and helpers that word them."""

import difflib
import functools
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A setting, file or scheme that cannot be used. The message names the cause and the remedy."""


class MmhpWarning(UserWarning):
    """The run goes on, but its numbers may not mean what you expect."""


def warn(message: str) -> None:
    """Give an :class:`mmhp.MmhpWarning`."""
    warnings.warn(message, MmhpWarning, stacklevel=3)


@functools.lru_cache(maxsize=1024)
def canonical(name: str) -> str:
    """The spelling under which names are compared: lower case, with hyphens."""
    return name.strip().lower().replace("_", "-").replace(" ", "-")


def unknown(kind: str, name: object, known: Iterable[str], remedy: str = "") -> InputError:
    """The error for a name that is not among ``known``, with the nearest one."""
    names = {canonical(option): option for option in known}
    near = difflib.get_close_matches(canonical(str(name)), names, n=1, cutoff=0.55)
    guess = f" Did you mean '{names[near[0]]}'?" if near else ""
    return InputError(f"Unknown {kind} '{name}'.{guess} {remedy or 'Known: ' + ', '.join(names.values())}.")


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    """The member of ``known`` that ``name`` spells, in any letter case and with ``_`` for ``-``."""
    names = {canonical(option): option for option in known}
    if canonical(str(name)) not in names:
        raise unknown(kind, name, names.values())
    return names[canonical(str(name))]


def real(name: str, value: Any, most: float = math.inf) -> float:
    """``value`` as a float, if it is a finite number from 0 to ``most``."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not 0 <= number <= most or math.isinf(number):
        bounds = "0 or more" if most == math.inf else f"0 to {most:g}"
        raise InputError(f"{name} must be a number, {bounds}; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """``value`` as an int, if it is a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} = {int(value):,} is beyond the limit of {most:,}; choose a smaller value.")
    return int(value)


def require_version(what: object, version: Any, newest: int) -> None:
    """Refuse a stored file whose format ``version`` is newer than this mmhp can read."""
    if version not in range(1, newest + 1):
        raise InputError(f"{what} has format version {version}, and this mmhp reads up to {newest}; upgrade mmhp.")
