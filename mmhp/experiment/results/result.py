"""The per-draw results of several schemes on the same channels."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.array_files import identifiers, read_arrays, write_arrays
from mmhp.base.errors import InputError, one_of, require_version, unknown
from mmhp.experiment.results.rows import TIME, Arrays, Row, SchemeInfo, at_snr, reference_of, summarize
from mmhp.measures.kinds import Recorded
from mmhp.measures.table import MEASURES, RECORDINGS

FORMAT_VERSION = 5
_INFO = pydantic.TypeAdapter(SchemeInfo)
_TERMS = ("users", "baseline", "tx_power_dbm")


class Views:
    """What results and runs share: their rows as a data frame, a figure and a notebook's table."""

    @property
    def heading(self) -> str:
        """A remark that a notebook shows above the tables."""
        return ""

    def rows(self) -> list[Row]:
        """The rows of the summary: one for each scheme, SNR and point."""
        raise NotImplementedError

    def to_pandas(self, times: bool = False) -> Any:
        """A ``pandas.DataFrame`` with the lines and columns of ``summary.csv``; with ``times``, also ``select_ms``."""
        import pandas

        return pandas.DataFrame([row.columns() | ({TIME: row.select_ms} if times else {}) for row in self.rows()])

    def plot(self, x: str | None = None, y: str = "sum_rate", *, ax: Any = None, **options: Any) -> Any:
        """Draw a curve for each scheme, and return the Matplotlib figure.

        Args:
            x: "snr_db", "users", a swept setting or option, "feedback_bits" or "select_ms"; by default
                the first that varies.
            y: "sum_rate", "gain", "rate_per_user", or any column that holds a number.
            ax: axes to draw on, in place of a new figure.
            **options: ``schemes`` (a list), ``labels`` (a dict, old to new), ``title``, ``size`` ("one-column" or
                "two-column"), ``at`` (a dict of the values at which the other swept settings are held), ``styles`` (a
                dict, such as ``{"mine": "black s dotted"}``), and ``math``, for labels with $formulas$.
        """
        return _report().figure(self.rows(), x, y, ax, **options)

    def _repr_html_(self) -> str:
        return str(_report().html(self.rows(), self.heading))


def _report() -> Any:
    """The one call upwards, bound late, so that results need no Matplotlib until they are drawn."""
    return import_module("mmhp.report.notebook")


