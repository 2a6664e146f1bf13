"""Numbers, lists and ranges as people type them, on the command line or in a settings file."""

import re
import unicodedata
from decimal import Decimal, InvalidOperation
from typing import Any

from mmhp.base import limits
from mmhp.base.errors import InputError, warn

_DASHES = dict.fromkeys(map(ord, "−–—‐‑‒"), "-")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z]*)")
_FREQUENCY = {"hz": 1, "khz": 10**3, "mhz": 10**6, "ghz": 10**9}
_UNITS: dict[str, dict[str, int]] = {"": {}, "dB": {"db": 1}, "dBm": {"dbm": 1}, "Hz": _FREQUENCY}
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def plain(text: str) -> str:
    """``text`` with pasted dashes, wide digits and unusual spaces made ASCII."""
    text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return text.translate(_DASHES).strip()


def _decimal(value: Any, unit: str) -> Decimal:
    text = plain(str(value))
    match = _NUMBER.fullmatch(text)
    if isinstance(value, bool) or not match:
        comma = re.fullmatch(r"[+-]?\d+([,' .]\d+)+", text)
        remedy = "it with a decimal point and no thousands separators" if comma else "one such as 14, -2.5 or 1e-3"
        raise InputError(f"'{value}' is not a number; write {remedy}.")
    factors: dict[str, int] = {"": 1, **_UNITS[unit]}
    if match[2].lower() not in factors:
        raise InputError(f"'{value}' has the unit {match[2]}; give it {'in ' + unit if unit else 'as a plain number'}.")
    return Decimal(match[1]) * factors[match[2].lower()]


def number(value: Any, unit: str = "") -> float:
    """``14``, ``14 dB``, ``−2.5``, ``1e-3`` or ``100 MHz``, in ``unit``."""
    return float(_decimal(value, unit)) + 0.0


def integer(value: Any) -> int:
    """The whole number that a user typed."""
    exact = _decimal(value, "")
    if re.fullmatch(r"[1-9]\d{0,2}\.000", plain(str(value))):
        raise InputError(f"'{value}' could be {int(exact)} or {int(exact * 1000)}; write it without the point.")
    if exact != exact.to_integral_value():
        raise InputError(f"'{value}' is not a whole number.")
    return int(exact)


def numbers(value: Any, unit: str = "") -> list[float]:
    """A list, ``a,b,c``, ``start:stop`` or ``start:step:stop``, the stop included."""
    return [float(item) + 0.0 for item in _expand(value, unit)]


def integers(value: Any) -> list[int]:
    """The whole numbers that a user typed, as one number, a list or a range."""
    return [integer(item.normalize()) for item in _expand(value, "")]


def is_numbers(text: str) -> bool:
    """Whether ``text`` is nothing but numbers, with a list's or a range's marks between them."""
    matches = [_NUMBER.fullmatch(part.strip()) for part in re.split(r"[,;:]", plain(text))]
    return all(match and not match[2] for match in matches)


def several(value: Any, unit: str) -> list[str] | None:
    """The items of a list or a range, as text; None if ``value`` is meant as one number."""
    text = plain(str(value)) if isinstance(value, str) else None
    if text is None and not isinstance(value, list | tuple | range) and not getattr(value, "ndim", 0):
        return None
    # Neither 1,024 nor 1 024 is a list: no item starts with a needless zero.
    if text is not None and (not re.search(r"[,;:\[]", text) or re.search(r"\d[, ]0\d\d(?!\d)", text)):
        return None
    return [f"{item.normalize():f}" for item in _expand(value, unit)]


def _expand(value: Any, unit: str) -> list[Decimal]:
    if hasattr(value, "tolist"):
        value = (value[: limits.LISTED + 1] if value.ndim else value).tolist()
    if isinstance(value, list | tuple | range):
        if value[limits.LISTED :]:
            raise InputError(f"the list is beyond the limit of {limits.LISTED:,} values; use a larger step.")
        items = [item for part in value for item in _expand(part, unit)]
    else:
        text = re.sub(r"\s*:\s*", ":", plain(str(value)))
        text = re.sub(r"[\[\]]|\s+(?=[A-Za-z])", "", text)
        items = [item for part in re.split(r"[,;\s]+", text) if part for item in _range(part, unit)]
    if not items:
        raise InputError("the list is empty; give a number, a,b,c or start:step:stop.")
    return items


def _range(text: str, unit: str) -> list[Decimal]:
    if ":" not in text:
        return [_decimal(text, unit)]
    if text.count(":") > 2 or "" in text.split(":"):
        raise InputError(f"'{text}' is not a range; write start:step:stop, such as -10:2:20.")
    start, *middle, stop = (_decimal(part, unit) for part in text.split(":"))
    step = middle[0] if middle else Decimal(1)
    if step == 0 or (stop - start) * step < 0:
        raise InputError(f"the range '{text}' is empty; write start:step:stop, such as -10:2:20.")
    try:
        count = int((stop - start) // step) + 1
    except InvalidOperation:
        count = limits.SWEEP_POINTS + 1
    if count > limits.SWEEP_POINTS:
        raise InputError(f"the range '{text}' has more than {limits.SWEEP_POINTS:,} points; use a larger step.")
    if count == 1 and middle and stop != start:
        warn(
            f"The range '{text}' is the one point {start}, because ranges are start:step:stop, as in MATLAB; "
            f"you may mean {start}:{stop}:{step}."
        )
    return [start + step * index for index in range(count)]


def split_outside_brackets(text: str) -> list[str]:
    """The comma-separated parts of ``text``, keeping those inside parentheses whole."""
    parts = [""]
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


def literal(value: Any) -> Any:
    """The number, truth value, None or list that ``value`` spells; otherwise the text itself."""
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    if not isinstance(value, str):
        return value
    text = plain(value)
    if text[:1] + text[-1:] in ("[]", "()"):
        return [literal(item) for item in split_outside_brackets(text[1:-1])]
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    match = _NUMBER.fullmatch(text)
    if match and not match[2]:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return value.strip().strip("'\"")
