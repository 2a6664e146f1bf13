"""A run's folder on disk: its record, the parts of an unfinished run, and the results of a finished one."""

import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydantic
import torch

from mmhp.base.array_files import identifiers
from mmhp.base.atomic import write_text
from mmhp.base.errors import InputError
from mmhp.experiment import summary
from mmhp.experiment.result import FORMAT_VERSION, KINDS, Result
from mmhp.experiment.settings import Settings

SETTINGS = "settings.yaml"
RECORD = "run.json"
SUMMARY = "summary.csv"
PARTS = "parts"
OWNED = (SETTINGS, SUMMARY, PARTS, "results_u*.npz", "results_u*.mat", "figures", "tensorboard")


class Record(pydantic.BaseModel):
    """``run.json``. ``part_draws`` and ``schemes`` are by number of users."""

    format_version: int = FORMAT_VERSION
    finished: bool = False
    versions: dict[str, str]
    inputs: dict[str, str]
    notes: list[str]
    part_draws: dict[int, int]
    schemes: dict[int, dict[str, summary.Info]] = {}

    def write(self, folder: Path) -> None:
        write_text(folder / RECORD, self.model_dump_json(indent=2) + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Record":
        try:
            raw = pydantic.TypeAdapter(dict).validate_json((folder / RECORD).read_bytes())
            if raw.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format version {raw['format_version']}, and this mmhp reads {FORMAT_VERSION}; "
                    "upgrade mmhp."
                )
            return cls.model_validate(raw)
        except FileNotFoundError:
            raise InputError(f"{folder} is not a run of `mmhp evaluate`: it has no {RECORD}; check the path.") from None
        except pydantic.ValidationError:
            raise InputError(f"{folder / RECORD} is damaged; run its {SETTINGS} again into another folder.") from None


def results_path(folder: Path, users: int, suffix: str = ".npz") -> Path:
    return folder / f"results_u{users}{suffix}"


@dataclass(frozen=True)
class Part:
    """Draws ``start`` to ``start + count`` at one number of users: the unit in which work is shared and saved."""

    users: int
    start: int
    count: int

    def path(self, folder: Path) -> Path:
        return folder / PARTS / f"u{self.users}_{self.start:09d}.npz"

    def is_saved(self, folder: Path) -> bool:
        try:
            with zipfile.ZipFile(self.path(folder)) as archive:
                return archive.testzip() is None
        except (FileNotFoundError, zipfile.BadZipFile):
            return False


def parts_of(record: Record, draws: int) -> Iterator[Part]:
    for users, size in record.part_draws.items():
        yield from (Part(users, start, min(size, draws - start)) for start in range(0, draws, size))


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


class Run:
    """A run folder, from :func:`load_run`.

    Attributes:
        folder: where it lies.
        settings: everything that it was run with.
        summary: the rows of ``summary.csv``.
        notes: what was evaluated, in sentences.
        users: the numbers of users that it swept.
    """

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder, self.record = folder, record
        self.settings = Settings.make(Settings.read(folder / SETTINGS), str(folder / SETTINGS))
        self.summary = summary.read_rows(folder / SUMMARY)
        self.notes, self.users = record.notes, list(record.schemes)

    def result(self, users: int | None = None) -> Result:
        """The per-draw results, as :func:`mmhp.evaluate` returns them. A sweep over users needs ``users``."""
        users = self.users[0] if users is None and len(self.users) == 1 else users
        if users is None or users not in self.users:
            raise InputError(f"{self.folder} has results for {self.users} users; pass one of them as users=.")
        result = Result(np.asarray(self.array(users, "snr_db")).tolist(), self.record.schemes[users])
        for kind in KINDS:
            for label in result.info:
                if (found := self.array(users, kind, label)) is not None:
                    getattr(result, kind)[label] = torch.from_numpy(
                        found.astype(np.int64) if found.dtype.kind == "i" else found
                    )
        return result

    def array(self, users: int, kind: str, label: str | None = None) -> np.ndarray | None:
        name = kind if label is None else f"{kind}_{identifiers(self.record.schemes[users])[label]}"
        with np.load(results_path(self.folder, users)) as archive:
            return archive.get(name)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder of a finished ``mmhp evaluate``."""
    path = Path(folder).expanduser()
    record = Record.read(path)
    if not record.finished:
        raise InputError(f"The run in {path} is not finished; finish it with `mmhp evaluate --resume --out {path}`.")
    return Run(path, record)
