"""How the leaderboard's tables name its rows, and the sentences that stand round them."""

from collections.abc import Collection

from mmhp.experiment.results.rows import Row, told_mark
from mmhp.leaderboard import suite
from mmhp.leaderboard.board import Board
from mmhp.leaderboard.cases import CASES
from mmhp.leaderboard.ranking import is_marked, marks_of
from mmhp.report.wording import MARK

_AMBIGUOUS = "learned"  # the name of a scheme, and that of an estimator


def name_of(label: str) -> str:
    """What a reader sees of a row's ``label``. Files that programs read have the label itself."""
    if label == _AMBIGUOUS:
        return f"{label} (scheme)"
    return f"{label} estimator" if label.endswith(f" + {_AMBIGUOUS}") else label


def heading(board: Board) -> str:
    """The sentence that states what the cases have in common."""
    usual = max(map(board.draws, board.results))
    fewer = "".join(f" ({board.draws(case)} in {case})" for case in board.results if board.draws(case) != usual)
    computed = f" The rivals of {', '.join(board.computed)} were computed on this machine's own draws."
    return (
        f"mmhp leaderboard, version {suite.VERSION}: {usual} draws{fewer}, with the digital stage {suite.STAGE}."
        f"{computed if board.computed else ''}"
    )


def case_notes(cases: Collection[str]) -> list[str]:
    """What the titles of ``cases`` stand for."""
    usual = "There are 128 antennas, 16 users and 16 subcarriers, unless a note says otherwise."
    return [usual, *filter(None, (CASES[case].note for case in cases))]


def row_notes(board: Board, cases: Collection[str], labels: Collection[str] | None = None) -> list[str]:
    """What a reader must know of the rows with these ``labels`` in ``cases``; with None, of all rows."""
    shown = [(case, row) for case in cases for row in board.rows[case] if labels is None or row.scheme in labels]
    places: dict[tuple[str, str], dict[str, None]] = {}
    for case, row in shown:
        for remark in _remarks(case, row):
            places.setdefault(remark, {})[CASES[case].title] = None
    notes = []
    if any(" + " in row.scheme for _, row in shown):
        notes.append("After a + comes the estimator, report or scheduler that the scheme works with.")
    for (start, end), titles in places.items():
        where = f" ({', '.join(titles)})" if len(titles) < len(cases) else ""
        notes.append(start + where + end)
    return notes


def _remarks(case: str, row: Row) -> list[tuple[str, str]]:
    """Sentences on ``row``, each in two parts. Between those go the cases in which it holds."""
    found = []
    if is_marked(row):
        told = told_mark(marks_of(row) or f"keeps the digital stage {row.precoder}")
        found.append((f"{MARK} {name_of(row.scheme)} {told}", ", so it has no rank."))
    sends_unread_beams = row.readings and row.transmissions != row.readings
    if sends_unread_beams and not CASES[case].stands_alone:  # The table of such a case has a column for the beams.
        found.append((f"{name_of(row.scheme)} sends {row.transmissions} beams in all", "."))
    return found
