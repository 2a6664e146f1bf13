"""Decides whether a run may use a folder. Evaluation and training share these rules."""

import shutil
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from mmhp.base.atomic import is_empty
from mmhp.base.errors import InputError


def claim(folder: Path, marker: str, owned: Sequence[str], resume: bool, overwrite: bool) -> bool:
    """Make the locked ``folder`` ready, and return whether it holds a run to go on with.

    Args:
        folder: the run's folder.
        marker: the file that shows a run of this kind.
        owned: patterns of all else that such a run writes. Overwriting removes these and nothing else.
        resume: whether an existing run is to be finished.
        overwrite: whether an existing run is to be replaced.
    """
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite removes it; give one of them.")
    if not (folder / marker).is_file():
        if not is_empty(folder):
            raise InputError(
                f"{folder} holds files that are not a run of this command; choose a new or empty folder with --out."
            )
        return False
    if resume:
        return True
    if not overwrite:
        raise InputError(
            f"{folder} already holds a run; choose another --out, or add --resume to finish it or "
            "--overwrite to replace it."
        )
    clear(folder, owned)
    return False


def clear(folder: Path, owned: Sequence[str]) -> None:
    """Remove all that matches the patterns ``owned`` from ``folder``."""
    for item in [item for pattern in owned for item in folder.glob(pattern)]:
        if item.is_dir() and not item.is_symlink():
            shutil.rmtree(item)
        else:
            item.unlink()


def choose(out: str | None, command: str, resume: bool) -> Path:
    """``out``, or a new folder under runs/."""
    if out:
        return Path(out).expanduser()
    if resume:
        raise InputError("--resume needs the run's folder; add --out DIR.")
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in range(1, 10_000))
    return next(path for path in names if not path.exists())


def require_same(before: dict[str, Any], now: dict[str, Any], free: Collection[str], folder: Path) -> None:
    """Refuse to go on under settings that differ, in any key but the ``free`` ones, from those ``before``."""
    changed = [key for key in before | now if key not in free and before.get(key) != now.get(key)]
    if changed:
        changes = "; ".join(f"{key} was {before.get(key)} and is now {now.get(key)}" for key in changed)
        raise InputError(f"Cannot resume {folder} with changed settings: {changes}. Restore them, or change --out.")
