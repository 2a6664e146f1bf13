"""Writes named arrays as ``.npz`` or ``.mat``, one at a time, so that they need not fit in memory together."""

import contextlib
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mmhp.base.atomic import replacing
from mmhp.base.errors import InputError

MAT_BYTES = 2**31 - 1024  # MATLAB's limit on one variable of a v5 file


def check_suffix(path: Path) -> None:
    """Refuse a ``path`` that ends in neither .npz nor .mat."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"Cannot tell a format from the name {path}; end it in .npz or .mat.")


def write_arrays(path: Path, items: Iterable[tuple[str, Any]]) -> None:
    """Axes keep their order in both formats. Lists of text become cell arrays in a .mat file."""
    check_suffix(path)
    with replacing(path) as file, contextlib.ExitStack() as closing:
        archive = closing.enter_context(zipfile.ZipFile(file, "w")) if path.suffix.lower() == ".npz" else None
        for name, value in items:
            if archive is None:
                _add_to_mat(file, name, np.asarray(value))
            else:
                _add_to_npz(archive, name, np.asarray(value, order="C"))
            del value  # before the next one is made


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """What :func:`write_arrays` wrote."""
    from scipy.io import loadmat

    check_suffix(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
    try:
        if path.suffix.lower() == ".mat":
            return {name: np.array(value, order="C") for name, value in loadmat(path).items()}
        with np.load(path) as archive:
            return dict(archive)
    except PermissionError:
        raise
    except Exception:  # each library has its own ways of failing
        raise InputError(f"{path} is damaged, or mmhp did not write it; save the result again.") from None


def _add_to_npz(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    """NumPy's own writer would copy the data on its way into an archive."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
        member.write(array.reshape(-1).view(np.uint8).data)


def _add_to_mat(file: BinaryIO, name: str, array: np.ndarray) -> None:
    from scipy.io import savemat

    if array.nbytes > MAT_BYTES:
        raise InputError(
            f"'{name}' takes {array.nbytes / 2**30:.1f} GiB, and a .mat variable holds 2; use .npz, or fewer draws."
        )
    savemat(file, {name: array.astype(object) if array.dtype.kind == "U" and array.ndim else array})


def identifiers(labels: Iterable[str], joint: str = "_") -> dict[str, str]:
    """Give each label a distinct name of ASCII letters, digits and ``joint``, which is safe in MATLAB and in a path."""
    names: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"[^A-Za-z0-9]+", joint, label).strip(joint)[:40] or "scheme"
        taken = {name.lower() for name in names.values()}
        options = (stem if number == 1 else f"{stem}{joint}{number}" for number in range(1, len(names) + 2))
        names[label] = next(name for name in options if name.lower() not in taken)
    return names
