"""Files of ``torch.save``, through its loader that runs no code."""

import pickle
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mmhp.base.errors import InputError
from mmhp.channels.tree import DEPTH, Entry, Item, Steps, field
from mmhp.channels.variable import check_loadable, in_memory


def read_torch(path: Path, zipped: bool) -> Iterator[Entry]:
    try:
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


def _walk(steps: Steps, value: Any) -> Iterator[Entry]:
    if isinstance(value, torch.Tensor):
        check_loadable("tensor", tuple(value.shape), np.dtype(np.float32))
        widened = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(value.dtype, value.dtype)
        yield steps or ("tensor",), in_memory(value.to_dense().to(widened).numpy(force=True))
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
