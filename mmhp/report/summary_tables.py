"""A summary as tables."""

from collections.abc import Callable, Iterator, Sequence

from mmhp.experiment.results.rows import TIME, Row
from mmhp.measures.every_user import FAIR_RATE, STARVED
from mmhp.measures.kinds import Shown
from mmhp.measures.table import shown_in
from mmhp.report import options, wording
from mmhp.report.quantities import QUANTITIES
from mmhp.report.tables import Table
from mmhp.report.wording import LEVEL

_SCHEMES_ABREAST = 4
_WORTH_TELLING_PCT = 0.05  # less would be shown as 0.0


def summary_tables(rows: Sequence[Row]) -> Iterator[Table]:
    """The sum-rate along each setting that varies, then everything at the point nearest to the paper's."""
    for option in options.swept_options(rows):
        yield curve_table(options.along_option(rows, option), option)
    rows = options.held(rows)
    varying = wording.axes(rows)
    for key in varying[:1]:
        others = [other for other in varying[1:] if other != LEVEL]
        for some in wording.slices(rows, *others):
            along = wording.at_reference(some, key)
            yield curve_table(along, key)
            rivals = [row for row in along if row.scheme != row.gain_over]
            if key in rows[0].swept and rivals:  # A setting moves all rates at once, which hides how they compare.
                yield curve_table(rivals, key, "gain")
    if LEVEL in varying[1:]:
        yield curve_table(wording.at_reference(rows, LEVEL), LEVEL)
    yield detail_table(wording.at_reference(rows))


def curve_table(rows: Sequence[Row], x: str, y: str = "sum_rate", title: str | None = None) -> Table:
    """A line for each value of ``x``, and a column for each scheme; the other way round for many schemes."""
    return curve_tables(rows, x, y, title, with_terms=True)[0]


def curve_tables(rows: Sequence[Row], x: str, y: str, title: str | None, with_terms: bool) -> list[Table]:
    """The table of ``y`` against ``x`` both ways round, the likelier to fit first.

    Without ``with_terms``, the schemes' terms go into a note, and not beside their names.
    """
    quantity = QUANTITIES[y]
    size = wording.axis_name(x, rows)[2]
    groups = wording.by_scheme(rows)
    cells = {(row.scheme, wording.value(row, x)): quantity.cell(row) for row in rows}
    facts = [quantity.titled(rows[0]), "± 95% interval", *wording.held(rows[0], x), *wording.common_terms(rows)]
    heading = ", ".join(facts) if title is None else title
    values = wording.values(rows, x)
    told = {label: text for label, text in wording.terms(rows).items() if text}
    notes = wording.footnotes(rows)
    if not with_terms:
        alike = {text: [label for label in told if told[label] == text] for text in told.values()}
        notes = [*(f"{', '.join(labels)}: {text}." for text, labels in alike.items()), *notes]
        told = {}
    names = {label: wording.marked(*own) for label, own in groups.items()}

    texts = {label: [names[label], told.get(label, "")] if told else [names[label]] for label in groups}
    first = ["Scheme", "Terms"] if told else ["Scheme"]
    if x == TIME:  # no two schemes share a time, so each gets a line of its own
        timed = dict.fromkeys((*texts[row.scheme], QUANTITIES[x].cell(row), quantity.cell(row)) for row in rows)
        return [Table(heading, [*first, QUANTITIES[x].label, quantity.titled(rows[0])], list(timed), len(first), notes)]

    headers = [f"{names[label]}\n{told.get(label, '')}".strip() for label in groups]
    lines = [[f"{value / size:.10g}", *(cells.get((label, value), "") for label in groups)] for value in values]
    down = Table(heading, [wording.axis_label(x, rows), *headers], lines, 0, notes)

    points = {wording.value(row, x): wording.told(row, x) for row in rows}
    lines = [[*texts[label], *(cells.get((label, value), "") for value in values)] for label in groups]
    across = Table(heading, [*first, *map(points.__getitem__, values)], lines, len(first), notes)
    return [across, down] if len(groups) > max(_SCHEMES_ABREAST, len(values)) else [down, across]


