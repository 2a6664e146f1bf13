"""The experiments of Sun and Qi's paper, and the figures that it published."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mmhp.base import atomic, folder
from mmhp.base.defaults import PAPER_SCHEMES
from mmhp.base.settings_file import Count, Index, Model
from mmhp.base.statistics import Estimate, gain
from mmhp.base.timing import best_times
from mmhp.experiment import api
from mmhp.experiment.results.rows import Row, to_csv
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.running.runner import Report, run_sweep
from mmhp.experiment.running.two_ends import CASES
from mmhp.experiment.settings import Settings
from mmhp.physics.channel import GeometricChannel

PRESETS = ("paper", "paper-figures")
SAME_STAGE = "somp(precoder=mmse)"
SNR_DB = 14.0
USERS = [4, 8, 12, 16, 20, 24]
# From arXiv:1901.01424: hungarian's gains in per cent at 14 dB, and running times in ms for each of USERS.
PUBLISHED_GAINS = {"two-stage": 13.38, "somp": 56.92}
PUBLISHED_TIMES = {
    "hungarian": [3.29, 6.63, 12.62, 22.16, 35.18, 53.10],
    "two-stage": [3.16, 5.91, 8.80, 11.75, 14.81, 17.98],
    "somp": [21.83, 40.12, 72.93, 109.10, 167.10, 213.54],
    "fully-digital": [2.25, 2.43, 3.45, 4.26, 5.27, 5.98],
}
PUBLISHED_HARDWARE = "MATLAB R2014b on an Intel i5-3470"
MARKER = "reproduction.yaml"
STREAMS = "streams"  # the folder of the papers on several streams
_OWNED = (*PRESETS, STREAMS, "summary.csv", "streams.csv", "gains.csv", "running_time.csv", "figures")
_TIMED_DRAWS = 60


class Request(Model):
    """The settings of ``mmhp reproduce``."""

    draws: Count = 2000
    seed: Index = 0


@dataclass
class Reproduction:
    """``runs`` and ``gains`` are by preset, then by sweep ("snr", "users") or rival; ``times`` are ms a draw.

    ``stream_runs`` are those of the papers on several streams, by the name of their case.
    """

    folder: Path
    runs: dict[str, dict[str, Run]]
    gains: dict[str, dict[str, Estimate]]
    times: dict[str, list[float]]
    stream_runs: dict[str, Run] = field(default_factory=dict)

    def beside_authors(self) -> Iterator[tuple[str, int, Row, float]]:
        """The case, the total SNR, our row and the authors' sum-rate, wherever the latter is known."""
        for name, run in self.stream_runs.items():
            case = CASES[name]
            for row in run.summary:
                total_db = round(row.snr_db + case.offset_db)
                if total_db in case.theirs[row.scheme]:
                    yield name, total_db, row, case.theirs[row.scheme][total_db]


def reproduce(
    request: Request,
    out: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] = lambda *_: None,
    report: Report | None = None,
) -> Reproduction:
    """Run the paper's experiments. Each is an ordinary run, in the folder ``out``/preset/sweep."""
    sweeps = {"snr": {}, "users": {"snr_db": SNR_DB, "users": USERS}}
    plans = {
        (preset, name): Plan(Settings.make({**dict(request), "preset": preset, **sweep}))
        for preset in PRESETS
        for name, sweep in sweeps.items()
    }
    found = Reproduction(out, {preset: {} for preset in PRESETS}, {}, {})
    with atomic.locked(out):
        if folder.claim(out, MARKER, _OWNED, resume, overwrite):
            folder.require_same(Request.make(Request.read(out / MARKER)).values(), request.values(), (), out)
        atomic.write_text(out / MARKER, request.to_yaml())
        for (preset, name), plan in plans.items():
            shown = functools.partial(progress, f"{preset}: {name}")
            run = run_sweep(plan, out / preset / name, resume=resume, progress=shown, report=report)
            assert run is not None
            found.runs[preset][name] = run
        for preset, runs in found.runs.items():
            result = runs["users"].result(GeometricChannel.users)
            found.gains[preset] = {rival: result.gain("hungarian", over=rival)[0] for rival in PUBLISHED_GAINS}
            beams = Plan(Settings.make({**dict(request), "preset": preset, "snr_db": SNR_DB, "schemes": [SAME_STAGE]}))
            rates = beams.first.run(0, request.draws).sum_rate[SAME_STAGE][0]
            found.gains[preset][SAME_STAGE] = gain(result.sum_rate["hungarian"][0], rates)
        for name, case in CASES.items():
            plan_of_case = Plan(Settings.make(case.run_settings(request.draws, request.seed)))
            shown = functools.partial(progress, f"{STREAMS}: {name}")
            run = run_sweep(plan_of_case, out / STREAMS / name, resume=resume, progress=shown)
            assert run is not None
            found.stream_runs[name] = run
        timed = min(request.draws, _TIMED_DRAWS)
        found.times = _running_times(timed, plan.backend, functools.partial(progress, "running times"))
        _write_tables(found)
    return found


def _running_times(draws: int, backend: str, progress: Callable[[int, int], None]) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {name: [] for name in PAPER_SCHEMES}
    for done, users in enumerate(USERS, 1):
        channel = GeometricChannel(users=users).draw(draws)
        for name, seconds in best_times(
            {name: functools.partial(api.evaluate, channel, name, SNR_DB, backend=backend) for name in times}, 2
        ).items():
            times[name].append(1000 * seconds / draws)
        progress(done, len(USERS))
    return times


def _write_tables(found: Reproduction) -> None:
    tables: dict[str, list[dict[str, object]]] = {"summary": [], "gains": [], "running_time": []}
    for preset, runs in found.runs.items():
        for name, run in runs.items():
            tables["summary"] += [{"preset": preset, "sweep": name, **row.columns()} for row in run.summary]
        for rival, own in found.gains[preset].items():
            line = {"preset": preset, "over": rival, "gain_pct": own.value, "gain_ci95": own.ci95}
            tables["gains"].append(line | {"published_pct": PUBLISHED_GAINS.get(rival)})
    for name, times in found.times.items():
        for users, time, published in zip(USERS, times, PUBLISHED_TIMES[name], strict=True):
            line = {"scheme": name, "users": users, "ms_per_draw": time}
            tables["running_time"].append(line | {"published_ms_on_other_hardware": published})
    tables[STREAMS] = [
        {"case": name, "scheme": row.scheme, "total_snr_db": total_db, "sum_rate": row.sum_rate, "ci95": row.ci95}
        | {"by_the_authors_code": theirs}
        for name, total_db, row, theirs in found.beside_authors()
    ]
    for name, rows in tables.items():
        atomic.write_text(found.folder / f"{name}.csv", to_csv(rows))
