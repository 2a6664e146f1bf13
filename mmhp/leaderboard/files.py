"""The folder that ``mmhp leaderboard`` writes. Like a run's, it is locked, and replaced only on request."""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmhp.base import atomic, folder
from mmhp.base.errors import InputError
from mmhp.experiment.results.rows import to_csv
from mmhp.leaderboard import overview, suite, wording
from mmhp.leaderboard.board import HIGHER, LEVELS, Board
from mmhp.leaderboard.cases import CASES
from mmhp.leaderboard.ranking import group_of
from mmhp.measures.kinds import Shown
from mmhp.measures.table import shown_in
from mmhp.report import markup, style
from mmhp.report.latex import latex

_COLUMNS = (
    "snr_db",
    "observes",
    "hardware",
    "precoder",
    "feedback",
    "feedback_bits",
    "draws",
    "sum_rate",
    "ci95",
    "gain_pct",
    "gain_ci95",
    "gain_over",
    "method",
    "advantage",
)
_OF_A_RANK = ("rank", "rival", "rival_gain_pct", "rival_gain_ci95")
# These follow all others, because programs may read the earlier ones by their place.
_LATER_COLUMNS = (
    "tx_power_dbm",
    "estimator",
    *(measure.column for measure in shown_in(Shown.LEADERBOARD)),
    "scheduler",
    "transmissions",
    *dict.fromkeys(one.column for case in CASES.values() for one in (case.measure, *case.beside)),
)
_OWNED = (
    "table.csv",
    "table.tex",
    "table.md",
    "leaderboard.*",
    "leaderboard_*.*",
    *(f"{case}.npz" for case in CASES),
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
        _write(board, draft)
        folder.clear(out, _OWNED)


def _write(board: Board, out: Path) -> None:
    """Write the tables, the results of each case and the figures into the folder ``out``."""
    tables = []
    for level in reversed(LEVELS):
        for cases in overview.families(board, level).values():
            notes = [wording.heading(board), *wording.case_notes(cases), *wording.row_notes(board, cases)]
            tables.append(dataclasses.replace(overview.table(board, cases, intervals=True), notes=notes))
    atomic.write_text(out / "table.csv", to_csv(_lines(board)))
    atomic.write_text(out / "table.tex", "\n".join(map(latex, tables)))
    atomic.write_text(out / "table.md", "\n".join(map(markup.markdown, tables)))
    for case, result in board.results.items():
        result.save(out / f"{case}.npz")
    for place, (family, cases) in enumerate(overview.families(board, HIGHER).items()):
        name = f"leaderboard_{family}" if place else "leaderboard"
        with style.drawing(out / name, overview.size_of(board, cases)) as figure:
            overview.draw(figure, board, cases)


def _lines(board: Board) -> Iterator[dict[str, Any]]:
    """The lines of ``table.csv``. The gains that follow ``ranked_by``, and a rival's, are in that measure."""
    standings = {(one.case, one.row.snr_db, one.row.scheme): one for one in board.standings}
    for case, rows in board.rows.items():
        for row in rows:
            line = {"scheme": row.scheme, "case": case} | {key: getattr(row, key) for key in _COLUMNS}
            line |= {"group": group_of(row).title, "own": row.scheme in board.own, "suite_version": suite.VERSION}
            if board.own:
                one = standings.get((case, row.snr_db, row.scheme))
                ranked = (one.rank, one.best.scheme, *one.gain) if one else (None,) * len(_OF_A_RANK)
                line |= zip(_OF_A_RANK, ranked, strict=True)
            line |= {key: getattr(row, key) for key in _LATER_COLUMNS}
            gain = board.gain(case, row)
            yield line | {
                "ranked_by": CASES[case].measure.column,
                "ranked_gain_pct": gain.value,
                "ranked_gain_ci95": gain.ci95,
            }
