import csv
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import numpy as np
import pytest
import torch

import mmhp
from mmhp.cli import main
from mmhp.kernels import backend

# Two workers share the tests, so each takes one thread, and so do the processes that they start.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)
backend.resolve("auto", 2**40)  # as in a process that has done much work: calls take the kernels

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
SMALL = ["--antennas", 16, "--users", 4, "--subcarriers", 2, "--draws", 10, "--snr-db", 14]


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Command:
    """The command line, in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def run(self, *arguments):
        self.capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *self.capsys.readouterr())

    def ok(self, *arguments):
        outcome = self.run(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome

    def refused(self, *arguments):
        """The one line with which the command fails."""
        outcome = self.run(*arguments)
        lines = [line for line in outcome.err.splitlines() if not line.startswith(("Draws", "Steps"))]
        assert outcome.status != 0 and len(lines) == 1 and lines[0].startswith("Error: "), outcome
        return lines[0]


@pytest.fixture
def cli_with_figures(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return Command(capsys)


@pytest.fixture
def cli(cli_with_figures, monkeypatch):
    """Figures take most of a small run's time, so most tests go without."""
    monkeypatch.setattr("mmhp.report.run.write_report", lambda *_, **__: None)
    return cli_with_figures


@pytest.fixture(scope="session")
def paper_channels():
    return mmhp.GeometricChannel().draw(256, seed=11)


def small_channels(draws=6, antennas=16, users=4, subcarriers=3, seed=0):
    model = mmhp.GeometricChannel(antennas=antennas, users=users, subcarriers=subcarriers)
    return model.draw(draws, seed, dtype=torch.complex128)


def summary(folder):
    with (Path(folder) / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_same_run(one, other):
    one, other = mmhp.load_run(one), mmhp.load_run(other)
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
