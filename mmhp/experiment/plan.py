"""Settings made concrete and checked, before any work is done or any file is written."""

import hashlib
import math
from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults, limits, typed
from mmhp.base.defaults import PAPER_SCHEMES, SCHEDULERS
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError, warn
from mmhp.channels.source import ChannelFile
from mmhp.engine.evaluator import default_batch_size
from mmhp.engine.scheme import Evaluation
from mmhp.engine.setup import Setup
from mmhp.experiment import api
from mmhp.experiment.registry import make_schemes
from mmhp.experiment.result import Result
from mmhp.experiment.settings import MODEL_KEYS, Settings
from mmhp.link.channel import PRESETS, GeometricChannel
from mmhp.link.randomness import Draws

DTYPES = {"complex64": torch.complex64, "complex128": torch.complex128}
THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1e3)  # kT at 290 K


class Plan:
    """One sweep over users and SNR.

    Attributes:
        settings: as given, with the defaults filled in and absolute paths: enough to run it again.
        setups: by number of users.
        snr_db: by number of users, on which a link budget makes the SNR depend.
    """

    def __init__(self, given: Settings, local_rank: int | None = None) -> None:
        given = given.anchored()
        self.device = choose_device(given.device, local_rank)
        self.file: ChannelFile | None = None
        self._budget = given.tx_power_dbm is not None
        filled = self._generated(given) if given.channels is None else self._from_file(given)
        crowded = given.rf_chains is not None and max(filled["users"]) > given.rf_chains
        filled["schemes"] = list(SCHEDULERS if crowded else PAPER_SCHEMES) if given.schemes is None else given.schemes
        filled["snr_db"] = None if self._budget else given.snr_db or typed.numbers(defaults.SNR_DB)
        self.settings = settings = given.model_copy(update=filled | {"out": None})
        self.draws: int = filled["draws"]
        self.codebook = settings.make_codebook(filled["antennas"])
        link = (self.codebook, settings.precoder, settings.pilots, settings.backend)
        self.setups = {
            users: Setup(filled["subcarriers"], users, filled["antennas"], settings.rf_chains or users, *link)
            for users in filled["users"]
        }
        self.snr_db = {users: self._snrs(setup) for users, setup in self.setups.items()}
        self.schemes = make_schemes(settings.schemes, **settings.scheme_options)
        for users, setup in self.setups.items():
            api.check_schemes(self.schemes, Evaluation(setup, self.snr_db[users], self.file))
            if self.rate_bytes(users) > limits.LOADED_BYTES:
                raise InputError(
                    "One scheme's per-draw rates would not fit in memory; use fewer --draws or SNRs in each run."
                )
        self._warn_of_idle_options()

    def channels(self, users: int, draws: Draws) -> Tensor:
        options: dict[str, Any] = {"start": draws.start, "dtype": DTYPES[self.settings.dtype], "device": self.device}
        if self.file is not None:
            return self.file.draw(draws.count, draws.seed, users=users, **options)
        return self._models[users].draw(draws.count, draws.seed, **options)

    def rate_bytes(self, users: int) -> int:
        """The size of one scheme's ``user_rate``, the largest array of a run."""
        return len(self.snr_db[users]) * self.draws * users * DTYPES[self.settings.dtype].to_real().itemsize

    def batch_size(self, users: int) -> int:
        setup, dtype = self.setups[users], DTYPES[self.settings.dtype]
        return self.settings.batch_size or default_batch_size(setup, dtype, self.device)

    @torch.no_grad()
    def run(self, users: int, start: int, count: int, keep_precoders: bool = False) -> Result:
        draws, size = Draws(count, self.settings.seed, start), self.batch_size(users)
        return api.run_draws(
            lambda some: self.channels(users, some),
            draws,
            size,
            self.setups[users],
            self.schemes,
            self.snr_db[users],
            keep_precoders,
        )

    @property
    def inputs(self) -> dict[str, str]:
        """A fingerprint of each file that the results depend on."""
        found = {"the codebook": self.codebook.identity}
        if self.file is not None:
            found["the channel file"] = self.file.fingerprint
        for label, scheme in self.schemes.items():
            for what, path in scheme.input_files().items():
                found[f"{what} of '{label}'"] = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        return found

    @property
    def notes(self) -> list[str]:
        """What was evaluated, in sentences."""
        settings = self.settings
        array = f" on a planar array of {settings.array}, elements {settings.order}" if settings.array else ""
        chains = f"; {settings.rf_chains} RF chains" if settings.rf_chains else ""
        estimate = f", from an estimate with {settings.pilots} pilots" if settings.pilots else ""
        notes = [
            f"{self.draws:,} draws, seed {settings.seed}; N = {settings.antennas} antennas, "
            f"K = {settings.subcarriers} subcarriers{chains}; "
            f"{self.codebook.description}{array}; {settings.precoder.upper()} precoder{estimate}.",
        ]
        if self.file is None:
            preset = GeometricChannel.preset(str(settings.preset))
            model = next(iter(self._models.values()))
            changes = [
                f", {key} = {getattr(model, key)}" for key in MODEL_KEYS if getattr(model, key) != getattr(preset, key)
            ]
            notes.insert(0, f"Generated channels: preset '{settings.preset}'{''.join(changes)}.")
        elif self._budget:
            notes[:0] = self.file.notes[:-1]
            notes.append(
                f"Normalization 'none': the file's own gains (mean {self.file.mean_gain_db:.1f} dB) "
                "meet a noise power of "
                f"{self._noise_dbm:.1f} dBm. snr_db is the SNR of one stream at that mean gain."
            )
        else:
            notes[:0] = self.file.notes
        setup = next(iter(self.setups.values()))
        notes += dict.fromkeys(note for scheme in self.schemes.values() for note in scheme.run_notes(setup))
        fast = settings.backend == "auto" and self.device.type == "cpu"
        kernels = "the fast path (fused CPU kernels)" if fast else "the torch path"
        return [*notes, f"Computed on {self.device.type} in {settings.dtype}, on {kernels}."]

    def _warn_of_idle_options(self) -> None:
        schemes = self.schemes.values()
        used = {
            "probes": any(scheme.observes == "probes" for scheme in schemes),
            "candidates": any(hasattr(scheme, "candidates") for scheme in schemes),
            "phase_bits": any(hasattr(scheme, "bits") for scheme in schemes),
        }
        for key in used:
            if getattr(self.settings, key) is not None and not used[key]:
                warn(f"--{key.replace('_', '-')} has no effect on these schemes; `mmhp schemes` lists their options.")

    def _generated(self, given: Settings) -> dict[str, Any]:
        keys = (*MODEL_KEYS, "antennas", "subcarriers")
        changes = {key: getattr(given, key) for key in keys if getattr(given, key) is not None}
        preset, counts = given.preset or "paper", given.users or [GeometricChannel.users]
        self._models = {users: GeometricChannel.preset(preset, users=users, **changes) for users in counts}
        model = self._models[counts[0]]
        # What the preset fixes stays with its name, so that --preset can still change a stored run's settings.
        filled = {key: getattr(model, key) for key in keys if key not in PRESETS[preset]}
        filled["path_loss"] = given.path_loss or [model.path_loss]
        return filled | {"preset": preset, "users": counts, "draws": given.draws or defaults.DRAWS}

    def _from_file(self, given: Settings) -> dict[str, Any]:
        # Under a link budget the mean gain moves from the channel into the SNR, which changes no rate.
        normalize = "dataset" if self._budget else given.normalize
        self.file = file = given.open_channels(
            antennas=given.antennas, subcarriers=given.subcarriers, split=given.split, normalize=normalize
        )
        counts, draws = given.users or [file.default_users], given.draws or file.draws or defaults.DRAWS
        file.check(draws, max(counts))
        sizes = {"antennas": file.antennas, "subcarriers": file.subcarriers, "users": counts, "draws": draws}
        return sizes | {"normalize": "none" if self._budget else file.normalize}

    @property
    def _noise_dbm(self) -> float:
        assert self.settings.bandwidth_hz is not None and self.settings.noise_figure_db is not None
        return THERMAL_NOISE_DBM_HZ + 10 * math.log10(self.settings.bandwidth_hz) + self.settings.noise_figure_db

    def _snrs(self, setup: Setup) -> list[float]:
        """A stream on a subcarrier has the power ρ/(KS) and meets the noise N₀FB/K = σ², so SNR = Kρ/(S N₀FB)."""
        if self.settings.tx_power_dbm is None or self.file is None:
            return api.checked_snrs(self.settings.snr_db)
        offset = self.file.mean_gain_db - self._noise_dbm + 10 * math.log10(setup.subcarriers / setup.streams)
        return api.checked_snrs([power + offset for power in self.settings.tx_power_dbm])
