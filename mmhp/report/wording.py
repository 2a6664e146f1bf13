"""How tables, figures and TensorBoard name a scheme's terms and a sweep's points."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mmhp.base import defaults
from mmhp.base.errors import one_of
from mmhp.experiment.description import ANY
from mmhp.experiment.results.rows import TIME, Row, told_mark
from mmhp.experiment.settings import Settings
from mmhp.measures.table import MEASURES
from mmhp.report.quantities import QUANTITIES

LEVEL = "snr_db"  # the SNR, or the transmit power of a link budget
REFERENCE_SNR_DB = 14
MARK = "*"
_PLAIN = ("codebook", "digital")  # hardware that goes without saying
_PREFIXES = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz"))


def marked(*rows: Row) -> str:
    """The label of one scheme's ``rows``, marked if any of them did not face its rivals' conditions."""
    return rows[0].scheme + (MARK if any(row.advantage for row in rows) else "")


def footnotes(rows: Iterable[Row]) -> list[str]:
    """A sentence for each marked scheme, which says why it is marked."""
    return list(dict.fromkeys(f"{MARK} {row.scheme} {told_mark(row.advantage)}." for row in rows if row.advantage))


def figure_notes(rows: Iterable[Row], inches: float) -> list[str]:
    """A narrow figure has no room for the reasons, which its table gives."""
    notes = footnotes(rows)
    return notes if inches > 4 or not notes else [f"{MARK} Not under the same conditions as the others."]


def conditions(*rows: Row) -> str:
    """What sets these ``rows`` apart from those of other runs, such as "preset rayleigh, pilots off"."""
    of_first = rows[0].conditions.items()
    shared = [(key, value) for key, value in of_first if all(row.conditions[key] == value for row in rows)]
    words = {None: "off", True: "on"}
    return ", ".join(
        f"{key.replace('_', ' ')} {words[value] if value is None or value is True else value}"
        for key, value in shared
        if value != ANY
    )


def observation(row: Row) -> str:
    """Such as "noisy sweep", "32 probes, 272 sent" or "type2, 105 bits"."""
    seen = f"{row.readings} probes" if row.observes == "probes" else row.knowledge(row.observes)
    sent = f", {row.transmissions} sent" if row.transmissions != row.readings else ""
    if row.soundings and row.soundings == row.transmissions:
        sent = f", {row.soundings} soundings"
    if row.codebook and row.hardware != "digital":
        seen = f"{seen} on {row.codebook}"
    return seen + sent + (f", {row.feedback_bits} bits" if row.feedback_bits is not None else "")


def is_about_users(rows: Iterable[Row]) -> bool:
    """Whether ``rows`` are about what each user gets, and not only about the sum."""
    return any(row.slots or row.scheduler or row.throughput is not None or row.precoder == "wmmse-fair" for row in rows)


def how_to_get(column: str) -> str:
    """Advice for results that lack ``column``."""
    flags = {"feedback_bits": "--feedback", "parameters": "a network", "soundings": "--estimator omp"}
    flags |= {name: measure.needs for name, measure in MEASURES.items() if measure.needs}
    return f"evaluate them with {flags.get(column, 'this version of mmhp, and schemes to which it applies')}"


def hardware(row: Row) -> str:
    """The hardware of ``row``, with its bits and delays."""
    return ", ".join(filter(None, (row.hardware, row.hardware_detail)))


def stage(row: Row) -> str:
    """The digital stage of ``row``."""
    return row.precoder or "none"


def _terms(rows: Sequence[Row]) -> tuple[list[str], dict[str, str]]:
    """What holds for all schemes, or for all that name nothing else; and what sets each one apart."""
    groups = by_scheme(rows)
    seen = {}
    built = {}
    for label, own in groups.items():  # what changes along the sweep is left to the axis
        seen[label] = _shared(map(observation, own)) or _shared(row.knowledge(row.observes) for row in own)
        built[label] = _shared(map(hardware, own)) or own[0].hardware
    stages = {label: own[0].precoder for label, own in groups.items()}
    usual_seen = _usual(seen.values())
    usual_stage = _usual(filter(None, stages.values()))
    usual_built = built[rows[0].scheme] if len(set(built.values())) == 1 else ""
    schedulers = {own[0].scheduler for own in groups.values()}
    usual_scheduler = rows[0].scheduler if len(schedulers) == 1 else ""
    common = [usual_seen, "" if usual_built in _PLAIN else usual_built, usual_stage and f"{usual_stage} precoder"]
    common.append(usual_scheduler)
    told = {}
    for label, own in groups.items():
        parts = [  # each term, with the values at which it goes without saying
            (seen[label], [usual_seen, label]),
            (built[label], [usual_built, *_PLAIN]),
            (stages[label], [usual_stage]),
            (own[0].scheduler, [usual_scheduler]),
        ]
        told[label] = ", ".join(filter(None, [*(text for text, known in parts if text not in known), conditions(*own)]))
    return list(filter(None, common)), told


def _shared(texts: Iterable[str]) -> str:
    """The text that all of them are; empty if they differ."""
    first, *others = set(texts)
    return "" if others else first


def _usual(texts: Iterable[str]) -> str:
    """The one that at least half of them are, if that is more than one of several."""
    counts = Counter(texts)
    text, count = next(iter(counts.most_common(1)), ("", 0))
    return text if len(counts) == 1 or 2 * count >= counts.total() > 2 else ""


def common_terms(rows: Sequence[Row]) -> list[str]:
    """What a title says once, so that :func:`terms` need not."""
    return _terms(rows)[0]


def terms(rows: Sequence[Row]) -> dict[str, str]:
    """For each scheme, its observation, hardware and digital stage, where they differ from the common ones."""
    return _terms(rows)[1]


def legends(rows: Sequence[Row]) -> dict[str, str]:
    """Each scheme's entry in a legend: its label, and the terms in which it differs from the others."""
    told = {row.scheme: "" for row in rows if row.relabelled}
    told = terms(rows) | told
    return {label: marked(*own) + (told[label] and f" ({told[label]})") for label, own in by_scheme(rows).items()}


