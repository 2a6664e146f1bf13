"""Reads one HDF5 dataset, whatever its storage: contiguous, chunked and compressed, or virtual."""

import contextlib
import itertools
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.mapped import read_mapped, scratch_file
from mmhp.channels.variable import Index

_SLAB_BYTES = 32 * 2**20


class Opener:
    """Holds a file open while it is read, and no longer, so that its writer may replace it in between."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._local = threading.local()

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """The open file. Nested uses in one thread share it."""
        if getattr(self._local, "file", None) is not None:
            yield self._local.file
            return
        try:
            self._local.file = h5py.File(self.path, "r")
        except OSError as error:
            if isinstance(error, BlockingIOError) or "already open" in str(error) or "unable to lock" in str(error):
                raise InputError(
                    f"{self.path} is held open by a program that writes it, or was never closed; close it there first."
                ) from None
            raise
        try:
            yield self._local.file
        finally:
            self._local.file.close()
            self._local.file = None


class Dataset:
    """``location`` is a reference or a name in the opener's file."""

    def __init__(self, opener: Opener, location: Any) -> None:
        self.opener = opener
        self.location = location
        self._unpacked: tuple[Any, np.dtype, tuple[int, ...]] | None = None
        self._checked = False

    def read(self, index: Index) -> np.ndarray:
        """The values at ``index``."""
        if self._unpacked is not None:
            return read_mapped(self._unpacked[0], 0, *self._unpacked[1:], index)
        with self.opener.opened() as file:
            node = file[self.location]
            if not self._checked:
                _check_storage(node, self.opener.path)
                self._checked = True
            if all(isinstance(part, slice) and part == slice(None) for part in index):
                return np.asarray(node[()])
            # Any scattered read of a chunked array costs whole chunks, so a large one is unpacked to disk once.
            if node.nbytes <= _SLAB_BYTES or node.chunks is None:
                return np.asarray(node[index])
            self._unpacked = (_unpack(node, self), node.dtype, node.shape)
        return self.read(index)


def _unpack(node: Any, owner: object) -> Any:
    copy = scratch_file(node.nbytes, owner)
    slab = list(node.chunks)
    for axis in reversed(range(len(slab))):  # whole chunks, as many as fit
        slab[axis] = min(node.shape[axis], slab[axis] * max(1, _SLAB_BYTES // (math.prod(slab) * node.dtype.itemsize)))
    for corner in itertools.product(*(range(0, size, step) for size, step in zip(node.shape, slab, strict=True))):
        window = tuple(slice(at, at + step) for at, step in zip(corner, slab, strict=True))
        np.memmap(copy, node.dtype, "r+", 0, node.shape)[window] = node[window]
    return copy


def _check_storage(node: Any, path: Path) -> None:
    plist = node.id.get_create_plist()
    for number, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with contextlib.suppress(ImportError):
                import hdf5plugin  # noqa: F401 (importing it registers its filters)
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{path} is compressed with the HDF5 filter {number} {name.decode(errors='replace')[:30]}, which is "
                "not installed; `pip install hdf5plugin` has the common ones, or save it with gzip."
            )
    for place in range(plist.get_external_count()):
        if not Path(name := os.fsdecode(plist.get_external(place)[0])).is_file():
            raise InputError(f"{path} keeps its values in {name}, which is not in the working folder; run from there.")
    if plist.get_layout() == h5py.h5d.VIRTUAL:
        _check_sources(node, path)


def _check_sources(node: Any, path: Path) -> None:
    """HDF5 fills in a missing part without a word."""
    for source in node.virtual_sources():
        home = Path(node.file.filename)
        named = Path(source.file_name)
        places = [home] if source.file_name == "." else [home.parent / named, named, home.parent / named.name]
        found = next((place for place in places if place.is_file()), None)
        holder: Any = Opener(found).opened() if found else contextlib.nullcontext({})
        with holder as file:
            if source.dset_name not in file:
                raise InputError(
                    f"{path} is a virtual dataset, and its part '{source.dset_name}' in {source.file_name} is missing; "
                    "put that file beside it."
                )
            _check_storage(file[source.dset_name], path)
