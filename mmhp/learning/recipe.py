"""A training recipe: the network, the loss, the channels and the schedule."""

import inspect
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base import defaults, limits, plugins, typed
from mmhp.base.errors import InputError, one_of, unknown, whole
from mmhp.base.settings_file import (
    Count,
    Counts,
    Decibel,
    Decibels,
    Flag,
    Index,
    Number,
    absolute,
    beside,
    choice,
    names,
)
from mmhp.base.shipped import shipped_folder
from mmhp.channels.options import READING
from mmhp.conditions.settings import MODEL, STANDARD, Preset, Scenario, SharedSettings

LOSSES = ("supervised", "rate")
BEST = "best.safetensors"
_GENERATED = (*(key for key, flag in Scenario.flags().items() if flag.panel in (MODEL, STANDARD)), "gain_spread_db")


def _network(given: Any) -> str:
    from mmhp.learning.checkpoint import NETWORKS  # on first use, so that --help needs no torch

    if inspect.isclass(given):
        return f"{given.__module__}:{given.__name__}"
    if not isinstance(given, str):
        raise InputError("give a name or a class; to train an object that you built, use mmhp.Selector.")
    return given if plugins.is_reference(given) else one_of("network", typed.plain(given), NETWORKS)


def _options(given: Any) -> Any:
    return {str(key): typed.literal(value) for key, value in given.items()} if isinstance(given, dict) else given


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, bool) else names(given)


def _shipped(name: str) -> Path:
    return shipped_folder("checkpoints") / f"{name}.safetensors"


def checkpoint_path(name: str) -> Path:
    """A checkpoint, from its file, its training's folder or the name under which it is shipped."""
    path = _shipped(name) if _shipped(name).is_file() and not Path(name).is_absolute() else Path(name).expanduser()
    return path / BEST if path.is_dir() else path


class Recipe(SharedSettings):
    """Each batch takes one value at random from each list. Validation takes the first of each."""

    ALIASES: ClassVar[dict[str, str]] = {"from": "start_from"}

    network: Annotated[str, pydantic.BeforeValidator(_network)]
    options: Annotated[dict[str, Any], pydantic.BeforeValidator(_options)] = pydantic.Field(default_factory=dict)
    start_from: str | None = None
    from_share: Annotated[Number, pydantic.Field(ge=0)] | None = None  # of the learning rate, for those first weights
    loss: Annotated[str, choice("loss", LOSSES), Flag("supervised or rate.", "NAME", otherwise="the recipe's")] = (
        "supervised"
    )
    seed: Annotated[Index, Flag("Of weights and draws.", otherwise="the recipe's")] = 0
    steps: Annotated[Count, Flag("Of the optimiser.", otherwise="the recipe's")] = 1000
    rate_steps: Index = 0  # the last so many steps take the rate loss, whatever ``loss`` says
    batch_size: Count = 16
    learning_rate: Annotated[Number, pydantic.Field(gt=0), Flag("At its peak.", "X", otherwise="the recipe's")] = 3e-3
    processes: Annotated[Count, Flag("DDP processes.", panel="Run")] = 1
    workers: Index = 0

    snr_db: Annotated[Decibels, Flag("To train at.", "LIST", otherwise="the recipe's")] = pydantic.Field(
        default_factory=lambda: [14.0]
    )
    users: Annotated[Counts | None, Flag("To train with.", "LIST", otherwise="the recipe's")] = None
    antennas: Counts | None = None
    subcarriers: Counts | None = None
    preset: Annotated[
        Annotated[list[Preset], pydantic.BeforeValidator(names)] | None,
        Flag("The channels to train on, as for `mmhp evaluate`.", "LIST", MODEL, "the recipe's"),
    ] = None
    paths: Counts | None = None
    gain_spread_db: Decibels | None = None
    noisy_sweep: Annotated[list[bool], pydantic.BeforeValidator(_listed), pydantic.Field(min_length=1)] | None = None

    validate_every: Count = 250
    validation_draws: Count = 512
    validation_snr_db: Decibel = 14.0
    test_draws: Count = defaults.DRAWS

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is not None:
            self.refuse(_GENERATED, "shapes generated channels, but channels names a file; leave one out")
            if max(len(self.antennas or ()), len(self.subcarriers or ())) > 1:
                raise InputError("With a channel file, antennas and subcarriers take one value each.")
        if max(abs(snr) for snr in [*self.snr_db, self.validation_snr_db]) > limits.SNR_DB:
            raise InputError(f"An SNR lies beyond ±{limits.SNR_DB} dB; give it in dB, not as a ratio.")
        for key in ("steps", "validation_draws", "test_draws"):
            whole(key, getattr(self, key), most=limits.TRAINING_STEPS)
        return self

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        given = super().read(path)
        if isinstance(given.get("network"), str):
            given["network"] = plugins.moved(given["network"], lambda name: beside(path, name))
        if isinstance(start := given.get("start_from"), str) and not _shipped(start).is_file():
            given["start_from"] = beside(path, start)
        return given

    @classmethod
    def load(cls, name: str | dict[str, Any], changes: dict[str, Any]) -> Self:
        """The recipe in the file ``name``, the shipped one of that name, or that of a dict, with ``changes``."""
        path = None if isinstance(name, dict) else _recipe_path(name)
        given, changes = cls.read(path) if path else cls.spelled(name), cls.spelled(changes)  # type: ignore[arg-type]
        replaced: tuple[str, ...] = ("antennas",) if "array" in changes else ()
        replaced += ("feedback_beams",) * ("feedback" in changes)
        if "channels" in changes:  # the file replaces what the recipe says of its channels
            replaced += (*_GENERATED, "antennas", "subcarriers", "layout", "axes", "variable")
            replaced += READING if "channels" in given else ()
        if {"array", "oversampling", "codebook"} & changes.keys() and _shipped(str(given.get("start_from"))).is_file():
            replaced += ("start_from",)  # shipped weights are for another array
        return cls.make({key: value for key, value in given.items() if key not in replaced} | changes, str(path or ""))

    def anchored(self) -> Self:
        """Also the network's file, or the module in the working folder that it names, and the first weights."""
        module, _, member = self.network.rpartition(":")
        local = module.isidentifier() and Path(f"{module}.py").is_file()
        start = self.start_from
        paths = {
            "network": plugins.moved(f"{module}.py:{member}" if local else self.network, absolute),
            "start_from": start if start is None or _shipped(start) == checkpoint_path(start) else absolute(start),
        }
        return super().anchored().model_copy(update=paths)


def _recipe_path(name: str) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path
    shipped = {item.stem: item for item in sorted(shipped_folder("train").glob("*.yaml"))}
    try:
        return shipped[one_of("recipe", name, shipped)]
    except InputError:
        raise unknown("recipe", name, shipped, f"Give a YAML file, or one of {', '.join(shipped)}") from None
