"""What ``mmhp leaderboard`` prints: a line for each case, and the rest on request."""

from collections.abc import Collection, Iterator

from mmhp.experiment.results.rows import Row
from mmhp.leaderboard import overview, suite
from mmhp.leaderboard.board import HIGHER, LEVELS, Board, Standing
from mmhp.leaderboard.cases import CASES
from mmhp.leaderboard.ranking import has_same_design, is_marked, own_steps
from mmhp.leaderboard.wording import case_notes, heading, name_of, row_notes
from mmhp.measures.estimates import NMSE, SGCS
from mmhp.measures.rates import SUM_RATE
from mmhp.report import wording
from mmhp.report.quantities import QUANTITIES
from mmhp.report.tables import Table

_MOST_WITH_INTERVALS = 3  # More cases leave no room for them.


def in_brief(board: Board) -> Iterator[Table | str]:
    """One line for each case: one's own rank and best rival, or else the best built-in design."""
    yield heading(board)
    if not board.own:
        yield _leaders(board)
        yield "--case shows the rows of some cases, and --all those of every case."
        return
    for label in board.own:
        yield _ranks(board, label, [HIGHER])
    yield "--details adds the lower SNR or power and your rivals' rows, and --all the whole board."


def in_full(board: Board, everything: bool) -> Iterator[Table | str]:
    """One's own rows come first, with their rivals alone unless ``everything`` is asked for."""
    rivals = {name for one in board.standings for name in one.rivals}
    labels = None if everything or not board.own else {*board.own, *rivals}
    yield heading(board)
    yield from (_ranks(board, label, LEVELS) for label in board.own)
    without_intervals: list[Row] = []
    for level in LEVELS:
        for cases in overview.families(board, level, labels).values():
            has_room = len(cases) <= _MOST_WITH_INTERVALS
            yield overview.table(board, cases, intervals=has_room)
            if not has_room:
                without_intervals += [row for rows in cases.values() for row in rows.values()]
    if spreads := [row.gain_ci95 for row in without_intervals if row.hardware != "digital"]:
        yield (
            f"Where none is shown, a hybrid row's paired 95% interval is ± {max(spreads):.1f} or less; --case shows it."
        )
    yield from case_notes(board.results)
    yield from row_notes(board, board.results, labels)
    if labels is not None:
        yield "--all shows the rest of the board."


def _leaders(board: Board) -> Table:
    """The best hybrid design of each case, and the best that has no phases to work from."""
    lines = []
    for case in board.results:
        best, from_powers = board.leaders(case, HIGHER)
        gains = [f"{board.gain(case, row).value:+.1f}" for row in (best, from_powers)]
        lines.append([case, name_of(best.scheme), *gains])
    title = "The gains over hungarian in per cent, at the higher SNR or power of each case"
    headers = ["Case", "The best hybrid design", "Its\ngain", "From powers\nalone"]
    notes = [f"{case} is ranked by the {_measure_of(case)}." for case in board.results if _has_own_measure(case)]
    return Table(title, headers, lines, 2, notes)


def _ranks(board: Board, label: str, levels: Collection[int]) -> Table:
    """The ranks of one's own row ``label``, each with its best rival. Both levels bring the estimate's quality too."""
    found = [one for one in board.standings if one.row.scheme == label and one.level in levels]
    is_brief = len(levels) == 1
    measure = QUANTITIES[SGCS.column if found[0].row.feedback else NMSE.column]
    quality = [measure] if not is_brief and any(measure.cell(one.row) for one in found) else []
    lines = []
    for one in found:
        pairs = [" / ".join(each.cell(row) or "-" for row in (one.row, one.best)) for each in quality]
        case = one.case if is_brief else f"{one.case}, {wording.told(one.row)}"
        lines.append([case, name_of(one.best.scheme), one.rank, f"{one.gain:+.1f}", *pairs])

    other_designs = [one.case for one in found if not has_same_design(one.row, one.best)]
    is_a_step = bool(own_steps(found[0].row))
    alike = " with the same design" if is_a_step and not other_designs else ""
    at = ", at the higher SNR or power of each case" if is_brief else ""
    title = f"{name_of(label)} among the rivals{alike} that use no more bits, beams and hardware{at}"
    headers = ["Case", "Best rival", "Rank", "Gain (%)\nover it", *(f"{one.label}\nyours / its" for one in quality)]
    notes = [_beside(one) for one in found if one.level == HIGHER and _has_own_measure(one.case)]
    if is_a_step and other_designs:
        where = "" if len(other_designs) == len(found) else f" in {', '.join(dict.fromkeys(other_designs))}"
        notes.append(f"No rival has its design{where}, so it meets all designs, and its gain is not that of one step.")
    if any(not one.rivals for one in found):
        notes.append(f"Where it has no rival, its gain is over {suite.BASELINE}.")
    if any("-" in one.rank for one in found):
        notes.append("A range of ranks is a tie, within the paired 95% intervals.")
    if is_brief and any(is_marked(one.row) for one in found):
        notes += [note for note in row_notes(board, [one.case for one in found], [label]) if note[0] == wording.MARK]
    return Table(title, headers, lines, 2, notes)


def _has_own_measure(case: str) -> bool:
    return CASES[case].measure is not SUM_RATE


def _measure_of(case: str) -> str:
    return CASES[case].measure.name.lower()


def _beside(standing: Standing) -> str:
    """What a case is ranked by, and the first measure that stands beside that."""
    measure = CASES[standing.case].beside[0]
    own, its = (format(getattr(row, measure.column), measure.spec) for row in (standing.row, standing.best))
    return (
        f"{standing.case} is ranked by the {_measure_of(standing.case)}. At {wording.told(standing.row)}, your "
        f"{measure.name.lower()} is {own} {measure.unit}, and the rival's {its}."
    )
