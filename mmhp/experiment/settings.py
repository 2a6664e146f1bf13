"""The settings of ``mmhp evaluate``. Flags and the keys of a YAML file have the same names."""

import inspect
import itertools
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from mmhp.base import defaults, limits, typed
from mmhp.base.errors import InputError, whole
from mmhp.base.settings_file import (
    Count,
    Counts,
    Decibel,
    Decibels,
    Flag,
    Index,
    Number,
    Numbers,
    Powers,
    beside,
    choice,
    names,
)
from mmhp.channels.options import BAND, FILE, ChannelOptions
from mmhp.experiment.spec import Spec

LINK, MODEL, BUDGET, RUN = "Link", "Generated channels", "Link budget, in place of --snr-db", "Run"
ENERGY = "Power drawn, in milliwatts"
PATH_KEYS = ("paths", "first_path_power", "other_path_power", "roll_off", "angles", "spacing")
BUDGET_KEYS = ("tx_power_dbm", "bandwidth_hz", "noise_figure_db")


def _spec_text(item: Any) -> str:
    """A run's settings are text, so a class of one's own is stored by its name."""
    if inspect.isclass(item):
        module, name = item.__module__, item.__name__
        if getattr(sys.modules.get(module), name, None) is item:
            return f"{module}:{name}"
    if hasattr(item, "select"):
        raise InputError(
            "a run stores its schemes by name, so give a class from the top level of a module or notebook, or "
            "'module:Class(option=value)'; mmhp.evaluate takes any object."
        )
    return str(item)


def scheme_list(given: Any) -> Any:
    """Specs in one spelling, from text, a list, or mappings from labels to specs."""
    items = [given] if isinstance(given, Mapping) or hasattr(given, "select") else names(given)
    if not isinstance(items, list | tuple):
        return items
    labelled = [
        [f"{k}={_spec_text(v)}" for k, v in item.items()] if isinstance(item, Mapping) else [item] for item in items
    ]
    texts = [_spec_text(text) for some in labelled for text in some if text is not None]
    # YAML splits [a, b(x=1, y=2)] at every comma, so the pieces are joined again.
    if any(text.count("(") != text.count(")") for text in texts):
        texts = names(",".join(texts))
    return [str(Spec.parse(text)) for text in texts]


def _distinct(key: str, values: list[Any]) -> None:
    if len(set(values)) < len(values):
        raise InputError(f"{key} lists {next(v for v in values if values.count(v) > 1):g} twice; list it once.")


def _plain(value: float) -> str:
    return repr(value).removesuffix(".0")


