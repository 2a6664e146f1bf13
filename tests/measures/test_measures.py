"""The measures beside the sum-rate, the time to select, and sweeps of a scheme's option."""

import time
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from support import literal
from support.common import ROOT, SMALL, scheme, small_channels, summary
from support.outputs import QUICK, figures, table

import mmhp
from mmhp.base.timing import CLOCK
from mmhp.physics.phases import with_delays

BAND = {"carrier_hz": 28e9, "bandwidth_hz": 3e9}


@pytest.mark.parametrize("backend", ["kernels", "torch"])
@pytest.mark.parametrize(
    ("name", "chains"),
    [
        *((name, 6) for name in ("hungarian", "two-stage", "interpolated", "hungarian(bits=1)")),
        ("hungarian", 3),
        ("delay-phase", 4),
    ],
)
def test_measures_equal_their_definitions(name, chains, backend):
    h, old = (
        mmhp.GeometricChannel(64, 6, 3, **BAND, speed_kmh=9).draw(9, dtype=torch.complex128, age_ms=age)
        for age in (0, 3)
    )
    result = mmhp.evaluate(
        h, name, [0, 9], rf_chains=chains, observed=old, keep_precoders=True, backend=backend, **BAND
    )
    analog = result.analog[name][1][:, None]
    if result.delays:
        analog = with_delays(analog[:, 0], result.delays[name][1], torch.fft.fftfreq(3, dtype=torch.float64) * 3e9)
    best, caught = (
        (np.abs(h.numpy() @ beams) ** 2).mean(1).max(-1) for beams in (literal.codebook(64), analog.numpy())
    )
    served = result.served[name][1].numpy() if chains < 6 else np.tile(np.arange(6), (9, 1))
    losses, rates = (
        np.take_along_axis(values, served, 1)
        for values in (10 * np.log10(best / caught), result.user_rate[name][1].numpy())
    )
    row = result.summary()[1]
    np.testing.assert_allclose(result.beam_loss_db[name][1], losses, atol=1e-9)
    assert [row.beam_loss_db, row.best_beam_pct, row.within_1db_pct, row.min_rate, row.rate_p5] == pytest.approx(
        [
            losses.mean(),
            100 * (losses < 1e-9).mean(),
            100 * (losses <= 1).mean(),
            rates.min(1).mean(),
            np.quantile(rates, 0.05),
        ]
    )


def test_who_has_which_measure():
    rows = mmhp.evaluate(small_channels(), ["two-stage", "fully-digital", "capacity", "learned-sweep"]).summary()
    assert [(row.best_beam_pct, row.min_rate is None) for row in rows[:3]] == [
        (100, False),
        (None, False),
        (None, True),
    ]
    weights = load_file(ROOT / "checkpoints" / "learned-sweep.safetensors")
    assert [row.parameters for row in rows] == [None, None, None, sum(value.numel() for value in weights.values())]


@pytest.mark.parametrize("version", [1, 2])
def test_older_folders_have_those_that_their_arrays_allow(version):
    run = mmhp.load_run(ROOT / "tests" / "data" / f"format-{version}" / "run")
    row = run.summary[0]
    assert row.min_rate == pytest.approx(float(run.result(**row.swept).user_rate[row.scheme][0].amin(1).mean()))
    assert row.beam_loss_db is row.select_ms is row.feedback_bits is None


