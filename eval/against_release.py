"""Today's code against the first release, each in processes of its own, by turns."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from whole_commands import measure

from mmhp.report.tables import show, table

RELEASE = "dfd97af"
ROOT = Path(__file__).resolve().parent.parent


def release() -> Path:
    """A copy of the release from git, which stays in the temporary folder with its compiled kernels."""
    place = Path(tempfile.gettempdir(), f"mmhp-{RELEASE}")
    if not (place / "mmhp").is_dir():
        packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(place, filter="data")
    return place


def compare(whole: bool) -> None:
    """``whole`` times ``mmhp reproduce`` in place of the single steps."""
    times: dict[Path, dict[str, float]] = {release(): {}, ROOT: {}}
    for turn in range(2):
        for place, best in times.items():
            if whole:  # the first turn only warms the caches
                arguments = ["-m", "mmhp", "reproduce", *["--draws", "300"] * (not turn)]
                best["mmhp reproduce"] = float(measure("", *arguments, PYTHONPATH=str(place))[1])
                continue
            command, environment = [sys.executable, ROOT / "eval" / "jobs.py"], os.environ | {"PYTHONPATH": str(place)}
            done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, check=True)
            for name, seconds in json.loads(done.stdout).items():
                best[name] = min(1e6 * seconds, best.get(name, float("inf")))
    old, new = times.values()
    rows = [[name, f"{old[name]:.0f}", f"{new[name]:.0f}", f"{old[name] / new[name]:.2f}×"] for name in new]
    show(table("Seconds" if whole else "µs a draw", ["Work", RELEASE, "Today", "Speed-up"], rows))
