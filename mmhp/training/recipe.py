"""A training recipe: the step to train, the loss, the channels and the schedule."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base import defaults, limits, plugins, typed
from mmhp.base.errors import InputError, one_of, unknown, whole
from mmhp.base.settings_file import (
    FORMAT_VERSION,
    SWITCH,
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
from mmhp.conditions.settings import LINK, MODEL, STANDARD, Preset, Scenario, SharedSettings, require_distinct
from mmhp.learning.weights import checkpoint_path, shipped_path

_GENERATED = (*(key for key, flag in Scenario.flags().items() if flag.panel in (MODEL, STANDARD)), "gain_spread_db")
# What changes in a checkpoint's recipe when it is only the starting point.
FINE_TUNING = {
    "from_share": None,
    "steps": 1000,
    "rate_steps": 0,
    "learning_rate": 5e-4,
    "validate_every": 100,
    "validation_draws": 512,
}
_SNRS = ("snr_db", "validation_snr_db")
_OF_THE_NETWORK = ("probes", "phase_bits", "quantize_codewords")
_OWN = "the recipe's"


def _network(given: Any) -> str:
    from mmhp.learning.checkpoint import NETWORKS  # on first use, so that --help needs no torch

    if inspect.isclass(given):
        return f"{given.__module__}:{given.__name__}"
    if not isinstance(given, str):
        raise InputError("give a name or a class; to train an object that you built, use mmhp.Selector.")
    return given if plugins.is_reference(given) else one_of("network", typed.plain(given), NETWORKS)


def _moved_scheme(text: str, move: Callable[[str], str]) -> str:
    from mmhp.experiment.naming.registry import moved  # as above

    return moved(text, move)


def _options(given: Any) -> Any:
    return {str(key): typed.literal(value) for key, value in given.items()} if isinstance(given, dict) else given


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, bool) else names(given)


def _parts(given: Any) -> Any:
    """A part may be a preset's name alone."""
    parts = names(given)
    return [{"preset": part} if isinstance(part, str) else part for part in parts] if isinstance(parts, list) else parts