@dataclass(repr=False)
class Result(Views):
    """What several schemes achieved on the same channels, draw by draw. :func:`mmhp.evaluate` returns it.

    :meth:`summary` gives the means. The attributes give the draws: each is a dict from a scheme's label to a tensor, as
    in ``result.sum_rate["hungarian"]``, and lacks the schemes to which it does not apply.

    Attributes:
        snr_db: the SNRs along each tensor's first axis.
        info: what each scheme observed, and on what hardware it runs.
        sum_rate: [snr, draw], bit/s/Hz.
        user_rate: [snr, draw, user]; 0 for a user who is not served.
        beams: zero-based codeword indices, [snr, draw, rf_chain].
        served: zero-based users, [snr, draw, stream], from schemes that schedule.
        analog: F_RF, [snr, draw, antenna, rf_chain], with ``keep_precoders``.
        digital: F_BB, [snr, draw, subcarrier, rf_chain, stream], with ``keep_precoders``.
        delays: true time delays in seconds, [snr, draw, delay, rf_chain], with ``keep_precoders``.
        combiners: w, [snr, draw, user, user_antenna], where users have several antennas. A user receives wᴴHx. With
            several RF chains for each user, there is a last axis for those.
        beam_loss_db: [snr, draw, stream], how far a served user's best chosen beam lies below its best codeword.
        select_ms: [snr, draw], the wall time to select, shared out over each batch; on the CPU. It is never saved.
        nmse: [snr, draw, user], ‖ĥ − h‖²/‖h‖² of what the scheme was handed; NaN for a user without a channel.
        sgcs: [snr, draw, user], |v̂ᴴv|² of the top eigenvectors of the two.
        channel_mark: [snr, draw], a number that tells each draw's channel from others.
        baseline: the scheme over which gains are given; by default ``hungarian``.
        further: the recordings of any other measures, by name. Each can be read as an attribute too.
    """

    snr_db: list[float]
    info: dict[str, SchemeInfo]
    sum_rate: dict[str, Tensor] = field(default_factory=dict)
    user_rate: dict[str, Tensor] = field(default_factory=dict)
    beams: dict[str, Tensor] = field(default_factory=dict)
    served: dict[str, Tensor] = field(default_factory=dict)
    analog: dict[str, Tensor] = field(default_factory=dict)
    digital: dict[str, Tensor] = field(default_factory=dict)
    delays: dict[str, Tensor] = field(default_factory=dict)
    users: int | None = None
    baseline: str | None = None
    tx_power_dbm: list[float] | None = None
    combiners: dict[str, Tensor] = field(default_factory=dict)
    beam_loss_db: dict[str, Tensor] = field(default_factory=dict)
    select_ms: dict[str, Tensor] = field(default_factory=dict, compare=False)
    nmse: dict[str, Tensor] = field(default_factory=dict)
    sgcs: dict[str, Tensor] = field(default_factory=dict)
    channel_mark: dict[str, Tensor] = field(default_factory=dict, compare=False)
    further: dict[str, dict[str, Tensor]] = field(default_factory=dict)

    def recorded(self, name: str) -> dict[str, Tensor]:
        """The recording ``name``, such as "sum_rate": a tensor [snr, draw, ...] for each scheme that has it."""
        if name in vars(self):
            return vars(self)[name]
        return self.further.setdefault(name, {})

    def __getattr__(self, name: str) -> Any:
        if name in RECORDINGS:
            return self.recorded(name)
        raise AttributeError(f"A Result has no attribute {name!r}.")

    def gain(
        self, scheme: str, over: "str | Result | tuple[Result, str] | None" = None, measure: str = "sum_rate"
    ) -> list[statistics.Estimate]:
        """The gain of ``scheme`` in per cent at each SNR, with its paired 95% interval.

        It is 100·(mean of its sum-rates / mean of the other's − 1). By default the other is the baseline.

        ``over`` is a label; another result on the same draws, with a scheme of the same label; or a result and a label.
        ``measure`` names another column to compare, such as "fair_rate", "edge_rate", "throughput" or "ber".
        """
        if isinstance(over, Result):
            other = over
            label = scheme
        elif isinstance(over, tuple):
            other, label = over
        else:
            other = self
            label = reference_of(self.info, self.baseline) if over is None else over
        for result, name in ((self, scheme), (other, label)):
            if name not in result.info:
                remedy = "" if result is self else f"Give over=(result, label), with one of {', '.join(result.info)}"
                raise unknown("scheme", name, result.info, remedy)
        if other is not self:
            self._require_same_draws(other)
        pairs = zip(self.per_draw(measure, scheme), other.per_draw(measure, label), strict=True)
        return [statistics.gain(*pair) for pair in pairs]

    def per_draw(self, measure: str, scheme: str) -> np.ndarray:
        """The value of a ``measure``, such as "throughput", in each draw of ``scheme``: [snr, draw]."""
        known = {column: one for column, one in MEASURES.items() if one.per_draw is not None}
        found = known[one_of("measure", measure, known)]
        if found.per_draw is None or self.array(found.recording.name, scheme) is None:
            remedy = f"evaluate it with {found.needs}" if found.needs else "take a scheme to which that applies"
            raise InputError(f"'{scheme}' has no {found.column}; {remedy}.")
        payload_share = self.info[scheme].payload_share
        levels = (at_snr(lambda name: self.array(name, scheme), at) for at in range(len(self.snr_db)))
        return np.stack([found.per_draw(Recorded(level, payload_share=payload_share)) for level in levels])

    def _require_same_draws(self, other: "Result") -> None:
        if not (self.channel_mark and other.channel_mark):
            raise InputError("One of the results does not record its draws, as before version 0.4; evaluate it again.")
        own, theirs = (next(iter(one.channel_mark.values())).numpy(force=True) for one in (self, other))
        if (
            own.shape != theirs.shape
            or not np.allclose(self.snr_db, other.snr_db)
            or not np.allclose(own, theirs, 1e-4, 0)
        ):
            raise InputError(
                "The two results are not on the same draws and SNRs, so their gain cannot be paired; evaluate both "
                "with the same channels, seed, number of draws and SNRs."
            )

    def summary(self) -> list[Row]:
        """The rows that ``summary.csv`` would hold."""
        users = self.users or next((rates.shape[2] for rates in self.user_rate.values()), 0)
        return summarize(self.info, self.array, users, self.snr_db, self.tx_power_dbm, self.baseline)

    def rows(self) -> list[Row]:
        """The same rows as :meth:`summary` gives."""
        return self.summary()

    def save(self, path: str | os.PathLike[str], channels: Any = None) -> None:
        """Write everything, and ``channels`` if given, to a .npz or .mat file for :func:`mmhp.load_result`.

        Indices stay zero-based.
        """
        more = {} if channels is None else {"channels": torch.as_tensor(channels).numpy(force=True)}
        write_arrays(Path(path).expanduser(), self.variables(more))

    def variables(self, more: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        """The name and the value of each variable that :meth:`save` writes, with ``more`` among them."""
        terms = {key: getattr(self, key) for key in _TERMS}
        terms["info"] = {label: vars(info) for label, info in self.info.items()}
        powers = {} if self.tx_power_dbm is None else {"tx_power_dbm": self.tx_power_dbm}
        more = {"terms": json.dumps(terms), **powers, **more}
        repeatable = [name for name, recording in RECORDINGS.items() if recording.repeatable]
        return stored_arrays(self.info, self.array, self.snr_db, more, repeatable)

    def filled(self, arrays: Arrays) -> "Result":
        """This result, with every recording that ``arrays`` has for its schemes."""
        for kind in RECORDINGS:
            for label in self.info:
                if (found := arrays(kind, label)) is not None:
                    wide = found.astype(np.int64) if found.dtype.kind == "i" else found
                    self.recorded(kind)[label] = torch.from_numpy(wide)
        return self

    def array(self, kind: str, label: str) -> np.ndarray | None:
        """The recording ``kind`` of the scheme ``label`` as a NumPy array, or None if the scheme has none."""
        found = self.recorded(kind).get(label)
        return None if found is None else found.numpy(force=True)

    def __repr__(self) -> str:
        draws = next(iter(self.sum_rate.values())).shape[1]
        read = f"; {self.heading}" if self.heading else ""
        return f"Result({list(self.info)}, snr_db={self.snr_db}, draws={draws}{read})"

    @property
    def heading(self) -> str:
        """How a channel of five axes was read, as a stack of earlier channels has five too."""
        if not self.combiners:
            return ""
        users, antennas = next(iter(self.combiners.values())).shape[2:4]
        read = f"{users} users with {antennas} antennas each, from the channel's fourth axis"
        return f"{read} (earlier sweeps go into history=)"


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open what :meth:`Result.save` or ``mmhp export`` wrote. A file of format version 1 lacks the schemes' terms."""
    file = Path(path).expanduser()
    stored = read_arrays(file)
    if not {"format_version", "schemes", "keys", "snr_db"} <= stored.keys():
        raise InputError(f"{file} was not written by Result.save; for channels, use mmhp.load_channels.")
    require_version(file, int(stored["format_version"].item()), FORMAT_VERSION)
    labels, keys = ([str(item.item()) for item in stored[name].ravel()] for name in ("schemes", "keys"))
    terms = json.loads(stored["terms"].item()) if "terms" in stored else {}
    infos = {label: _INFO.validate_python(terms["info"][label]) if terms else SchemeInfo() for label in labels}
    result = Result(stored["snr_db"].ravel().tolist(), infos)
    vars(result).update({key: terms.get(key) for key in _TERMS})
    if "tx_power_dbm" in stored:
        result.tx_power_dbm = stored["tx_power_dbm"].ravel().tolist()
    return result.filled(lambda kind, label: stored.get(f"{kind}_{keys[labels.index(label)]}"))


def stored_arrays(
    labels: Iterable[str], arrays: Arrays, snr_db: Sequence[float], more: Mapping[str, Any], kinds: Sequence[str]
) -> Iterator[tuple[str, Any]]:
    """The variables of a results file, one at a time."""
    keys = identifiers(labels)
    axes = "; ".join(f"{kind}_<key>: [snr, {RECORDINGS[kind].axes}]" for kind in kinds)
    about = f"{axes}; channels: [draw, subcarrier, user, antenna]. Rates in bit/s/Hz. Indices count from 0."
    yield from {"format_version": FORMAT_VERSION, "index_base": 0, "about": about}.items()
    yield from {"schemes": list(keys), "keys": list(keys.values()), "snr_db": np.array(snr_db, np.float64)}.items()
    yield from more.items()
    for label, key in keys.items():
        for kind in kinds:
            if (found := arrays(kind, label)) is not None:
                yield f"{kind}_{key}", compact(found)
                del found


def compact(array: np.ndarray) -> np.ndarray:
    """Indices as int16, which holds every codeword and user within the limits."""
    return array.astype(np.int16, copy=False) if array.dtype.kind == "i" else array
