"""The settings that evaluation and training share. Flags and the keys of a YAML file have the same names."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base import defaults, limits, plugins, typed
from mmhp.base.errors import InputError, canonical, whole
from mmhp.base.named_steps import NAMED_STEPS, swept_settings
from mmhp.base.settings_file import (
    SWITCH,
    Count,
    Counts,
    Decibel,
    Flag,
    Number,
    Numbers,
    Powers,
    absolute,
    beside,
    choice,
)
from mmhp.base.spec import Spec
from mmhp.channels.grids import panel_of, panel_text
from mmhp.channels.options import BAND, FILE, ChannelOptions

LINK = "Link"
MODEL = "Generated channels"
STANDARD = "3GPP channels"
MOTION = "Moving users"
CELL = "What users get, and slots"
NEAR = "The near field"
USERS = "Users with several antennas"
BUDGET = "Link budget, in place of --snr-db"
BUDGET_KEYS = ("tx_power_dbm", "bandwidth_hz", "noise_figure_db")
THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1e3)  # kT at 290 K
SIGHT = {"random": None, "always": True, "never": False}
Preset = Annotated[str, choice("preset", "mmhp.conditions.sources:PRESETS")]
StepName = Annotated[str | None, pydantic.AfterValidator(lambda text: None if text == "none" else text)]
Positive = Annotated[Number, pydantic.Field(gt=0)]
Amount = Annotated[Number, pydantic.Field(ge=0)]


def require_distinct(key: str, values: list[Any]) -> None:
    """Refuse a list of ``values`` for the setting ``key`` that has one of them twice."""
    if len(set(values)) < len(values):
        raise InputError(f"{key} lists {next(v for v in values if values.count(v) > 1):g} twice; list it once.")


def _moved_steps(given: Mapping[str, Any], move: Callable[[str], str]) -> dict[str, str]:
    return {step: str(Spec.parse(given[step]).moved(move, step)) for step in NAMED_STEPS if given.get(step)}


class SharedSettings(ChannelOptions):
    """The settings that a run and a recipe declare alike. None leaves a value to the preset or the channel file.

    A setting whose flag has an axis may be given a list. That stands in ``swept``, and its field has the first.
    """

    GRID: ClassVar[tuple[str, ...]] = ("users",)  # lists that make a grid with the swept settings
    RULES_OUT: ClassVar[dict[str, tuple[str, ...]]] = {
        "layout": ("axes",),
        "axes": ("layout",),
        "user_antennas": ("user_array",),
        "user_array": ("user_antennas",),
        "snr_db": ("tx_power_dbm", "noise_figure_db"),
        "tx_power_dbm": ("snr_db", "validation_snr_db"),
    }

    precoder: Annotated[
        str,
        choice("precoder", "mmhp.physics.stages:STAGES"),
        Flag(
            "The digital stage, which separates the users once the beams are set; `mmhp schemes` lists them.",
            metavar="NAME",
            panel=LINK,
        ),
    ] = defaults.PRECODER
    pilots: Annotated[
        Count | None,
        Flag(
            "The number of noisy pilots from which the digital stage estimates the effective channel.",
            panel=LINK,
            otherwise="it is exact",
            axis="Pilots",
        ),
    ] = None
    feedback: Annotated[
        StepName,
        Flag(
            "The report that limits what each user tells the base station: rsrp, type2, sparse, angle-delay, "
            "module:Class or a checkpoint.",
            metavar="REPORT",
            panel=LINK,
            otherwise="all readings",
        ),
    ] = None
    feedback_beams: Annotated[
        Count | None,
        Flag("The number of beams that the report rsrp or type2 names.", panel=LINK, axis="Reported beams"),
    ] = None
    estimator: Annotated[
        StepName,
        Flag(
            "The estimator with which each user turns its readings into a channel: wiener, omp, ar, learned, "
            "module:Class or a checkpoint.",
            metavar="NAME",
            panel=LINK,
            otherwise="none",
        ),
    ] = None
    estimator_soundings: Annotated[
        Count | None,
        Flag(
            "The number of beams that an estimator such as omp sends in place of the sweep.",
            metavar="Q",
            panel=LINK,
            axis="Soundings",
        ),
    ] = None
    sweep_power: Annotated[
        Annotated[str, choice("sweep power", defaults.SWEEP_POWERS)] | None,
        Flag(
            "The power of a swept beam, probe or sounding: shared is that of one stream, and full that of all.",
            metavar="NAME",
            panel=LINK,
            otherwise=defaults.SWEEP_POWERS[0],
        ),
    ] = None
    rf_chains: Annotated[
        Count | None,
        Flag(
            "The number of RF chains. With fewer chains than users, a scheme must pick whom to serve.",
            metavar="S",
            panel=LINK,
            otherwise="one for each stream",
            axis="RF chains",
        ),
    ] = None
    probes: Annotated[
        Count | None,
        Flag(
            "The number of power readings that each user takes, in the schemes that probe.",
            metavar="Q",
            panel=LINK,
            otherwise=defaults.PROBES,
            axis="Probes",
            option="probes",
        ),
    ] = None
    phase_bits: Annotated[
        Count | None,
        Flag(
            "The resolution of the phase shifters in bits, for the schemes that leave the codebook.",
            metavar="B",
            panel=LINK,
            otherwise="continuous",
            axis="Phase bits",
            option="bits",
        ),
    ] = None
    quantize_codewords: Annotated[
        bool | None, Flag("Round the phases of the codewords to --phase-bits too.", metavar=SWITCH, panel=LINK)
    ] = None
    subcarrier_order: Annotated[
        Annotated[str, choice("subcarrier order", "mmhp.physics.band:SUBCARRIER_ORDERS")] | None,
        Flag(
            "The order of a file's subcarriers in frequency: ascending, descending or fft.",
            metavar="NAME",
            panel=BAND,
            otherwise="ascending",
        ),
    ] = None

    split_rule: Annotated[
        Annotated[str, choice("split rule", "mmhp.channels.source:SPLIT_RULES")] | None,
        Flag(
            "How a file's positions are dealt out to training, validation and test: by-place, or nonzero-rows as "
            "up to version 0.3.",
            metavar="NAME",
            panel=FILE,
            otherwise="by-place, or a checkpoint's own",
        ),
    ] = None

    taps: Annotated[
        Count | None,
        Flag(
            "The number of taps of the channel's impulse response.", panel=MODEL, otherwise=defaults.TAPS, axis="Taps"
        ),
    ] = None
    path_loss: Annotated[
        Numbers | None,
        Flag(
            "The path loss as a linear factor: one number for all users, or one for each.",
            metavar="LIST",
            panel=MODEL,
            otherwise=defaults.PATH_LOSS,
        ),
    ] = None
    first_path_power: Annotated[
        Number | None,
        Flag(
            "The mean power of each user's first path, as a linear factor.",
            metavar="X",
            panel=MODEL,
            otherwise=defaults.FIRST_PATH_POWER,
            axis="Power of the first path",
        ),
    ] = None
    other_path_power: Annotated[
        Number | None,
        Flag(
            "The mean power of each of a user's other paths, as a linear factor.",
            metavar="X",
            panel=MODEL,
            otherwise=defaults.OTHER_PATH_POWER,
            axis="Power of the other paths",
        ),
    ] = None
    roll_off: Annotated[
        Number | None,
        Flag(
            "The roll-off of the raised-cosine pulse, from 0 to 1.",
            metavar="X",
            panel=MODEL,
            otherwise="the preset's",
            axis="Roll-off",
        ),
    ] = None
    angles: Annotated[
        str | None,
        Flag(
            "How the paths' angles are drawn: uniform in the angle, or uniform-sine in its sine.",
            metavar="NAME",
            panel=MODEL,
            otherwise="the preset's",
        ),
    ] = None
    spacing: Annotated[
        Number | None,
        Flag(
            "The distance between neighbouring antennas of the base station, in wavelengths.",
            metavar="X",
            panel=MODEL,
            otherwise=defaults.SPACING,
            axis="Spacing (wavelengths)",
        ),
    ] = None

    line_of_sight: Annotated[
        Annotated[str, choice("line of sight", SIGHT)] | None,
        Flag(
            "Whether users have a line of sight: always, never, or random by the model's probability.",
            metavar="NAME",
            panel=STANDARD,
            otherwise="random",
        ),
    ] = None
    indoor_share: Annotated[
        Amount | None,
        Flag(
            "The share of users who are indoors in umi and uma, from 0 to 1.",
            metavar="X",
            panel=STANDARD,
            otherwise=0,
            axis="Share of indoor users",
        ),
    ] = None
    delay_spread_ns: Annotated[
        Amount | None,
        Flag(
            "The delay spread of a CDL profile, in nanoseconds.",
            metavar="X",
            panel=STANDARD,
            otherwise=defaults.DELAY_SPREAD_NS,
            axis="Delay spread (ns)",
        ),
    ] = None
    squint: Annotated[
        bool | None,
        Flag(
            "Let the array's response change across the band (beam squint), which Sionna itself leaves out.",
            metavar=SWITCH,
            panel=STANDARD,
            otherwise="on",
        ),
    ] = None
    upright: Annotated[
        bool | None,
        Flag(
            "Hold the users' antennas vertically. Otherwise they are tilted at random.", metavar=SWITCH, panel=STANDARD
        ),
    ] = None

    speed_kmh: Annotated[
        Amount | None, Flag("The speed of the users, in km/h.", metavar="X", panel=MOTION, axis="Speed (km/h)")
    ] = None
    age_ms: Annotated[
        Amount | None,
        Flag(
            "How old the channel is that the schemes see, in milliseconds.",
            metavar="X",
            panel=MOTION,
            otherwise=0,
            axis="Age (ms)",
        ),
    ] = None
    pilot_age_ms: Annotated[
        Amount | None,
        Flag(
            "How old the channel is that the digital stage sees, in milliseconds.",
            metavar="X",
            panel=MOTION,
            otherwise=0,
            axis="Age of the pilots (ms)",
        ),
    ] = None
    history: Annotated[
        Count | None,
        Flag(
            "The number of past sweeps that are kept for prediction. They lie --period-ms apart.",
            metavar="T",
            panel=MOTION,
            otherwise=1,
            axis="Sweeps",
        ),
    ] = None
    period_ms: Annotated[
        Positive | None,
        Flag("The time from one sweep to the next, in milliseconds.", metavar="X", panel=MOTION, axis="Period (ms)"),
    ] = None
    drift_deg: Annotated[
        Amount | None,
        Flag(
            "How far each path's phase wanders at random in 1 ms, in degrees.",
            metavar="X",
            panel=MOTION,
            otherwise=0,
            axis="Drift (°/√ms)",
        ),
    ] = None
    step_ms: Annotated[
        Positive | None,
        Flag("The time from one time step of a file to the next, in milliseconds.", metavar="X", panel=MOTION),
    ] = None

    near_field: Annotated[
        bool | None,
        Flag("Give the generated channel curved waves, from points at --distance-m.", metavar=SWITCH, panel=NEAR),
    ] = None
    distance_m: Annotated[
        Positive | None,
        Flag(
            "The users' distance in a generated channel, in metres. Their angles then also change as they move.",
            metavar="X",
            panel=NEAR,
            axis="Distance (m)",
        ),
    ] = None
    max_distance_m: Annotated[
        Positive | None,
        Flag(
            "Give each user a distance of its own, uniformly from --distance-m up to so many metres.",
            metavar="X",
            panel=NEAR,
            axis="Greatest distance (m)",
        ),
    ] = None
    nearest_m: Annotated[
        Positive | None,
        Flag(
            "The nearest distance that the polar codebook and the schemes that focus cover, in metres.",
            metavar="X",
            panel=NEAR,
            otherwise="twice the array's length",
            axis="Nearest ring (m)",
        ),
    ] = None

    user_antennas: Annotated[
        Count | None,
        Flag(
            "The number of antennas of each user, as a linear array.",
            metavar="R",
            panel=USERS,
            otherwise=1,
            axis="User antennas",
        ),
    ] = None
    user_array: Annotated[
        Annotated[str, pydantic.BeforeValidator(panel_text)] | None,
        Flag("Give each user a planar array of so many rows and columns, such as 2x2.", metavar="RxC", panel=USERS),
    ] = None
    streams: Annotated[
        Count | None,
        Flag(
            "The number of streams of each user, which share its power. A file then keeps all of a user's antennas.",
            metavar="L",
            panel=USERS,
            otherwise=1,
            axis="Streams",
        ),
    ] = None
    user_chains: Annotated[
        Count | None,
        Flag(
            "The number of RF chains of each user.",
            metavar="C",
            panel=USERS,
            otherwise="one for each stream",
            axis="User chains",
        ),
    ] = None
    combiner: Annotated[
        Annotated[str, choice("combiner", "mmhp.physics.combining:COMBINERS")] | None,
        Flag(
            "How a user combines its antennas: best-pair or eigen.",
            metavar="NAME",
            panel=USERS,
            otherwise=defaults.COMBINER,
        ),
    ] = None

    tx_power_dbm: Annotated[
        Powers | None, Flag("The base station's total transmit power, in dBm.", metavar="LIST", panel=BUDGET)
    ] = None
    noise_figure_db: Annotated[
        Decibel | None,
        Flag("The noise figure of the users' receivers, in dB.", metavar="X", panel=BUDGET, axis="Noise figure (dB)"),
    ] = None

    swept: dict[str, list[Any]] = pydantic.Field(default_factory=dict, exclude=True)

    @classmethod
    def sweepable(cls) -> list[str]:
        return [key for key, flag in cls.flags().items() if flag.axis]

    @classmethod
    def make(cls, given: Mapping[str, Any], origin: str = "") -> Self:
        found = cls.spelled(given)
        lists = {}
        for key in cls.sweepable():
            if key in found:
                try:
                    items = typed.several(found[key], {"hz": "Hz", "db": "dB"}.get(key.rpartition("_")[2], ""))
                except InputError as error:
                    raise InputError(": ".join(filter(None, (origin, key, str(error))))) from None
                if items is not None:
                    found[key] = items[0]
                    lists[key] = items
        one = super().make
        first = one(found, origin)
        sizes = {key: len(getattr(first, key) or [None]) for key in cls.GRID}
        limits.check_grid(sizes | {key: len(items) for key, items in lists.items()})
        swept = {
            key: [getattr(one(found | {key: item}, origin), key) for item in items] for key, items in lists.items()
        }
        return first.model_copy(update={"swept": {key: v for key, v in swept.items() if len(v) > 1}})

    @classmethod
    def spelled(cls, given: Mapping[Any, Any]) -> dict[str, Any]:
        """The settings ``given``, under their proper keys.

        A step's sweepable options, and a planar ``user_antennas``, move to the keys that stand for them.
        """
        found = super().spelled(given)
        if "channels" in found and str(found.get("format_version")) in ("1", "2", "3"):
            found.setdefault("split_rule", "nonzero-rows")
        is_older = str(found.get("format_version")) in ("1", "2", "3", "4")
        if is_older and str(found.get("layout")).lower() == "quadriga" and str(found.get("polarizations")) == "2":
            found["layout"] = "quadriga-stacked"
        if "x" in str(found.get("user_antennas", "")).lower() and "user_array" not in found:
            found["user_array"] = found.pop("user_antennas")
        for step in NAMED_STEPS.keys() & found.keys():
            spec = Spec.parse(plugins.named(getattr(found[step], "checkpoint_spec", found[step])))
            for key, option in swept_settings(step).items():
                if (value := spec.option(option)) is not None:
                    if key in found:
                        both = f"--{step} and --{step}-{option}"
                        raise InputError(f"{both} both set the {option}; give one of them.")
                    found[key] = value
                    spec = spec.with_option(option, None)
            as_typed = spec.is_path or plugins.is_reference(spec.target)
            found[step] = (spec.target if as_typed else canonical(typed.plain(spec.target))) + spec.brackets
        return found

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        found = super().read(path)
        return found | _moved_steps(found, lambda name: beside(path, name))

    @classmethod
    def ruled_out(cls, changes: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
        """The keys of ``given`` that cannot stand beside ``changes``."""
        found = {key for step in NAMED_STEPS.keys() & changes.keys() for key in swept_settings(step)}
        return found | {key for change in changes for key in cls.RULES_OUT.get(change, ())}

    @classmethod
    def overridden(cls, given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """``given`` under ``changes``, and without the keys that those rule out."""
        removed = cls.ruled_out(changes, given)
        return {key: value for key, value in given.items() if key not in removed} | dict(changes)

    def anchored(self) -> Self:
        return super().anchored().model_copy(update=_moved_steps(vars(self), absolute))

    def named(self, step: str) -> str | None:
        """The step that is picked, with all its options."""
        spec = Spec.parse(getattr(self, step, None) or "")
        for key, option in swept_settings(step).items():
            if getattr(self, key) is not None:
                spec = spec.with_option(option, str(getattr(self, key)))
        return str(spec) or None

    @pydantic.model_validator(mode="after")
    def _fit_together(self) -> Self:
        ages = ("age_ms", "pilot_age_ms", "history")
        if self.history is None:
            self.refuse(("period_ms",), "is the time between the sweeps of a history; add --history, such as 8")
        elif whole("history", self.history, most=limits.SWEEPS) > 1 and self.period_ms is None:
            raise InputError("--history needs the time from one sweep to the next; add --period-ms, such as 5.")
        if self.channels is None:
            if self.speed_kmh is None:
                self.refuse(ages, "changes nothing unless the users move; add --speed-kmh, such as 3")
            if self.user_elements is None:
                self.refuse(("combiner",), "needs users with several antennas; add --user-antennas")
        else:
            self.refuse(("drift_deg", "distance_m"), "needs a model's paths; a file has its own motion, so omit it")
            if self.near_field:
                raise InputError("--near-field shapes generated channels, and a file has its own waves; leave it out.")
            self.refuse(("speed_kmh",), "cannot move a file's users; for a file with a time axis, give --step-ms")
            if self.step_ms is None:
                self.refuse(ages, "needs the time from one step of the file to the next; add --step-ms")
        if all(getattr(self, key, None) is None for key in (*ages, "slots")):
            of_motion = ("speed_kmh", "step_ms", "drift_deg")
            self.refuse(of_motion, "changes nothing while the channel is known fresh; add --age-ms")
            if not self.near_field:
                self.refuse(("distance_m",), "changes nothing for fresh plane waves; add --near-field, or --age-ms")
        if not self.near_field:
            self.refuse(("max_distance_m",), "spreads the users in the near field; add --near-field")
        if self.feedback is None:
            self.refuse(("feedback_beams",), "needs a report; add --feedback rsrp, or type2")
        if self.estimator is None:
            self.refuse(("estimator_soundings",), "needs an estimator; add --estimator omp")
        if self.user_array is not None:
            self.refuse(("user_antennas",), "and --user-array both set a user's antennas; give one of them")
        elif self.array is None and not self.has_axis("row"):
            self.refuse(("element_order",), "applies to planar arrays; add --array ROWSxCOLUMNS, or leave it out")
        if self.phase_bits is None and self.quantize_codewords:
            raise InputError("--quantize-codewords needs the number of bits; add --phase-bits.")
        budget = ("tx_power_dbm", "noise_figure_db")
        if missing := [key for key in (BUDGET_KEYS if self.channels else budget) if getattr(self, key) is None]:
            self.refuse(budget, f"is part of a link budget; add --{missing[0].replace('_', '-')}")
        elif self.normalize not in (None, "none"):
            raise InputError("A link budget needs the file's own gains; leave out --normalize.")
        return self

    @property
    def has_link_budget(self) -> bool:
        """Whether the channel's true gains count."""
        return self.tx_power_dbm is not None

    @property
    def user_elements(self) -> int | tuple[int, int] | None:
        """A user's antennas, or their rows and columns."""
        return self.user_antennas or panel_of(self.user_array)

    @property
    def stated_precoder(self) -> str | None:
        """The digital stage if the user gave one, and else None. Only a stated one replaces a scheme's default."""
        return self.precoder if "precoder" in self.model_fields_set else None

    def values(self) -> dict[str, Any]:
        found = {key: value for key, value in super().values().items() if key != "precoder" or self.stated_precoder}
        return found | self.swept


