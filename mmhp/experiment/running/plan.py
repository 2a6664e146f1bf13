"""Settings made concrete and checked, before any work is done or any file is written."""

from dataclasses import replace
from functools import cached_property

from mmhp.base import defaults, typed
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError, warn
from mmhp.base.memo import Memo
from mmhp.base.progress import Progress
from mmhp.channels.source import ChannelFile
from mmhp.conditions.sources import Source, open_source
from mmhp.engine.wiring import Wiring
from mmhp.experiment.description import ANY, Description
from mmhp.experiment.naming.registry import BUILT_IN, make_schemes
from mmhp.experiment.results.result import Result
from mmhp.experiment.running.batches import check_baseline, solves
from mmhp.experiment.running.point import SweepPoint
from mmhp.experiment.settings import Settings
from mmhp.kernels.backend import worth_kernels
from mmhp.learning.origin import origins

_LISTED_READINGS = 4  # of a file, along a sweep
_QUICKLY_CHECKED = 500  # points, in about a second


class Plan:
    """One sweep.

    Attributes:
        settings: as given, with the defaults filled in and absolute paths: enough to run it again.
        points: by their keys.
        backend: "kernels" or "torch", for all of it.
    """

    def __init__(
        self, given: Settings, local_rank: int | None = None, adding: bool = False, progress: Progress | None = None
    ) -> None:
        """``adding`` says that these schemes join others, for which the baseline and the options may be meant."""
        given = given.anchored()
        memo = Memo()
        self.device = choose_device(given.device, local_rank)
        source = open_source(given, memo)
        if source.file is not None and source.file.rules_differ and given.split_rule is None:
            given = given.model_copy(update={"split_rule": _rule_of_checkpoints(given, source, source.file)})
            source = open_source(given, memo)
        filled = source.filled()
        chains = given.swept.get("rf_chains", [given.rf_chains])
        is_scheduled = given.slots or given.scheduler
        crowded = not is_scheduled and given.rf_chains is not None and max(filled["users"]) > min(chains)
        usual: tuple[str, ...] = defaults.SCHEDULERS if crowded else defaults.PAPER_SCHEMES
        if not source.shows_phases:
            usual = tuple(name for name in usual if BUILT_IN[name].observes != "channel")
        filled["schemes"] = list(usual) if given.schemes is None else given.schemes
        filled["snr_db"] = None if given.tx_power_dbm else given.snr_db or typed.numbers(defaults.SNR_DB)
        filled["draws"] = given.draws or (source.file and source.file.draws) or defaults.DRAWS
        self.settings = given.model_copy(update=filled | {"out": None})
        grid = self.settings.points()
        if progress is not None and len(grid) > _QUICKLY_CHECKED:
            progress(0, len(grid) * filled["draws"])
        self.points = {
            key: SweepPoint(self.settings.at(values), open_source(given.at(values), memo), self.device, memo)
            for key, values in grid.items()
        }
        self.first = next(iter(self.points.values()))
        self.draws = self.first.draws.count
        # The run's size alone decides, so that the same settings always take the same path.
        values = sum(point.setup.values for point in self.points.values()) * self.draws
        repeats = max(solves(point.schemes, point.setup, point.snr_db) for point in self.points.values())
        large = worth_kernels(values, repeats)
        self.use(given.backend if given.backend != "auto" else "kernels" if large else "torch")
        for label, scheme in self.first.schemes.items():
            if scheme.swept_option and (option := scheme.swept_option.option) in self.settings.swept:
                raise InputError(f"'{label}' and the run both sweep {option}; sweep it in one place.")
        if not adding:
            check_baseline(given.baseline, self.first.schemes)
            self._warn_of_idle_options()

    def use(self, backend: str) -> None:
        """Run all points on ``backend``."""
        self.backend = backend
        for point in self.points.values():
            point.setup = replace(point.setup, backend=backend)

    def run(self, key: str, start: int, count: int, progress: Progress | None = None) -> Result:
        """The result of ``count`` draws, from ``start`` on, at the point ``key``."""
        return self.points[key].run(start, count, progress=progress)

    @cached_property
    def descriptions(self) -> dict[str, Description]:
        """The conditions of each point, by its key."""
        return {key: point.description() for key, point in self.points.items()}

    @property
    def scheme_notes(self) -> list[str]:
        """What the schemes say that a reader of their results must know."""
        first = self.first
        return list(dict.fromkeys(note for scheme in first.schemes.values() for note in scheme.run_notes(first.setup)))

    @property
    def notes(self) -> list[str]:
        """What was evaluated, in sentences."""
        settings = self.settings
        first = self.first
        told = self.settings.told
        sources = list({id(point.source.file): point.source for point in self.points.values()}.values())
        notes = list(dict.fromkeys(note for source in sources[:_LISTED_READINGS] for note in source.notes(settings)))
        books = list(dict.fromkeys(point.setup.codebook.description for point in self.points.values()))
        book = books[0] if len(books) == 1 else f"{first.setup.codebook.name or 'DFT'} codebooks"
        array = f" on a planar array of {settings.array}, elements {settings.order}" if settings.array else ""
        chains = f"; {told('rf_chains')} RF chains" if settings.rf_chains else ""
        pairs = "pairs of " if settings.polarizations == 2 else ""
        estimate = f", from an estimate with {told('pilots')} pilots" if settings.pilots else ""
        notes.append(
            f"{self.draws:,} draws, seed {told('seed')}; N = {told('antennas')} {pairs}antennas, "
            f"K = {told('subcarriers')} subcarriers{chains}; {book}{array}; "
            f"{settings.precoder.upper()} precoder unless a row names another{estimate}."
        )
        if settings.swept:
            notes.append(f"Swept: {'; '.join(f'{key} = {told(key)}' for key in settings.swept)}.")
        notes += settings.link_notes()
        if settings.has_link_budget:
            noise = ", ".join(dict.fromkeys(f"{point.source.noise_dbm:.1f}" for point in self.points.values()))
            notes.append(
                f"Normalization 'none': the channel's own gains (typically {first.source.typical_gain_db:.1f} dB) meet "
                f"a noise power of {noise} dBm. snr_db is the SNR of one stream at that gain."
            )
        notes += self.scheme_notes
        if settings.coherence_symbols:
            notes.append(
                f"Net rates: each beam sent takes one of {told('coherence_symbols')} symbols. The exact complex "
                "channel takes one for each antenna, and one that comes from a noisy sweep takes one for each codeword."
            )
        fast = self.backend == "kernels" and self.device.type == "cpu"
        path = "the fast path (fused CPU kernels)" if fast else "the torch path"
        if settings.backend == "auto" and self.backend == "torch":
            path += "; a run this small does without the fast path"
        if any(getattr(settings, key) is not None for key in vars(first.power)):
            notes.append(first.power.note(settings.has_link_budget))
        return [*notes, f"Computed on {self.device.type} in {settings.dtype}, on {path}."]

    def _warn_of_idle_options(self) -> None:
        rows = next(iter(self.descriptions.values())).schemes.values()
        for key, flag in Settings.flags().items():
            if flag.option and getattr(self.settings, key) and all(row[key] == ANY for row in rows):
                warn(f"--{key.replace('_', '-')} has no effect on these schemes; `mmhp schemes` lists their options.")


def _rule_of_checkpoints(settings: Settings, source: Source, file: ChannelFile) -> str | None:
    """A checkpoint that was trained on ``file`` is tested under its own split rule."""
    schemes = make_schemes(settings.schemes or "hungarian", **settings.scheme_options).values()
    wiring = Wiring()
    found = [origin for scheme in schemes for origin in origins(wiring.link(scheme, source.setup())).values()]
    return next(filter(None, (origin.split_rule(file) for origin in found)), None)
