"""The time and peak memory of whole commands, each in a process of its own. Needs Linux or macOS."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import mmhp
from mmhp.report.tables import Table, table

# Started from a small process, so that the peak does not count the pages of the benchmark itself.
_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def measure(name: str, *arguments: str, **environment: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        command = [sys.executable, "-c", _WATCHER, sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
        seconds = time.perf_counter() - begun
    if done.returncode:
        raise SystemExit(f"{name} failed:\n{done.stderr}")
    return [name, f"{seconds:.1f}", f"{int(done.stdout) / 1e6:.0f}"]


def command(line: str) -> list[str]:
    return measure(f"mmhp {line}", "-m", "mmhp", *line.split())


def start_up() -> Table:
    """Each with an empty cache of kernels, and then again."""
    rows = [command("--help")]
    for line in ("evaluate --draws 10", "evaluate --snr-db 14 --schemes hungarian"):
        with tempfile.TemporaryDirectory() as cache:
            for turn in ("first", "again"):
                rows.append(measure(f"mmhp {line}, {turn}", "-m", "mmhp", *line.split(), NUMBA_CACHE_DIR=cache))
    return _table(rows)


def memory(device: str) -> Table:
    lines = ["--draws 2000", "--draws 20000", "--antennas 1024 --subcarriers 256 --snr-db 14 --draws 100"]
    lines += [f"--preset umi --snr-db 14 --schemes hungarian --draws {draws}" for draws in (500, 5000)]
    return _table([command(f"evaluate {line} --device {device}") for line in lines])


def big_files() -> Table:
    model, draws, rows = mmhp.GeometricChannel(), 16_384, []
    for name in ("h.npy", "h.h5"):
        with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "h.h5"), "w") as file:
            path, shape = Path(folder, name), (draws, 16, 16, 128)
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
    return table("", ["Command", "Seconds", "Peak memory (MB)"], rows)