def test_the_time_is_that_of_select_alone(monkeypatch):
    """On a clock that only these steps advance."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def taking(seconds, step):
        return lambda *given: now.__setitem__(0, now[0] + seconds) or step(*given)

    for name in ("mmhp.kernels.dispatch.scores", "mmhp.kernels.rates.rates"):
        module, _, member = name.rpartition(".")
        monkeypatch.setattr(name, taking(50, getattr(__import__(module, fromlist=[member]), member)))
    slow = scheme(taking(0.006, lambda seen: seen.assign(seen.scores)))
    rows = mmhp.evaluate(small_channels(6), [slow, "hungarian"], [0, 14], batch_size=3).summary()
    assert [row.select_ms for row in rows] == pytest.approx([2, 2, 0, 0], abs=1e-6) and now[0] > 200


def test_compiling_is_off_the_clock():
    import numba

    mmhp.assign(torch.rand(2, 3), backend="kernels")
    lost = time.perf_counter() - CLOCK.now()
    numba.njit(lambda x: x + 1)(1)
    assert time.perf_counter() - CLOCK.now() > lost + 1e-4


def test_a_run_keeps_its_times_apart(cli):
    for out in ("a", "b"):
        cli.ok("evaluate", *SMALL, "--schemes", "hungarian,capacity", "--out", out)
    one, other = map(mmhp.load_run, "ab")
    assert one.summary == other.summary and one.to_pandas().equals(other.to_pandas()) and summary("a") == summary("b")
    assert Path("a/run.json").read_text() == Path("b/run.json").read_text()
    assert one.summary[0].select_ms > 0 and one.summary[1].select_ms is None
    cli.ok("evaluate", "--out", "a", "--add", "greedy")
    times = mmhp.load_run("a").to_pandas(times=True)["select_ms"]
    assert times[0] == one.summary[0].select_ms and times[2] > 0 and summary("a")[0] == summary("b")[0]


@pytest.mark.parametrize("y", ["fairness", "beam_loss_db", "min_rate", "time", "transmissions"])
@pytest.mark.parametrize("snr_db", ["14", "0,14"])
def test_report_takes_any_numeric_column(cli, y, snr_db):
    cli.ok("evaluate", *SMALL, "--snr-db", snr_db, "--schemes", "hungarian,interpolated,capacity", "--out", "r")
    column = y.replace("time", "select_ms")
    run = mmhp.load_run("r")
    cli.ok("report", "r", "--y", y, "--size", "one-column", "--out", "p")
    assert next(Path("p").glob(f"{column}_*.pdf")) and float(table("p")[0][column]) == getattr(run.summary[0], column)
    if "," in snr_db:
        axes = run.plot(y=y, schemes=["interpolated"]).axes[0]
        values = [getattr(row, column) for row in run.summary[2:4]]
        assert list(axes.lines[-1].get_ydata()) == values and axes.get_ylim()[0] <= min(values)
    assert "--feedback" in cli.refused("report", "r", "--y", "feedback_bits")


SWEPT = "hungarian,pe-altmin(start=hungarian, rounds=1:3),fast=phase-refined(steps=1,4, bits=3)"


def test_each_value_of_an_option_is_a_scheme_of_its_own(cli_with_figures):
    cli = cli_with_figures
    out = cli.ok("evaluate", *SMALL, "--snr-db", "0,14", "--schemes", SWEPT, "--out", "r").out
    run = mmhp.load_run("r")
    alone = {f"pe-altmin(start=hungarian, rounds={n})": f"pe-altmin(start=hungarian, rounds={n})" for n in (1, 2, 3)}
    alone |= {f"fast(steps={n})": f"phase-refined(steps={n}, bits=3)" for n in (1, 4)}
    expected = mmhp.evaluate(
        mmhp.GeometricChannel(16, 4, 2).draw(10), {"hungarian": "hungarian", **alone}, [0, 14], backend="torch"
    )
    torch.testing.assert_close(run.result().user_rate, expected.user_rate)
    assert [row["rounds"] for row in summary("r")[::2]] == ["", "1", "2", "3", "", ""] and "Rounds" in out
    assert {"sum_rate_vs_rounds", "gain_vs_steps", "sum_rate_vs_select_ms", "sum_rate_vs_snr_u4"} <= figures("r")

    level, curve, held = (line for line in run.plot("rounds").axes[0].lines if line.get_linestyle() != "None")
    assert list(curve.get_xdata()) == [1, 2, 3] and list(curve.get_ydata()) == [
        row.sum_rate for row in run.summary[3:8:2]
    ]
    assert set(level.get_ydata()) == {run.summary[1].sum_rate} and set(held.get_ydata()) == {run.summary[-1].sum_rate}
    [line] = (
        line
        for line in run.plot("snr_db", schemes=["fast"], at={"steps": 1}).axes[0].lines
        if line.get_linestyle() != "None"
    )
    assert list(line.get_ydata()) == [row.sum_rate for row in run.summary[8:10]]
    assert "Ours" in cli.ok("report", "r", "--x", "time", "--labels", "fast=Ours", *QUICK).out


def test_a_swept_option_is_stored_added_exported_and_saved(cli):
    cli.ok("evaluate", *SMALL, "--schemes", SWEPT, "--out", "whole")
    cli.ok("evaluate", *SMALL, "--schemes", "hungarian", "--out", "r")
    cli.ok("evaluate", "--out", "r", "--add", SWEPT.partition(",")[2])
    cli.ok("evaluate", "--config", "r/settings.yaml", "--out", "again"), cli.ok("evaluate", "--resume", "--out", "r")
    assert summary("r") == summary("whole") == summary("again")
    cli.ok("export", "r", "x.mat")
    assert mmhp.load_result("x.mat").summary() == mmhp.load_run("r").summary


def test_what_is_no_sweep(cli):
    Path("own.py").write_text(
        "import mmhp\nclass Own(mmhp.Scheme):\n"
        "    def __init__(self, when='', sizes=None): self.name = f'{when} {sizes}'\n"
        "    def select(self, seen): return seen.assign(seen.scores)\n"
    )
    names = ["own.py:Own(when=1:3, sizes=[1, 2])", "hungarian(candidates=[1, 2, 3, 4])"]
    assert [label.partition("(")[0] for label in mmhp.evaluate(small_channels(), names).info] == [
        "1:3 [1, 2]",
        "hungarian",
    ]
    assert "sweeps rounds and bits" in cli.refused("evaluate", "--schemes", "pe-altmin(rounds=1:3, bits=1:2)")
    assert "both sweep probes" in cli.refused("evaluate", "--schemes", "probe-matched(probes=4,8)", "--probes", "2,4")