def value(row: Row, key: str) -> Any:
    """The place of ``row`` on the axis ``key``."""
    if key == LEVEL:
        return row.snr_db if row.tx_power_dbm is None else row.tx_power_dbm
    return row.users if key == "users" else row.swept[key]


def level(row: Row) -> float:
    """The SNR of ``row``, or under a link budget its transmit power."""
    return float(value(row, LEVEL))


def values(rows: Iterable[Row], key: str) -> list[Any]:
    """The distinct places of ``rows`` on the axis ``key``, in rising order."""
    return sorted({value(row, key) for row in rows})


def axes(rows: Sequence[Row]) -> list[str]:
    """The settings that vary: the swept ones, then the level, then the users."""
    return [key for key in (*rows[0].swept, LEVEL, "users") if len(values(rows, key)) > 1]


def axis_key(name: str, rows: Sequence[Row], more: Iterable[str] = ()) -> str:
    """The key of the axis that a user calls ``name``."""
    known = {key: key for key in ("users", *rows[0].swept, *more)}
    known = dict.fromkeys(("snr_db", "snr", "tx_power_dbm"), LEVEL) | known | ({"time": TIME} if TIME in known else {})
    return known[one_of("axis", name, known)]


def axis_name(key: str, rows: Sequence[Row]) -> tuple[str, str, float]:
    """The name of an axis, its unit, and the size of that unit."""
    if key == LEVEL:
        return ("SNR", "dB", 1) if rows[0].tx_power_dbm is None else ("Transmit power", "dBm", 1)
    flag = Settings.flags().get(key)
    measure = QUANTITIES.get(key)
    label = (flag and flag.axis) or (measure and measure.label) or key.replace("_", " ").capitalize()
    name, _, unit = label.removesuffix(")").partition(" (")
    if unit == "Hz":
        size, unit = next((pair for pair in _PREFIXES if values(rows, key)[-1] >= pair[0]), _PREFIXES[-1])
        return name, unit, size
    return name, unit, 1


def axis_label(key: str, rows: Sequence[Row]) -> str:
    """The name of the axis ``key``, with its unit."""
    name, unit, _ = axis_name(key, rows)
    return f"{name} ({unit})" if unit else name


def told(row: Row, key: str = LEVEL) -> str:
    """One setting of ``row``, such as "14 dB", "16 users" or "pilots 4"."""
    name, unit, size = axis_name(key, [row])
    number = f"{value(row, key) / size:.10g}"
    if key in (LEVEL, "users"):
        return f"{number} {unit or ('user' if number == '1' else 'users')}"
    return f"{name if name[1:2].isupper() else name.lower()} {number} {unit}".strip()


def held(row: Row, *free: str) -> list[str]:
    """The settings of ``row`` other than the ``free`` ones."""
    settings = [told(row, key) for key in ("users", *row.swept, LEVEL) if key not in free]
    if row.streams > 1 and "streams" not in (*row.swept, *row.conditions):
        settings.insert("users" not in free, f"{row.streams} streams each")
    if row.slots and "slots" not in (*row.swept, *row.conditions):
        settings.append(f"{row.slots} slots")
    return settings


def at_reference(rows: Sequence[Row], *free: str, at: Mapping[str, float] | None = None) -> list[Row]:
    """The rows where all but the ``free`` settings have the value in ``at``, or else that nearest to the default."""
    for key in (key for key in ("users", *rows[0].swept, LEVEL) if key not in free):
        if at and key in at:
            chosen = at[key]
        elif key == LEVEL:
            chosen = level(min(rows, key=lambda row: abs(row.snr_db - REFERENCE_SNR_DB)))
        else:
            usual = defaults.USERS if key == "users" else Settings.flags()[key].otherwise
            aim = usual if isinstance(usual, int | float) else values(rows, key)[-1]
            chosen = min(values(rows, key), key=lambda option: abs(option - aim))
        rows = [row for row in rows if value(row, key) == chosen]
    return list(rows)


def slices(rows: Sequence[Row], *keys: str) -> list[list[Row]]:
    """``rows`` apart for each combination of the settings ``keys``."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(value(row, key) for key in keys), []).append(row)
    return list(groups.values())


def by_scheme(rows: Iterable[Row], key: str | None = None) -> dict[str, list[Row]]:
    """Each scheme's rows, in rising order of ``key``; by default, of users and level."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.scheme, []).append(row)
    return {
        label: sorted(found, key=lambda row: value(row, key) if key else (row.users, level(row)))
        for label, found in groups.items()
    }
