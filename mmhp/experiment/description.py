"""The one description of a run: its settings, resolved into the conditions under which each row was measured.

Resuming, adding, exporting and reporting compare this, and nothing else. A condition is a name and a value. One that is
missing was switched off, as the pilots are where the effective channel is exact. One whose value is ``ANY`` does not
reach that row's scheme. Names that start with "the " are fingerprints of files and libraries.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pydantic

from mmhp.base.errors import InputError, canonical
from mmhp.base.named_steps import NAMED_STEPS, swept_settings
from mmhp.base.spec import Spec
from mmhp.conditions.sources import FILE_CONTENTS, SOURCE_KEYS, VERSIONS, source_kind
from mmhp.engine.naming import declared_step
from mmhp.engine.scheme import Scheme
from mmhp.experiment.naming.registry import options_taken
from mmhp.experiment.settings import ENERGY, Settings

Conditions = dict[str, Any]
ANY = "any"
OWN_CODEBOOK = "the codebook"
_SIZES = ("users", "antennas", "polarizations", "subcarriers", "user_antennas", "user_array", "seed", "draws")
# Files are known by their content, and a source tells its split rule where that matters.
_NO_EFFECT = ("format_version", "device", "batch_size", "out", "channels", "codebook", "split_rule")
# These belong to the whole run. The file's fingerprint changes along a sweep of its antennas, so rows go by its name.
_NOT_OF_A_ROW = ("schemes", "baseline", "backend", "snr_db", "tx_power_dbm", "throughput", FILE_CONTENTS)


class Description(pydantic.BaseModel):
    """One point of a sweep.

    Attributes:
        channel: what decides the draws. Rates are paired only where this is equal.
        shared: all else that the schemes share.
        schemes: by label, the conditions that are a scheme's own, or that differ for it.
    """

    channel: Conditions
    shared: Conditions
    schemes: dict[str, Conditions]

    def conditions(self, label: str | None = None) -> Conditions:
        """The conditions of the rows of the scheme ``label``; without one, those that all schemes share."""
        found = self.channel | self.shared | ({} if label is None else self.schemes[label])
        return _plain({key: value for key, value in found.items() if key not in _NOT_OF_A_ROW})

    def after(self, earlier: "Description", whole: Settings) -> "Description":
        """This description, with the schemes of ``earlier`` before its own, as the settings ``whole`` list them."""
        shared = _plain(self.shared | {"schemes": whole.schemes, "baseline": whole.baseline})
        return Description(channel=self.channel, shared=shared, schemes=earlier.schemes | self.schemes)


def describe(
    settings: Settings, fingerprints: Conditions, files: Conditions, schemes: Mapping[str, Conditions]
) -> Description:
    """``settings`` are those of one point, filled in. ``fingerprints`` are its source's; ``files`` name its files."""
    assert settings.users is not None
    channel = source_kind(settings.channels, settings.preset).resolved(settings) | fingerprints
    channel |= {key: getattr(settings, key) for key in _SIZES}
    shared = {key: flag.otherwise for key, flag in Settings.flags().items() if flag.panel == ENERGY}
    shared |= {"rf_chains": settings.users[0] * (settings.streams or 1), "precoder": settings.precoder}
    shared |= {key: value for key, value in settings.values().items() if key not in (*_NO_EFFECT, *channel)}
    rows = {label: {key: _single(value) for key, value in own.items()} for label, own in schemes.items()}
    return Description(channel=_plain(channel), shared=_plain(shared | files), schemes=rows)


def scheme_conditions(spec: Spec, scheme: Scheme | type[Scheme], settings: Settings) -> Conditions:
    """The method that ``spec`` names, and the value with which it takes each of the run's options."""
    taken = options_taken(scheme, bool(settings.quantize_codewords))
    for name, _ in spec.options:  # its own options win
        taken.pop(canonical(name), None)
    found: Conditions = {"method": spec.target + spec.brackets}
    for key, flag in Settings.flags().items():
        if flag.option in taken:
            default = taken[flag.option]
            found[key] = getattr(settings, key) or (default if isinstance(default, int) else None)
        elif flag.option:
            found[key] = ANY
    for step in NAMED_STEPS:
        if declared_step(scheme, step) is not None:
            found |= dict.fromkeys([step, *swept_settings(step)], ANY)
    return found


def _plain(conditions: Conditions) -> Conditions:
    return {key: _single(value) for key, value in conditions.items() if value is not None and value is not False}


def _single(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value[0] if len(value) == 1 else list(value)
    return value


def differing(rows: Sequence[Conditions]) -> list[str]:
    """The conditions that are not the same in all ``rows``, without those that merely follow from another."""
    by_source = defaultdict(list)
    for row in rows:
        by_source[row.get("preset"), row.get("channels")].append(row)
    found = []
    for key in dict.fromkeys(key for row in rows for key in row):
        # Sources differ in many settings of their own, and their names say it all.
        groups = by_source.values() if key in (*SOURCE_KEYS, *VERSIONS, "carrier_hz", "bandwidth_hz") else [rows]
        follows = key == "rf_chains" and all(row[key] == row["users"] * row.get("streams", 1) for row in rows)
        if not follows and any(row.get(key) != group[0].get(key) for group in groups for row in group):
            found.append(key)
    return found


def require_same(
    before: Iterable[Description], now: Iterable[Description], refusal: str, free: Collection[str] = ()
) -> None:
    """Refuse to go on with the run ``before`` under conditions that differ in any but the ``free`` ones."""
    before = list(before)
    now = list(now)
    free = {*free, "channels", "method"}  # the file's fingerprint and the list of schemes stand for these
    for old, new in zip(_gathered(before, free), _gathered(now, free), strict=True):
        # Older runs did not record all that is a scheme's own.
        keys = [key for key in old | new if (key in old and key in new) or " of '" not in key]
        changed = [key for key in keys if old.get(key) != new.get(key) and not key.startswith("the ")]
        if changed:
            told = [f"{key} was {_single(old.get(key))} and is now {_single(new.get(key))}" for key in changed]
            raise InputError(
                f"{refusal} with changed settings: {'; '.join(told)}. Restore them, or choose another --out."
            )
    if any(OWN_CODEBOOK in one.shared for one in before) != any(OWN_CODEBOOK in one.shared for one in now):
        raise InputError(f"{refusal}: {OWN_CODEBOOK} has changed since it began; restore it, or choose another --out.")
    require_same_inputs(before, now, refusal)


def require_same_inputs(before: Iterable[Description], now: Iterable[Description], refusal: str) -> None:
    """Refuse files or libraries other than those of the run ``before``, at all of its points or some."""
    for old, new in zip(_gathered(before), _gathered(now), strict=True):
        for key in (key for key in new if key.startswith("the ") and key in old):
            if not set(new[key]) <= set(", ".join(old[key]).split(", ")):  # older runs joined those of all points
                raise InputError(f"{refusal}: {key} has changed since it began; restore it, or evaluate again.")


def _gathered(points: Iterable[Description], free: Collection[str] = ()) -> tuple[Conditions, Conditions]:
    """The values that each condition takes over all ``points``: the shared ones, and the schemes' own."""
    shared: dict[str, list[Any]] = defaultdict(list)
    own: dict[str, list[Any]] = defaultdict(list)
    for point in points:
        parts = [(own, f" of '{label}'", conditions) for label, conditions in point.schemes.items()]
        for found, owner, conditions in [(shared, "", point.channel | point.shared), *parts]:
            for key, value in conditions.items():
                if key not in free and value != ANY and value not in found[key + owner]:
                    found[key + owner].append(value)
    return dict(shared), dict(own)
