"""A board as tables and as a figure."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from mmhp.base import atomic
from mmhp.experiment.results.rows import Row, to_csv, told_mark
from mmhp.leaderboard import suite
from mmhp.leaderboard.board import Board, group_of
from mmhp.report import markup, style, wording
from mmhp.report.latex import latex
from mmhp.report.tables import Table

_COLUMNS = (
    *("snr_db", "observes", "hardware", "precoder", "feedback", "feedback_bits", "draws", "sum_rate", "ci95"),
    *("gain_pct", "gain_ci95", "gain_over", "method", "advantage"),
)
_COLOUR = "#1B4F72"


def heading(board: Board) -> str:
    computed = f" The rivals of {', '.join(board.computed)} were computed on this machine's own draws."
    return (
        f"mmhp leaderboard, version {suite.VERSION}: {board.draws} draws, 128 antennas, 16 users and 16 subcarriers, "
        f"behind {suite.STAGE}.{computed if board.computed else ''}"
    )


def _marked(row: Row) -> bool:
    return bool(row.advantage) or row.precoder not in (suite.STAGE, "")


def _notes(board: Board) -> list[str]:
    marks: dict[tuple[str, str], dict[str, None]] = {}
    for case, rows in board.rows.items():
        for row in filter(_marked, rows):
            told = told_mark(row.advantage or f"keeps the digital stage {row.precoder}")
            marks.setdefault((row.scheme, told), {})[suite.CASES[case].title] = None
    notes = [
        f"{wording.MARK} {label} {told}" + (f" ({', '.join(cases)})." if len(cases) < len(board.rows) else ".")
        for (label, told), cases in marks.items()
    ]
    rows = [row for rows in board.rows.values() for row in rows if row.transmissions != row.readings]
    notes += dict.fromkeys(f"{row.scheme} sends {row.transmissions} beams in all." for row in rows)
    return [suite.PRACTICE, *notes] if "umi-practice" in board.rows else notes


def overview(board: Board, snr_db: float, intervals: bool) -> Table:
    """Every scheme's gain in every case. The row of hungarian, which gains nothing, has its sum-rate."""
    cases, lines, stressed = board.at(snr_db), list[list[str]](), []

    def cell(row: Row | None) -> str:
        if row is None:
            return ""
        number = row.rate if row.scheme == "hungarian" else row.gain
        return format(number if intervals else number.value, ".1f" if row.scheme == "hungarian" else "+.1f")

    for title, labels in board.groups(snr_db).items():
        lines.append([title])
        for label in labels:
            if label in board.own:
                stressed.append(len(lines))
            mark = wording.MARK if any(label in rows and _marked(rows[label]) for rows in cases.values()) else ""
            name = "hungarian (bit/s/Hz)" if label == "hungarian" else label + mark
            lines.append([name, *(cell(rows.get(label)) for rows in cases.values())])
    title = f"Gain (%) over hungarian at {snr_db:g} dB" + (", with paired 95% intervals" if intervals else "")
    headers = [suite.CASES[case].title.replace(" ", "\n", 1) for case in cases]
    return Table(title, ["Scheme", *headers], lines, 1, (), stressed)


def standing(board: Board, label: str) -> Table:
    found = board.standings(label)
    lines = [
        [one.case, one.rival, f"{one.row.snr_db:g}", one.rank, f"{one.gain:+.1f}", f"{one.row.gain:+.1f}"]
        for one in found
    ]
    title = f"{label} in its group ({group_of(found[0].row).title.lower()}), with paired 95% intervals"
    return Table(title, ["Case", "Best rival", "dB", "Rank", "Gain (%)\nover it", "Over\nhungarian"], lines, 2)


def for_terminal(board: Board) -> Iterator[Table | str]:
    few = len(board.results) <= 3  # more cases leave no room for the intervals
    yield heading(board)
    yield from (overview(board, snr_db, few) for snr_db in suite.SNR_DB)
    if not few:
        widest = max(row.gain_ci95 for rows in board.rows.values() for row in rows if row.hardware != "digital")
        yield f"But for the digital rows, the paired 95% intervals are ± {widest:.1f} or less; --case shows them."
    yield from _notes(board)
    yield from (standing(board, label) for label in board.own)