class Settings(ChannelOptions):
    """None leaves a value to the preset, the channel file or the scheme.

    A setting whose flag has an axis may be given a list. That stands in ``swept``, and its field has the first.
    """

    schemes: Annotated[
        Annotated[list[str], pydantic.BeforeValidator(scheme_list)] | None,
        Flag("Names, module:Class or files; see `mmhp schemes`.", "LIST", otherwise="the paper's four"),
    ] = None
    snr_db: Annotated[Decibels | None, Flag("a,b,c or start:step:stop.", "LIST", otherwise=defaults.SNR_DB)] = None
    users: Annotated[Counts | None, Flag("A file's draws have their own default.", "LIST", None, defaults.USERS)] = None
    antennas: Annotated[Count | None, Flag("A file has its own default.", "N", None, defaults.ANTENNAS, "Antennas")] = (
        None
    )
    subcarriers: Annotated[
        Count | None, Flag("A file has its own default.", "K", None, defaults.SUBCARRIERS, "Subcarriers")
    ] = None
    draws: Annotated[Count | None, Flag("A file of draws has its own default.", otherwise=defaults.DRAWS)] = None
    seed: Annotated[Index, Flag("Of the draws and their noise.", axis="Seed")] = 0
    baseline: Annotated[str | None, Flag("The scheme over which gains are given.", "LABEL", None, "hungarian")] = None

    rf_chains: Annotated[
        Count | None, Flag("With fewer than users, schemes must schedule.", "S", LINK, "one for each user", "RF chains")
    ] = None
    precoder: Annotated[
        str,
        choice("precoder", "mmhp.link.stages:STAGES"),
        Flag("The digital stage; `mmhp schemes` lists them.", "NAME", LINK),
    ] = defaults.PRECODER
    noisy_sweep: Annotated[bool | None, Flag("Give each reading of the sweep the probes' noise.", "", LINK)] = None
    pilots: Annotated[
        Count | None, Flag("Estimate the effective channel with so many pilots.", "N", LINK, "it is exact", "Pilots")
    ] = None
    probes: Annotated[
        Count | None,
        Flag("Readings for each user, in schemes that probe.", "Q", LINK, defaults.PROBES, "Probes", "probes"),
    ] = None
    candidates: Annotated[
        Counts | None,
        Flag(
            "The paper's M: one number, or one for each user.", "LIST", LINK, defaults.CANDIDATES, option="candidates"
        ),
    ] = None
    phase_bits: Annotated[
        Count | None, Flag("Of phase shifters off the codebook.", "B", LINK, "continuous", "Phase bits", "bits")
    ] = None
    coherence_symbols: Annotated[
        Count | None,
        Flag("Also give the rate net of the beams sent, one symbol each.", "N", LINK, axis="Coherence time (symbols)"),
    ] = None

    delays_per_chain: Annotated[
        Count | None,
        Flag("True time delays, in delay-phase.", "M", BAND, defaults.DELAYS, "Delays for each RF chain", "delays"),
    ] = None
    subcarrier_order: Annotated[
        Annotated[str, choice("subcarrier order", "mmhp.link.band:SUBCARRIER_ORDERS")] | None,
        Flag("Of a file: ascending, descending or fft.", "NAME", BAND, "ascending"),
    ] = None

    rf_chain_mw: Annotated[Number | None, Flag("An RF chain.", "X", ENERGY, defaults.RF_CHAIN_MW, "RF chain (mW)")] = (
        None
    )
    phase_shifter_mw: Annotated[
        Number | None, Flag("A phase shifter.", "X", ENERGY, defaults.PHASE_SHIFTER_MW, "Phase shifter (mW)")
    ] = None
    delay_mw: Annotated[Number | None, Flag("A true time delay.", "X", ENERGY, defaults.DELAY_MW, "Delay (mW)")] = None
    baseband_mw: Annotated[Number | None, Flag("The baseband.", "X", ENERGY, defaults.BASEBAND_MW, "Baseband (mW)")] = (
        None
    )
    transmit_mw: Annotated[
        Number | None,
        Flag("Transmitted, without a link budget.", "X", ENERGY, defaults.TRANSMIT_MW, "Transmit power (mW)"),
    ] = None

    preset: Annotated[
        Annotated[str, choice("preset", "mmhp.link.channel:PRESETS")] | None,
        Flag("paper, paper-figures or rayleigh.", "NAME", MODEL, defaults.PRESET),
    ] = None
    paths: Annotated[Count | None, Flag("For each user.", "L", MODEL, defaults.PATHS, "Paths")] = None
    taps: Annotated[Count | None, Flag("Of the impulse response.", "N", MODEL, defaults.TAPS, "Taps")] = None
    path_loss: Annotated[
        Numbers | None, Flag("Linear; one number, or one for each user.", "LIST", MODEL, defaults.PATH_LOSS)
    ] = None
    first_path_power: Annotated[
        Number | None, Flag("Linear.", "X", MODEL, defaults.FIRST_PATH_POWER, "Power of the first path")
    ] = None
    other_path_power: Annotated[
        Number | None, Flag("Linear.", "X", MODEL, defaults.OTHER_PATH_POWER, "Power of the other paths")
    ] = None
    roll_off: Annotated[Number | None, Flag("Of the raised-cosine pulse.", "X", MODEL, "the preset's", "Roll-off")] = (
        None
    )
    angles: Annotated[str | None, Flag("uniform or uniform-sine.", "NAME", MODEL, "the preset's")] = None
    spacing: Annotated[
        Number | None, Flag("Between antennas, in wavelengths.", "X", MODEL, defaults.SPACING, "Spacing (wavelengths)")
    ] = None

    split: Annotated[
        Annotated[str, choice("split", "mmhp.channels.source:SPLITS")] | None,
        Flag("all, or the training, validation or test share.", "NAME", FILE, "all"),
    ] = None
    tx_power_dbm: Annotated[Powers | None, Flag("The total transmit power.", "LIST", BUDGET)] = None
    noise_figure_db: Annotated[
        Decibel | None, Flag("Of the users' receivers.", "X", BUDGET, axis="Noise figure (dB)")
    ] = None

    dtype: Annotated[
        str, choice("dtype", ("complex64", "complex128")), Flag("complex64 or complex128.", "NAME", RUN)
    ] = "complex64"
    backend: Annotated[
        str, choice("backend", "mmhp.kernels.backend:BACKENDS"), Flag("auto, kernels or torch.", "NAME", RUN)
    ] = "auto"
    device: Annotated[str, Flag("cpu, cuda, cuda:N or auto.", "NAME", RUN)] = "cpu"
    batch_size: Annotated[Count | None, Flag("Draws worked on at once.", "N", RUN, "chosen for the device")] = None
    out: Annotated[str | None, Flag("The folder to write.", "DIR", RUN, "a new one under runs/")] = None

    swept: dict[str, list[Any]] = pydantic.Field(default_factory=dict, exclude=True)

    @classmethod
    def make(cls, given: Mapping[str, Any], origin: str = "") -> Self:
        found, lists = cls.spelled(given), {}
        for key, flag in cls.flags().items():
            if flag.axis and key in found:
                try:
                    items = typed.several(found[key], {"hz": "Hz", "db": "dB"}.get(key.rpartition("_")[2], ""))
                except InputError as error:
                    raise InputError(": ".join(filter(None, (origin, key, str(error))))) from None
                if items is not None:
                    found[key], lists[key] = items[0], items
        if (count := math.prod(map(len, lists.values()))) > limits.SWEEP_POINTS:
            raise InputError(f"{' × '.join(lists)} is a grid of {count:,} points; use at most {limits.SWEEP_POINTS:,}.")
        one = super().make
        swept = {
            key: [getattr(one(found | {key: item}, origin), key) for item in items] for key, items in lists.items()
        }
        for key, values in swept.items():
            _distinct(key, values)
        return one(found, origin).model_copy(update={"swept": {key: v for key, v in swept.items() if len(v) > 1}})

    def values(self) -> dict[str, Any]:
        return super().values() | self.swept

    def points(self) -> dict[str, dict[str, Any]]:
        """The users and the swept values of each point, by the key that names its files."""
        axes = {"users": self.users or [], **self.swept}
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        return {
            "_".join(f"{key}{_plain(value)}" for key, value in point.items()).removeprefix("users"): point
            for point in points
        }

    def at(self, point: Mapping[str, Any]) -> Self:
        return self.model_copy(update={**point, "users": [point["users"]], "swept": {}})

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        budget = ("tx_power_dbm", "noise_figure_db")
        if self.channels is None:
            self.refuse(
                ("split", "subcarrier_order", *budget), "needs a channel file; add --channels FILE, or leave it out"
            )
        else:
            self.refuse(("preset", *MODEL_KEYS), "shapes generated channels, which --channels replaces; leave one out")
        if self.preset == "rayleigh":
            self.refuse(PATH_KEYS, "shapes paths, and the preset rayleigh has none; leave one out")
        if self.carrier_hz is None:
            self.refuse(("subcarrier_order",), "places subcarriers around a carrier; add --carrier-hz, or leave it out")
        if missing := [key for key in BUDGET_KEYS if getattr(self, key) is None]:
            self.refuse(budget, f"is part of a link budget; add --{missing[0].replace('_', '-')}")
            if self.carrier_hz is None and not self.reads_paths:
                self.refuse(("bandwidth_hz",), "needs --carrier-hz for beam squint, or a link budget (--tx-power-dbm)")
        else:
            self.refuse(("snr_db",), "and a link budget both set the SNR; give one of them")
            self.refuse(("transmit_mw",), "and a link budget both set the transmit power; give one of them")
            if self.normalize not in (None, "none"):
                raise InputError("A link budget needs the file's own gains; leave out --normalize.")
        whole("draws", self.draws or 1, most=limits.DRAWS)
        whole("seed", self.seed, least=0, most=2**63 - 1)
        for key in ("snr_db", "users", "tx_power_dbm"):
            _distinct(key, getattr(self, key) or [])
        return self

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        found = super().read(path)
        if isinstance(specs := scheme_list(found.get("schemes")), list):
            found["schemes"] = [str(Spec.parse(text).moved(lambda name: beside(path, name))) for text in specs]
        return found

    def anchored(self) -> Self:
        specs = [
            Spec.parse(text).moved(lambda name: str(Path(name).expanduser().resolve())) for text in self.schemes or []
        ]
        return (
            super().anchored().model_copy(update={"schemes": None if self.schemes is None else list(map(str, specs))})
        )

    @property
    def scheme_options(self) -> dict[str, Any]:
        """The settings that go to every scheme with such an option, under that option's name."""
        return {flag.option: getattr(self, key) for key, flag in self.flags().items() if flag.option}


MODEL_KEYS = tuple(key for key, flag in Settings.flags().items() if flag.panel == MODEL and key != "preset")
