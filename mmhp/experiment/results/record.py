"""A run's folder on disk: its record, the parts of an unfinished run, and the names of its files."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from mmhp.base import defaults
from mmhp.base.atomic import write_text
from mmhp.base.errors import InputError, require_version
from mmhp.experiment.description import Description
from mmhp.experiment.results import older
from mmhp.experiment.results.result import FORMAT_VERSION
from mmhp.experiment.results.rows import SchemeInfo
from mmhp.experiment.settings import Settings
from mmhp.measures.table import RECORDINGS

SETTINGS = "settings.yaml"
RECORD = "run.json"
SUMMARY = "summary.csv"
TIMES = "times.csv"
PARTS = "parts"
ADDING = "adding"
_OF_POINTS = ("results_u*.npz", "results_u*.mat", "measures_u*.npz")
OWNED = (SETTINGS, SUMMARY, TIMES, PARTS, ADDING, *_OF_POINTS, "figures", "tensorboard")
# The recordings that go into a run's results files, and the others, which go into its files of measures.
IN_RESULTS = [name for name, recording in RECORDINGS.items() if recording.in_results_file]
MEASURED = [name for name in RECORDINGS if name not in IN_RESULTS]


class Record(pydantic.BaseModel):
    """``run.json``. ``part_draws``, ``schemes`` and ``descriptions`` are by the key of a point."""

    format_version: int = FORMAT_VERSION
    finished: bool = False
    versions: dict[str, str]
    inputs: dict[str, str] = {}  # the fingerprints of versions 1 and 2
    notes: list[str]
    backend: str | None = None
    part_draws: dict[str, int]
    schemes: dict[str, dict[str, SchemeInfo]] = {}
    descriptions: dict[str, Description] = {}

    def write(self, folder: Path) -> None:
        """Write this record into the run's ``folder``."""
        write_text(folder / RECORD, self.model_dump_json(indent=2, exclude=None if self.inputs else {"inputs"}) + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """The record of the run in ``folder``, of any format version up to today's."""
        try:
            raw = pydantic.TypeAdapter(dict).validate_json((folder / RECORD).read_bytes())
            require_version(folder, raw.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
            return cls.model_validate(raw)
        except NotADirectoryError:
            raise InputError(f"{folder} is a file, not a run's folder; mmhp.load_result opens a result.") from None
        except FileNotFoundError:
            raise InputError(f"{folder} is not a run of `mmhp evaluate`: it has no {RECORD}; check the path.") from None
        except pydantic.ValidationError:
            raise InputError(f"{folder / RECORD} is damaged; run its {SETTINGS} again into another folder.") from None

    def backend_for(self, settings: Settings) -> str:
        """Version 1 took the kernels at any size."""
        return self.backend or ("torch" if settings.backend == "torch" else "kernels")

    def in_its_version(self, given: dict[str, Any]) -> dict[str, Any]:
        """The keys ``given``, marked so that they mean what they meant when this run began."""
        if self.format_version == 1 and given.get("precoder") == defaults.PRECODER:  # it wrote the default out
            given = {key: value for key, value in given.items() if key != "precoder"}
        return given | {"format_version": self.format_version}

    def stored_settings(self, folder: Path) -> Settings:
        """The settings of the run in ``folder``, with the meaning that they had in its version."""
        return Settings.make(self.in_its_version(Settings.read(folder / SETTINGS)), str(folder / SETTINGS))

    def described(self, settings: Settings) -> dict[str, Description]:
        """The description of each point. Older folders have theirs worked out from their stored ``settings``."""
        if self.descriptions:
            return {key: self._with_former_defaults(one, settings) for key, one in self.descriptions.items()}
        infos = older.completed(next(iter(self.schemes.values()), {}), settings)
        points = settings.points().items()
        return {key: older.description(settings.at(values), self.inputs, infos) for key, values in points}

    def _with_former_defaults(self, stored: Description, settings: Settings) -> Description:
        """Its schemes, its estimator and its layout, spelled as the ``settings`` of its version now are."""
        if self.format_version == FORMAT_VERSION or "schemes" not in stored.shared:
            return stored
        listed = settings.model_copy(update={"schemes": np.ravel(stored.shared["schemes"]).tolist()})
        schemes = listed.with_defaults_of(self.format_version).schemes or []
        shared = stored.shared | {"schemes": schemes if len(schemes) > 1 else schemes[0]}
        shared |= {key: getattr(settings, key) for key in ("estimator", "layout") if key in shared}
        return stored.model_copy(update={"shared": shared})


def results_path(folder: Path, key: str, suffix: str = ".npz") -> Path:
    """The results file of the point ``key``."""
    return folder / f"results_u{key}{suffix}"


def measures_path(folder: Path, key: str) -> Path:
    """The file of measures of the point ``key``."""
    return folder / f"measures_u{key}.npz"


def stored_array(folder: Path, key: str, kind: str, name: str) -> np.ndarray | None:
    """The array ``name``, of that ``kind``, at one point. Older folders have no file of measures."""
    path = (measures_path if kind in MEASURED else results_path)(folder, key)
    if kind in MEASURED and not path.is_file():
        return None
    with np.load(path) as archive:
        return archive.get(name)


@dataclass(frozen=True)
class Part:
    """Draws ``start`` to ``start + count`` at one point: the unit in which work is shared and saved."""

    key: str
    start: int
    count: int

    def path(self, folder: Path) -> Path:
        """Where the part is saved in the run's ``folder``."""
        return folder / PARTS / f"u{self.key}_{self.start:09d}.npz"

    def is_saved(self, folder: Path) -> bool:
        """Whether the part lies in ``folder``, undamaged."""
        try:
            with zipfile.ZipFile(self.path(folder)) as archive:
                return archive.testzip() is None
        except (FileNotFoundError, zipfile.BadZipFile):
            return False


def parts_of(record: Record, draws: int) -> Iterator[Part]:
    """All parts of a run that has so many ``draws`` at each point."""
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
