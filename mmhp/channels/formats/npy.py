"""``.npy`` files, which stream, and ``.npz`` archives."""

import functools
import math
import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.mapped import read_mapped
from mmhp.channels.tree import Entry
from mmhp.channels.variable import Index, Variable, check_loadable, numeric_type, to_numbers

KIND = "NumPy array"
MAGIC = b"\x93NUMPY"
_PICKLED = "holds pickled Python objects, which could run code and are never loaded; save a plain numeric array"


def read_npy(path: Path) -> tuple[str, list[Entry]]:
    """``numpy.save`` appends to an open file, and ``numpy.load`` then gives only the first array."""
    found: list[Variable | str] = []
    with path.open("rb") as file:
        while file.read(len(MAGIC)) == MAGIC:
            file.seek(-len(MAGIC), os.SEEK_CUR)
            try:
                found.append(_next_array(path, file))
            except (InputError, ValueError):
                if not found:
                    raise
                found.append("it is cut short, or does not hold numbers")
                break
    if len(found) == 1:
        return KIND, [(("array",), found[0])]
    named = {f"array{number if number > 1 else ''}": array for number, array in enumerate(found, 1)}
    arrays = [array for array in found if isinstance(array, Variable) and array.shape]
    if len(arrays) == len(found) and len({(array.shape[1:], array.dtype) for array in arrays}) == 1:
        shape = (sum(array.shape[0] for array in arrays), *arrays[0].shape[1:])
        load = functools.cache(lambda: np.concatenate([array.whole() for array in arrays]))
        named["joined"] = Variable("", shape, arrays[0].dtype, lambda index: load()[index])
    joined = " 'joined' has them all, along the first axis." if "joined" in named else ""
    remarks = (f"{path.name} holds {len(found)} arrays, saved one after another.{joined}",)
    return "NumPy arrays, one after another", [
        ((key,), replace(one, remarks=remarks) if isinstance(one, Variable) else one) for key, one in named.items()
    ]


def _next_array(path: Path, file: IO[bytes]) -> Variable:
    shape, fortran, stored = _header(file)
    offset = file.tell()
    dtype = numeric_type(stored)
    if dtype is None:
        raise InputError(f"{path} {_PICKLED if stored.hasobject else f'holds {stored}, not numbers'}.")
    _check_length(str(path), shape, stored, path.stat().st_size - offset)
    file.seek(offset + math.prod(shape) * stored.itemsize)

    def read(index: Index) -> np.ndarray:
        if fortran:
            return to_numbers(read_mapped(path, offset, stored, shape[::-1], index[::-1])).T
        return to_numbers(read_mapped(path, offset, stored, shape, index))

    return Variable("", shape, dtype, read)


def read_npz(path: Path) -> list[Entry]:
    """The arrays of NumPy's .npz archive at ``path``."""
    entries: list[Entry] = []
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            with archive.open(member) as file:
                shape, _, stored = _header(file)
                length = member.file_size - file.tell()
            name = member.filename.removesuffix(".npy")
            dtype = numeric_type(stored)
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
