"""Files of ``torch.save``, through its loader that runs no code."""

import pickle
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mmhp.base.errors import InputError
from mmhp.channels.tree import DEPTH, Entry, Item, Steps, field
from mmhp.channels.variable import check_loadable, in_memory


class _Type:
    """Stands in for ``numpy.dtype``. NumPy's own constructors are not safe on a crafted file, so none is called."""

    def __init__(self, code: str, *_: Any) -> None:
        self.code = code if re.fullmatch(r"[iufc]\d+", code) else None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = self.code and f"{'>' if state[1] == '>' else '<'}{self.code}"


class _Numbers:
    """Stands in for a NumPy number or array. Anything but plain numbers gives None."""

    values: np.ndarray | None = None

    def __init__(self, kind: Any, raw: Any, *_: Any) -> None:
        if isinstance(kind, _Type):  # a number; an array's values follow as its state
            self.__setstate__((1, (), kind, False, raw))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, kind, fortran, raw = state
        if kind.code and isinstance(raw, bytes):
            self.values = np.frombuffer(raw, kind.code).reshape(shape, order="F" if fortran else "C")


_STAND_INS: list[Any] = [
    (_Type, "numpy.dtype"),
    (_Numbers, "numpy.ndarray"),
    *(
        (_Numbers, f"numpy.{core}.multiarray.{name}")
        for core in ("core", "_core")
        for name in ("scalar", "_reconstruct")
    ),
]


def read_torch(path: Path, zipped: bool) -> Iterator[Entry]:
    """The tensors in a file of ``torch.save``. No pickled code is run."""
    try:
        with torch.serialization.safe_globals(_STAND_INS):
            contents = torch.load(path, map_location="cpu", weights_only=True, mmap=zipped)
    except pickle.UnpicklingError:
        if (protocol := _protocol(path, zipped)) > 3:
            raise InputError(
                f"{path} was saved with pickle protocol {protocol}, which torch's safe loader does not read; "
                "save it again with plain torch.save(tensor, path), or with numpy.save."
            ) from None
        raise InputError(
            f"{path} holds pickled objects other than tensors, which could run code and are never loaded; "
            "save a tensor, or a dict of tensors."
        ) from None
    yield from _walk((), contents)


def _protocol(path: Path, zipped: bool) -> int:
    if not zipped:
        with path.open("rb") as file:
            return file.read(2)[1]
    with zipfile.ZipFile(path) as archive:
        return archive.open(next(name for name in archive.namelist() if name.endswith("data.pkl"))).read(2)[1]


def to_numpy(tensor: torch.Tensor) -> np.ndarray:
    """``tensor`` as an array. A precision that NumPy lacks is widened."""
    check_loadable("tensor", tuple(tensor.shape), np.dtype(np.float32))
    widened = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(tensor.dtype, tensor.dtype)
    return tensor.to_dense().to(widened).numpy(force=True)


def _walk(steps: Steps, value: Any) -> Iterator[Entry]:
    if isinstance(value, torch.Tensor):
        yield steps or ("tensor",), in_memory(to_numpy(value))
    elif isinstance(value, _Numbers):
        found = "it holds text or pickled objects" if value.values is None else in_memory(value.values)
        yield steps or ("array",), found
    elif len(steps) > DEPTH:
        yield steps, "it is nested too deeply"
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _walk(field(steps, str(key)), item)
    elif isinstance(value, list | tuple):
        for at, item in enumerate(value):
            yield from _walk((*(steps or ("list",)), Item("[]", (len(value),), at)), item)
    else:
        yield steps or ("value",), f"it is a Python {type(value).__name__}, not a tensor"
