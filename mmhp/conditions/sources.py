"""Where the channels of an evaluation or a training come from. Each kind of source declares its own settings."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.memo import Memo
from mmhp.channels.options import READING
from mmhp.channels.source import ChannelFile
from mmhp.conditions.settings import Scenario
from mmhp.engine.setup import Setup
from mmhp.link import channel
from mmhp.link.band import Band
from mmhp.link.codebook import Codebook
from mmhp.link.randomness import Draws

FILE_CONTENTS = "the channel file"


class Source:
    """The channels of one scenario.

    Attributes:
        KEYS: the settings that it takes, of those that only some sources take.
        band: the carrier and the bandwidth, if they are known.
        file: the channel file, if there is one.
    """

    KEYS: ClassVar[tuple[str, ...]]
    users: int
    antennas: int
    subcarriers: int
    band: Band | None = None
    file: ChannelFile | None = None

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        self.scenario, self._memo = scenario, memo

    def draw(self, draws: Draws, dtype: torch.dtype = torch.complex64, device: torch.device | str = "cpu") -> Tensor:
        """[draw, subcarrier, user, antenna]"""
        raise NotImplementedError

    def filled(self) -> dict[str, Any]:
        """The settings that it fills in, for a run to store."""
        return {
            "users": self.scenario.users or [self.users],
            "antennas": self.antennas,
            "subcarriers": self.subcarriers,
        }

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        """The values that decide its draws, from a filled-in ``scenario`` alone."""
        raise NotImplementedError

    def fingerprints(self) -> dict[str, str]:
        """What else decides its draws, and can change unseen."""
        return {}

    def notes(self, run: Scenario) -> list[str]:
        """What it is, in sentences. ``run`` has the values of all points."""
        raise NotImplementedError

    @property
    def codebook(self) -> Codebook:
        scenario = self.scenario
        return self._memo.get((self.antennas, scenario.oversampling), lambda: scenario.make_codebook(self.antennas))

    def setup(self, backend: str = "auto") -> Setup:
        scenario = self.scenario
        return Setup(
            subcarriers=self.subcarriers,
            users=self.users,
            antennas=self.antennas,
            rf_chains=scenario.rf_chains or self.users,
            codebook=self.codebook,
            stated_precoder=scenario.stated_precoder,
            pilots=scenario.pilots,
            backend=backend,
            noisy_sweep=bool(scenario.noisy_sweep),
            band=self.band,
        )


class Geometric(Source):
    """A few paths for each user."""

    KEYS: ClassVar[tuple[str, ...]] = (
        *("paths", "taps", "path_loss", "first_path_power", "other_path_power", "roll_off", "angles", "spacing"),
    )

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        super().__init__(scenario, memo)
        self.preset = scenario.preset or defaults.PRESET
        if scenario.panel is not None:
            scenario.make_codebook(scenario.antennas or math.prod(scenario.panel))  # refuses sizes that disagree
        keys = (*self.KEYS, "antennas", "subcarriers", "carrier_hz", "bandwidth_hz", "element_order")
        given = {key: value for key in keys if (value := getattr(scenario, key)) is not None}
        self.users = (scenario.users or [defaults.USERS])[0]
        self.model = channel.GeometricChannel.preset(self.preset, users=self.users, array=scenario.panel, **given)
        self.antennas, self.subcarriers, self.band = self.model.antennas, self.model.subcarriers, self.model.band

    def draw(self, draws: Draws, dtype: torch.dtype = torch.complex64, device: torch.device | str = "cpu") -> Tensor:
        place: dict[str, Any] = {"start": draws.start, "stream": draws.stream, "dtype": dtype, "device": device}
        return self.model.draw(draws.count, draws.seed, **place)

    def filled(self) -> dict[str, Any]:
        # What the preset fixes stays with its name, so that --preset can still change a stored run's settings.
        found = {key: getattr(self.model, key) for key in self.KEYS if key not in channel.PRESETS[self.preset]}
        if "path_loss" in found:
            found["path_loss"] = self.scenario.path_loss or [self.model.path_loss]
        return super().filled() | found | {"preset": self.preset}

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        model = cls(scenario, Memo()).model
        array = {"array": scenario.array, "element_order": scenario.array and model.element_order}
        found = {key: getattr(model, key) for key in (*cls.KEYS, "carrier_hz", "bandwidth_hz")}
        return {"preset": scenario.preset, **found, **array}

    def notes(self, run: Scenario) -> list[str]:
        usual = channel.GeometricChannel.preset(self.preset)
        changed = [f", {key} = {run.told(key)}" for key in self.KEYS if getattr(self.model, key) != getattr(usual, key)]
        squint = [f"Beam squint is on, at {_band(run)}."] if self.band else []
        return [f"Generated channels: preset '{self.preset}'{''.join(changed)}.", *squint]


class Rayleigh(Geometric):
    """Independent fading at every antenna."""

    KEYS = ("taps", "path_loss")


class FromFile(Source):
    """A user's own channels."""

    KEYS = (*READING, "split", "subcarrier_order")
    file: ChannelFile

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        super().__init__(scenario, memo)
        # Under a link budget the mean gain moves from the channel into the SNR, which changes no rate.
        normalize = "dataset" if scenario.has_link_budget else scenario.normalize
        options = {"antennas": scenario.antennas, "subcarriers": scenario.subcarriers, "normalize": normalize}
        key = (options, [getattr(scenario, name) for name in READING], scenario.reads_paths and scenario.bandwidth_hz)
        whole = memo.get(key, lambda: scenario.open_channels(**options))
        self.file = file = memo.get((key, scenario.split), lambda: whole.share(scenario.split or "all"))
        if scenario.has_link_budget:
            file.check_true_gains()
        self.users = (scenario.users or [file.default_users])[0]
        self.antennas, self.subcarriers = file.antennas, file.subcarriers
        if scenario.carrier_hz is not None and scenario.bandwidth_hz is not None:
            order = scenario.subcarrier_order or "ascending"
            self.band = Band(scenario.carrier_hz, scenario.bandwidth_hz, order, file.band_subcarriers)

    def draw(self, draws: Draws, dtype: torch.dtype = torch.complex64, device: torch.device | str = "cpu") -> Tensor:
        place: dict[str, Any] = {"start": draws.start, "stream": draws.stream, "dtype": dtype, "device": device}
        return self.file.draw(draws.count, draws.seed, users=self.users, **place)

    def filled(self) -> dict[str, Any]:
        return super().filled() | {"normalize": "none" if self.scenario.has_link_budget else self.file.normalize}

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        found = {key: getattr(scenario, key) for key in ("normalize", "conjugate", "deepmimo_subcarriers")}
        found |= {key: getattr(scenario, key) or 0 for key in ("base_station", "rx_antenna", "time_step")}
        band = {"bandwidth_hz": scenario.bandwidth_hz} if scenario.reads_paths else {}
        return {"split": scenario.split or "all", **found, **band}

    def fingerprints(self) -> dict[str, str]:
        return {FILE_CONTENTS: self.file.fingerprint}

    def notes(self, run: Scenario) -> list[str]:
        notes = self.file.notes[: -1 if run.has_link_budget else None]  # the last one tells of the scaling
        if self.band is not None:
            orders = {"fft": "are in FFT order, from the carrier", "ascending": "ascend across the band"}
            taken = orders.get(self.band.order, "descend across the band")
            notes.append(f"The file is taken to have {_band(run)}, and subcarriers that {taken} (--subcarrier-order).")
        return notes


