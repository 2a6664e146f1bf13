"""The folder that ``mmhp leaderboard`` writes. Like a run's, it is locked, and replaced only on request."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from mmhp.base import atomic, folder
from mmhp.base.errors import InputError
from mmhp.leaderboard import suite, views
from mmhp.leaderboard.board import Board

_OWNED = (
    "table.csv",
    "table.tex",
    "table.md",
    "leaderboard.*",
    "leaderboard_*.*",
    *(f"{case}.npz" for case in suite.CASES),
)


@contextlib.contextmanager
def claimed(out: Path, overwrite: bool) -> Iterator[None]:
    """Hold ``out`` while a board is made, if it may be written there. A failure leaves no new, empty folder."""
    new_folders = [place for place in (out, *out.parents) if not place.exists()]
    with atomic.locked(out):
        used = [item for pattern in _OWNED for item in out.glob(pattern)]
        if used and not overwrite:
            raise InputError(
                f"{out} already holds {used[0].name}; choose another --out, or add --overwrite to replace its "
                "leaderboard."
            )
        try:
            yield
        except BaseException:
            if new_folders and atomic.is_empty(out):
                shutil.rmtree(out, ignore_errors=True)
                with contextlib.suppress(OSError):  # Another run may have put something there.
                    for parent in new_folders[1:]:
                        parent.rmdir()
            raise


def replace(board: Board, out: Path) -> None:
    """Write ``board`` into the claimed folder ``out``. An older board goes, but only once the new one is whole."""
    with atomic.updating(out) as draft:
        views.write(board, draft)
        folder.clear(out, _OWNED)
