"""One numeric array in a file, read in parts."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmhp.base import limits
from mmhp.base.errors import InputError

# One entry for each axis. At most one is an array: rising indices, without repeats.
Index = tuple[slice | np.ndarray, ...]


@dataclass(frozen=True)
class Variable:
    """``shape`` is as the tool that wrote the file shows it.

    Attributes:
        matlab: whether trailing axes of size 1 were dropped.
        stacked_in: the name of the stack of cells that holds it.
        cell_axes: of a stack, how many of its last axes run along cells.
        flat: the same stack with those as one axis, in MATLAB's linear order.
        member: of a folder's stack, the array of one file.
        remarks: what a run must say of how it was read, in sentences.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    matlab: bool = False
    stacked_in: str | None = None
    cell_axes: int = 0
    flat: "Variable | None" = None
    remarks: tuple[str, ...] = ()
    member: "Variable | None" = None

    @property
    def size(self) -> int:
        """The number of its values."""
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        """Whether its values are complex."""
        return self.dtype.kind == "c"

    @property
    def dimensions(self) -> str:
        """Its shape as text, such as "16×128"."""
        return "×".join(map(str, self.shape)) or "scalar"

    def __str__(self) -> str:
        return f"{self.name} ({self.dimensions}, {'complex' if self.is_complex else 'real'})"

    def whole(self) -> np.ndarray:
        """All its values, in memory."""
        check_loadable(self.name, self.shape, self.dtype)
        return self.read((slice(None),) * len(self.shape))


def numeric_type(dtype: np.dtype) -> np.dtype | None:
    """The native type in which values of ``dtype`` are handed on; None if they are not numbers."""
    parts = _parts(dtype)
    if parts:
        return np.result_type(dtype[parts[0]].newbyteorder("="), np.complex64)
    return dtype.newbyteorder("=") if dtype.kind in "iufc" else None


def to_numbers(block: np.ndarray) -> np.ndarray:
    """``block`` in its :func:`numeric_type`."""
    parts = _parts(block.dtype)
    dtype = numeric_type(block.dtype)
    if not parts:
        return block.astype(dtype, copy=False)
    return join_parts(block[parts[0]], block[parts[1]])


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + j·imag, in a complex type that holds both."""
    joined = real.astype(np.result_type(real.dtype, imag.dtype, np.complex64))
    joined.imag = imag
    return joined


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def in_memory(array: np.ndarray, matlab: bool = False) -> Variable | str:
    """``array`` as a variable that has no name yet, or why it cannot be one."""
    dtype = numeric_type(array.dtype)
    if dtype is None:
        return "it is text" if array.dtype.kind in "US" else f"it holds {array.dtype}, not numbers"
    return Variable("", array.shape, dtype, lambda index: to_numbers(array[index]), matlab)


def from_sparse(matrix: Any) -> Variable | str:
    """A SciPy sparse matrix, of which only the part that is read becomes dense."""
    rows = functools.cache(matrix.tocsr)
    dtype = numeric_type(matrix.dtype)
    if dtype is None:
        return "it is logical"
    return Variable("", matrix.shape, dtype, lambda index: rows()[index[0]][:, index[1]].toarray(), matlab=True)


def check_loadable(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an array that is too large to be held in memory whole."""
    size = math.prod(shape) * dtype.itemsize
    if size > limits.LOADED_BYTES:
        raise InputError(
            f"'{name}' claims the shape {shape}, or {size / 2**30:,.0f} GiB, beyond the limit of "
            f"{limits.LOADED_BYTES // 2**30} GiB for one array held whole; "
            "if that is right, save it as .npy or HDF5, which stream."
        )
