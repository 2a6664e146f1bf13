"""What most tests need: small channels, the command line's outputs, and other processes."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import mmhp

ROOT = Path(__file__).parent.parent.parent
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
SMALL = ["--antennas", 16, "--users", 4, "--subcarriers", 2, "--draws", 10, "--snr-db", 14]


def small_channels(draws=6, antennas=16, users=4, subcarriers=3, seed=0):
    model = mmhp.GeometricChannel(antennas=antennas, users=users, subcarriers=subcarriers)
    return model.draw(draws, seed, dtype=torch.complex128)


def summary(folder):
    with (Path(folder) / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_same_run(one, other):
    one = mmhp.load_run(one)
    other = mmhp.load_run(other)
    assert one.users == other.users
    for users in one.users:
        for kind in ("user_rate", "beams"):
            torch.testing.assert_close(
                getattr(one.result(users), kind), getattr(other.result(users), kind), rtol=0, atol=0
            )


def start(*arguments, cwd=None, **environment):
    """Python in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, env=os.environ | environment, **pipes)


def finish(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return out


needs_latex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")


def assert_fits_a_page(*folders):
    """Their table.tex compiles in two columns, and nothing runs over."""
    inputs = "".join(rf"Text\input{{{folder}/table}}" for folder in folders)
    page = rf"\documentclass[twocolumn]{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    done = subprocess.run(["pdflatex", "-halt-on-error", page], capture_output=True, check=False)
    assert done.returncode == 0 and b"Overfull" not in done.stdout and b"too large" not in done.stdout, done.stdout[
        -999:
    ]


def scheme(select, **declared):
    """A scheme of one's own, from a function."""
    return type("Mine", (mmhp.Scheme,), {"select": lambda self, seen: select(seen), **declared})()


def worked(**model):
    """The worked cases' channels in complex128, and the sum-rates that separate code gave on them."""
    paths = np.load(ROOT / "tests" / "data" / "worked_cases.npz")
    channel = mmhp.GeometricChannel(**model).from_paths(paths["gain"], paths["delay"], paths["angle"])
    return channel, np.load(ROOT / "tests" / "data" / "worked_stages.npz")