class Scenario(SharedSettings):
    """The channel and the link of one point of a sweep, or of one training batch."""

    users: Annotated[
        Counts | None,
        Flag(
            "The number of users in each draw. A file of draws has its own default.",
            metavar="LIST",
            otherwise=defaults.USERS,
        ),
    ] = None
    antennas: Annotated[
        Count | None,
        Flag(
            "The number of antennas of the base station. A file has its own default.",
            otherwise=defaults.ANTENNAS,
            axis="Antennas",
        ),
    ] = None
    subcarriers: Annotated[
        Count | None,
        Flag(
            "The number of subcarriers. A file has its own default.",
            metavar="K",
            otherwise=defaults.SUBCARRIERS,
            axis="Subcarriers",
        ),
    ] = None
    noisy_sweep: Annotated[
        bool | None,
        Flag("Add noise to each reading of the beam sweep, as the probes always have.", metavar=SWITCH, panel=LINK),
    ] = None
    preset: Annotated[
        Preset | None,
        Flag(
            "The channel model: paper, paper-figures, rayleigh, clustered, or 3GPP's umi, uma, inh, cdl-a to cdl-e.",
            metavar="NAME",
            panel=MODEL,
            otherwise=defaults.PRESET,
        ),
    ] = None
    paths: Annotated[
        Count | None,
        Flag("The number of paths of each user.", metavar="L", panel=MODEL, otherwise=defaults.PATHS, axis="Paths"),
    ] = None
    split: Annotated[
        Annotated[str, choice("split", "mmhp.channels.source:SPLITS")] | None,
        Flag(
            "The share of a file's positions to use: all, training, validation or test.",
            metavar="NAME",
            panel=FILE,
            otherwise="all",
        ),
    ] = None

    throughput: Annotated[
        bool | None,
        Flag(
            "Also give the bits that 5G's codes deliver, and the outage. It needs Sionna.", metavar=SWITCH, panel=CELL
        ),
    ] = None
    ber: Annotated[
        Annotated[str, choice("modulation", defaults.MODULATIONS)] | None,
        Flag("Also give the bit error rate with no code: qpsk, 16qam, 64qam or 256qam.", metavar="NAME", panel=CELL),
    ] = None
    slots: Annotated[
        Count | None,
        Flag(
            "The number of successive slots in each draw. A user's rate is its mean over them.",
            metavar="T",
            panel=CELL,
            otherwise=1,
            axis="Slots",
        ),
    ] = None
    scheduler: Annotated[
        StepName,
        Flag(
            "What picks the users of each slot: round-robin, max-rate, proportional-fair or module:Class.",
            metavar="NAME",
            panel=CELL,
            otherwise=f"with --slots, {defaults.SCHEDULER}",
        ),
    ] = None
    slot_ms: Annotated[
        Positive | None,
        Flag(
            "The time from one slot to the next in milliseconds, where users move.",
            metavar="X",
            panel=CELL,
            otherwise=f"{defaults.SLOT_MS:g}, or a file's --step-ms",
            axis="Slot (ms)",
        ),
    ] = None

    @pydantic.model_validator(mode="after")
    def _moves_in_slots(self) -> Self:
        if self.slots is None:
            self.refuse(("slot_ms",), "is the time between two slots; add --slots, such as 40")
        if self.speed_kmh is None and self.step_ms is None:
            self.refuse(("slot_ms",), "changes nothing unless the users move; add --speed-kmh, or for a file --step-ms")
        return self

    @pydantic.model_validator(mode="after")
    def _orders_a_band(self) -> Self:
        if self.carrier_hz is None:
            self.refuse(("subcarrier_order",), "places subcarriers around a carrier; add --carrier-hz, or leave it out")
        return self

    def told(self, key: str) -> str:
        """A setting's value, for a sentence."""
        value = self.values().get(key, [])
        values = value if isinstance(value, list) else [value]
        if key.endswith("_hz"):
            return ", ".join(f"{item / 1e9:g} GHz" if item >= 1e9 else f"{item / 1e6:g} MHz" for item in values)
        return ", ".join(f"{item:.12g}" if isinstance(item, float) else str(item) for item in values)

    def link_notes(self) -> list[str]:
        """What happens to the channel before the schemes see it, in sentences."""
        notes = []
        told = self.told
        if self.noisy_sweep:
            variance = "1/(sS)" if self.sweep_power == "full" else "1/s"
            notes.append(f"The sweep is noisy: readings have noise of variance {variance}; rates use the true channel.")
        if self.sweep_power == "full":
            notes.append("Each beam that is measured is sent alone, with the power of all S streams.")
        if self.age_ms is not None or self.pilot_age_ms is not None or self.history:
            motion = f"Users move at {told('speed_kmh')} km/h, on a carrier of {told('carrier_hz')}. "
            notes.append(
                f"{'' if self.speed_kmh is None else motion}Schemes see the channel as it was {told('age_ms') or 0} ms "
                f"ago, and the digital stage as it was {told('pilot_age_ms') or 0} ms ago. "
                "Rates use the present channel."
            )
        if self.period_ms:
            kept = f"{told('history')} sweeps are kept, {told('period_ms')} ms apart"
            notes.append(f"{kept}; one in each period is charged.")
        if self.drift_deg is not None:
            notes.append(f"Each path's phase drifts by {told('drift_deg')}° in 1 ms, as a random walk.")
        if self.near_field:
            farthest = f" to {told('max_distance_m')}" if self.max_distance_m else ""
            notes.append(
                f"The waves are curved. Users are {told('distance_m')}{farthest} m away, at {told('carrier_hz')}."
            )
        elif self.distance_m:
            notes.append(f"The paths' angles move, as for users at {told('distance_m')} m.")
        if self.estimator:
            sent = f", from {told('estimator_soundings')} noisy soundings in place of the sweep"
            sent = sent if self.estimator_soundings else ""
            notes.append(f"Each user estimates its channel with {self.estimator}{sent}.")
        if self.feedback:
            beams = f", on {told('feedback_beams')} beams" if self.feedback_beams else ""
            notes.append(
                f"Schemes have only the users' reports: {self.feedback}{beams}. The digital stage's pilots are "
                "not counted in the bits."
            )
        if self.slots:
            moves = "moves on" if self.speed_kmh is not None or self.step_ms else "stands still"
            notes.append(
                f"A draw is {told('slots')} slots, over which the channel {moves}; rates are means over them. The "
                f"scheduler is {self.scheduler or defaults.SCHEDULER} unless a row names another."
            )
        if self.ber:
            notes.append(f"Bit errors are those of {self.ber} with no code, if interference were Gaussian noise.")
        if self.combiner:
            notes.append(
                f"Each user has {told('user_array') or told('user_antennas')} antennas and a {self.combiner} "
                "combiner. The users keep those combiners for all schemes, fully-digital and capacity too, unless a "
                "scheme designs both ends."
            )
        if self.streams:
            chains = f" from {told('user_chains')} RF chains" if self.user_chains else ""
            notes.append(
                f"Each user gets {told('streams')} streams that share its power, and decodes them jointly{chains}."
            )
        return notes
