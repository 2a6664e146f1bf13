"""A folder or a pattern as one source: its files are stacked along a last axis."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmhp.base.errors import InputError
from mmhp.base.shell import matches, quoted
from mmhp.channels.formats import npy
from mmhp.channels.layouts import imaginary_names
from mmhp.channels.stack import stacked
from mmhp.channels.tree import Contents
from mmhp.channels.variable import Variable

_LOOKED_AT = 256
_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".pt", ".pth", ".csv", ".tsv", ".txt", ".dat")


def files_of(path: Path) -> list[Path]:
    """The files that a folder or a pattern stands for, in natural order: user_2 comes before user_10."""
    if path.is_file():
        return [path]
    found = list(path.iterdir()) if path.is_dir() else matches(path)
    found = [item for item in found if not item.name.startswith(".") and not item.is_dir()]
    if path.is_dir():
        found = [item for item in found if item.suffix.lower() in _SUFFIXES] or found
    if not found:
        inside = f"The folder {path} holds no file; for those in its subfolders, give {quoted(f'{path}/*/*')}."
        raise InputError(inside if path.is_dir() else f"There is no file {path}; check the path.")
    return sorted(found, key=_natural)


def _natural(path: Path) -> tuple[list[int | str], Path]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", str(path).lower()))], path


def folder_contents(path: Path, files: list[Path], open_file: Callable[[Path], Contents]) -> Contents:
    """One file says what there is. The others are opened as they are read, and must agree."""
    _check_alike(path, files)
    # MATLAB and text store a user without paths as real zeros, so the first complex file sets the example.
    leading = ((file, open_file(file)) for file in files[:_LOOKED_AT])
    with_complex = (pair for pair in leading if any(v.is_complex for v in pair[1].variables))
    model, first = next(with_complex, None) or (files[0], open_file(files[0]))
    remark = f"Its last axis runs through {len(files):,} files in natural order, {files[0].name} to {files[-1].name}."
    direct = first.kind == npy.KIND  # only a header is kept of these, and any part can be read at once
    opened = functools.cache(open_file) if direct else open_file

    def stack(like: Variable) -> Variable:
        def member(place: int) -> Variable:
            return _counterpart(like, opened(files[place]), first, (files[place], model))

        # Later files may be more precise.
        widest = replace(like, dtype=np.result_type(like.dtype, np.float64))
        found = stacked(like.name, widest, member, (len(files),), slow=not direct)
        return replace(found, stacked_in=like.stacked_in, remarks=(*like.remarks, remark), member=like)

    variables = [stack(variable) for variable in first.variables if variable.size > 1]
    return Contents(f"{len(files):,} files, {first.kind}", variables, first.skipped)


def _check_alike(path: Path, files: list[Path]) -> None:
    kinds = Counter(file.suffix for file in files)
    if len(kinds) > 1 and path.is_dir():
        pattern = quoted(str(path / f"*{kinds.most_common(1)[0][0]}"))
        raise InputError(f"{path} holds files of several kinds ({', '.join(kinds)}); give a pattern such as {pattern}.")
    stems = {file.stem: file for file in files}
    if pairs := [(file, stems[name]) for file in files for name in imaginary_names(file.stem) if name in stems]:
        patterns = [quoted(str(file.with_stem(re.sub(r"\d+", "*", file.stem)))) for file in pairs[0]]
        raise InputError(f"{path} holds real and imaginary parts; give --channels {patterns[0]} --imag {patterns[1]}.")


def _counterpart(like: Variable, there: Contents, first: Contents, files: tuple[Path, Path]) -> Variable:
    """The array of the same name; or, where each file has one array, that."""
    arrays, others = ([item for item in contents.variables if item.size > 1] for contents in (there, first))
    found = next((item for item in arrays if item.name == like.name or len(arrays) == len(others) == 1), None)
    if found is None or found.shape != like.shape or found.is_complex > like.is_complex:
        raise InputError(
            f"{files[0]} holds {found or f'no array {like.name!r}'}, but {files[1].name} holds {like}; move the odd "
            "file away, or give a pattern that leaves it out."
        )
    if len(arrays) > len(others) and there.kind != first.kind:
        raise InputError(f"{files[0]} holds more arrays than {files[1].name} ({there.kind}); save it again.")
    return found
