"""The settings of ``mmhp evaluate``. Flags and the keys of a YAML file have the same names."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from mmhp.base import defaults, limits, plugins, typed
from mmhp.base.errors import one_of, whole
from mmhp.base.settings_file import Count, Counts, Decibels, Flag, Index, Number, absolute, beside, choice, names
from mmhp.base.spec import Spec
from mmhp.channels.options import BAND
from mmhp.conditions.settings import LINK, Scenario, require_distinct

ENERGY = "Power drawn, in milliwatts"
RUN = "Run"
# Swept settings name a run's files in this order, so it is part of the format. Later ones follow as they are declared.
_AXIS_ORDER = (
    "base_station",
    "rx_antenna",
    "time_step",
    "oversampling",
    "carrier_hz",
    "bandwidth_hz",
    "antennas",
    "subcarriers",
    "seed",
    "rf_chains",
    "pilots",
    "probes",
    "phase_bits",
    "coherence_symbols",
    "delays_per_chain",
    "rf_chain_mw",
    "phase_shifter_mw",
    "delay_mw",
    "baseband_mw",
    "transmit_mw",
    "paths",
    "taps",
    "first_path_power",
    "other_path_power",
    "roll_off",
    "spacing",
    "noise_figure_db",
)
# (the last format version with another default, the scheme, and the option that restores it)
_FORMER_DEFAULTS = (
    (1, "interference-aware", "rule", "rate"),
    *((1, f"probe-{name}", "likelihood", "fixed") for name in ("subsampled", "matched", "hierarchical")),
    (2, "probe-subsampled", "spread", "by-index"),
    (3, "delay-phase", "squint", "assumed"),
)


def _registry() -> Any:
    return import_module("mmhp.experiment.naming.registry")  # on first use, so that --help needs no torch


def scheme_list(given: Any) -> Any:
    """Specs in one spelling, from text, a list, or mappings from labels to specs."""
    items = [given] if isinstance(given, Mapping) or hasattr(given, "select") else names(given)
    if not isinstance(items, list | tuple):
        return items
    labelled = [
        [f"{k}={plugins.named(v)}" for k, v in item.items()] if isinstance(item, Mapping) else [item] for item in items
    ]
    texts = [plugins.named(text) for some in labelled for text in some if text is not None]
    # YAML splits [a, b(x=1, y=2)] at every comma, so the pieces are joined again.
    if any(text.count("(") != text.count(")") for text in texts):
        texts = names(",".join(texts))
    return [str(_registry().parse(text)) for text in texts]


def _with_plane_waves(estimator: str | None) -> str | None:
    """``estimator`` as it was up to format version 4, when omp took no notice of the codebook."""
    spec = Spec.parse(estimator or "")
    return str(spec.with_option("dictionary", "dft")) if spec.target == "omp" else estimator


def _plain(value: float) -> str:
    return repr(value).removesuffix(".0")


class Settings(Scenario):
    """The settings of a run. Each swept value is one of its points.

    None leaves a value to the preset, the channel file or the scheme.
    """

    schemes: Annotated[
        Annotated[list[str], pydantic.BeforeValidator(scheme_list)] | None,
        Flag(
            "The schemes to compare: names from `mmhp schemes`, your own as module:Class, or files.",
            metavar="LIST",
            otherwise="the paper's four",
        ),
    ] = None
    snr_db: Annotated[
        Decibels | None, Flag("The SNRs in dB, as a,b,c or start:step:stop.", metavar="LIST", otherwise=defaults.SNR_DB)
    ] = None
    draws: Annotated[
        Count | None,
        Flag(
            "The number of random channels to average over. A file of draws has its own default.",
            otherwise=defaults.DRAWS,
        ),
    ] = None
    seed: Annotated[Index, Flag("The seed of the channels and of their noise.", axis="Seed")] = 0
    baseline: Annotated[
        str | None,
        Flag("The scheme over which the gains of the others are given.", metavar="LABEL", otherwise="hungarian"),
    ] = None

    candidates: Annotated[
        Counts | None,
        Flag(
            "The number of codewords that hungarian shortlists for each user (M in the paper): one number, or one "
            "for each user.",
            metavar="LIST",
            panel=LINK,
            otherwise=defaults.CANDIDATES,
            option="candidates",
        ),
    ] = None
    coherence_symbols: Annotated[
        Count | None,
        Flag(
            "The coherence time in symbols. It adds the rate that is left when each beam sent takes one symbol.",
            panel=LINK,
            axis="Coherence time (symbols)",
        ),
    ] = None

    delays_per_chain: Annotated[
        Count | None,
        Flag(
            "The number of true time delays that each RF chain has in the scheme delay-phase.",
            metavar="M",
            panel=BAND,
            otherwise=defaults.DELAYS_PER_CHAIN,
            axis="Delays for each RF chain",
            option="delays",
        ),
    ] = None

    rf_chain_mw: Annotated[
        Number | None,
        Flag(
            "The power that one RF chain draws.",
            metavar="X",
            panel=ENERGY,
            otherwise=defaults.RF_CHAIN_MW,
            axis="RF chain (mW)",
        ),
    ] = None
    phase_shifter_mw: Annotated[
        Number | None,
        Flag(
            "The power that one phase shifter draws.",
            metavar="X",
            panel=ENERGY,
            otherwise=defaults.PHASE_SHIFTER_MW,
            axis="Phase shifter (mW)",
        ),
    ] = None
    delay_mw: Annotated[
        Number | None,
        Flag(
            "The power that one true time delay draws.",
            metavar="X",
            panel=ENERGY,
            otherwise=defaults.DELAY_MW,
            axis="Delay (mW)",
        ),
    ] = None
    baseband_mw: Annotated[
        Number | None,
        Flag(
            "The power that the baseband draws.",
            metavar="X",
            panel=ENERGY,
            otherwise=defaults.BASEBAND_MW,
            axis="Baseband (mW)",
        ),
    ] = None
    transmit_mw: Annotated[
        Number | None,
        Flag(
            "The power that is transmitted, where no link budget sets it.",
            metavar="X",
            panel=ENERGY,
            otherwise=defaults.TRANSMIT_MW,
            axis="Transmit power (mW)",
        ),
    ] = None

    dtype: Annotated[
        str,
        choice("dtype", ("complex64", "complex128")),
        Flag("The precision of the computation: complex64 or complex128.", metavar="NAME", panel=RUN),
    ] = "complex64"
    backend: Annotated[
        str,
        choice("backend", defaults.BACKENDS),
        Flag(
            "The code that computes: the fast kernels, plain torch, or auto to choose by the size of the run.",
            metavar="NAME",
            panel=RUN,
        ),
    ] = "auto"
    device: Annotated[str, Flag("The device that computes: cpu, cuda, cuda:N or auto.", metavar="NAME", panel=RUN)] = (
        "cpu"
    )
    batch_size: Annotated[
        Count | None,
        Flag("The number of draws that are worked on at once.", panel=RUN, otherwise="chosen for the device"),
    ] = None
    out: Annotated[
        str | None,
        Flag("The folder to write the results to.", metavar="DIR", panel=RUN, otherwise="a new one under runs/"),
    ] = None

    @classmethod
    def sweepable(cls) -> list[str]:
        return list(dict.fromkeys([*_AXIS_ORDER, *super().sweepable()]))

    @classmethod
    def make(cls, given: Mapping[str, Any], origin: str = "") -> Self:
        made = super().make(given, origin)
        for key, values in made.swept.items():
            require_distinct(key, values)
        return made.with_defaults_of(typed.integer(cls.spelled(given).get("format_version", made.format_version)))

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
        if self.has_link_budget:
            self.refuse(("snr_db",), "and a link budget both set the SNR; give one of them")
            self.refuse(("transmit_mw",), "and a link budget both set the transmit power; give one of them")
        elif self.channels is not None and self.carrier_hz is None and not (self.reads_paths or self.throughput):
            self.refuse(("bandwidth_hz",), "needs --carrier-hz for beam squint, or a link budget (--tx-power-dbm)")
        whole("draws", self.draws or 1, most=limits.DRAWS)
        whole("seed", self.seed, least=0, most=2**63 - 1)
        for key in ("snr_db", "users", "tx_power_dbm"):
            require_distinct(key, getattr(self, key) or [])
        return self

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        found = super().read(path)
        if isinstance(specs := scheme_list(found.get("schemes")), list):
            found["schemes"] = [_registry().moved(text, lambda name: beside(path, name)) for text in specs]
        return found

    @classmethod
    def ruled_out(cls, changes: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
        found = super().ruled_out(changes, given)
        both = {**given, **changes}
        if "schemes" in changes:  # those that are named today take today's defaults
            found.add("format_version")
        has_band = {"carrier_hz", "delays"} & both.keys() or "cir" in str(both.get("layout")) or "channels" not in both
        if "snr_db" in changes and not has_band:  # the bandwidth served only the link budget
            found.add("bandwidth_hz")
        if "noise_figure_db" in changes or ("bandwidth_hz" in changes and not has_band):
            found.add("snr_db")
        if "preset" in changes:  # a run stores all settings of its own preset
            sources = import_module("mmhp.conditions.sources")
            taken = sources.PRESETS[one_of("preset", typed.plain(str(changes["preset"])), sources.PRESETS)].KEYS
            found |= set(sources.PRESET_KEYS) - set(taken)
        return found

    def anchored(self) -> Self:
        specs = self.schemes and [_registry().moved(text, absolute) for text in self.schemes]
        return super().anchored().model_copy(update={"schemes": specs})

    def with_defaults_of(self, version: int) -> Self:
        """These settings, with the options that give each scheme the results which it had in that format version."""
        specs = [_registry().parse(text) for text in self.schemes or []]
        matters = {"spread": self.array is not None, "squint": self.squint is False}  # elsewhere, nothing has changed
        for last, name, option, value in _FORMER_DEFAULTS:
            if version <= last and matters.get(option, True):
                specs = [spec.pinned(option, value) if spec.target == name else spec for spec in specs]
        estimator = self.estimator
        if version <= 4 and self.codebook is not None:
            estimator = _with_plane_waves(estimator)
            specs = [
                replace(spec.with_option("estimator", own), label=spec.label or spec.target + spec.brackets)
                if (own := _with_plane_waves(spec.option("estimator"))) != spec.option("estimator")
                else spec
                for spec in specs
            ]
        return self.model_copy(update={"schemes": self.schemes and list(map(str, specs)), "estimator": estimator})

    @property
    def scheme_options(self) -> dict[str, Any]:
        """The settings that go to every scheme with such an option, under that option's name."""
        options = {flag.option: getattr(self, key) for key, flag in self.flags().items() if flag.option}
        return options | {"quantize_codewords": self.quantize_codewords}