def draw(figure: Figure, board: Board, snr_db: float) -> None:
    """A panel for each case, and a line for each scheme."""
    cases, groups = board.at(snr_db), board.groups(snr_db)
    lines = [line for title, labels in groups.items() for line in (None, *labels)]
    figure.set_figheight(0.85 + 0.125 * len(lines))
    panels = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    for axes, (case, rows) in zip(panels, cases.items(), strict=True):
        for place, label in enumerate(lines):
            if label is None:
                axes.axhspan(place - 0.5, place + 0.5, color="0.92", linewidth=0)
            elif label in rows:
                row, own = rows[label], label in board.own
                colour = style.OWN_COLOUR if own else _COLOUR
                axes.barh(place, row.gain_pct, 0.7, xerr=row.gain_ci95, color=colour, error_kw={"elinewidth": 0.5})
                # The number stands on the bar's free side.
                side = {"xytext": (-2, 0), "ha": "right"} if row.gain_pct >= 0 else {"xytext": (2, 0), "ha": "left"}
                text = f"{row.gain_pct:+.1f}".replace("-", "−") if label != "hungarian" else "0"
                look = {
                    "fontsize": 6,
                    "color": style.OWN_COLOUR if own else "0.2",
                    "fontweight": "bold" if own else None,
                }
                axes.annotate(text, (0, place), textcoords="offset points", va="center", **side, **look)
        # A digital row's bar may run off the scale. Its number still shows.
        reach = 1.1 * max(abs(row.gain_pct) for row in rows.values() if row.hardware != "digital")
        axes.set_xlim(-reach, reach)
        axes.axvline(0, color="0.3", linewidth=0.5)
        axes.set_title(suite.CASES[case].title)
        axes.grid(False)
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False, labelsize=6.5)
        axes.locator_params("x", nbins=3)
    titles = iter(groups)
    marked = {label for rows in cases.values() for label, row in rows.items() if _marked(row)}
    names = [next(titles) if label is None else label + (wording.MARK if label in marked else "") for label in lines]
    panels[0].set_yticks(range(len(lines)), names)
    panels[0].set_ylim(len(lines) - 0.5, -0.5)
    for text, label in zip(panels[0].get_yticklabels(), lines, strict=True):
        text.set(fontweight="bold" if label is None or label in board.own else "normal")
        text.set(color=style.OWN_COLOUR if label in board.own else "black")
    note = f"; {wording.MARK} not on its rivals' terms" if marked else ""
    figure.supxlabel(f"Gain over hungarian (%) at {snr_db:g} dB; {board.draws} draws, 95% intervals{note}", fontsize=8)


def write(board: Board, out: Path) -> None:
    """Files of the same names are replaced, and no others."""
    tables = [overview(board, snr_db, intervals=True) for snr_db in reversed(suite.SNR_DB)]
    tables = [replace(table, notes=[heading(board), *_notes(board)]) for table in tables]
    standings = {(one.case, one.row.snr_db, label): one for label in board.own for one in board.standings(label)}
    lines = []
    for case, rows in board.rows.items():
        for row in rows:
            line = {"scheme": row.scheme, "case": case} | {key: getattr(row, key) for key in _COLUMNS}
            line |= {"group": group_of(row).title, "own": row.scheme in board.own, "suite_version": suite.VERSION}
            if one := standings.get((case, row.snr_db, row.scheme)):
                line |= {"rank": one.rank, "rival": one.rival, "rival_gain_pct": one.gain.value}
                line["rival_gain_ci95"] = one.gain.ci95
            lines.append(line)
    atomic.write_text(out / "table.csv", to_csv(lines))
    atomic.write_text(out / "table.tex", "\n".join(map(latex, tables)))
    atomic.write_text(out / "table.md", "\n".join(map(markup.markdown, tables)))
    for case, result in board.results.items():
        result.save(out / f"{case}.npz")
    size = style.SIZES["one-column" if len(board.results) == 1 else "two-column"]
    with style.drawing(out / "leaderboard", size) as figure:
        draw(figure, board, suite.SNR_DB[-1])
