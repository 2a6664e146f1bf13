"""Writes that leave either the whole file or none, and the lock that keeps two runs out of one folder."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import filelock

from mmhp.base.errors import InputError

LOCK = ".lock"
UNFINISHED = ".unfinished"
_UPDATE = ".update"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + UNFINISHED)
    try:
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write ``text`` to ``path`` in UTF-8. A crash leaves the old file or the new one, never a part."""
    with replacing(path) as file:
        file.write(text.encode())


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold ``folder``, creating it if need be. The system frees the lock however the process ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {folder}; wait for it, or choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def is_empty(folder: Path) -> bool:
    """Whether ``folder`` holds nothing but a lock and unfinished drafts."""
    return all(item.name == LOCK or item.name.endswith(UNFINISHED) for item in folder.iterdir())


@contextlib.contextmanager
def updating(folder: Path) -> Iterator[Path]:
    """A draft folder whose files replace those of the locked ``folder``, all or none.

    One rename decides. If the process dies after it, :func:`complete_update` moves the rest.
    """
    draft = folder / (_UPDATE + UNFINISHED)
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    try:
        yield draft
        draft.rename(folder / _UPDATE)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    complete_update(folder)


def complete_update(folder: Path) -> None:
    """Finish moving the files of an update into ``folder``, if a crash interrupted that."""
    decided = folder / _UPDATE
    if decided.is_dir():
        for file in [path for path in decided.rglob("*") if path.is_file()]:
            target = folder / file.relative_to(decided)
            target.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileNotFoundError):  # a reader in another process moved it first
                file.replace(target)
        shutil.rmtree(decided, ignore_errors=True)
