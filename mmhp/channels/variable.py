"""One numeric array in a file, read in parts."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmhp.base import limits
from mmhp.base.errors import InputError

# One entry for each axis. At most one is an array: rising indices, without repeats.
Index = tuple[slice | np.ndarray, ...]


@dataclass(frozen=True)
class Variable:
    """``shape`` is as the tool that wrote the file shows it. ``matlab`` marks that trailing 1s were dropped."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    matlab: bool = False
    stacked_in: str | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def dimensions(self) -> str:
        return "×".join(map(str, self.shape)) or "scalar"

    def __str__(self) -> str:
        return f"{self.name} ({self.dimensions}, {'complex' if self.is_complex else 'real'})"

    def whole(self) -> np.ndarray:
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
    parts, dtype = _parts(block.dtype), numeric_type(block.dtype)
    if not parts:
        return block.astype(dtype, copy=False)
    return join_parts(block[parts[0]], block[parts[1]])


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = real.astype(np.result_type(real.dtype, imag.dtype, np.complex64))
    joined.imag = imag
    return joined


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in (("real", "imag"), ("r", "i"), ("re", "im")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def in_memory(name: str, array: np.ndarray, matlab: bool = False) -> list[Variable]:
    """``array`` as a variable, or nothing if it is not numeric."""
    dtype = numeric_type(array.dtype)
    return [] if dtype is None else [Variable(name, array.shape, dtype, lambda index: to_numbers(array[index]), matlab)]


def check_loadable(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    size = math.prod(shape) * dtype.itemsize
    if size > limits.LOADED_BYTES:
        raise InputError(
            f"'{name}' claims the shape {shape}, or {size / 2**30:,.0f} GiB, beyond the limit of "
            f"{limits.LOADED_BYTES // 2**30} GiB for one array held whole; "
            "if that is right, save it as .npy or HDF5, which stream."
        )


def with_stacks(variables: list[Variable]) -> list[Variable]:
    """Add ``c{:}`` for the cells ``c{1}``, ``c{2}``… of one shape (likewise ``s(:).h``), stacked on a new last axis."""
    groups: dict[str, list[Variable]] = defaultdict(list)
    for variable in variables:
        for match in re.finditer(r"(?<=[{(\[])\d+(?=[})\]])", variable.name):
            groups[f"{variable.name[: match.start()]}:{variable.name[match.end() :]}"].append(variable)
    stacks = []
    homes: dict[str, str] = {}
    for name, members in groups.items():
        if len(members) > 1 and len({member.shape for member in members}) == 1:
            stacks.append(_stack(name, members))
            homes |= {member.name: name for member in members}
    return [Variable(v.name, v.shape, v.dtype, v.read, v.matlab, homes.get(v.name)) for v in variables] + stacks


def _stack(name: str, members: list[Variable]) -> Variable:
    dtype = np.result_type(*{member.dtype for member in members})

    def read(index: Index) -> np.ndarray:
        return np.stack([members[i].read(index[:-1]) for i in np.arange(len(members))[index[-1]]], -1, dtype=dtype)

    return Variable(name, (*members[0].shape, len(members)), dtype, read, members[0].matlab)
