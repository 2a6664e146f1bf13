"""The rows and columns of a planar array, and their text, such as "8x16"."""

import re
from collections.abc import Sequence
from typing import Any

from mmhp.base import typed
from mmhp.base.errors import InputError

Grid = tuple[int, int]  # rows and columns
LINE = "line"  # what load_channels takes for an array whose elements stand in one row


def grid_text(grid: Sequence[int]) -> str:
    """Rows and columns as flags take them, such as "4x8"."""
    return "x".join(map(str, grid))


def panel_text(value: Any) -> str:
    """A planar array's size, as a user has typed it, in its one spelling."""
    match = re.fullmatch(r"([1-9]\d*)\s*[x×*]\s*([1-9]\d*)", typed.plain(str(value)).lower())
    if not match:
        raise InputError(f"'{value}' is not ROWSxCOLUMNS, such as 8x16.")
    return f"{match[1]}x{match[2]}"


def panel_of(text: str | None) -> Grid | None:
    """The rows and the columns in a text such as "8x16"."""
    rows, _, columns = (text or "").partition("x")
    return (int(rows), int(columns)) if text else None
