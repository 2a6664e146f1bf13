"""The time and peak memory of whole commands, each in a process of its own. Needs Linux or macOS."""

import functools
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import mmhp
from mmhp.base.timing import best_times
from mmhp.report.tables import Table

# Started from a small process, so that the peak does not count the pages of the benchmark itself.
_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def measure(name: str, *arguments: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        command = [sys.executable, "-c", _WATCHER, sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - begun
    if done.returncode:
        raise SystemExit(f"{name} failed:\n{done.stderr}")
    return [name, f"{seconds:.1f}", f"{int(done.stdout) / 1e6:.0f}"]


def command(line: str) -> list[str]:
    return measure(f"mmhp {line}", "-m", "mmhp", *line.split())


def first_table(*arguments: str) -> None:
    """Run Python until it has printed a table, or has ended."""
    with tempfile.TemporaryDirectory() as folder:
        pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "encoding": "utf-8"}
        with subprocess.Popen([sys.executable, *arguments], cwd=folder, **pipes) as process:
            assert process.stdout is not None
            if not any(line.startswith(("hungarian", "imported")) for line in process.stdout):
                raise SystemExit(f"{' '.join(arguments)} failed.")
            process.kill()


def start_up() -> Table:
    """Both stop the clock at their output, so neither counts Python's slow exit."""
    jobs = {
        "import torch": functools.partial(first_table, "-c", "import torch; print('imported', flush=True)"),
        "mmhp evaluate --draws 10": functools.partial(first_table, "-m", "mmhp", "evaluate", "--draws", "10"),
    }
    times = best_times(jobs, 7)
    rows = [[name, f"{seconds:.1f}", f"{seconds / times['import torch']:.2f}×"] for name, seconds in times.items()]
    return Table("", ["Until its output", "Seconds", "Ratio"], rows)


def memory(device: str) -> Table:
    lines = ["--draws 2000", "--draws 20000", "--antennas 1024 --subcarriers 256 --snr-db 14 --draws 100"]
    lines += [f"--preset umi --snr-db 14 --schemes hungarian --draws {draws}" for draws in (500, 5000)]
    return _table([command(f"evaluate {line} --device {device}") for line in lines])


def big_files() -> Table:
    model = mmhp.GeometricChannel()
    draws = 16_384
    rows = []
    for name in ("h.npy", "h.h5"):
        with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "h.h5"), "w") as file:
            path = Path(folder, name)
            shape = (draws, 16, 16, 128)
            if name == "h.npy":
                array = np.lib.format.open_memmap(path, "w+", np.complex64, shape)
            else:
                array = file.create_dataset("h", shape, np.complex64)
            for at in range(0, draws, 512):
                array[at : at + 512] = model.draw(512, start=at).numpy()
            file.close()
            flags = ["--channels", str(path), "--axes", "draw,subcarrier,user,antenna", "--snr-db", "14"]
            rows.append(measure(f"{name}, {path.stat().st_size / 1e9:.1f} GB", "-m", "mmhp", "evaluate", *flags))
    return _table(rows)


def _table(rows: list[list[str]]) -> Table:
    return Table("", ["Command", "Seconds", "Peak memory (MB)"], rows)
