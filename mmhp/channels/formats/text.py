"""A matrix as text: CSV and its relatives, with complex numbers written as 1+2i or (1+2j)."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mmhp.base import typed
from mmhp.base.errors import InputError
from mmhp.channels.tree import Entry
from mmhp.channels.variable import in_memory

_SPACED = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.]+(?:[eE][+-]?\d+)?[ij])")  # 1 + 2i, as MATLAB shows it
_NUMERIC = re.compile(r"""["'(\s]*[+-]?(\.?\d|nan|inf)""", re.IGNORECASE)


def read_text(path: Path, text: str) -> Iterator[Entry]:
    lines = [
        (number, _SPACED.sub(r"\1", (line if line.isascii() else typed.plain(line)).replace("+-", "-")))
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t,;"\x1a') and not line.lstrip().startswith(("#", "%", "sep=", "```"))
    ]
    # Beside semicolons or tabs, a comma can only be a decimal one.
    separator = next((mark for mark in ";\t,|" if lines and mark in lines[-1][1].strip().rstrip(";")), None)
    rows: list[list[complex]] = []
    for number, line in lines:
        cells = [cell.strip(" \"'") for cell in line.rstrip(" \t,;\x1a").split(separator)]
        counting = len(cells) > 2 and cells in ([str(n + base) for n in range(len(cells))] for base in (0, 1))
        if (
            not rows
            and len(lines) > 1
            and (counting or not any(_NUMERIC.match(cell) and _number(cell) is not None for cell in cells))
        ):
            yield (f"line {number}",), "it is a heading"
            continue
        row = [_number(cell) for cell in cells]
        if None in row:
            raise InputError(
                f"{path}, line {number}, column {row.index(None) + 1}: '{cells[row.index(None)][:30]}' is not a number "
                "such as 1.5-2i; save the numbers alone, with no labels or index column."
            )
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {number} has {len(row)} values, and those above have {len(rows[0])}; save it again."
            )
        rows.append(row)  # type: ignore[arg-type]
    if not rows:
        raise InputError(f"{path} has no line of numbers such as 1.5-2i; save the matrix with one row on each line.")
    matrix = np.array(rows, np.complex128)
    if (
        len(rows) > 2
        and matrix[:, 1:].imag.any()
        and any((matrix[:, 0] == np.arange(len(rows)) + base).all() for base in (0, 1))
    ):
        yield ("column 1",), "it numbers the rows"
        matrix = matrix[:, 1:]
    yield ("array",), in_memory(matrix if matrix.imag.any() else matrix.real, matlab=True)


def _number(cell: str) -> complex | None:
    if "_" in cell:  # Python would take it for a digit separator
        return None
    try:
        return complex(re.sub(r"\*?[iI](?=\)?$)", "j", cell.replace(",", ".")))
    except ValueError:
        return None
