"""The settings that evaluation and training share. Flags and the keys of a YAML file have the same names."""

from typing import Annotated, Any, Self

import pydantic

from mmhp.base import defaults
from mmhp.base.settings_file import Count, Counts, Flag, Number, Numbers, choice
from mmhp.channels.options import BAND, FILE, ChannelOptions

LINK, MODEL = "Link", "Generated channels"
Preset = Annotated[str, choice("preset", "mmhp.conditions.sources:PRESETS")]


class SharedSettings(ChannelOptions):
    """Those that have one value in a recipe too. None leaves a value to the preset or the channel file."""

    precoder: Annotated[
        str,
        choice("precoder", "mmhp.link.stages:STAGES"),
        Flag("The digital stage; `mmhp schemes` lists them.", "NAME", LINK),
    ] = defaults.PRECODER
    pilots: Annotated[
        Count | None, Flag("Estimate the effective channel with so many pilots.", "N", LINK, "it is exact", "Pilots")
    ] = None
    subcarrier_order: Annotated[
        Annotated[str, choice("subcarrier order", "mmhp.link.band:SUBCARRIER_ORDERS")] | None,
        Flag("Of a file: ascending, descending or fft.", "NAME", BAND, "ascending"),
    ] = None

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

    @property
    def stated_precoder(self) -> str | None:
        """None unless it was given, for only then does it replace a scheme's default."""
        return self.precoder if "precoder" in self.model_fields_set else None

    def values(self) -> dict[str, Any]:
        return {key: value for key, value in super().values().items() if key != "precoder" or self.stated_precoder}


class Scenario(SharedSettings):
    """The channel and the link of one point of a sweep, or of one training batch."""

    users: Annotated[Counts | None, Flag("A file's draws have their own default.", "LIST", None, defaults.USERS)] = None
    antennas: Annotated[Count | None, Flag("A file has its own default.", "N", None, defaults.ANTENNAS, "Antennas")] = (
        None
    )
    subcarriers: Annotated[
        Count | None, Flag("A file has its own default.", "K", None, defaults.SUBCARRIERS, "Subcarriers")
    ] = None
    rf_chains: Annotated[
        Count | None, Flag("With fewer than users, schemes must schedule.", "S", LINK, "one for each user", "RF chains")
    ] = None
    noisy_sweep: Annotated[bool | None, Flag("Give each reading of the sweep the probes' noise.", "", LINK)] = None
    preset: Annotated[Preset | None, Flag("paper, paper-figures or rayleigh.", "NAME", MODEL, defaults.PRESET)] = None
    paths: Annotated[Count | None, Flag("For each user.", "L", MODEL, defaults.PATHS, "Paths")] = None
    split: Annotated[
        Annotated[str, choice("split", "mmhp.channels.source:SPLITS")] | None,
        Flag("all, or the training, validation or test share.", "NAME", FILE, "all"),
    ] = None

    @pydantic.model_validator(mode="after")
    def _orders_a_band(self) -> Self:
        if self.carrier_hz is None:
            self.refuse(("subcarrier_order",), "places subcarriers around a carrier; add --carrier-hz, or leave it out")
        return self

    @property
    def has_link_budget(self) -> bool:
        """Whether the channel's true gains count."""
        return False

    def told(self, key: str) -> str:
        """A setting's value, for a sentence."""
        value = self.values().get(key, [])
        values = value if isinstance(value, list) else [value]
        return ", ".join(f"{item:.12g}" if isinstance(item, float) else str(item) for item in values)