def detail_table(rows: Sequence[Row], title: str | None = None, also: str | None = None) -> Table:
    """One point. Hardware and digital stage are shown if they differ, and other columns where they tell something.

    ``also`` is a quantity to show in any case.
    """
    baseline = rows[0].gain_over
    texts: dict[str, Callable[[Row], str]] = {"Scheme": wording.marked, "Observes": wording.observation}
    for header, tell in (
        ("Hardware", wording.hardware),
        ("Digital\nstage", wording.stage),
        ("Scheduler", lambda row: row.scheduler),
    ):
        if len({tell(row) for row in rows if row.precoder}) > 1:
            texts[header] = lambda row, tell=tell: tell(row) if row.precoder else ""  # type: ignore[misc]
    if any(map(wording.conditions, rows)):
        texts["Conditions"] = wording.conditions
    numbers: dict[str, Callable[[Row], str]] = {
        "Sum-rate\n(bit/s/Hz)": lambda row: f"{row.rate:.3f}",
        f"Gain (%) over\n{baseline}": lambda row: "" if row.scheme == baseline else QUANTITIES["gain"].cell(row),
    }
    for measure in shown_in(Shown.TABLE):
        cell = QUANTITIES[measure.column].cell
        if any(map(cell, rows)):
            numbers[measure.header or measure.label] = cell
    is_crowded = any(row.users > row.rf_chains for row in rows)
    if is_crowded or wording.is_about_users(rows):
        numbers |= {measure.header: QUANTITIES[measure.column].cell for measure in shown_in(Shown.CELL)}
        fair_gain = QUANTITIES[f"{FAIR_RATE.column}_gain_pct"].cell
        numbers["Fair rate's\ngain (%)"] = lambda row: "" if row.scheme == baseline else fair_gain(row)
    if any((row.nothing_pct or 0) >= _WORTH_TELLING_PCT for row in rows):
        numbers[STARVED.header] = QUANTITIES[STARVED.column].cell
    if any(row.conflict_pct for row in rows):
        numbers["Draws with\na conflict"] = lambda row: "" if row.conflict_pct is None else f"{row.conflict_pct:.1f}%"
    if is_crowded:
        numbers["Jain's\nfairness"] = lambda row: f"{row.fairness:.2f}".replace("nan", "")
    if len(texts) > 2 and any(row.energy_efficiency for row in rows):
        numbers["bit/s/Hz\nper watt"] = lambda row: (
            "" if row.energy_efficiency is None else f"{row.energy_efficiency:.3f}"
        )
    if also not in (None, "sum_rate", "gain"):
        numbers[QUANTITIES[also].titled(rows[0])] = QUANTITIES[also].cell
    columns = texts | numbers
    heading = f"At {', '.join(wording.held(rows[0]))}; ± 95% interval (paired for gains)"
    lines = [[tell(row) for tell in columns.values()] for row in rows]
    notes = [*wording.footnotes(rows), *_stage_notes(rows)]
    return Table(heading if title is None else title, list(columns), lines, len(texts), notes)


def _stage_notes(rows: Sequence[Row]) -> list[str]:
    """A scheme that keeps its authors' digital stage can look far worse than its beams are."""
    usual = next((row.precoder for row in rows if row.scheme == row.gain_over), "")
    kept = [row for row in rows if row.precoder not in ("", usual) and "precoder=" not in row.method]
    labels = ", ".join(row.scheme for row in kept if not row.advantage)
    if usual in ("", "own") or not labels:
        return []
    remedy = f"To compare the beams alone, give the option precoder={usual}."
    return [f"Part of the gain or loss of {labels} is a digital stage other than {usual}. {remedy}"]
