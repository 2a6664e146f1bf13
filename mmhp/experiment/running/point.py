"""One point of a sweep, made concrete: its channels, its set-up and its schemes."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path

import torch

from mmhp.base import limits, memory
from mmhp.base.errors import InputError
from mmhp.base.memo import Memo
from mmhp.base.progress import Progress
from mmhp.conditions.sources import Source
from mmhp.engine.batch import Batch
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.wiring import Link, Wiring
from mmhp.experiment.description import OWN_CODEBOOK, Description, describe, scheme_conditions
from mmhp.experiment.naming.registry import expanded, make_schemes
from mmhp.experiment.results.result import Result
from mmhp.experiment.running import batches
from mmhp.experiment.running.tally import default_batch_size, widest
from mmhp.experiment.settings import Settings
from mmhp.learning.origin import origins
from mmhp.physics.codebook import Codebook
from mmhp.physics.energy import PowerModel
from mmhp.physics.randomness import Draws

DTYPES = {"complex64": torch.complex64, "complex128": torch.complex128}


class SweepPoint:
    """``settings`` are filled in, and have one value of each swept setting. The plan sets the set-up's back end."""

    def __init__(self, settings: Settings, source: Source, device: torch.device, memo: Memo) -> None:
        assert settings.draws
        self.settings = settings
        self.source = source
        self.device = device
        self.dtype = DTYPES[settings.dtype]
        if source.file is not None:
            source.file.check(settings.draws, source.users)
        self.draws = Draws(settings.draws, settings.seed)
        self.setup = source.setup(settings.backend)
        self._memo = memo
        self.snr_db = batches.checked_snrs(source.budget_snr_db() if settings.has_link_budget else settings.snr_db)
        options = settings.scheme_options
        self.schemes = memo.get(options, lambda: make_schemes(settings.schemes, **options))
        stated = {item.name: getattr(settings, item.name) for item in fields(PowerModel)}
        self.power = PowerModel(**{key: value for key, value in stated.items() if value is not None})
        largest = widest(self.setup, self.schemes)
        self.batch_size = settings.batch_size or default_batch_size(largest, self.dtype, device)
        if device.type == "cpu":
            size = largest.values // self.setup.user_streams * self.setup.user_antennas
            size *= self.setup.sweeps * self.dtype.itemsize
            memory.check_batch(min(self.batch_size, self.draws.count), size)
        self.links = batches.checked_links(self.schemes, self.evaluation(self.draws), memo.get(Wiring, Wiring))
        if self.rate_bytes > limits.LOADED_BYTES:
            raise InputError(
                "One scheme's per-draw rates would not fit in memory; use fewer --draws or SNRs in each run."
            )

    def snapshots(self, draws: Draws, slot: int | None = None) -> Snapshots:
        """The channels of ``draws`` in a ``slot``, by default the last, in this point's precision and on its device."""
        return self.source.draw(draws, self.dtype, self.device, slot)

    def truth(self, draws: Draws, snr_db: float) -> Responses:
        """The present channels of ``draws`` as the users' combiners leave them, on the torch path."""
        setup = replace(self.setup, backend="torch")
        link = Wiring().link(Scheme(), setup)
        start = Batch(self.snapshots(draws), setup, draws).start(setup.snr_factor(snr_db))
        return start.then(link.combiner).then(link.now).value[0]

    @property
    def rate_bytes(self) -> int:
        """The size of one scheme's ``user_rate`` or ``combiners``, the largest array of a run."""
        reals = 1 if self.setup.user_shape is None else 2 * self.setup.user_antennas * self.setup.user_chains
        return len(self.snr_db) * self.draws.count * self.setup.receivers * reals * self.dtype.to_real().itemsize

    @functools.cached_property
    def _tried_links(self) -> Mapping[str, Link]:
        return batches.tried_links(self.links, self.evaluation(self.draws), self.batch_size)

    @torch.no_grad()
    def run(self, start: int, count: int, keep_precoders: bool = False, progress: Progress | None = None) -> Result:
        """Evaluate all schemes on ``count`` draws, from ``start`` on."""
        settings = self.settings
        evaluation = self.evaluation(replace(self.draws, count=count, start=start))
        symbols = settings.coherence_symbols
        size = self.batch_size
        result = batches.run_draws(evaluation, self._tried_links, size, self.power, symbols, keep_precoders, progress)
        result.tx_power_dbm = settings.tx_power_dbm
        result.baseline = settings.baseline
        return result

    def description(self) -> Description:
        """The conditions under which each of this point's rows is measured."""
        settings = self.settings
        file = self.source.file
        rows = {}
        for spec, (label, scheme) in zip(expanded(settings.schemes or []), self.schemes.items(), strict=True):
            rows[label] = scheme_conditions(spec, scheme, settings)
            link = self.links[label]
            rows[label]["precoder"] = link.digital.built_in
            rows[label]["own_precoder"] = bool(link.digital.takes_own)
            if isinstance(scheme.own_codebook, Codebook):
                rows[label]["the scheme's codebook"] = scheme.own_codebook.identity
            steps = {f"the {step}'s checkpoint": one.path for step, one in origins(link).items() if step != "scheme"}
            for what, path in (scheme.input_files() | steps).items():
                rows[label][what] = self._memo.get(path, functools.partial(_digest, path))
        files = {
            "channels": file and f"{file.path.name} ({file.identity[:8]})",
            OWN_CODEBOOK: self.setup.codebook.identity if settings.codebook_file else settings.codebook,
        }
        return describe(settings, self.source.fingerprints(), files, rows)

    def evaluation(self, draws: Draws) -> Evaluation:
        """What is about to be run on ``draws``, as schemes are told it."""
        source = self.source
        options = self.settings.scheme_options
        in_slot = self.snapshots if source.slot_ms else None
        preset = self.settings.preset
        return Evaluation(self.setup, self.snr_db, draws, self.snapshots, source.file, options, preset, in_slot)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
