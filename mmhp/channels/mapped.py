"""Arrays on disk, read a small part at a time: a file's own, or a temporary copy of one that is slow to read."""

import math
import os
import tempfile
import weakref
from pathlib import Path
from typing import IO

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.variable import Index

_MAPPED_BYTES = 64 * 2**20  # mapped pages count as memory in use, so no more are mapped at once


def scratch_file(size: int, owner: object) -> IO[bytes]:
    """A temporary file of ``size`` bytes, which lives as long as its ``owner``."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    try:
        # Taking the space now makes a full disk an error, not a fault in the mapping.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
    except OSError:
        raise InputError(
            f"Unpacking the channels needs {size / 2**30:.1f} GiB in {tempfile.gettempdir()}; free some space, or set "
            "TMPDIR."
        ) from None
    return file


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
    rows = wanted[0]
    span = _MAPPED_BYTES // row_bytes
    at = 0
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
