"""The rows of a summary: one for each scheme and sweep point."""

import csv
import functools
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, make_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mmhp.base import statistics
from mmhp.base.errors import unknown
from mmhp.base.named_steps import StepColumns
from mmhp.engine.scheme import BOTH_ENDS
from mmhp.experiment.naming.variants import Variant
from mmhp.measures.costs import SELECT_TIME
from mmhp.measures.kinds import Measure, Recorded
from mmhp.measures.rates import SUM_RATE, SUM_RATES
from mmhp.measures.table import MEASURES

Arrays = Callable[
    [str, str], np.ndarray | None
]  # (a recording's name, a label) → [snr, draw, ...], if the scheme has it
Point = dict[str, int | float]  # the values of the swept settings
TIME = SELECT_TIME.column
WHOLE_CHANNEL = "the channel at each of a user's antennas, not only its layers"  # the mark of both ends


@dataclass(frozen=True, kw_only=True)
class SchemeInfo(StepColumns):
    """The terms on which a scheme ran. Results of format version 1 lack most of them.

    Attributes:
        readings: power readings taken by each user.
        transmissions: beams sent for each draw.
        streams: of each user.
        codebook: the name or the file of its codebook; empty for a DFT codebook.
        slots: in each draw, if the run has slots.
        method: its name and options, whatever its label.
        advantage: why its row is marked: what it knew, or kept, unlike its rivals. That can be a handicap too.
        circuit_w: what its parts draw.
        transmit_w: the transmit power, where no link budget sets it.
        payload_share: of the coherence time, what is left once its beams are sent.
        parameters: of its network.
        variant: which value of a swept option it has.
        family: what it shares with the rows that have other weights for the same classes of one's own.
    """

    observes: str = ""
    hardware: str = ""
    rf_chains: int = 0
    readings: int | None = None
    transmissions: int | None = None
    method: str = ""
    advantage: str = ""
    circuit_w: float | None = None
    transmit_w: float | None = None
    payload_share: float | None = None
    parameters: int | None = None
    variant: Variant | None = None
    streams: int = 1
    codebook: str = ""
    slots: int | None = None
    family: str = ""


Key = TypeVar("Key")
Info = TypeVar("Info", bound=SchemeInfo)


def _field_of(measure: Measure) -> tuple[str, Any, Any]:
    kind = float | None if measure.missing is None else float
    repeatable = measure.recording.repeatable
    return measure.column, kind, field(default=measure.missing, compare=repeatable, repr=repeatable)


