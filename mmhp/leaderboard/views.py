"""A board as tables and as a figure."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from mmhp.base import atomic
from mmhp.experiment.results.rows import Row, to_csv, told_mark
from mmhp.leaderboard import suite
from mmhp.leaderboard.board import Board
from mmhp.leaderboard.ranking import Group, group_of, is_marked, is_shown, own_steps
from mmhp.measures.estimates import NMSE, SGCS
from mmhp.measures.kinds import Shown
from mmhp.measures.table import shown_in
from mmhp.report import curves, markup, style, wording
from mmhp.report.heat import heat_map
from mmhp.report.latex import latex
from mmhp.report.quantities import QUANTITIES
from mmhp.report.tables import Table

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
# These follow all others, because programs may read the earlier ones by their place.
_LATER_COLUMNS = ("tx_power_dbm", "estimator", *(measure.column for measure in shown_in(Shown.LEADERBOARD)))
_PAGE_INCHES = 9.6
Cases = dict[str, dict[str, Row]]  # by case and label, at one level


def heading(board: Board) -> str:
    """The sentence that states what all cases have in common."""
    computed = f" The rivals of {', '.join(board.computed)} were computed on this machine's own draws."
    return (
        f"mmhp leaderboard, version {suite.VERSION}: {board.draws} draws, 128 antennas, 16 users and 16 subcarriers, "
        f"with the digital stage {suite.STAGE}.{computed if board.computed else ''}"
    )


def _notes(board: Board, labels: Collection[str] | None = None) -> list[str]:
    marks: dict[tuple[str, str], dict[str, None]] = {}
    shown = [(case, row) for case, rows in board.rows.items() for row in rows if labels is None or row.scheme in labels]
    for case, row in shown:
        if is_marked(row):
            told = told_mark(row.advantage or f"keeps the digital stage {row.precoder}")
            marks.setdefault((row.scheme, told), {})[suite.CASES[case].title] = None
    notes = [note for case, note in suite.NOTES.items() if case in board.rows]
    if any(row.estimator for _, row in shown):
        notes.append("After a + comes the estimator or the report that the scheme works from.")
    for (label, told), cases in marks.items():
        where = f" ({', '.join(cases)})" if len(cases) < len(board.rows) else ""
        notes.append(f"{wording.MARK} {label} {told}{where}, so it has no rank.")
    sending = {row.scheme: row.transmissions for _, row in shown if row.transmissions != row.readings}
    return notes + [f"{label} sends {count} beams in all." for label, count in sending.items()]


def families(board: Board, level: int, labels: Collection[str] | None = None) -> list[Cases]:
    """The cases with exact knowledge, and those with a noisy sweep, which have further rows."""
    found: dict[bool, Cases] = {False: {}, True: {}}
    for case, rows in board.at(level).items():
        shown = [label for label in rows if is_shown(label) and (labels is None or label in labels)]
        found[suite.CASES[case].is_noisy][case] = {label: rows[label] for label in shown}
    return [cases for cases in found.values() if any(cases.values())]


def _lines(cases: Cases) -> Iterator[tuple[str, str | None]]:
    """Each group's title, and then its labels with their marks: the best on average first, and marked ones last."""
    members: dict[Group, list[str]] = {}
    every = sorted((row for rows in cases.values() for row in rows.values()), key=lambda row: row.feedback_bits or 0)
    for label, row in {row.scheme: row for row in every}.items():  # a row whose bits vary counts with the most
        members.setdefault(group_of(row), []).append(label)
    marked = {label for rows in cases.values() for label, row in rows.items() if is_marked(row)}
    for group, labels in sorted(members.items()):
        shared = [rows for rows in cases.values() if rows.keys() >= set(labels)] or list(cases.values())
        gains = {label: sum(rows[label].gain_pct for rows in shared if label in rows) for label in labels}
        yield group.title, None
        for label in sorted(labels, key=lambda label: (label in marked, -gains[label])):
            yield label + (wording.MARK if label in marked else ""), label


def _title(cases: Cases) -> str:
    levels = dict.fromkeys(wording.told(row) for rows in cases.values() for row in rows.values())
    return f"Gain (%) over hungarian at {', or with path loss at '.join(levels)}"


def _headers(cases: Cases) -> list[str]:
    return [suite.CASES[case].title.replace(" ", "\n", 1) for case in cases]


def overview(board: Board, cases: Cases, intervals: bool) -> Table:
    """The row of hungarian, which gains nothing, has its sum-rate."""

    def cell(row: Row) -> str:
        number = row.rate if row.scheme == "hungarian" else row.gain
        return format(number if intervals else number.value, ".1f" if row.scheme == "hungarian" else "+.1f")

    lines = list[list[str]]()
    stressed = []
    for text, label in _lines(cases):
        if label in board.own:
            stressed.append(len(lines))
        cells = [cell(rows[label]) if label in rows else "" for rows in cases.values()] if label else []
        lines.append(["hungarian (bit/s/Hz)" if label == "hungarian" else text, *cells])
    title = _title(cases) + (", with paired 95% intervals" if intervals else "")
    return Table(title, ["Scheme", *_headers(cases)], lines, 1, (), stressed)


