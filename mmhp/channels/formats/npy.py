"""``.npy`` files, which stream, and ``.npz`` archives."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.tree import Entry
from mmhp.channels.variable import Index, Variable, check_loadable, numeric_type, to_numbers

_MAPPED_BYTES = 64 * 2**20  # mapped pages count as memory in use, so no more are mapped at once
_PICKLED = "holds pickled Python objects, which could run code and are never loaded; save a plain numeric array"


def read_npy(path: Path) -> list[Entry]:
    with path.open("rb") as file:
        shape, fortran, stored = _header(file)
        offset = file.tell()
    dtype = numeric_type(stored)
    if dtype is None:
        raise InputError(f"{path} {_PICKLED if stored.hasobject else f'holds {stored}, not numbers'}.")
    _check_length(str(path), shape, stored, path.stat().st_size - offset)

    def read(index: Index) -> np.ndarray:
        if fortran:
            return to_numbers(read_mapped(path, offset, stored, shape[::-1], index[::-1])).T
        return to_numbers(read_mapped(path, offset, stored, shape, index))

    return [(("array",), Variable("", shape, dtype, read))]


def read_npz(path: Path) -> list[Entry]:
    entries: list[Entry] = []
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            with archive.open(member) as file:
                shape, _, stored = _header(file)
                length = member.file_size - file.tell()
            name, dtype = member.filename.removesuffix(".npy"), numeric_type(stored)
            if dtype is not None:
                _check_length(f"'{name}' in {path}", shape, stored, length)
                entries.append(((name,), _member(path, name, shape, dtype)))
            else:
                entries.append(((name,), f"it {_PICKLED}" if stored.hasobject else f"it holds {stored}, not numbers"))
    return entries


def _member(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Variable:
    @functools.cache
    def load() -> np.ndarray:
        check_loadable(name, shape, dtype)
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            return to_numbers(np.lib.format.read_array(file))

    return Variable(name, shape, dtype, lambda index: load()[index])


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)


def _check_length(what: str, shape: tuple[int, ...], stored: np.dtype, length: int) -> None:
    needed = math.prod(shape) * stored.itemsize
    if length < needed or min(shape, default=0) < 0:
        raise InputError(
            f"{what} is truncated or its header is damaged: the shape {shape} needs {needed:,} bytes, and there are "
            f"{length:,}; copy or save it again."
        )


def read_mapped(
    path: Path | IO[bytes], offset: int, stored: np.dtype, shape: tuple[int, ...], index: Index
) -> np.ndarray:
    """``index`` of a C-ordered array, through one small mapping after another."""
    if math.prod(shape) * stored.itemsize <= _MAPPED_BYTES:
        return np.array(np.memmap(path, stored, "r", offset, shape)[index])
    wanted = [
        np.arange(*part.indices(size)) if isinstance(part, slice) else part
        for part, size in zip(index, shape, strict=True)
    ]
    out = np.empty([len(part) for part in wanted], stored)
    row_bytes = math.prod(shape[1:]) * stored.itemsize
    rows, span, at = wanted[0], _MAPPED_BYTES // row_bytes, 0
    while at < len(rows):
        first = int(rows[at])
        start = offset + first * row_bytes
        if not span:
            out[at] = read_mapped(path, start, stored, shape[1:], index[1:])
            at += 1
            continue
        end = int(np.searchsorted(rows, first + span))
        count = int(rows[end - 1]) - first + 1
        local = slice(None) if count == end - at else rows[at:end] - first
        out[at:end] = np.memmap(path, stored, "r", start, (count, *shape[1:]))[(local, *index[1:])]
        at = end
    return out
