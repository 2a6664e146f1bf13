"""All rows of a board, in groups, with their gains over hungarian: as tables and as a figure."""

import math
from collections.abc import Callable, Collection, Iterator

from matplotlib.figure import Figure

from mmhp.experiment.results.rows import Row
from mmhp.leaderboard import suite
from mmhp.leaderboard.board import Board
from mmhp.leaderboard.cases import CASES
from mmhp.leaderboard.ranking import Group, beams_of, group_of, is_marked, is_shown
from mmhp.leaderboard.wording import name_of
from mmhp.measures.kinds import Measure, Shown
from mmhp.measures.rates import SUM_RATE
from mmhp.measures.table import shown_in
from mmhp.report import curves, style, wording
from mmhp.report.heat import heat_map
from mmhp.report.quantities import QUANTITIES
from mmhp.report.tables import Table

_PAGE_INCHES = 9.6
_LONGEST_IN_ONE_COLUMN = 40  # letters of a row's name
Cases = dict[str, dict[str, Row]]  # by case and label, at one level


def families(board: Board, level: int, labels: Collection[str] | None = None) -> dict[str, Cases]:
    """The cases that share a table, by their family. They have the rows with these ``labels``; with None, all."""
    found: dict[str, Cases] = {case.family: {} for case in CASES.values()}
    for case, rows in board.at(level).items():
        shown = [label for label in rows if is_shown(label) and (labels is None or label in labels)]
        found[CASES[case].family][case] = {label: rows[label] for label in shown}
    return {family: cases for family, cases in found.items() if any(cases.values())}


def table(board: Board, cases: Cases, intervals: bool) -> Table:
    """A column of gains for each case. A single case also has its costs and its other measures."""

    def cell(case: str, row: Row) -> str:
        if row.scheme == suite.BASELINE:  # It gains nothing, so it shows what the others' gains are over.
            number = QUANTITIES[CASES[case].measure.column].of(row)
            spec = ".1f" if CASES[case].measure.proportional_to_rate else CASES[case].measure.spec
        else:
            number = board.gain(case, row)
            spec = "+.1f"
        return format(number if intervals else number.value, spec)

    further = _further_columns(board, cases)
    lines: list[list[str]] = []
    stressed = []
    for text, label in _lines(board, cases):
        if label is None:
            lines.append([text])
            continue
        if label in board.own:
            stressed.append(len(lines))
        cells = [cell(case, rows[label]) if label in rows else "" for case, rows in cases.items()]
        cells += [tell(rows[label]) for rows in cases.values() for tell in further.values()]
        lines.append([f"{text} (bit/s/Hz)" if label == suite.BASELINE else text, *cells])
    title = _title(cases) + (", with paired 95% intervals" if intervals else "")
    return Table(title, ["Scheme", *_headers(cases), *further], lines, 1, (), stressed)


def size_of(board: Board, cases: Cases) -> tuple[float, float]:
    """The size of the figure of ``cases``: one column of a page, if that has room."""
    is_narrow = len(cases) == 1 and all(len(text) <= _LONGEST_IN_ONE_COLUMN for text, _ in _lines(board, cases))
    return style.SIZES["one-column" if is_narrow else "two-column"]


def draw(figure: Figure, board: Board, cases: Cases) -> None:
    """Draw the gain of each row in each of ``cases`` as a heat map."""
    lines = list(_lines(board, cases))
    axes = figure.subplots()
    figure.set_figheight(min(0.9 + 0.135 * len(lines), _PAGE_INCHES))
    gains = [
        [board.gain(case, rows[label]).value if label in rows else math.nan for case, rows in cases.items()]
        for _, label in lines
    ]
    heat_map(axes, gains, [text for text, _ in lines], _headers(cases), reach=45)
    for tick, (_, label) in zip(axes.get_yticklabels(), lines, strict=True):
        tick.set_fontweight("bold" if label is None or label in board.own else "normal")
        tick.set_color(style.OWN_COLOUR if label in board.own else "black")
    note = f"; {wording.MARK} not on its rivals' terms" if any(text.endswith(wording.MARK) for text, _ in lines) else ""
    curves.entitle(figure, None, f"{_title(cases)}; {board.draws(next(iter(cases)))} draws{note}")


def _further_columns(board: Board, cases: Cases) -> dict[str, Callable[[Row], str]]:
    """What the table of a single case shows beside the gain, by its heading."""
    if len(cases) > 1:
        return {}
    [(name, rows)] = cases.items()
    case = CASES[name]
    own = [row for label, row in rows.items() if label in board.own]
    of_an_estimate = [one for one in shown_in(Shown.LEADERBOARD) if any(map(QUANTITIES[one.column].cell, own))]
    found = {measure.header or measure.label: _value_of(measure) for measure in (*case.beside, *of_an_estimate)}
    if case.stands_alone and not case.has_slots:
        found["Beams\nsent"] = lambda row: str(beams_of(row, case)) if row.precoder else ""
    return found


def _value_of(measure: Measure) -> Callable[[Row], str]:
    return lambda row: "" if (value := getattr(row, measure.column)) is None else format(value, measure.spec)


def _lines(board: Board, cases: Cases) -> Iterator[tuple[str, str | None]]:
    """Each group's title, and then its names with their labels: the best on average first, and marked ones last."""
    members: dict[Group, list[str]] = {}
    every = sorted((row for rows in cases.values() for row in rows.values()), key=lambda row: row.feedback_bits or 0)
    for label, row in {row.scheme: row for row in every}.items():  # a row whose bits vary counts with the most
        members.setdefault(group_of(row), []).append(label)
    marked = {label for rows in cases.values() for label, row in rows.items() if is_marked(row)}
    for group, labels in sorted(members.items()):
        shared = {case: rows for case, rows in cases.items() if rows.keys() >= set(labels)} or cases
        gains = {
            label: sum(board.gain(case, rows[label]).value for case, rows in shared.items() if label in rows)
            for label in labels
        }
        bits = {row.feedback_bits for row in every if row.scheme in labels}
        yield group.title.replace("report of", "report of up to") if len(bits) > 1 else group.title, None
        for label in sorted(labels, key=lambda label: (label in marked, -gains[label])):
            yield name_of(label) + (wording.MARK if label in marked else ""), label


def _title(cases: Cases) -> str:
    levels = dict.fromkeys(wording.told(row) for rows in cases.values() for row in rows.values())
    measure = CASES[next(iter(cases))].measure
    in_what = "" if measure is SUM_RATE else f" in the {measure.name.lower()}"
    return f"Gain (%) over hungarian{in_what} at {', or with path loss at '.join(levels)}"


def _headers(cases: Cases) -> list[str]:
    return [CASES[case].title.replace(" ", "\n", 1) for case in cases]
