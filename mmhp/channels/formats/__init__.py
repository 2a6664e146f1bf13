"""Tells a file's format from its first bytes, and lists what it holds. No pickled code is ever run."""

import contextlib
import functools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base.errors import InputError, canonical
from mmhp.base.settings_file import decode
from mmhp.channels.formats import npy
from mmhp.channels.tree import Contents, Entry, gathered
from mmhp.channels.variable import Index, Variable

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
_PACKED = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
    b"(\xb5/\xfd": "Zstandard",
}
_SCENARIO = re.compile(r"(power|aod_az|delay|phase)_t\d+_tx\d+_r\d+\.\w+|.*\.(CIR|DoD|DoA)\.mat")
_SCENARIO_ADVICE = (
    "a DeepMIMO scenario, which holds rays and no channels yet; compute them with "
    "deepmimo.load(...).compute_channels(), save that array with numpy.save, and give it with --layout deepmimo"
)
_TEXT_BYTES = 2**30
Holder = Callable[[], AbstractContextManager[Any]]


def refuse_scenario(path: Path, files: list[Path]) -> None:
    """Refuse the files of a DeepMIMO scenario, which hold rays and no channel yet."""
    if any(_SCENARIO.fullmatch(file.name) for file in files):
        raise InputError(f"{path} is {'part of ' if path.is_file() else ''}{_SCENARIO_ADVICE}.")


def file_contents(path: Path, wanted: Iterable[str] = ()) -> Contents:
    """The file's numeric arrays and what else it holds. Given ``wanted`` names, other fields may be left out."""
    with _damage_reported(path):
        contents, hold = _open(path, [canonical(name) for name in wanted])

    def guarded(variable: Variable) -> Variable:
        flat = variable.flat and guarded(variable.flat)
        return replace(variable, read=functools.partial(_guarded_read, path, hold, variable), flat=flat)

    return replace(contents, variables=list(map(guarded, contents.variables)))


def _guarded_read(path: Path, hold: Holder, variable: Variable, index: Index) -> np.ndarray:
    with _damage_reported(path), hold():
        return variable.read(index)


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries' remarks on old headers and the like
            yield
    except (InputError, PermissionError, MemoryError, FileNotFoundError):
        raise
    except Exception as error:  # each library has its own ways of failing on a damaged file
        detail = (str(error).splitlines() or [type(error).__name__])[0][:120]
        raise InputError(f"{path} is truncated or damaged ({detail}); copy or save it again.") from None


def _open(path: Path, wanted: list[str]) -> tuple[Contents, Holder]:
    with path.open("rb") as file:
        head = file.read(4096)
        size = path.stat().st_size
        # HDF5 may start after a user block of any power of two from 512 bytes on.
        starts = [0, *(2**power for power in range(9, size.bit_length()))]
        hdf5 = any(file.seek(start) == start and file.read(8) == _HDF5 for start in starts)
    if (hdf5 and not head.startswith((b"PK", npy.MAGIC, b"MATLAB 5"))) or head.startswith(b"MATLAB 7.3"):
        from mmhp.channels.formats.hdf5 import Walker
        from mmhp.channels.formats.hdf5_storage import Opener

        opener = Opener(path)
        from_matlab = head.startswith(b"MATLAB")
        walker = Walker(opener, from_matlab, lambda key: not wanted or any(canonical(key) in name for name in wanted))
        entries = list(walker.entries())
        return gathered(walker.kind, entries, slow=True), opener.opened
    return gathered(*_read(path, head)), contextlib.nullcontext


def _read(path: Path, head: bytes) -> tuple[str, Iterable[Entry]]:
    from mmhp.channels.formats import matlab, pytorch

    if not head:
        raise InputError(f"{path} is empty; copy or save it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data; run `git lfs pull`, or download the file itself.")
    if head.startswith(npy.MAGIC):
        return npy.read_npy(path)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            return "PyTorch", pytorch.read_torch(path, zipped=True)
        if names and not any(name.endswith(".npy") for name in names):
            _refuse_archive(path, names)
        return "NumPy archive", npy.read_npz(path)
    if head.startswith(b"MATLAB") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT v5–v7", matlab.read_version_5(path)
    if _OLD_TORCH in head[:48]:
        return "PyTorch", pytorch.read_torch(path, zipped=False)
    if matlab.is_version_4(head):
        return "MAT v4", matlab.read_version_4(path)
    if head.startswith(b"\x80") or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{path} is a Python pickle, which could run code and is never loaded; save the array with numpy.save."
        )
    tar = "tar" if head[257:262] == b"ustar" else None
    packer = next((name for mark, name in _PACKED.items() if head.startswith(mark)), tar)
    if packer is not None:
        raise InputError(f"{path} is packed with {packer}; unpack it, and give the file that it holds.")
    if head.startswith(b"Octave-1-"):
        raise InputError(f"{path} is in Octave's own binary format; save it again with save -v7.")
    return _read_text(path, head)


def _refuse_archive(path: Path, names: list[str]) -> None:
    refuse_scenario(path, list(map(Path, names)))
    if "[Content_Types].xml" in names:
        raise InputError(f"{path} is an Office document; save the sheet as CSV.")
    listed = ", ".join([*names[:3], "…"] if len(names) > 3 else names)
    raise InputError(f"{path} is a zip archive of {listed}; unzip it, and give the file itself.")


def _read_text(path: Path, head: bytes) -> tuple[str, Iterable[Entry]]:
    from mmhp.channels.formats import octave_text, text

    sample = head.replace(b"\0", b"")
    has_controls = re.search(rb"[\x01-\x08\x0e-\x11\x15-\x19]", sample)
    legible = len(sample) > len(head) // 5 and not has_controls and re.search(rb"\d", sample)
    if not legible or sample.lstrip().startswith(b"<"):
        raise InputError(
            f"{path} is not a .npy, .npz, .mat, HDF5, .pt or text file of numbers, or its start is damaged; "
            "save it with numpy.save, or with save -v7 in MATLAB or Octave."
        )
    if path.stat().st_size > _TEXT_BYTES:
        raise InputError(f"{path} is over 1 GiB of text; save it as .npy or HDF5, which stream.")
    content = decode(path.read_bytes(), path)
    if octave_text.is_octave_text(content):
        return "Octave text", octave_text.read_octave_text(content)
    return "Text", text.read_text(path, content)
