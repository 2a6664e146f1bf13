"""Today's code against a release, each in processes of its own, by turns."""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mmhp.report.tables import Table

RELEASE = "2632a90"
JOBS = {
    "hungarian": "mmhp.evaluate(h, 'hungarian', backend='kernels').sum_rate['hungarian']",
    "Its gradient": "gradient(h[:480])",
    "A noisy sweep at 11 SNRs": (
        "mmhp.evaluate(h[:480], 'hungarian', '-10:3:20', noisy_sweep=True, backend='kernels').sum_rate['hungarian']"
    ),
    "The paper's four schemes": "mmhp.evaluate(h[:240], snr_db=[0, 14], backend='kernels').sum_rate['somp']",
    "An estimator and a report": (
        "mmhp.evaluate(h[:120], 'phased-zf', noisy_sweep=True, estimator='wiener', feedback='type2', "
        "backend='kernels').sum_rate['phased-zf']"
    ),
    "One draw at a time": ("mmhp.evaluate(h[:64], 'hungarian', batch_size=1, backend='kernels').sum_rate['hungarian']"),
}
ROOT = Path(__file__).resolve().parent.parent
_TURNS = 8
_PROCESSES = 7
_WORKER = """
import resource, sys, time, mmhp, torch
h = mmhp.GeometricChannel().draw(960)
def gradient(h):
    h = h.clone().requires_grad_()
    rates = mmhp.evaluate(h, "hungarian", backend="kernels").sum_rate["hungarian"]
    return torch.autograd.grad(rates.sum(), h)[0][:, 0].abs()
for line in sys.stdin:
    begun = time.perf_counter()
    found = eval(line)
    seconds, peak_mb = time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(seconds, peak_mb, float(found.double().mean()), flush=True)
"""


def release(commit: str) -> Path:
    """A copy of the release from git, which stays in the temporary folder with its compiled kernels."""
    place = Path(tempfile.gettempdir(), f"mmhp-{commit}")
    if not (place / "mmhp").is_dir():
        packed = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(place, filter="data")
    return place


def compare() -> Table:
    """The median ratios of time and of peak memory.

    The two take turns, so that both meet the same load. Each process has its own luck with memory, which can change its
    time by a fifth, so several pairs of processes are asked.
    """
    rows = []
    for name, job in JOBS.items():
        times = []
        peaks = []
        for _ in range(_PROCESSES):
            with _worker(release(RELEASE)) as old, _worker(ROOT) as new:
                turns = [(_ask(old, job), _ask(new, job)) for _ in range(_TURNS)]
            before, today = turns[-1]
            if abs(today[2] / before[2] - 1) > 1e-5:
                raise SystemExit(f"{name}: the two disagree.")
            times += [today[0] / before[0] for before, today in turns[1:]]  # The first turn loads the kernels.
            peaks.append(today[1] / before[1])
        rows.append([name, f"{statistics.median(times):.2f}", f"{statistics.median(peaks):.2f}"])
    return Table("", ["Today over the last release", "Time", "Peak memory"], rows)


@contextlib.contextmanager
def _worker(place: Path) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-P", "-c", _WORKER]
    environment = os.environ | {"PYTHONPATH": str(place)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as worker:
        yield worker


def _ask(worker: subprocess.Popen[str], line: str) -> list[float]:
    assert worker.stdin and worker.stdout
    print(line, file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]