PRESETS: dict[str, type[Source]] = {"paper": Geometric, "paper-figures": Geometric, "rayleigh": Rayleigh}
SOURCE_KEYS = (*dict.fromkeys(key for kind in PRESETS.values() for key in kind.KEYS), *FromFile.KEYS)


def source_kind(channels: str | None, preset: str | None) -> type[Source]:
    return PRESETS[preset or defaults.PRESET] if channels is None else FromFile


def open_source(scenario: Scenario, memo: Memo) -> Source:
    """The source that ``scenario`` names. A setting that only another source takes is refused."""
    kind = source_kind(scenario.channels, scenario.preset)
    foreign = tuple(key for key in SOURCE_KEYS if key not in kind.KEYS)
    if kind is FromFile:
        scenario.refuse(("preset", *foreign), "shapes generated channels, which --channels replaces; leave one out")
    else:
        scenario.refuse(FromFile.KEYS, "needs a channel file; add --channels FILE, or leave it out")
    for key in foreign:
        takers = ", ".join(name for name, other in PRESETS.items() if key in other.KEYS)
        preset = scenario.preset or defaults.PRESET
        scenario.refuse((key,), f"is a setting of {takers}, and the preset {preset} has none; leave one out")
    return kind(scenario, memo)


def _band(run: Scenario) -> str:
    return f"a carrier of {run.told('carrier_hz')} Hz and a bandwidth of {run.told('bandwidth_hz')} Hz"
