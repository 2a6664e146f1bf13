import os
import sys
from dataclasses import dataclass

import hypothesis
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
