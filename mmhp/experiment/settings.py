"""The settings of ``mmhp evaluate``. Flags and the keys of a YAML file have the same names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, whole
from mmhp.base.settings_file import (
    Count,
    Counts,
    Decibel,
    Decibels,
    Flag,
    Hertz,
    Index,
    Number,
    Numbers,
    Powers,
    beside,
    choice,
    names,
)
from mmhp.channels.options import FILE, ChannelOptions
from mmhp.experiment.spec import Spec

LINK, MODEL, BUDGET, RUN = "Link", "Generated channels", "Link budget, in place of --snr-db", "Run"
BUDGET_KEYS = ("tx_power_dbm", "bandwidth_hz", "noise_figure_db")


def scheme_list(given: Any) -> Any:
    """Specs in one spelling, from text, a list, or mappings from labels to specs."""
    items = [given] if isinstance(given, Mapping) else names(given)
    if not isinstance(items, list | tuple):
        return items
    labelled = [[f"{k}={v}" for k, v in item.items()] if isinstance(item, Mapping) else [item] for item in items]
    texts = [str(text) for some in labelled for text in some if text is not None]
    # YAML splits [a, b(x=1, y=2)] at every comma, so the pieces are joined again.
    if any(text.count("(") != text.count(")") for text in texts):
        texts = names(",".join(texts))
    return [str(Spec.parse(text)) for text in texts]


class Settings(ChannelOptions):
    """None leaves a value to the preset, the channel file or the scheme."""

    schemes: Annotated[
        Annotated[list[str], pydantic.BeforeValidator(scheme_list)] | None,
        Flag("Names, module:Class or files; see `mmhp schemes`.", "LIST", otherwise="the paper's four"),
    ] = None
    snr_db: Annotated[Decibels | None, Flag("a,b,c or start:step:stop.", "LIST", otherwise=defaults.SNR_DB)] = None
    users: Annotated[Counts | None, Flag("U; all in a file's draws.", "LIST", None, defaults.USERS)] = None
    antennas: Annotated[Count | None, Flag("N; all in a file.", "N", None, defaults.ANTENNAS, "Antennas")] = None
    subcarriers: Annotated[Count | None, Flag("K; all in a file.", "K", None, defaults.SUBCARRIERS, "Subcarriers")] = (
        None
    )
    draws: Annotated[Count | None, Flag("All in a file of draws.", otherwise=defaults.DRAWS)] = None
    seed: Annotated[Index, Flag("Of the draws and their noise.", axis="Seed")] = 0

    rf_chains: Annotated[Count | None, Flag("S.", "S", LINK, "one for each user", "RF chains")] = None
    precoder: Annotated[
        str,
        choice("precoder", "mmhp.link.rate:PRECODERS"),
        Flag("The digital stage; `mmhp schemes` lists them.", "NAME", LINK),
    ] = "mmse"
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

    preset: Annotated[
        Annotated[str, choice("preset", "mmhp.link.channel:PRESETS")] | None,
        Flag("paper or paper-figures.", "NAME", MODEL, defaults.PRESET),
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
    bandwidth_hz: Annotated[Hertz | None, Flag("Such as 100e6 or 100MHz.", "X", BUDGET, axis="Bandwidth (Hz)")] = None
    noise_figure_db: Annotated[
        Decibel | None, Flag("Of the users' receivers.", "X", BUDGET, axis="Noise figure (dB)")
    ] = None

    dtype: Annotated[str, choice("dtype", ("complex64", "complex128")), Flag("Or complex128.", "NAME", RUN)] = (
        "complex64"
    )
    backend: Annotated[
        str, choice("backend", "mmhp.kernels.dispatch:BACKENDS"), Flag("auto or torch.", "NAME", RUN)
    ] = "auto"
    device: Annotated[str, Flag("cpu, cuda, cuda:N or auto.", "NAME", RUN)] = "cpu"
    batch_size: Annotated[Count | None, Flag("Draws worked on at once.", "N", RUN, "chosen for the device")] = None
    out: Annotated[str | None, Flag("The folder to write.", "DIR", RUN, "a new one under runs/")] = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is None:
            self.refuse(("split", *BUDGET_KEYS), "needs a channel file; add --channels FILE, or leave it out")
        else:
            self.refuse(("preset", *MODEL_KEYS), "shapes generated channels, which --channels replaces; leave one out")
        if missing := [key for key in BUDGET_KEYS if getattr(self, key) is None]:
            self.refuse(BUDGET_KEYS, f"is part of a link budget; add --{missing[0].replace('_', '-')}")
        else:
            self.refuse(("snr_db",), "and a link budget both set the SNR; give one of them")
            if self.normalize not in (None, "none"):
                raise InputError("A link budget needs the file's own gains; leave out --normalize.")
        whole("draws", self.draws or 1, most=limits.DRAWS)
        whole("seed", self.seed, least=0, most=2**63 - 1)
        for key in ("snr_db", "users", "tx_power_dbm"):
            values = getattr(self, key) or []
            if len(set(values)) < len(values):
                raise InputError(f"{key} lists {next(v for v in values if values.count(v) > 1):g} twice; list it once.")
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
