"""Interruptions, resuming, and several processes."""

import errno
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support.common import LOOPBACK, SMALL, assert_same_run, finish, small_channels, start, summary
from support.interruptions import fail_at

import mmhp
from mmhp.base import atomic

RUN = ["evaluate", *SMALL, "--draws", 45, "--users", "2,4", "--batch-size", 2, "--pilots", 3]
STALLING = """
import os, pathlib, time
import mmhp

class Stalls(mmhp.Scheme):
    calls = 0

    def select(self, seen):
        self.calls += 1
        if self.calls == 11 and "STALL" in os.environ:
            pathlib.Path("stalled").touch()
            time.sleep(200)
        return seen.assign(seen.scores)
"""


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=["disk", "ctrl-c"]
)
@pytest.mark.parametrize("count", [1, 2, 3, 7, 17, 18, 21, 22])
def test_resume_after_a_failed_write(cli, monkeypatch, error, count):
    cli.ok(*RUN, "--out", "whole")
    fail_at(monkeypatch, count, error)
    broken = cli.run(*RUN, "--out", "r")
    assert broken.status != 0 and "--resume" in broken.err and "Traceback" not in broken.err
    cli.ok(*RUN, "--out", "r", "--resume")
    assert_same_run("r", "whole")
    assert summary("r") == summary("whole") and not Path("r/parts").exists()


def test_resume_after_kill_9(cli):
    Path("stalling.py").write_text(STALLING)
    run = [*RUN, "--schemes", "somp,stalling.py:Stalls"]
    process = start("-m", "mmhp", *run, "--out", "r", STALL="1")
    while not Path("stalled").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    assert "Another run" in cli.refused(*run, "--out", "r", "--resume")
    process.send_signal(signal.SIGKILL)
    process.communicate()
    with pytest.raises(mmhp.InputError, match="not finished"):
        mmhp.load_run("r")
    first, second = sorted(Path("r/parts").iterdir())
    second.write_bytes(second.read_bytes()[:100])
    assert first.stat().st_size > 100
    cli.ok("evaluate", "--out", "r", "--resume")
    cli.ok(*run, "--out", "whole")
    assert_same_run("r", "whole")


def test_resume_does_only_what_is_missing(cli, monkeypatch):
    from mmhp.experiment.running.plan import Plan

    fail_at(monkeypatch, 7, KeyboardInterrupt())
    cli.run(*RUN, "--out", "r")
    counts = []
    run = Plan.run
    monkeypatch.setattr(Plan, "run", lambda plan, *part: counts.append(part[2]) or run(plan, *part))
    cli.ok(*RUN, "--out", "r", "--resume")
    assert sum(counts) == 90 - 24


def test_resume_refuses_changes_by_name(cli, monkeypatch):
    np.save("h.npy", small_channels())
    run = ["evaluate", "--channels", "h.npy", "--axes", "draw,subcarrier,user,antenna", "--out", "r"]
    fail_at(monkeypatch, 4, KeyboardInterrupt())
    cli.run(*run)
    assert "seed was 0 and is now 1" in cli.refused(*run, "--resume", "--seed", 1)
    np.save("h.npy", small_channels(seed=1))
    assert "the channel file has changed" in cli.refused(*run, "--resume")


def test_two_runs_cannot_share_a_folder(cli):
    with atomic.locked(Path("r")):
        assert "Another run" in cli.refused(*RUN, "--out", "r", "--overwrite")


def test_two_processes_give_the_results_of_one(cli):
    launcher = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node",
        2,
        "--rdzv-backend",
        "c10d",
        "--rdzv-endpoint",
        "127.0.0.1:0",
    ]
    Path("ranked.py").write_text(
        STALLING.replace("self.calls += 1", "pathlib.Path('rank' + os.environ.get('RANK', '')).touch()")
    )
    run = [*RUN, "--schemes", "hungarian,somp,probe-matched(probes=6),ranked:Stalls", "--users", 4, "--draws", 37]
    out = finish(
        start(*launcher, "--local-addr", "127.0.0.1", "-m", "mmhp", *run, "--out", "two", GLOO_SOCKET_IFNAME=LOOPBACK)
    )
    assert Path("rank0").exists() and Path("rank1").exists() and out.count("Results, figures") == 1
    cli.ok(*run, "--out", "one")
    assert_same_run("one", "two")
