"""Today's code against a release, each in processes of its own, by turns."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from mmhp.report.tables import Table, table

RELEASE = "5521be2"
BASELINES = {
    "sohrabi-yu": 120,
    "pe-altmin": 60,
    "mo-altmin": 120,
    "swap-search": 240,
    "greedy": 480,
    "interference-aware": 480,
}
ROOT = Path(__file__).resolve().parent.parent


def release(commit: str) -> Path:
    """A copy of the release from git, which stays in the temporary folder with its compiled kernels."""
    place = Path(tempfile.gettempdir(), f"mmhp-{commit}")
    if not (place / "mmhp").is_dir():
        packed = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(place, filter="data")
    return place


def baselines() -> Table:
    """Each release waits in a process of its own, and the two take turns at every scheme."""
    code = """
import sys, time, mmhp
channel = mmhp.GeometricChannel().draw(480)
for line in sys.stdin:
    name, draws = line.split()
    begun = time.perf_counter()
    rates = mmhp.evaluate(channel[: int(draws)], [name], backend="kernels").sum_rate[name]
    print((time.perf_counter() - begun) / int(draws), float(rates.double().mean()), flush=True)
"""
    rows, command = [], [sys.executable, "-P", "-c", code]
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ | {"PYTHONPATH": str(place)},
                )
            )
            for place in (release(RELEASE), ROOT)
        ]
        for name, draws in BASELINES.items():
            turns = [[_ask(worker, f"{name} {draws}") for worker in workers] for _ in range(5)]
            (old, old_rate), (new, new_rate) = map(min, zip(*turns, strict=True))
            change = 100 * (new_rate / old_rate - 1)
            rows.append([name, f"{1e3 * old:.2f}", f"{1e3 * new:.2f}", f"{old / new:.1f}×", f"{change:+.4f}"])
    return table("ms a draw", ["Scheme", RELEASE, "Today", "Speed-up", "Change of the mean rate (%)"], rows)


def _ask(worker: subprocess.Popen[str], line: str) -> list[float]:
    assert worker.stdin and worker.stdout
    print(line, file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]