def standing(board: Board, label: str) -> Table:
    """The table of the ranks of one's own row ``label``, each with its best rival."""
    found = [one for one in board.standings if one.row.scheme == label]
    measure = QUANTITIES[SGCS.column if found[0].row.feedback else NMSE.column]
    quality = [measure] if any(measure.cell(one.row) for one in found) else []
    lines = []
    for one in found:
        pairs = [" / ".join(each.cell(row) or "-" for row in (one.row, one.best)) for each in quality]
        lines.append([f"{one.case}, {wording.told(one.row)}", one.best.scheme, one.rank, f"{one.gain:+.1f}", *pairs])
    alike = " with the same design" if own_steps(found[0].row) else ""
    title = f"{label} among the rivals{alike} that use no more bits, beams and hardware"
    headers = ["Case", "Best rival", "Rank", "Gain (%)\nover it", *(f"{one.label}\nyours / its" for one in quality)]
    return Table(title, headers, lines, 2, notes=["A range of ranks is a tie, within the paired 95% intervals."])


def for_terminal(board: Board, everything: bool) -> Iterator[Table | str]:
    """One's own rows come first, with their rivals alone unless ``everything`` is asked for."""
    rivals = {name for one in board.standings for name in one.rivals}
    labels = None if everything or not board.own else {*board.own, *rivals}
    yield heading(board)
    yield from (standing(board, label) for label in board.own)
    few = len(board.results) <= 3  # more cases leave no room for the intervals
    yield from (overview(board, cases, few) for level in (0, 1) for cases in families(board, level, labels))
    if not few:
        widest = max(row.gain_ci95 for rows in board.rows.values() for row in rows if row.hardware != "digital")
        yield f"But for the digital rows, the paired 95% intervals are ± {widest:.1f} or less; --case shows them."
    yield from _notes(board, labels)
    if labels is not None:
        yield "--all shows the rest of the board."


def draw(figure: Figure, board: Board, cases: Cases) -> None:
    """Draw the gain of each row in each of ``cases`` as a heat map."""
    lines = list(_lines(cases))
    axes = figure.subplots()
    figure.set_figheight(min(0.9 + 0.135 * len(lines), _PAGE_INCHES))
    gains = [[rows[label].gain_pct if label in rows else math.nan for rows in cases.values()] for _, label in lines]
    heat_map(axes, gains, [text for text, _ in lines], _headers(cases), reach=45)
    for tick, (_, label) in zip(axes.get_yticklabels(), lines, strict=True):
        tick.set_fontweight("bold" if label is None or label in board.own else "normal")
        tick.set_color(style.OWN_COLOUR if label in board.own else "black")
    note = f"; {wording.MARK} not on its rivals' terms" if any(text.endswith(wording.MARK) for text, _ in lines) else ""
    curves.entitle(figure, None, f"{_title(cases)}; {board.draws} draws{note}")


def write(board: Board, out: Path) -> None:
    """Write the tables, the results of each case and the figures into the folder ``out``."""
    tables = [overview(board, cases, intervals=True) for level in (1, 0) for cases in families(board, level)]
    tables = [replace(table, notes=[heading(board), *_notes(board)]) for table in tables]
    standings = {(one.case, one.row.snr_db, one.row.scheme): one for one in board.standings}
    lines = []
    for case, rows in board.rows.items():
        for row in rows:
            line = {"scheme": row.scheme, "case": case} | {key: getattr(row, key) for key in _COLUMNS}
            line |= {"group": group_of(row).title, "own": row.scheme in board.own, "suite_version": suite.VERSION}
            if board.own:
                one = standings.get((case, row.snr_db, row.scheme))
                ranked = (one.rank, one.best.scheme, *one.gain) if one else (None,) * 4
                line |= zip(("rank", "rival", "rival_gain_pct", "rival_gain_ci95"), ranked, strict=True)
            lines.append(line | {key: getattr(row, key) for key in _LATER_COLUMNS})
    atomic.write_text(out / "table.csv", to_csv(lines))
    atomic.write_text(out / "table.tex", "\n".join(map(latex, tables)))
    atomic.write_text(out / "table.md", "\n".join(map(markup.markdown, tables)))
    for case, result in board.results.items():
        result.save(out / f"{case}.npz")
    for name, cases in zip(("leaderboard", "leaderboard_noisy"), families(board, 1), strict=False):
        with style.drawing(out / name, style.SIZES["one-column" if len(cases) == 1 else "two-column"]) as figure:
            draw(figure, board, cases)
