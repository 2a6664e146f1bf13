"""A run's folder on disk: its record, the parts of an unfinished run, and the names of its files."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pydantic

from mmhp.base import defaults
from mmhp.base.atomic import write_text
from mmhp.base.errors import InputError
from mmhp.experiment import summary
from mmhp.experiment.result import FORMAT_VERSION
from mmhp.experiment.settings import Settings
from mmhp.experiment.spec import Spec

SETTINGS = "settings.yaml"
RECORD = "run.json"
SUMMARY = "summary.csv"
PARTS = "parts"
ADDING = "adding"
OWNED = (SETTINGS, SUMMARY, PARTS, ADDING, "results_u*.npz", "results_u*.mat", "figures", "tensorboard")

# The options that give today's schemes the results which they had in a folder of format version 1.
_VERSION_1_OPTIONS = {
    "interference-aware": ("rule", "rate"),
    **dict.fromkeys(("probe-subsampled", "probe-matched", "probe-hierarchical"), ("likelihood", "fixed")),
}


class Record(pydantic.BaseModel):
    """``run.json``. ``part_draws`` and ``schemes`` are by the key of a point, which starts with its users."""

    format_version: int = FORMAT_VERSION
    finished: bool = False
    versions: dict[str, str]
    inputs: dict[str, str]
    notes: list[str]
    backend: str | None = None
    part_draws: dict[str, int]
    schemes: dict[str, dict[str, summary.Info]] = {}

    def write(self, folder: Path) -> None:
        write_text(folder / RECORD, self.model_dump_json(indent=2) + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Record":
        try:
            raw = pydantic.TypeAdapter(dict).validate_json((folder / RECORD).read_bytes())
            if raw.get("format_version", FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{folder} has format version {raw['format_version']}, and this mmhp reads up to {FORMAT_VERSION}; "
                    "upgrade mmhp."
                )
            return cls.model_validate(raw)
        except NotADirectoryError:
            raise InputError(
                f"{folder} is a file, not a run's folder; mmhp.load_result opens a saved result."
            ) from None
        except FileNotFoundError:
            raise InputError(f"{folder} is not a run of `mmhp evaluate`: it has no {RECORD}; check the path.") from None
        except pydantic.ValidationError:
            raise InputError(f"{folder / RECORD} is damaged; run its {SETTINGS} again into another folder.") from None

    def backend_for(self, settings: Settings) -> str:
        """Version 1 took the kernels at any size."""
        return self.backend or ("torch" if settings.backend == "torch" else "kernels")

    def current(self, settings: Settings) -> Settings:
        """``settings`` of this run, as they must read today to give its results."""
        if self.format_version > 1:
            return settings
        specs = [_as_in_version_1(Spec.parse(text)) for text in settings.schemes or []]
        # Version 1 wrote its default precoder out, and had no scheme with another.
        precoder = defaults.PRECODER if settings.precoder == defaults.PRECODER else settings.precoder
        return settings.model_copy(update={"schemes": list(map(str, specs)) or None, "precoder": precoder})

    def infos(self, key: str, settings: Settings) -> dict[str, summary.Info]:
        """Those of one point, with what version 1 did not record taken from its ``settings``."""
        found = dict(self.schemes[key])
        for (label, info), text in zip(self.schemes[key].items(), settings.schemes or [], strict=False):
            if not info.method:
                spec = Spec.parse(text)
                own = spec.target == "somp"
                found[label] = replace(
                    info,
                    method=spec.target + spec.brackets,
                    precoder="own" if own else str(settings.precoder),
                    advantage="the exact channel, not the pilots" if own and settings.pilots else "",
                )
        return found


def _as_in_version_1(spec: Spec) -> Spec:
    option = _VERSION_1_OPTIONS.get(spec.target)
    if option is None or option[0] in dict(spec.options):
        return spec
    return Spec(spec.label or spec.target + spec.brackets, spec.target, (*spec.options, option))


def stored_settings(folder: Path) -> Settings:
    return Settings.make(Settings.read(folder / SETTINGS), str(folder / SETTINGS))


def results_path(folder: Path, key: str, suffix: str = ".npz") -> Path:
    return folder / f"results_u{key}{suffix}"


@dataclass(frozen=True)
class Part:
    """Draws ``start`` to ``start + count`` at one point: the unit in which work is shared and saved."""

    key: str
    start: int
    count: int

    def path(self, folder: Path) -> Path:
        return folder / PARTS / f"u{self.key}_{self.start:09d}.npz"

    def is_saved(self, folder: Path) -> bool:
        try:
            with zipfile.ZipFile(self.path(folder)) as archive:
                return archive.testzip() is None
        except (FileNotFoundError, zipfile.BadZipFile):
            return False


def parts_of(record: Record, draws: int) -> Iterator[Part]:
    for key, size in record.part_draws.items():
        yield from (Part(key, start, min(size, draws - start)) for start in range(0, draws, size))


def joined(folder: Path, parts: list[Part], name: str) -> np.ndarray | None:
    """The array ``name`` of all ``parts``, joined along its second axis, the draws."""
    whole = None
    for part in parts:
        with np.load(part.path(folder)) as archive:
            if name not in archive:
                return None
            some = archive[name]
        if whole is None:
            whole = np.empty((len(some), parts[-1].start + parts[-1].count, *some.shape[2:]), some.dtype)
        whole[:, part.start : part.start + part.count] = some
    return whole


def has_no_result(folder: Path) -> bool:
    """Whether the run in ``folder`` stopped before it saved anything."""
    return not any(next(folder.glob(pattern), None) for pattern in (f"{PARTS}/*.npz", SUMMARY, "results_u*"))