class Recipe(SharedSettings):
    """What to train, on which channels and for how long.

    Each batch takes one value at random from each list. Validation takes the first of each.
    """

    ALIASES: ClassVar[dict[str, str]] = {"from": "start_from"}
    GRID: ClassVar[tuple[str, ...]] = ("preset", "antennas", "users", "subcarriers")
    RULES_OUT: ClassVar[dict[str, tuple[str, ...]]] = SharedSettings.RULES_OUT | {
        "array": ("antennas",),
        "preset": ("mix",),
        "channels": (*_GENERATED, "mix", "pool", "antennas", "subcarriers", "layout", "axes", "variable"),
    }

    network: Annotated[str, pydantic.BeforeValidator(_network)]
    options: Annotated[dict[str, Any], pydantic.BeforeValidator(_options)] = pydantic.Field(default_factory=dict)
    start_from: str | None = None
    from_share: Annotated[Number, pydantic.Field(ge=0)] | None = None  # of the learning rate, for those first weights
    loss: Annotated[
        str,
        choice("loss", "mmhp.training.losses:LOSS_NAMES"),
        Flag("The loss to train on: supervised, rate, fair-rate, nmse or sgcs.", metavar="NAME", otherwise=_OWN),
    ] = "supervised"
    scheme: Annotated[
        str | None,
        Flag(
            "The fixed scheme that designs the beams from what a trained estimator or report hands on.",
            metavar="NAME",
            otherwise="phased-zf",
        ),
    ] = None
    seed: Annotated[
        Index,
        Flag(
            "The seed of the first weights and of the draws. A list trains one network for each.",
            metavar="LIST",
            otherwise=_OWN,
            axis="Seed",
        ),
    ] = 0
    steps: Annotated[Count, Flag("The number of steps of the optimiser.", otherwise=_OWN)] = 1000
    rate_steps: Index = 0  # the last so many steps take the rate loss, whatever ``loss`` says
    batch_size: Count = 16
    learning_rate: Annotated[
        Number,
        pydantic.Field(gt=0),
        Flag("The learning rate at the peak of its schedule.", metavar="X", otherwise=_OWN),
    ] = 3e-3
    processes: Annotated[Count, Flag("The number of processes that train together, by torch's DDP.", panel="Run")] = 1
    workers: Index = 0

    snr_db: Annotated[
        Decibels, Flag("The SNRs to train at, in dB. Each batch takes one of them.", metavar="LIST", otherwise=_OWN)
    ] = pydantic.Field(default_factory=lambda: [14.0])
    users: Annotated[
        Counts | None,
        Flag("The numbers of users to train with. Each batch takes one of them.", metavar="LIST", otherwise=_OWN),
    ] = None
    antennas: Annotated[
        Counts | None,
        Flag("The numbers of antennas to train with. Each batch takes one of them.", metavar="LIST", otherwise=_OWN),
    ] = None
    subcarriers: Annotated[
        Counts | None,
        Flag("The numbers of subcarriers to train with. Each batch takes one of them.", metavar="LIST", otherwise=_OWN),
    ] = None
    preset: Annotated[
        Annotated[list[Preset], pydantic.BeforeValidator(names)] | None,
        Flag(
            "The channel models to train on, as for `mmhp evaluate`. Each batch takes one of them.",
            metavar="LIST",
            panel=MODEL,
            otherwise=_OWN,
        ),
    ] = None
    paths: Annotated[
        Counts | None,
        Flag(
            "The numbers of paths of each user to train with. Each batch takes one of them.",
            metavar="LIST",
            panel=MODEL,
            otherwise=_OWN,
        ),
    ] = None
    gain_spread_db: Decibels | None = None
    noisy_sweep: Annotated[
        Annotated[list[bool], pydantic.BeforeValidator(_listed), pydantic.Field(min_length=1)] | None,
        Flag(
            "Add noise to each reading of the beam sweep, as the probes always have.",
            metavar=SWITCH,
            panel=LINK,
            otherwise=_OWN,
        ),
    ] = None
    mix: Annotated[list[dict[str, Any]], pydantic.BeforeValidator(_parts), pydantic.Field(min_length=1)] | None = None
    share: Annotated[Number, pydantic.Field(gt=0)] | None = None  # of the batches, for a part of a mix
    pool: Count | None = None  # draws of each 3GPP channel, made once, from which training takes its users

    validate_every: Count = 250
    validation_draws: Count = 512
    validation_snr_db: Decibel = 14.0
    test_draws: Count = defaults.DRAWS
    test_seed: Index = 0

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is not None:
            self.refuse(_GENERATED, "shapes generated channels, but channels names a file; leave one out")
            if max(len(self.antennas or ()), len(self.subcarriers or ())) > 1:
                raise InputError(
                    "With a channel file, antennas and subcarriers take one value each; give one, or leave them out."
                )
        if max(abs(snr) for snr in [*self.snr_db, self.validation_snr_db]) > limits.SNR_DB:
            raise InputError(f"An SNR lies beyond ±{limits.SNR_DB} dB; give it in dB, not as a ratio.")
        if self.has_link_budget and self.model_fields_set & set(_SNRS):
            raise InputError("--snr-db and a link budget both set the SNR; give one of them.")
        if self.mix is not None:
            self.refuse(("share",), "weighs one part of a mix; move it into that part")
        for key in ("steps", "validation_draws", "test_draws"):
            whole(key, getattr(self, key), most=limits.TRAINING_STEPS)
        return self

    @classmethod
    def sweepable(cls) -> list[str]:
        return [key for key in super().sweepable() if key not in _OF_THE_NETWORK]

    def values(self) -> dict[str, Any]:
        return {key: value for key, value in super().values().items() if not (self.has_link_budget and key in _SNRS)}

    def parts(self) -> list[Self]:
        """A recipe for each part of its mix, or else itself."""
        if self.mix is None:
            return [self]
        own = {*Scenario.model_fields, *_SNRS, "gain_spread_db", "share", "pool"} - {*self.PATHS, *_OF_THE_NETWORK}
        common = {key: value for key, value in self.values().items() if key != "mix"}
        found = []
        for number, part in enumerate(map(self.spelled, self.mix), 1):
            if key := min(part.keys() - own, default=None):
                raise InputError(f"Part {number} of the mix sets {key}, which all parts share; move it out of the mix.")
            found.append(self.make(self.overridden(common, part), f"Part {number} of the mix"))
        return found

    def seeds(self) -> list[Self]:
        """A recipe for each of its seeds."""
        seeds = self.swept.get("seed", [self.seed])
        require_distinct("seed", seeds)
        others = {key: values for key, values in self.swept.items() if key != "seed"}
        return [self.model_copy(update={"seed": seed, "swept": others}) for seed in seeds]

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        given = super().read(path)
        if isinstance(given.get("network"), str):
            given["network"] = plugins.moved(given["network"], lambda name: beside(path, name))
        if isinstance(given.get("scheme"), str):
            given["scheme"] = _moved_scheme(given["scheme"], lambda name: beside(path, name))
        if isinstance(start := given.get("start_from"), str) and shipped_path(start) is None:
            given["start_from"] = beside(path, start)
        return given

    @classmethod
    def overridden(cls, given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """A change also wins over the parts of a mix. Another channel file is read in its own way."""
        if "channels" in changes and "channels" in given:
            given = {key: value for key, value in given.items() if key not in (*READING, "split_rule")}
        parts = _parts(given.get("mix", []))
        if isinstance(parts, list) and parts and all(isinstance(part, dict) for part in parts):
            replaced = cls.ruled_out(changes, given) | changes.keys()
            given = {**given, "mix": [{k: v for k, v in cls.spelled(p).items() if k not in replaced} for p in parts]}
        return super().overridden(given, changes)

    @classmethod
    def load(cls, name: str | dict[str, Any], changes: dict[str, Any]) -> Self:
        """The recipe in the file ``name``, the shipped one of that name, or that of a dict, with ``changes``."""
        path = None if isinstance(name, dict) else _recipe_path(name)
        given, changes = cls.read(path) if path else cls.spelled(name), cls.spelled(changes)  # type: ignore[arg-type]
        if typed.integer(given.get("format_version", FORMAT_VERSION)) <= 2:  # its test took the training's seed
            given = {"test_seed": given.get("seed", 0)} | given
        if "network" not in given and (start := changes.get("start_from", given.get("start_from"))):
            given = cls.overridden(cls._of_checkpoint(str(start), given | changes), given)
        if {"array", "oversampling", "codebook"} & changes.keys() and shipped_path(str(given.get("start_from"))):
            given = {key: value for key, value in given.items() if key != "start_from"}  # they are for another array
        return cls.make(cls.overridden(given, changes), str(path or ""))

    @classmethod
    def _of_checkpoint(cls, name: str, given: dict[str, Any]) -> dict[str, Any]:
        """The recipe that fine-tunes the checkpoint ``name``."""
        from mmhp.learning import checkpoint

        card = checkpoint.read(checkpoint_path(name, given.get("probes")))[1]
        if plugins.is_reference(card.network) and "network" not in given:
            raise InputError(f"A checkpoint may not import {card.network} by itself; give a recipe that names it.")
        # A mix validates so many draws of each part, so its own, smaller number stays.
        kept = {"validation_draws": card.recipe["validation_draws"]} if "mix" in card.recipe else {}
        # Its own file keeps its split rule. Any other file takes today's.
        return cls.spelled(card.recipe | FINE_TUNING | kept) | {"format_version": FORMAT_VERSION}

    def anchored(self) -> Self:
        """This recipe with absolute paths, also those of the network's file and of the first weights."""
        module, _, member = self.network.rpartition(":")
        local = module.isidentifier() and Path(f"{module}.py").is_file()
        start = self.start_from
        paths = {
            "network": plugins.moved(f"{module}.py:{member}" if local else self.network, absolute),
            "scheme": self.scheme and _moved_scheme(self.scheme, absolute),
            "start_from": start if start is None or shipped_path(start) else absolute(start),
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
