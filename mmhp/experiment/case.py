"""One point of a sweep, made concrete: its channels, its set-up and its schemes."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from mmhp.base import defaults, limits, memory, typed
from mmhp.base.errors import InputError
from mmhp.channels.options import READING
from mmhp.channels.source import ChannelFile
from mmhp.engine.energy import PowerModel
from mmhp.engine.evaluator import default_batch_size
from mmhp.engine.scheme import Evaluation
from mmhp.engine.setup import Setup
from mmhp.experiment import batches
from mmhp.experiment.registry import make_schemes
from mmhp.experiment.result import Result
from mmhp.experiment.settings import MODEL_KEYS, PATH_KEYS, Settings
from mmhp.link.band import Band
from mmhp.link.channel import PRESETS, GeometricChannel
from mmhp.link.randomness import Draws

T = TypeVar("T")
DTYPES = {"complex64": torch.complex64, "complex128": torch.complex128}
THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1e3)  # kT at 290 K


class Shared:
    """Makes each file, codebook and list of schemes once, however many points use it."""

    def __init__(self) -> None:
        self._made: dict[str, Any] = {}

    def get(self, key: object, make: Callable[[], T]) -> T:
        if repr(key) not in self._made:
            self._made[repr(key)] = make()
        return self._made[repr(key)]


def model_of(settings: Settings, users: int) -> GeometricChannel:
    """The generator that ``settings`` describe."""
    keys = (*MODEL_KEYS, "antennas", "subcarriers", "carrier_hz", "bandwidth_hz", "element_order")
    changes = {key: getattr(settings, key) for key in keys if getattr(settings, key) is not None}
    if settings.panel is not None:
        settings.make_codebook(settings.antennas or math.prod(settings.panel))  # refuses sizes that disagree
    return GeometricChannel.preset(settings.preset or defaults.PRESET, users=users, array=settings.panel, **changes)


def open_source(settings: Settings, shared: Shared) -> tuple[ChannelFile | None, dict[str, Any]]:
    """The channel file, if there is one, and the settings that the file or the preset fills in."""
    if settings.channels is None:
        users, preset = settings.users or [defaults.USERS], settings.preset or defaults.PRESET
        model = model_of(settings, users[0])
        # What the preset fixes stays with its name, so that --preset can still change a stored run's settings.
        keys = [key for key in (*MODEL_KEYS, "antennas", "subcarriers") if key not in PRESETS[preset]]
        filled = {key: getattr(model, key) for key in keys if not (model.rayleigh and key in PATH_KEYS)}
        if "path_loss" in filled:
            filled["path_loss"] = settings.path_loss or [model.path_loss]
        return None, filled | {"preset": preset, "users": users, "draws": settings.draws or defaults.DRAWS}
    budget = settings.tx_power_dbm is not None
    # Under a link budget the mean gain moves from the channel into the SNR, which changes no rate.
    options = {key: getattr(settings, key) for key in ("antennas", "subcarriers", "split")}
    options |= {"normalize": "dataset" if budget else settings.normalize}
    key = (options, [getattr(settings, name) for name in READING], settings.reads_paths and settings.bandwidth_hz)
    file = shared.get(key, lambda: settings.open_channels(**options))
    if budget:
        file.check_true_gains()
    users, draws = settings.users or [file.default_users], settings.draws or file.draws or defaults.DRAWS
    file.check(draws, max(users))
    sizes = {"antennas": file.antennas, "subcarriers": file.subcarriers, "users": users, "draws": draws}
    return file, sizes | {"normalize": "none" if budget else file.normalize}


class Case:
    """``settings`` are filled in, and have one value of each swept setting. ``backend`` is set by the plan."""

    def __init__(self, settings: Settings, file: ChannelFile | None, device: torch.device, shared: Shared) -> None:
        assert settings.users and settings.antennas and settings.subcarriers and settings.draws
        self.settings, self.file, self.device, self.dtype = settings, file, device, DTYPES[settings.dtype]
        self.draws, [users], antennas = Draws(settings.draws, settings.seed), settings.users, settings.antennas
        self.model = model_of(settings, users) if file is None else None
        self.setup = Setup(
            settings.subcarriers,
            users,
            antennas,
            settings.rf_chains or users,
            shared.get((antennas, settings.oversampling), lambda: settings.make_codebook(antennas)),
            settings.precoder,
            settings.pilots,
            settings.backend,
            bool(settings.noisy_sweep),
            self._band(),
        )
        self.snr_db = self._snrs()
        options = settings.scheme_options
        self.schemes = shared.get(options, lambda: make_schemes(settings.schemes, **options))
        stated = {item.name: getattr(settings, item.name) for item in fields(PowerModel)}
        self.power = PowerModel(**{key: value for key, value in stated.items() if value is not None})
        self.batch_size = settings.batch_size or default_batch_size(self.setup, self.dtype, device)
        if device.type == "cpu":
            memory.check_batch(min(self.batch_size, self.draws.count), self.setup.values * self.dtype.itemsize)
        batches.check_schemes(self.schemes, Evaluation(self.setup, self.snr_db, self.draws, self.channels, file))
        if self.rate_bytes > limits.LOADED_BYTES:
            raise InputError(
                "One scheme's per-draw rates would not fit in memory; use fewer --draws or SNRs in each run."
            )

    def channels(self, draws: Draws) -> Tensor:
        options: dict[str, Any] = {"start": draws.start, "dtype": self.dtype, "device": self.device}
        if self.file is not None:
            return self.file.draw(draws.count, draws.seed, users=self.setup.users, **options)
        assert self.model is not None
        return self.model.draw(draws.count, draws.seed, **options)

    @property
    def rate_bytes(self) -> int:
        """The size of one scheme's ``user_rate``, the largest array of a run."""
        return len(self.snr_db) * self.draws.count * self.setup.users * self.dtype.to_real().itemsize

    @torch.no_grad()
    def run(self, start: int, count: int, keep_precoders: bool = False) -> Result:
        evaluation = Evaluation(self.setup, self.snr_db, replace(self.draws, count=count, start=start), self.channels)
        coherence = self.settings.coherence_symbols
        return batches.run_draws(evaluation, self.schemes, self.batch_size, self.power, coherence, keep_precoders)

    @property
    def scheme_notes(self) -> list[str]:
        return list(dict.fromkeys(note for scheme in self.schemes.values() for note in scheme.run_notes(self.setup)))

    @property
    def noise_dbm(self) -> float:
        assert self.settings.bandwidth_hz is not None and self.settings.noise_figure_db is not None
        return THERMAL_NOISE_DBM_HZ + 10 * math.log10(self.settings.bandwidth_hz) + self.settings.noise_figure_db

    def _band(self) -> Band | None:
        settings = self.settings
        if self.file is None or settings.carrier_hz is None or settings.bandwidth_hz is None:
            return self.model.band if self.model else None
        order = settings.subcarrier_order or "ascending"
        return Band(settings.carrier_hz, settings.bandwidth_hz, order, self.file.band_subcarriers)

    def _snrs(self) -> list[float]:
        """A stream on a subcarrier has the power ρ/(KS) and meets the noise N₀FB/K = σ², so SNR = Kρ/(S N₀FB)."""
        if self.settings.tx_power_dbm is None or self.file is None:
            return batches.checked_snrs(self.settings.snr_db or typed.numbers(defaults.SNR_DB))
        offset = self.file.mean_gain_db - self.noise_dbm + 10 * math.log10(self.setup.subcarriers / self.setup.streams)
        return batches.checked_snrs([power + offset for power in self.settings.tx_power_dbm])
