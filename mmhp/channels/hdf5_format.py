"""HDF5 files, and MAT v7.3 files, which are HDF5 with reversed axes. Both stream."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mmhp.channels.variable import Index, Variable, numeric_type, to_numbers

_DEPTH = 16
_CELLS = 10_000_000


def read_hdf5(path: Path, matlab: bool) -> list[Variable]:
    with h5py.File(path, "r") as file:
        return list(_walk(path, file, "", matlab, ()))


def _walk(path: Path, node: Any, name: str, matlab: bool, above: tuple[Any, ...]) -> Iterator[Variable]:
    if len(above) > _DEPTH or node.id in above:
        return
    above, kind = (*above, node.id), _matlab_class(node)
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return
        for key in node:
            if key.startswith("#") or not isinstance(node.get(key, getlink=True), h5py.HardLink):
                continue
            child = node[key]
            if matlab and _holds_references(child) and not _matlab_class(child):  # a field of a struct array
                for number, item in _referenced(child):
                    yield from _walk(path, item, f"{name}({number}).{key}", matlab, above)
            else:
                yield from _walk(path, child, f"{name}{'.' if matlab else '/'}{key}" if name else key, matlab, above)
    elif _holds_references(node):
        for number, item in _referenced(node) if matlab else ():
            yield from _walk(path, item, f"{name}{{{number}}}", matlab, above)
    elif isinstance(node, h5py.Dataset) and node.shape is not None and kind not in ("char", "logical"):
        dtype = numeric_type(node.dtype)
        if dtype is not None and not {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
            yield _variable(path, node.name, name, node.shape[::-1] if matlab else node.shape, dtype, matlab)


def _variable(path: Path, location: str, name: str, shape: tuple[int, ...], dtype: np.dtype, matlab: bool) -> Variable:
    def read(index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            block = to_numbers(np.asarray(file[location][index[::-1] if matlab else index]))
        return block.T if matlab else block

    return Variable(name, shape, dtype, read, matlab)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _referenced(node: Any) -> Iterator[tuple[int, Any]]:
    """The items of a cell, with MATLAB's linear indices."""
    if node.size <= _CELLS:
        yield from ((number, node.file[ref]) for number, ref in enumerate(node[()].ravel(), 1) if ref)
