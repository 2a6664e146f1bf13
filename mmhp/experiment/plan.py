"""Settings made concrete and checked, before any work is done or any file is written."""

import hashlib
from collections import defaultdict
from dataclasses import replace

from mmhp.base import defaults, typed
from mmhp.base.devices import choose_device
from mmhp.base.errors import warn
from mmhp.experiment import notes
from mmhp.experiment.batches import check_baseline, solves
from mmhp.experiment.case import Case, Shared, open_source
from mmhp.experiment.registry import shared_options
from mmhp.experiment.result import Result
from mmhp.experiment.settings import Settings
from mmhp.kernels.backend import worth_kernels


class Plan:
    """One sweep.

    Attributes:
        settings: as given, with the defaults filled in and absolute paths: enough to run it again.
        cases: by the key of their point.
        backend: "kernels" or "torch", for all of it.
    """

    def __init__(self, given: Settings, local_rank: int | None = None, adding: bool = False) -> None:
        """``adding`` says that these schemes join others, for which the baseline and the options may be meant."""
        given, shared = given.anchored(), Shared()
        self.device = choose_device(given.device, local_rank)
        filled = open_source(given, shared)[1]
        chains = given.swept.get("rf_chains", [given.rf_chains])
        crowded = given.rf_chains is not None and max(filled["users"]) > min(chains)
        usual = defaults.SCHEDULERS if crowded else defaults.PAPER_SCHEMES
        filled["schemes"] = list(usual) if given.schemes is None else given.schemes
        filled["snr_db"] = None if given.tx_power_dbm else given.snr_db or typed.numbers(defaults.SNR_DB)
        self.settings = given.model_copy(update=filled | {"out": None})
        self.cases: dict[str, Case] = {}
        for key, point in self.settings.points().items():
            file = open_source(given.at(point), shared)[0]
            self.cases[key] = Case(self.settings.at(point), file, self.device, shared)
        self.first = next(iter(self.cases.values()))
        self.draws = self.first.draws.count
        # The run's size alone decides, so that the same settings always take the same path.
        values = sum(case.setup.values for case in self.cases.values()) * self.draws
        large = worth_kernels(
            values, max(solves(case.schemes, case.setup, case.snr_db) for case in self.cases.values())
        )
        self.use(given.backend if given.backend != "auto" else "kernels" if large else "torch")
        if not adding:
            check_baseline(given.baseline, self.first.schemes)
            self._warn_of_idle_options()

    def use(self, backend: str) -> None:
        self.backend = backend
        for case in self.cases.values():
            case.setup = replace(case.setup, backend=backend)

    def run(self, key: str, start: int, count: int) -> Result:
        return self.cases[key].run(start, count)

    @property
    def inputs(self) -> dict[str, str]:
        """A fingerprint of each file that the results depend on."""
        found: dict[str, dict[str, None]] = defaultdict(dict)
        shared = Shared()
        for case in self.cases.values():
            found["the codebook"][case.setup.codebook.identity] = None
            if (file := case.file) is not None:
                found["the channel file"][shared.get(id(file), lambda: file.fingerprint)] = None
            for label, scheme in case.schemes.items():
                for what, path in scheme.input_files().items():
                    digest = shared.get(path, lambda: hashlib.sha256(path.read_bytes()).hexdigest()[:16])  # noqa: B023
                    found[f"{what} of '{label}'"][digest] = None
                if scheme.default_stage not in (None, defaults.PRECODER) and scheme.digital_stage is None:
                    stage = case.setup.precoder if defaults.is_stated(case.setup.precoder) else scheme.default_stage
                    found[f"the digital stage of '{label}'"][str(stage)] = None
        return {what: ", ".join(values) for what, values in found.items()}

    @property
    def notes(self) -> list[str]:
        """What was evaluated, in sentences."""
        return notes.describe(self.settings, list(self.cases.values()), self.backend)

    def _warn_of_idle_options(self) -> None:
        for key, flag in Settings.flags().items():
            taken = any(flag.option in shared_options(scheme) for scheme in self.first.schemes.values())
            if flag.option and getattr(self.settings, key) is not None and not taken:
                warn(f"--{key.replace('_', '-')} has no effect on these schemes; `mmhp schemes` lists their options.")
