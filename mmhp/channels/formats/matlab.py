"""MAT files of versions 4 to 7, through SciPy. Each variable is read by itself, so an odd one spoils no other."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io as scipy_io, sparse

from mmhp.base.errors import InputError
from mmhp.channels.tree import DEPTH, EMPTY, Entry, Item, Steps, field
from mmhp.channels.variable import check_loadable, from_sparse, in_memory

_HEADER = 128


def is_version_4(head: bytes) -> bool:
    """Whether a file is a MAT file of version 4, which has no signature, but starts with five small integers and a
    name.
    """
    for order in "<>" if len(head) > 21 else "":
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20])
        name = head[20 : 20 + length] if 1 < length < 256 else b""
        if (
            0 <= kind < 2000
            and min(rows, columns) >= 0
            and imaginary in (0, 1)
            and name[:1].isalpha()
            and name[-1] == 0
        ):
            return True
    return False


def read_version_4(path: Path) -> Iterator[Entry]:
    """The variables of a MAT file of version 4."""
    with path.open("rb") as file:
        yield from _read(file)


def read_version_5(path: Path) -> Iterator[Entry]:
    """The variables of a MAT file of the versions 5 to 7."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        number = 0
        if len(header) < _HEADER:
            raise EOFError("its header is cut short")
        while (tag := file.read(8)).strip(b"\0"):
            length = struct.unpack("<2I" if header[-2:] == b"IM" else ">2I", tag)[1]
            if file.tell() + length > path.stat().st_size:
                raise EOFError("a variable runs past its end")
            number += 1
            try:
                yield from _read(io.BytesIO(b"".join([header, tag, file.read(length)])))
            except (InputError, zlib.error, OSError, MemoryError):
                raise
            except Exception as error:  # SciPy has many ways of failing on a class that it does not know
                yield (f"variable {number}",), f"it could not be decoded ({str(error)[:60]})"


def _read(file: Any) -> Iterator[Entry]:
    try:
        listed = scipy_io.whosmat(file)
    except TypeError:  # an object has no shape
        listed = []
    for name, shape, kind in listed:
        if kind != "sparse":
            check_loadable(name, shape, np.dtype(np.complex64))
    for name, value in scipy_io.loadmat(file).items():
        if isinstance(value, scipy_io.matlab.MatlabOpaque):
            name = _text(value[0][0]) or name
        if not name.startswith("__"):
            yield from _walk((name,), value)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else ""


def _walk(steps: Steps, value: Any) -> Iterator[Entry]:
    if isinstance(value, scipy_io.matlab.MatlabOpaque):
        yield steps, f"it is a MATLAB {_text(value[0][2]) or 'object'}"
    elif isinstance(value, scipy_io.matlab.MatlabFunction):
        yield steps, "it is a function handle"
    elif sparse.issparse(value):
        yield steps, from_sparse(value)
    elif not isinstance(value, np.ndarray) or not value.size:
        yield steps, "it is text" if isinstance(value, np.ndarray) and value.dtype.kind == "U" else EMPTY
    elif len(steps) > DEPTH:
        yield steps, "it is nested too deeply"
    elif not value.dtype.hasobject:
        yield steps, in_memory(value, matlab=True)
    else:
        for at, item in enumerate(value.ravel(order="F")):
            if value.dtype.names is None:
                yield from _walk((*steps, Item("{}", value.shape, at)), item)
            for name in value.dtype.names or ():
                inside = (*steps, Item("()", value.shape, at)) if value.size > 1 else steps
                yield from _walk(field(inside, name), item[name])
