"""Curves along a scheme's swept option, or along something that was measured, such as the bits or the time.

Both are turned into rows that look as if that had been a swept setting, so figures and tables need know no more.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from mmhp.base.errors import InputError
from mmhp.experiment.naming.variants import Variant
from mmhp.experiment.results.rows import TIME, Row
from mmhp.measures.kinds import Shown
from mmhp.measures.table import shown_in
from mmhp.report import wording

# What can be an x axis although nobody sets it: a scheme's costs, and some measures.
_COSTS = ("feedback_bits", "parameters", "transmissions", "soundings")
MEASURED_AXES = _COSTS + tuple(measure.column for measure in shown_in(Shown.AXIS))


def swept_options(rows: Sequence[Row]) -> list[str]:
    """The options of single schemes that are swept in ``rows``."""
    return list(dict.fromkeys(row.variant.option for row in rows if row.variant))


def held(rows: Sequence[Row], at: Mapping[str, float] | None = None, free: str | None = None) -> list[Row]:
    """The rows in which each swept option but the ``free`` one has its value in ``at``, or else its last."""
    last = {row.variant.curve: row.variant for row in rows if row.variant}
    wanted = {curve: (at or {}).get(one.option, one.value) for curve, one in last.items()}
    return [row for row in rows if not (one := row.variant) or one.option == free or one.value == wanted[one.curve]]


def along_option(rows: Sequence[Row], option: str, at: Mapping[str, float] | None = None) -> list[Row]:
    """The schemes that do not sweep ``option`` are level lines.

    An option such as a report's ``bits`` only sets a limit to the column of its name. The axis is then what was used.
    """
    if option in MEASURED_AXES:
        return along_measure(rows, option, at)

    def place(row: Row) -> float | None:
        return row.variant.value if row.variant and row.variant.option == option else None

    return _placed(wording.at_reference(held(rows, at, option), at=at), option, place)


def with_families_joined(rows: Sequence[Row], column: str) -> list[Row]:
    """``rows``, in which several checkpoints of one class look like the values of a swept option, along ``column``.

    Where two of them have the same value there, as other seeds do, the second begins another curve. They are
    joined only along a cost, since any two checkpoints differ a little in their time or their error.
    """
    if column not in _COSTS:
        return list(rows)
    firsts = {label: own[0] for label, own in wording.by_scheme(rows).items()}
    families: dict[tuple[str, str, str], dict[str, float]] = {}
    for label, row in firsts.items():
        if row.family and not row.variant and getattr(row, column) is not None:
            families.setdefault((row.family, row.precoder, wording.conditions(row)), {})[label] = getattr(row, column)
    variants = {}
    taken: Counter[str] = Counter()
    for (family, *_), places in families.items():
        if len(set(places.values())) == 1:
            continue
        met: Counter[float] = Counter()
        for label, place in places.items():
            met[place] += 1
            number = taken[family] + met[place]
            variants[label] = Variant(family if number == 1 else f"{family} [{number}]", column, place)
        taken[family] += max(met.values())
    return [replace(row, variant=variants.get(row.scheme, row.variant)) for row in rows]


def along_measure(rows: Sequence[Row], column: str, at: Mapping[str, float] | None = None) -> list[Row]:
    """A curve joins the values of a swept option, and of the first swept setting that moves ``column``.

    A scheme without that column, such as one with no limit on its feedback, is a level line.
    """
    rows = with_families_joined(rows, column)
    # Times differ along every setting, if only by chance.
    settings = [] if column == TIME and swept_options(rows) else [key for key in rows[0].swept if key not in (at or {})]
    for free in [*([key] for key in settings), []]:
        found = wording.at_reference(rows, *free, at=at)
        if any(len({getattr(row, column) for row in own}) > 1 for own in wording.by_scheme(found).values()):
            break
    if all(getattr(row, column) is None for row in found):
        raise InputError(f"These results have no {column}; {wording.how_to_get(column)}.")
    found = [replace(row, swept={key: row.swept[key] for key in row.swept if key not in free}) for row in found]
    if column == "feedback_bits":
        unlimited = {"feedback": "unlimited"}
        found = [row if row.feedback else replace(row, conditions=row.conditions | unlimited) for row in found]
    digits = 3 if column == TIME else 6
    return _placed(found, column, lambda row: (value := getattr(row, column)) and float(f"{value:.{digits}g}"))


def _placed(rows: Sequence[Row], key: str, place: Callable[[Row], float | None]) -> list[Row]:
    places = sorted({value for row in rows if (value := place(row)) is not None})
    found = []
    for row in rows:
        if (own := place(row)) is None:
            found += [replace(row, swept=row.swept | {key: value}) for value in places]
        else:
            label = row.variant.curve if row.variant else row.scheme
            found.append(replace(row, swept=row.swept | {key: own}, scheme=label))
    return found