# A field for each line of the table of measures, and three more for each measure with a paired gain.
PAIRED = [measure for measure in MEASURES.values() if measure.paired]
_OF_A_PAIRING = ("ci95", "gain_pct", "gain_ci95")
_FIELDS = [_field_of(measure) for measure in MEASURES.values()]
_FIELDS += [(f"{one.column}_{part}", float | None, field(default=None)) for one in PAIRED for part in _OF_A_PAIRING]
_Measured: Any = make_dataclass("_Measured", _FIELDS, frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Row(_Measured, SchemeInfo):
    """A line of ``summary.csv``: the terms of a :class:`SchemeInfo`, every measure, and the fields below.

    The docs on run folders explain each column. Swept settings are attributes too.

    Where runs are merged, ``conditions`` has those in which they differ; None is one that was switched off.
    """

    scheme: str
    users: int
    snr_db: float
    draws: int
    ci95: float
    gain_pct: float
    gain_ci95: float
    gain_over: str
    tx_power_dbm: float | None
    swept: Point = field(default_factory=dict, hash=False)
    conditions: dict[str, Any] = field(default_factory=dict, hash=False)
    origin: Any = field(default=None, compare=False, repr=False)  # in merged runs: its run, and its row there
    relabelled: bool = field(default=False, compare=False, repr=False)  # its label is shown with nothing added
    style: str = field(default="", compare=False, repr=False)  # the colour, marker and dashes that were asked for

    def __getattr__(self, name: str) -> Any:
        try:
            return (self._option() | vars(self)["swept"])[name]
        except KeyError:
            raise AttributeError(f"This row has no column {name!r}.") from None

    @property
    def rate(self) -> statistics.Estimate:
        return statistics.Estimate(self.sum_rate, self.ci95)

    @property
    def gain(self) -> statistics.Estimate:
        return statistics.Estimate(self.gain_pct, self.gain_ci95)

    def with_measures(self, **values: Any) -> "Row":
        """This row with other ``values`` of some measures."""
        return replace(self, **values)

    def columns(self) -> dict[str, Any]:
        """The row's values by column. The time is left out, as it differs from run to run."""
        own = {key: getattr(self, key) for key in _TYPES}
        option = {key: value for key, value in self._option().items() if key not in own}
        return own | option | self.swept | self.conditions

    def _option(self) -> Point:
        variant = vars(self).get("variant")
        return {} if variant is None else {variant.option: variant.value}


def told_mark(advantage: str) -> str:
    """What follows a marked scheme's name in a sentence."""
    return advantage if advantage.startswith("keeps ") else f"knows {advantage}"


def with_ends_marked(infos: Mapping[Key, Info]) -> dict[Key, Info]:
    """``infos``, with a mark on each scheme that designs both ends, if others among them know only the layers."""
    marked = dict(infos)
    if all(info.observes == BOTH_ENDS for info in infos.values()):
        return marked
    for key, info in infos.items():
        if info.observes == BOTH_ENDS and WHOLE_CHANNEL not in info.advantage:
            marked[key] = replace(info, advantage="; ".join(filter(None, (WHOLE_CHANNEL, info.advantage))))
    return marked


def reference_of(infos: Mapping[str, SchemeInfo], baseline: str | None = None) -> str:
    """The label of the scheme over which gains are given: ``baseline``, or hungarian, or the first.

    A label that is asked for wins; then a scheme of that name without options; then one with options.
    """
    wanted = baseline or "hungarian"
    if wanted in infos:
        return wanted
    found = [label for label, info in infos.items() if info.method == wanted]
    found += [label for label, info in infos.items() if info.method.startswith(f"{wanted}(")]
    if baseline is not None and not found:
        raise unknown("baseline", baseline, infos)
    return found[0] if found else next(iter(infos))


def paired_values(recorded: Recorded) -> dict[str, np.ndarray]:
    """Each draw's value of every measure that has a paired gain, as far as it was ``recorded``, by column."""
    return {one.column: one.per_draw(recorded) for one in PAIRED if one.per_draw and one.recording in recorded}


def paired_columns(own: Mapping[str, np.ndarray], reference: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The value, the interval and the gain of each measure in ``own``. Both are what :func:`paired_values` gives."""
    columns = {}
    for column, values in own.items():
        gain = statistics.gain(values, reference[column]) if column in reference else (math.nan, math.nan)
        names = [column, *(f"{column}_{part}" for part in _OF_A_PAIRING)]
        for name, value in zip(names, (*statistics.mean(values), *gain), strict=True):
            columns[name] = None if math.isnan(value) else value
    return columns


def summarize(
    infos: Mapping[str, SchemeInfo],
    arrays: Arrays,
    users: int,
    snr_db: Sequence[float],
    tx_power_dbm: Sequence[float] | None = None,
    baseline: str | None = None,
    swept: Point | None = None,
) -> list[Row]:
    """The rows of one point of a sweep, at every SNR. One scheme's arrays are held at a time."""
    reference = reference_of(infos, baseline)
    reference_rates = arrays(SUM_RATES.name, reference)
    assert reference_rates is not None
    of_the_reference = functools.cache(functools.partial(_of_scheme, arrays, reference))
    reference_values = [paired_values(Recorded(at_snr(of_the_reference, at))) for at in range(len(snr_db))]
    rows = []
    for label, info in infos.items():
        load = functools.cache(functools.partial(_of_scheme, arrays, label))
        terms = {key: value for key, value in vars(info).items() if key in _TYPES}
        for at, snr in enumerate(snr_db):
            power_dbm = None if tx_power_dbm is None else tx_power_dbm[at]
            recorded = Recorded(at_snr(load, at), _watts(info, power_dbm), info.payload_share)
            rates = recorded[SUM_RATES]
            gain = statistics.gain(rates, reference_rates[at])
            values = reference_values[at] if label == reference else paired_values(recorded)
            measured = paired_columns(values, reference_values[at])
            measured |= {column: one.value(recorded) for column, one in MEASURES.items() if column not in measured}
            row = Row(
                scheme=label,
                users=users,
                snr_db=snr,
                draws=len(rates),
                ci95=statistics.mean(rates).ci95,
                gain_pct=gain.value,
                gain_ci95=gain.ci95,
                gain_over=reference,
                tx_power_dbm=power_dbm,
                variant=info.variant,
                family=info.family,
                swept=swept or {},
                **measured,
                **terms,
            )
            rows.append(row)
    return rows


def _of_scheme(arrays: Arrays, label: str, name: str) -> np.ndarray | None:
    return arrays(name, label)


def at_snr(load: Callable[[str], np.ndarray | None], at: int) -> Callable[[str], np.ndarray | None]:
    """Narrows the arrays [snr, draw, ...] that ``load`` gives to the SNR with the index ``at``."""

    def find(name: str) -> np.ndarray | None:
        array = load(name)
        return None if array is None else array[at]

    return find


def _watts(info: SchemeInfo, tx_power_dbm: float | None) -> float | None:
    """The power of the circuits and of the signal together, if both are known."""
    transmit_w = info.transmit_w if tx_power_dbm is None else 10 ** (tx_power_dbm / 10 - 3)
    return None if info.circuit_w is None or transmit_w is None else info.circuit_w + transmit_w


def to_csv(rows: Iterable[Mapping[str, object]]) -> str:
    """Missing values are empty, and text that a spreadsheet would run as a formula gets an apostrophe."""
    table = list(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names := list(dict.fromkeys(name for row in table for name in row)))
    writer.writerows([_cell(row.get(name)) for name in names] for row in table)
    return text.getvalue()


def rows_to_csv(rows: Iterable[Row]) -> str:
    """The text of ``summary.csv``."""
    return to_csv(row.columns() for row in rows)


def times_to_csv(rows: Iterable[Row]) -> str:
    """The text of ``times.csv``."""
    places = ("scheme", "users", "snr_db")
    return to_csv({key: getattr(row, key) for key in (*places, *row.swept, TIME)} for row in rows)


def read_times(path: Path) -> list[float | None]:
    """The time to select in the file ``path``, for each row of the summary beside it."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [float(line[TIME]) if line[TIME] else None for line in csv.DictReader(file)]


_NO_COLUMNS = {"variant", "family", "swept", "conditions", "origin", "relabelled", "style"}
_NO_COLUMNS |= {"circuit_w", "transmit_w", "payload_share"}
_NO_COLUMNS |= {column for column, measure in MEASURES.items() if not measure.recording.repeatable}
_UP_TO_VERSION_4 = [column for column in list(MEASURES)[: list(MEASURES).index("sgcs") + 1] if column != TIME]
# Programs may read columns by their place, so these come first, and in this order.
_ORDER = (
    "scheme",
    "observes",
    "users",
    "snr_db",
    "draws",
    "sum_rate",
    "ci95",
    "gain_pct",
    "gain_ci95",
    "gain_over",
    "conflict_pct",
    "fairness",
    "hardware",
    "rf_chains",
    "readings",
    "transmissions",
    "tx_power_dbm",
    "energy_efficiency",
    "net_sum_rate",
    "method",
    "precoder",
    "noisy_sweep",
    "advantage",
    "hardware_detail",
    "feedback",
    "feedback_bits",
    "min_rate",
    "rate_p5",
    "best_beam_pct",
    "within_1db_pct",
    "beam_loss_db",
    "parameters",
    "estimator",
    "soundings",
    *_UP_TO_VERSION_4,
)
_TYPES = dict.fromkeys(_ORDER) | {item.name: item.type for item in fields(Row) if item.name not in _NO_COLUMNS}
_TYPES[SUM_RATE.column] = float  # Every scheme has one.
NUMERIC_COLUMNS = (*(key for key, kind in _TYPES.items() if kind not in (str, bool)), TIME)


def read_rows(path: Path, swept: Iterable[str] = ()) -> list[Row]:
    """The rows of the ``summary.csv`` at ``path``, in which the ``swept`` settings have columns of their own."""

    def value(kind: object, cell: str) -> Any:
        if kind in (str, bool):
            return cell.removeprefix("'") if kind is str else cell == "True"
        if not cell:
            return math.nan if kind is float else None
        return int(cell) if kind in (int, int | None) or (kind is None and cell.isdigit()) else float(cell)

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            Row(
                **{key: value(kind, line[key]) for key, kind in _TYPES.items() if key in line},
                swept={key: value(None, line[key]) for key in swept},
            )
            for line in csv.DictReader(file)
        ]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r'")) else value
