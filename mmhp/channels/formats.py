"""Tells a file's format from its first bytes, and lists its numeric arrays. No pickled code is ever run."""

import contextlib
import functools
import pickle
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mmhp.base.errors import InputError
from mmhp.channels import numpy_format
from mmhp.channels.variable import Index, Variable, check_loadable, in_memory, with_stacks

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
_DEPTH = 16


def list_variables(path: Path) -> tuple[str, list[Variable]]:
    """The name of the file's format, and its numeric arrays that are not empty."""
    if not path.is_file():
        raise InputError(
            f"{path} is a folder; give one file in it."
            if path.is_dir()
            else f"There is no file {path}; check the path."
        )
    with _damage_reported(path):
        kind, found = _open(path)
    variables = [
        replace(v, read=functools.partial(_guarded_read, path, v)) for v in with_stacks([v for v in found if v.size])
    ]
    if not variables:
        raise InputError(f"{path} holds no numeric array; save the channel as a plain array of numbers.")
    return kind, variables


def _guarded_read(path: Path, variable: Variable, index: Index) -> np.ndarray:
    with _damage_reported(path):
        return variable.read(index)


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # each library has its own ways of failing on a damaged file
        detail = (str(error).splitlines() or [type(error).__name__])[0][:120]
        raise InputError(f"{path} is truncated or damaged ({detail}); copy or save it again.") from None


def _open(path: Path) -> tuple[str, list[Variable]]:
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError(f"{path} is empty; copy or save it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data; run `git lfs pull`, or download the file itself.")
    if head.startswith(b"\x93NUMPY"):
        return "NumPy array", numpy_format.read_npy(path)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            from_torch = any(name.endswith("data.pkl") for name in archive.namelist())
        return (
            ("PyTorch", _read_torch(path, mapped=True))
            if from_torch
            else ("NumPy archive", numpy_format.read_npz(path))
        )
    if any(head[start:].startswith(_HDF5) for start in (0, 512, 1024, 2048)) or head.startswith(b"MATLAB 7.3"):
        from mmhp.channels.hdf5_format import read_hdf5

        matlab = head.startswith(b"MATLAB")
        return "MAT v7.3" if matlab else "HDF5", read_hdf5(path, matlab)
    if head.startswith(b"MATLAB") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT v5–v7", _read_mat(path)
    if _OLD_TORCH in head[:32]:
        return "PyTorch", _read_torch(path, mapped=False)
    if head.startswith(b"\x80") or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{path} is a Python pickle, which could run code and is never loaded; save the array with numpy.save."
        )
    raise InputError(
        f"{path} is not a .npy, .npz, .mat (v5 to v7.3), HDF5 or .pt file, or its start is damaged; "
        "save it with numpy.save, or with save -v7 in MATLAB or Octave."
    )


def _read_mat(path: Path) -> list[Variable]:
    from scipy import io

    with path.open("rb") as file:
        for name, shape, kind in io.whosmat(file):
            if kind != "sparse":
                check_loadable(name, shape, np.dtype(np.complex64))
        with warnings.catch_warnings(action="error", category=io.matlab.MatReadWarning):
            contents = io.loadmat(file)
    return [
        found for name, value in contents.items() if not name.startswith("__") for found in _walk_mat(name, value, 0)
    ]


def _walk_mat(name: str, value: Any, depth: int) -> Iterator[Variable]:
    if (
        not isinstance(value, np.ndarray)
        or depth > _DEPTH
        or type(value).__name__ in ("MatlabOpaque", "MatlabFunction")
    ):
        return
    if not value.dtype.hasobject:
        yield from in_memory(name, value, matlab=True)
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        if value.dtype.names is None:
            yield from _walk_mat(f"{name}{{{number}}}", item, depth + 1)
        for field in value.dtype.names or ():
            yield from _walk_mat(f"{name}{f'({number})' if value.size > 1 else ''}.{field}", item[field], depth + 1)


def _read_torch(path: Path, mapped: bool) -> list[Variable]:
    try:
        contents = torch.load(path, map_location="cpu", weights_only=True, mmap=mapped)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds pickled objects other than tensors, which could run code and are never loaded; "
            "save a tensor, or a dict of tensors."
        ) from None
    return list(_walk_torch("", contents, 0))


def _walk_torch(name: str, value: Any, depth: int) -> Iterator[Variable]:
    if isinstance(value, torch.Tensor) and value.layout == torch.strided:
        check_loadable(name or "tensor", tuple(value.shape), np.dtype(np.float32))
        widened = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(value.dtype, value.dtype)
        yield from in_memory(name or "tensor", value.to(widened).numpy(force=True))
    elif isinstance(value, dict) and depth < _DEPTH:
        for key, item in value.items():
            yield from _walk_torch(f"{name}.{key}" if name else str(key), item, depth + 1)
    elif isinstance(value, list | tuple) and depth < _DEPTH:
        for number, item in enumerate(value):
            yield from _walk_torch(f"{name or 'list'}[{number}]", item, depth + 1)
