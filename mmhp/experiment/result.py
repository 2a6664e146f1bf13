"""The per-draw results of several schemes on the same channels."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.array_files import identifiers, read_arrays, write_arrays
from mmhp.base.errors import InputError, unknown
from mmhp.experiment.summary import Arrays, Info, Row, reference_of, summarize
from mmhp.experiment.views import Views

FORMAT_VERSION = 2
_TERMS = ("users", "baseline", "tx_power_dbm")
KINDS = {
    "sum_rate": "snr, draw",
    "user_rate": "snr, draw, user",
    "beams": "snr, draw, rf_chain",
    "served": "snr, draw, stream",
    "analog": "snr, draw, antenna, rf_chain",
    "digital": "snr, draw, subcarrier, rf_chain, stream",
    "delays": "snr, draw, delay, rf_chain",
}


@dataclass(repr=False)
class Result(Views):
    """Each dict maps a scheme's label to a tensor, and lacks the schemes to which it does not apply.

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
        baseline: the scheme over which gains are given; by default ``hungarian``.
    """

    snr_db: list[float]
    info: dict[str, Info]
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

    def gain(self, scheme: str, over: str | None = None) -> list[statistics.Estimate]:
        """At each SNR, the gain in per cent with its paired 95% interval; by default over the baseline."""
        labels = (scheme, reference_of(self.info, self.baseline) if over is None else over)
        for label in labels:
            if label not in self.info:
                raise unknown("scheme", label, self.info)
        own, base = (self.sum_rate[label].numpy(force=True) for label in labels)
        return [statistics.gain(*pair) for pair in zip(own, base, strict=True)]

    def summary(self) -> list[Row]:
        """The rows that ``summary.csv`` would hold."""
        users = self.users or next((rates.shape[2] for rates in self.user_rate.values()), 0)
        return summarize(self.info, self.array, users, self.snr_db, self.tx_power_dbm, self.baseline)

    def rows(self) -> list[Row]:
        return self.summary()

    def save(self, path: str | os.PathLike[str], channels: Any = None) -> None:
        """Write everything, and ``channels`` if given, to a .npz or .mat file for :func:`mmhp.load_result`.

        Indices stay zero-based.
        """
        more = {} if channels is None else {"channels": torch.as_tensor(channels).numpy(force=True)}
        write_arrays(Path(path).expanduser(), self.variables(more))

    def variables(self, more: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        terms = {key: getattr(self, key) for key in _TERMS} | {"info": {k: vars(v) for k, v in self.info.items()}}
        return stored_arrays(self.info, self.array, self.snr_db, {"terms": json.dumps(terms), **more})

    def filled(self, arrays: Arrays) -> "Result":
        for kind in KINDS:
            for label in self.info:
                if (found := arrays(kind, label)) is not None:
                    getattr(self, kind)[label] = torch.from_numpy(
                        found.astype(np.int64) if found.dtype.kind == "i" else found
                    )
        return self

    def array(self, kind: str, label: str) -> np.ndarray | None:
        found = getattr(self, kind).get(label)
        return None if found is None else found.numpy(force=True)

    def __repr__(self) -> str:
        draws = next(iter(self.sum_rate.values())).shape[1]
        return f"Result({list(self.info)}, snr_db={self.snr_db}, draws={draws})"


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open what :meth:`Result.save` or ``mmhp export`` wrote. A file of format version 1 lacks the schemes' terms."""
    file = Path(path).expanduser()
    stored = read_arrays(file)
    if not {"format_version", "schemes", "keys", "snr_db"} <= stored.keys():
        raise InputError(f"{file} was not written by Result.save; for channels, use mmhp.load_channels.")
    if (version := int(stored["format_version"].item())) > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, and this mmhp reads up to {FORMAT_VERSION}; upgrade mmhp."
        )
    labels, keys = ([str(item.item()) for item in stored[name].ravel()] for name in ("schemes", "keys"))
    terms = json.loads(stored["terms"].item()) if "terms" in stored else {}
    infos = {label: Info(**terms["info"][label]) if terms else Info("", "", 0, None, None) for label in labels}
    result = Result(stored["snr_db"].ravel().tolist(), infos)
    vars(result).update({key: terms.get(key) for key in _TERMS})
    return result.filled(lambda kind, label: stored.get(f"{kind}_{keys[labels.index(label)]}"))


def stored_arrays(
    labels: Iterable[str], arrays: Arrays, snr_db: Sequence[float], more: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    """The variables of a results file, one at a time."""
    keys = identifiers(labels)
    axes = "; ".join(f"{kind}_<key>: [{names}]" for kind, names in KINDS.items())
    about = f"{axes}; channels: [draw, subcarrier, user, antenna]. Rates in bit/s/Hz. Indices count from 0."
    yield from {"format_version": FORMAT_VERSION, "index_base": 0, "about": about}.items()
    yield from {
        "schemes": list(keys),
        "keys": list(keys.values()),
        "snr_db": np.array(snr_db, np.float64),
        **more,
    }.items()
    for label, key in keys.items():
        for kind in KINDS:
            if (found := arrays(kind, label)) is not None:
                yield f"{kind}_{key}", compact(found)
                del found


def compact(array: np.ndarray) -> np.ndarray:
    """Indices as int16, which holds every codeword and user within the limits."""
    return array.astype(np.int16, copy=False) if array.dtype.kind == "i" else array
