"""Where the channels of an evaluation or a training come from. Each kind of source declares its own settings."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError
from mmhp.base.memo import Memo
from mmhp.base.named_steps import NAMED_STEPS, swept_settings
from mmhp.channels.codebooks import load_codebook
from mmhp.channels.grids import grid_text
from mmhp.channels.options import OF_THE_ARRAY, POLAR, READING
from mmhp.channels.source import SPLIT_RULES, ChannelFile
from mmhp.conditions.settings import SIGHT, THERMAL_NOISE_DBM_HZ, Scenario
from mmhp.engine.naming import make_step
from mmhp.engine.snapshots import AT_PILOTS, OBSERVED, PRESENT, Snapshots, earlier
from mmhp.physics import channel, rays, standard
from mmhp.physics.array import Array, array_shape
from mmhp.physics.band import Band
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.phases import LIGHT_M_S
from mmhp.physics.polar import polar_codebook
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup, layer_sizes

FILE_CONTENTS = "the channel file"
VERSIONS = ("the version of Sionna", "the version of TR 38.901")


class Source:
    """The channels of one scenario.

    Attributes:
        KEYS: the settings that it takes, of those that only some sources take.
        antennas: those of both ``polarizations``, if there are two. Settings count the places.
        band: the carrier and the bandwidth, if they are known.
        file: the channel file, if there is one.
        user_elements: a user's antennas, or their rows and columns, if users have a combiner.
    """

    KEYS: ClassVar[tuple[str, ...]]
    users: int
    antennas: int
    subcarriers: int
    polarizations: int = 1
    band: Band | None = None
    file: ChannelFile | None = None

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        self.scenario = scenario
        self._memo = memo
        self.user_elements = scenario.user_elements

    def at_ages(
        self, draws: Draws, ages_ms: list[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        """The channels of ``draws`` as they were each of so many milliseconds ago."""
        raise NotImplementedError

    @property
    def ages_ms(self) -> dict[str, float]:
        """The age of each moment at which the chain meets the channel."""
        ages = {OBSERVED: self.scenario.age_ms, AT_PILOTS: self.scenario.pilot_age_ms}
        ages |= {earlier(at): age for at, age in enumerate(self.sweep_ages_ms) if at}
        return {PRESENT: 0.0} | {moment: age for moment, age in ages.items() if age}

    @property
    def sweep_ages_ms(self) -> tuple[float, ...]:
        """The age of each sweep, the newest first."""
        newest = self.scenario.age_ms or 0.0
        period = self.scenario.period_ms or 0.0
        return tuple(newest + at * period for at in range(self.scenario.history or 1))

    @property
    def doppler_hz(self) -> float | None:
        """The largest Doppler shift, v f_c / c, if the users' speed is known."""
        if self.scenario.speed_kmh is None:
            return None
        return self.scenario.speed_kmh / 3.6 * (self.scenario.carrier_hz or defaults.CARRIER_HZ) / LIGHT_M_S

    @property
    def slot_ms(self) -> float:
        """The time by which the channel moves on from one slot to the next; 0 if it stands still."""
        scenario = self.scenario
        if (scenario.slots or 1) == 1 or (scenario.speed_kmh is None and scenario.step_ms is None):
            return 0.0
        return scenario.slot_ms or scenario.step_ms or defaults.SLOT_MS

    def ages_in(self, slot: int | None) -> dict[str, float]:
        """:attr:`ages_ms` in a ``slot``. The last slot, which None stands for too, is the present."""
        ago_ms = 0.0 if slot is None else ((self.scenario.slots or 1) - 1 - slot) * self.slot_ms
        return {moment: age + ago_ms for moment, age in self.ages_ms.items()}

    def draw(
        self,
        draws: Draws,
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str = "cpu",
        slot: int | None = None,
    ) -> Snapshots:
        """The channels of ``draws``, at each moment at which the chain meets them in a ``slot``."""
        ages = self.ages_in(slot)
        needed = list(dict.fromkeys(ages.values()))
        with full_precision():
            found = dict(zip(needed, self.at_ages(draws, needed, dtype, device), strict=True))
        return Snapshots({moment: found[age] for moment, age in ages.items()})

    def filled(self) -> dict[str, Any]:
        """The settings that it fills in, for a run to store."""
        found: dict[str, Any] = {"users": self.scenario.users or [self.users]}
        found |= {"antennas": self.antennas // self.polarizations, "subcarriers": self.subcarriers}
        found["polarizations"] = 2 if self.polarizations == 2 else None
        if self.user_elements is not None:
            found["combiner"] = self.scenario.combiner or defaults.COMBINER
        for step, made in self.steps.items():
            if getattr(self.scenario, step) in NAMED_STEPS[step].built_in:
                found |= {key: getattr(made, option, None) for key, option in swept_settings(step).items()}
        return found

    @property
    def typical_gain_db(self) -> float:
        """Under a link budget: the gain that its channels are divided by, and the SNR is multiplied by."""
        raise NotImplementedError

    @property
    def noise_dbm(self) -> float:
        """Under a link budget: a user's noise power over the whole band."""
        bandwidth_hz = self.band.bandwidth_hz if self.band else self.scenario.bandwidth_hz
        assert bandwidth_hz is not None and self.scenario.noise_figure_db is not None
        return THERMAL_NOISE_DBM_HZ + 10 * math.log10(bandwidth_hz) + self.scenario.noise_figure_db

    def budget_snr_db(self) -> list[float]:
        """Each of U served users has the power ρ/(KU) on a subcarrier, and the noise N₀FB/K: SNR = Kρ/(U N₀FB)."""
        setup = self.setup()
        served = setup.streams // setup.user_streams
        offset = self.typical_gain_db - self.noise_dbm + 10 * math.log10(self.subcarriers / served)
        return [power + offset for power in self.scenario.tx_power_dbm or []]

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
    def array(self) -> Array:
        """The base station's array."""
        return self.scenario.make_array(self.antennas // self.polarizations, self.polarizations)

    @property
    def codebook(self) -> Codebook:
        """The codebook, which all points with this array and oversampling share."""
        scenario = self.scenario
        if scenario.codebook == POLAR:
            return polar_codebook(self.array, scenario.carrier_hz or defaults.CARRIER_HZ, scenario.nearest_m)
        if scenario.codebook is not None:
            file = (scenario.codebook, scenario.codebook_variable)
            return self._memo.get(file, partial(load_codebook, *file))
        key = (self.array.shape, scenario.oversampling, scenario.co_phases)
        return self._memo.get(key, partial(DftCodebook.of, self.array, scenario.oversampling, scenario.co_phases or 2))

    @property
    def steps(self) -> dict[str, Any]:
        """The report, the estimator and the scheduler. Each is made once for all points."""
        names = {step: self.scenario.named(step) for step in NAMED_STEPS}
        if self.scenario.slots:
            names["scheduler"] = names["scheduler"] or defaults.SCHEDULER
        return {step: self._memo.get((step, name), partial(make_step, step, name)) for step, name in names.items()}

    @property
    def shows_phases(self) -> bool:
        """Whether the channel's phases reach the base station. A report of powers hides them."""
        return getattr(self.steps["feedback"], "has_phases", True)

    def setup(self, backend: str = "auto") -> Setup:
        """What is common to all schemes that run on these channels."""
        scenario = self.scenario
        # With a codebook of one's own, the elements count as one line unless --array says how they stand.
        is_stated = scenario.codebook_file is None or scenario.array is not None or self.array.is_planar
        return Setup(
            stated_array=self.array if is_stated else None,
            subcarriers=self.subcarriers,
            antennas=self.antennas,
            codebook=self.codebook,
            stated_precoder=scenario.stated_precoder,
            pilots=scenario.pilots,
            backend=backend,
            noisy_sweep=bool(scenario.noisy_sweep),
            band=self.band,
            user_shape=None if self.user_elements is None else array_shape(self.user_elements, scenario.order),
            combiner=scenario.combiner or defaults.COMBINER,
            sees_other=bool(scenario.age_ms),
            pilots_see_other=bool(scenario.pilot_age_ms),
            ages_ms=self.sweep_ages_ms,
            sweep_power=scenario.sweep_power or defaults.SWEEP_POWERS[0],
            doppler_hz=self.doppler_hz,
            carrier_hz=scenario.carrier_hz,
            nearest_m=scenario.nearest_m,
            bandwidth_hz=scenario.bandwidth_hz,
            throughput=bool(scenario.throughput),
            ber=scenario.ber,
            slots=scenario.slots,
            **layer_sizes(self.users, scenario.streams, scenario.user_chains, scenario.rf_chains),
            **self.steps,
        )


class Generated(Source):
    """A preset."""

    model: channel.GeometricChannel | standard.StandardChannel

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        super().__init__(scenario, memo)
        self.preset = scenario.preset or defaults.PRESET
        if scenario.panel is not None:
            scenario.make_array(scenario.antennas or math.prod(scenario.panel))  # refuses sizes that disagree
        keys = (*self.KEYS, "antennas", "subcarriers", "carrier_hz", "bandwidth_hz", "element_order")
        keys += ("speed_kmh", "drift_deg", "distance_m")
        given = {key: value for key in keys if (value := getattr(scenario, key)) is not None}
        self.users = (scenario.users or [defaults.USERS])[0]
        arrays = {"users": self.users, "array": scenario.panel, "user_antennas": self.user_elements}
        self.model = self._model(given | arrays)
        self.polarizations = scenario.polarizations or 1
        self.antennas = self.polarizations * self.model.antennas
        self.subcarriers = self.model.subcarriers
        self.band = self.model.band

    def _model(self, given: dict[str, Any]) -> channel.GeometricChannel | standard.StandardChannel:
        raise NotImplementedError

    @property
    def array(self) -> Array:
        return self.model.station_array

    def at_ages(
        self, draws: Draws, ages_ms: list[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        return self.model.at_ages(draws, ages_ms, dtype, device)

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        model = cls(scenario, Memo()).model
        found = {key: getattr(model, key) for key in cls.KEYS} | {"preset": scenario.preset, "array": scenario.array}
        if model.band is not None:  # a carrier alone sets the Doppler shift, which leaves the present channel as it is
            found |= {"carrier_hz": model.carrier_hz, "bandwidth_hz": model.bandwidth_hz}
        return found | {"element_order": (scenario.array or scenario.user_array) and model.element_order}


class Geometric(Generated):
    """A few paths for each user."""

    KEYS: ClassVar[tuple[str, ...]] = (
        "paths",
        "taps",
        "path_loss",
        "first_path_power",
        "other_path_power",
        "roll_off",
        "angles",
        "spacing",
    )

    def _model(self, given: dict[str, Any]) -> channel.GeometricChannel:
        scenario = self.scenario
        if scenario.has_link_budget:
            raise InputError(
                "--tx-power-dbm needs a channel file, or the path loss of umi, uma or inh; or give --snr-db."
            )
        if scenario.polarizations == 2:
            raise InputError(f"The preset {self.preset} has one polarisation; take a 3GPP one, such as --preset umi.")
        if scenario.carrier_hz is None and scenario.throughput:  # The bandwidth then only gives the Mbit/s.
            given.pop("bandwidth_hz", None)
        elif scenario.carrier_hz is None:
            scenario.refuse(("bandwidth_hz",), "needs --carrier-hz for beam squint, or a link budget (--tx-power-dbm)")
        if scenario.bandwidth_hz is None and scenario.speed_kmh is None and not scenario.near_field:
            _refuse_idle_carrier(scenario)
            given.pop("carrier_hz", None)
        if scenario.near_field:
            given["near_field"] = True
        if scenario.distance_m and scenario.max_distance_m:
            given["distance_m"] = (scenario.distance_m, scenario.max_distance_m)
        return channel.GeometricChannel.preset(self.preset, **given)

    def filled(self) -> dict[str, Any]:
        # What the preset fixes stays with its name, so that --preset can still change a stored run's settings.
        found = {key: getattr(self.model, key) for key in self.KEYS if key not in channel.PRESETS[self.preset]}
        if "path_loss" in found:
            found["path_loss"] = self.scenario.path_loss or [found["path_loss"]]
        if self.scenario.speed_kmh is not None or self.scenario.near_field:
            found["carrier_hz"] = self.model.carrier_hz or defaults.CARRIER_HZ
        return super().filled() | found | {"preset": self.preset}

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        of_curved_waves = ("near_field", "distance_m", "max_distance_m", "carrier_hz") if scenario.near_field else ()
        return super().resolved(scenario) | {key: getattr(scenario, key) for key in of_curved_waves}

    def notes(self, run: Scenario) -> list[str]:
        usual = channel.GeometricChannel.preset(self.preset)
        changed = [f", {key} = {run.told(key)}" for key in self.KEYS if getattr(self.model, key) != getattr(usual, key)]
        squint = [f"Beam squint is on, at {_band(run)}."] if self.band else []
        return [f"Generated channels: preset '{self.preset}'{''.join(changed)}.", *squint]


class Rayleigh(Geometric):
    """Independent fading at every antenna."""

    KEYS = ("taps", "path_loss")


class Clustered(Geometric):
    """Five clusters of ten rays, as in the papers of El Ayach et al. and of Yu et al."""

    KEYS = ("spacing",)


class Standard(Generated):
    """A model of 3GPP TR 38.901."""

    def _model(self, given: dict[str, Any]) -> standard.StandardChannel:
        if self.scenario.near_field:
            raise InputError(
                f"--near-field and the preset {self.preset} do not go together, as 3GPP's TR 38.901 has only plane "
                "waves here; take the preset paper or clustered, or leave out --near-field."
            )
        self.scenario.refuse(("distance_m",), "moves the angles of the paper's channel, and 3GPP's stay; leave it out")
        given["line_of_sight"] = SIGHT[given.get("line_of_sight", "random")]
        given["polarizations"] = self.scenario.polarizations or 1
        return standard.StandardChannel(self.preset, true_gains=self.scenario.has_link_budget, **given)

    def at_ages(
        self, draws: Draws, ages_ms: list[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        found = super().at_ages(draws, ages_ms, dtype, device)
        return [part * 10 ** (-self.typical_gain_db / 20) for part in found] if self.scenario.has_link_budget else found

    @cached_property
    def typical_gain_db(self) -> float:
        """The median path gain of a fixed block of draws, in whole decibels."""
        assert isinstance(self.model, standard.StandardChannel)
        return float(rays.rays(self.model.environment, Draws(1, stream="validation")).path_gain_db.median().round())

    def filled(self) -> dict[str, Any]:
        return super().filled() | {key: getattr(self.model, key) for key in ("carrier_hz", "bandwidth_hz")}

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        sight = {"line_of_sight": scenario.line_of_sight or "random"} if "line_of_sight" in cls.KEYS else {}
        return super().resolved(scenario) | sight | {"normalize": "none" if scenario.has_link_budget else "user"}

    def fingerprints(self) -> dict[str, str]:
        return {VERSIONS[0]: rays.sionna_version(), VERSIONS[1]: rays.STANDARD_VERSION}

    def notes(self, run: Scenario) -> list[str]:
        changed = "".join(f", {key} = {run.told(key)}" for key in self.KEYS if getattr(run, key) is not None)
        changed += ", two polarisations" if self.polarizations == 2 else ""
        gains = "Users have the standard's path loss" if run.has_link_budget else "Each user has a mean gain of 1"
        return [
            f"3GPP channels: '{self.preset}' of TR 38.901 V{rays.STANDARD_VERSION}, from Sionna {rays.sionna_version()}"
            f"{changed}; {_band(run)}. {gains}."
        ]


class Urban(Standard):
    """The street-level cell UMi, or the rooftop cell UMa."""

    KEYS = ("line_of_sight", "indoor_share", "squint", "spacing", "upright")


class Office(Standard):
    """A small sector with the parameters of an open office."""

    KEYS = ("line_of_sight", "squint", "spacing", "upright")


class Cdl(Standard):
    """A clustered delay line: fixed clusters of rays."""

    KEYS = ("delay_spread_ns", "squint", "spacing", "upright")


class FromFile(Source):
    """A user's own channels."""

    KEYS = (*READING, "split", "split_rule", "subcarrier_order", "step_ms")
    file: ChannelFile

    def __init__(self, scenario: Scenario, memo: Memo) -> None:
        super().__init__(scenario, memo)
        # Under a link budget the mean gain moves from the channel into the SNR, which changes no rate.
        normalize = "dataset" if scenario.has_link_budget else scenario.normalize
        options: dict[str, Any] = {"antennas": scenario.antennas, "subcarriers": scenario.subcarriers}
        kept = math.prod(self.user_elements) if isinstance(self.user_elements, tuple) else self.user_elements
        needs_antennas = scenario.combiner or scenario.streams or scenario.user_chains
        options |= {"normalize": normalize, "user_antennas": kept or ("all" if needs_antennas else None)}
        if scenario.bandwidth_hz is None:
            _refuse_idle_carrier(scenario)
        if scenario.has_axis("tap") and scenario.subcarrier_order not in (None, "ascending"):
            raise InputError("The subcarriers that are made from taps ascend; leave out --subcarrier-order.")
        reading = [getattr(scenario, name) for name in (*READING, *OF_THE_ARRAY, "codebook_file")]
        key = (options, reading, scenario.reads_paths and scenario.bandwidth_hz)
        whole = memo.get(key, lambda: scenario.open_channels(**options))
        share = (scenario.split or "all", scenario.split_rule or SPLIT_RULES[0])
        self.file = file = memo.get((key, share), lambda: whole.share(*share))
        if scenario.has_link_budget:
            file.check_link_budget()
        self.users = (scenario.users or [file.default_users])[0]
        self.antennas = file.antennas
        self.polarizations = file.polarizations
        self.subcarriers = file.subcarriers
        self.user_elements = self.user_elements or file.user_antennas
        met = [*self.ages_in(0).values(), self.slot_ms, *self.ages_ms.values()]
        for age in sorted(met, reverse=True):  # an error then tells the oldest
            self._at_age(age)
        if steps := round(max(met) / (scenario.step_ms or 1)):
            predicts = (scenario.history or 1) > 1
            memo.get((key, steps, predicts), lambda: file.check_motion(steps, predicts))
        if scenario.carrier_hz is not None and scenario.bandwidth_hz is not None:
            self.band = file.band(scenario.carrier_hz, scenario.bandwidth_hz, scenario.subcarrier_order)

    @property
    def array(self) -> Array:
        if self.file.array is None:
            return super().array
        return replace(self.file.array, carrier_hz=self.scenario.carrier_hz)

    def at_ages(
        self, draws: Draws, ages_ms: list[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        place: dict[str, Any] = {"start": draws.start, "stream": draws.stream, "dtype": dtype, "device": device}
        return [self._at_age(age).draw(draws.count, draws.seed, users=self.users, **place) for age in ages_ms]

    def _at_age(self, age_ms: float) -> ChannelFile:
        steps = age_ms / (self.scenario.step_ms or 1)
        if not math.isclose(steps, round(steps), abs_tol=1e-6):
            raise InputError(
                f"An age of {age_ms:g} ms falls between the file's steps; make each age and the period a multiple of "
                "--step-ms."
            )
        return self.file.earlier(round(steps))

    @property
    def typical_gain_db(self) -> float:
        return self.file.mean_gain_db

    def filled(self) -> dict[str, Any]:
        found: dict[str, Any] = {"normalize": "none" if self.scenario.has_link_budget else self.file.normalize}
        if self.file.array is not None:
            found["array"] = grid_text((self.file.array.rows, self.file.array.columns))
        return super().filled() | found | ({} if self.scenario.user_array else {"user_antennas": self.user_elements})

    @classmethod
    def resolved(cls, scenario: Scenario) -> dict[str, Any]:
        found = {
            key: getattr(scenario, key)
            for key in ("normalize", "conjugate", "deepmimo_subcarriers", "skip_null_subcarriers", "wrapped_taps")
        }
        found |= {key: getattr(scenario, key) or 0 for key in ("base_station", "rx_antenna", "time_step")}
        band = {"bandwidth_hz": scenario.bandwidth_hz} if scenario.reads_paths else {}
        return {"split": scenario.split or "all", **found, **band}

    def fingerprints(self) -> dict[str, str]:
        # Runs up to version 0.3 name no rule, and had the other one.
        by_place = self.file.rules_differ and self.file.split_rule == SPLIT_RULES[0]
        return {FILE_CONTENTS: self.file.fingerprint} | ({"split_rule": SPLIT_RULES[0]} if by_place else {})

    def notes(self, run: Scenario) -> list[str]:
        notes = self.file.notes[: -1 if run.has_link_budget else None]  # the last one tells of the scaling
        if self.band is not None:
            orders = {"fft": "are in FFT order, from the carrier", "ascending": "ascend across the band"}
            taken = orders.get(self.band.order, "descend across the band")
            notes.append(f"The file is taken to have {_band(run)}, and subcarriers that {taken} (--subcarrier-order).")
        return notes


PRESETS: dict[str, type[Source]] = {"paper": Geometric, "paper-figures": Geometric, "rayleigh": Rayleigh}
PRESETS |= {"clustered": Clustered, "umi": Urban, "uma": Urban, "inh": Office, **dict.fromkeys(standard.CDL, Cdl)}
PRESET_KEYS = tuple(dict.fromkeys(key for kind in PRESETS.values() for key in kind.KEYS))
SOURCE_KEYS = (*PRESET_KEYS, *FromFile.KEYS)


def source_kind(channels: str | None, preset: str | None) -> type[Source]:
    """The class of the source that a file's name, or else a preset's name, stands for."""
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


def _refuse_idle_carrier(scenario: Scenario) -> None:
    """With no bandwidth, a carrier only turns ``nearest_m`` into wavelengths."""
    if scenario.nearest_m is None:
        scenario.refuse(("carrier_hz",), "needs the bandwidth too; add --bandwidth-hz")


def _band(run: Scenario) -> str:
    return f"a carrier of {run.told('carrier_hz')} and a bandwidth of {run.told('bandwidth_hz')}"
