"""Decides whether a run may use a folder. Evaluation and training share these rules."""

import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

from mmhp.base.atomic import is_empty
from mmhp.base.errors import InputError
from mmhp.base.settings_file import Model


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
    for item in [item for pattern in owned for item in folder.glob(pattern)]:
        if item.is_dir() and not item.is_symlink():
            shutil.rmtree(item)
        else:
            item.unlink()
    return False


def require_same(stored: Model, given: Model, free: Collection[str], folder: Path) -> None:
    """Refuse to resume under settings that differ, in any key but the ``free`` ones, from those ``stored``."""
    before, now = stored.model_dump(mode="json"), given.model_dump(mode="json")
    changes = [
        f"{key} was {before[key]} and is now {now[key]}" for key in now if key not in free and before[key] != now[key]
    ]
    if changes:
        raise InputError(
            f"Cannot resume {folder} with changed settings: {'; '.join(changes)}. "
            "Restore them, or choose another --out."
        )
