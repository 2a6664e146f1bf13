"""A matrix as text. Complex numbers are first spelt as Python's, and NumPy then parses the lines."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base import typed
from mmhp.base.errors import InputError
from mmhp.channels.layouts import imaginary_names
from mmhp.channels.tree import Entry
from mmhp.channels.variable import Variable, in_memory

_SIZE = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_SPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), python)
    for pattern, python in (
        (rf"\( *([+-]?{_SIZE}) *, *\+?(-?{_SIZE}) *\)", r"\1+\2j"),  # (1,2), from C++
        (r"(?<=\d)f(?=[+-]?\d)", "e"),  # 1.0f0, Julia's single precision
        (r"(\d|\.|nan|inf)\*?(?:im|i|j)\b", r"\1j"),  # 1+2i from MATLAB, 1+2im from Julia
        (r"(?<=\d[+-])[ij]\b", "1j"),
        (rf"(?<=[\d.nf]) *([+-]) +(?={_SIZE}j)", r"\1"),  # 1 + 2j
        (r"\+-", "-"),
    )
]
_NUMBER = re.compile(rf"\(?[+-]?{_SIZE}(?:j|[+-]{_SIZE}j)?\)?", re.IGNORECASE)
_BRACKETED = re.compile(rf"(?<![^\s,;|\"])\({_SIZE}\)")
Lines = list[tuple[int, str]]  # with their numbers in the file


def read_text(path: Path, text: str) -> Iterator[Entry]:
    """The numbers of a table in ``text``, such as a CSV file."""
    lines, separator = _lines(text)
    header: list[str] = []
    left_out = []
    while len(lines) > 1 and _is_heading(cells := _cells(lines[0][1], separator), bool(header)):
        header = cells
        left_out.append(f"line {lines.pop(0)[0]} (a heading)")
    if not lines:
        raise InputError(f"{path} has no line of numbers such as 1.5-2i; save the matrix with one row on each line.")
    ends = [_cells(lines[at][1], separator) for at in (0, -1)]
    names = {at for at, cells in enumerate(zip(*ends, strict=False)) if not any(map(_NUMBER.fullmatch, cells))}
    names = names if len(names) < len(ends[0]) else set()
    matrix = _parsed(path, lines, separator, names)
    if not header and len(matrix) > 1 and matrix.shape[1] > 2 and _counts(matrix[0], matrix[1:], repeats=False):
        header = ["number"] * matrix.shape[1]
        matrix = matrix[1:]
        left_out.append(f"line {lines[0][0]} (a heading)")
    header = header if len(header) == matrix.shape[1] else []
    if pairs := _paired_columns(header, matrix):
        values = matrix[:, list(pairs)] + 1j * matrix[:, list(pairs.values())]
        names = set(range(len(header))) - {*pairs, *pairs.values()}
    else:
        names |= _other_quantities(header, matrix)
        names |= {at for at, column in enumerate(matrix.T) if len(matrix) > 1 and _counts(column, matrix, bool(header))}
        values = np.delete(matrix, sorted(names), 1)
    left_out += [f"column {at + 1} (labels, an index or another quantity)" for at in sorted(names)]
    found = in_memory(values if values.imag.any() else values.real, matlab=True)
    assert isinstance(found, Variable)
    yield ("array",), replace(found, remarks=(f"Left out of {path.name}: {', '.join(left_out)}.",) if left_out else ())


def _paired_columns(header: list[str], matrix: np.ndarray) -> dict[int, int]:
    """For each column such as re0, the place of its im0."""
    places = {name: at for at, name in enumerate(header) if not matrix[:, at].imag.any()}
    others = {at: map(_spelt, imaginary_names(name)) for name, at in places.items()}
    pairs = {at: places[name] for at, names in others.items() for name in names if name in places}
    return pairs if len(pairs) > 1 else {}


def _other_quantities(header: list[str], matrix: np.ndarray) -> set[int]:
    """The columns that pandas made of its index, and real ones that are not named like any of the complex ones."""
    stems = [re.sub(r"\d+", "", name) for name in header]
    of_complex = [stem for at, stem in enumerate(stems) if matrix[:, at].imag.any()]
    numbered = len(of_complex) > 1 and len(set(of_complex)) == 1  # a table of rays has only one gain
    found = {at for at, stem in enumerate(stems) if numbered and stem != of_complex[0]}
    return found | {at for at, name in enumerate(header) if not name or name.startswith("Unnamed: ")}


def _spelt(text: str) -> str:
    for pattern, python in _SPELLINGS:
        text = pattern.sub(python, text)
    return text


def _lines(text: str) -> tuple[Lines, str | None]:
    """Those that are not empty or comments, in Python's spelling; and what separates their cells, if not spaces."""
    if not text.isascii():
        text = "\n".join(line if line.isascii() else typed.plain(line) for line in text.splitlines())
    lines = [
        (number, line.replace("'", '"').rstrip(" \t,;\x1a"))
        for number, line in enumerate(_spelt(text).splitlines(), 1)
        if line.strip(' \t,;"\x1a') and not line.lstrip().startswith(("#", "%", "sep=", "```"))
    ]
    separator = next((mark for mark in ";\t,|" if lines and mark in lines[-1][1].strip()), None)
    # Beside semicolons or tabs, a comma can only be a decimal one.
    return lines if separator == "," else [(number, line.replace(",", ".")) for number, line in lines], separator


def _cells(line: str, separator: str | None) -> list[str]:
    reader = csv.reader([line if separator else line.strip()], delimiter=separator or " ", skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _is_heading(cells: list[str], after_one: bool) -> bool:
    """It has no number; or it starts with an empty corner; or with a name, and counts the columns."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    counting = len(numbers) > 2 and numbers in ([str(base + at) for at in range(len(numbers))] for base in (0, 1))
    return not numbers or (not after_one and (not cells[0] or counting))


def _counts(values: np.ndarray, others: np.ndarray, repeats: bool) -> bool:
    """Whether ``values`` number something: they count up, or are whole numbers beside ``others`` that are not."""
    if len(values) > 2 and any((values == base + np.arange(len(values))).all() for base in (0, 1)):
        return True
    if (values != values.real.round()).any() or (others == others.round()).all():
        return False
    # A steering vector's first entry is 1, and 0 for a user without paths.
    return len(np.unique(values)) == len(values) or (repeats and abs(values).max() > 1)


def _parsed(path: Path, lines: Lines, separator: str | None, names: set[int]) -> np.ndarray:
    """The columns ``names`` hold text, and are read as zeros."""
    number, line = lines[0]

    def followed() -> Iterator[str]:
        nonlocal number, line
        for number, line in lines:
            if found := _BRACKETED.search(line):
                raise InputError(
                    f"{path}, line {number}: '{found[0]}' may be a spreadsheet's negative number; write it with its "
                    "sign, and without brackets."
                )
            yield line

    skipped: dict[int | str, Any] = dict.fromkeys(names, lambda _: 0)
    try:
        return np.loadtxt(followed(), np.complex128, None, separator, skipped, ndmin=2, quotechar='"')
    except InputError:
        raise
    except ValueError:
        cells = _cells(line, separator)
        wanted = len(_cells(lines[0][1], separator))
    for at, cell in enumerate(cells):
        if at not in names and not _NUMBER.fullmatch(cell):
            raise InputError(
                f"{path}, line {number}, column {at + 1}: '{cell[:30]}' is not a number such as 1.5-2i; correct it."
            )
    raise InputError(f"{path}, line {number} has {len(cells)} values, and those above have {wanted}; save it again.")
