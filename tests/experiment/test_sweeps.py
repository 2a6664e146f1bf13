"""Sweeps over any setting, adding schemes, results from elsewhere, and the errors of one's own scheme."""

import resource
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import io
from support.common import ROOT, SMALL, small_channels, summary
from support.interruptions import fail_at
from support.outputs import figures, scalars

import mmhp

SIZES = {"antennas": 16, "users": 4, "subcarriers": 2, "draws": 6, "snr_db": 14}
BAND = {"carrier_hz": 28e9, "bandwidth_hz": 2e9, "schemes": "delay-phase"}
BUDGET = {"channels": "h.npy", "axes": "draw,subcarrier,user,antenna,base-station", "base_station": 0, "snr_db": None}
BUDGET |= {"tx_power_dbm": [-60], "bandwidth_hz": 1e8, "noise_figure_db": 7}


@pytest.mark.parametrize(
    ("key", "values", "more"),
    [
        ("antennas", [8, 16], {}),
        ("subcarriers", [1, 3], {}),
        ("rf_chains", [2, 4], {"schemes": "hungarian"}),
        ("probes", [4, 8], {"schemes": "probe-matched"}),
        ("pilots", [1, 16], {"schemes": "hungarian"}),
        ("phase_bits", [1, 3], {"schemes": "phased-zf"}),
        ("paths", [1, 5], {}),
        ("oversampling", [1, 2], {}),
        ("roll_off", [0, 0.25], {}),
        ("seed", [0, 1], {}),
        ("carrier_hz", [28e9, 60e9], BAND),
        ("delays_per_chain", [1, 4], BAND),
        ("noise_figure_db", [3, 7.5], BUDGET),
        ("base_station", [0, 1], BUDGET),
    ],
)
def test_each_point_equals_its_own_run(cli, key, values, more):
    np.save("h.npy", torch.stack([small_channels(seed=seed) for seed in (0, 1)], -1))
    swept = mmhp.sweep(**SIZES | more | {key: values}, out="swept")
    for value in values:
        alone = mmhp.sweep(**SIZES | more | {key: value})
        torch.testing.assert_close(swept.result(**{key: value}).user_rate, alone.result().user_rate, rtol=0, atol=0)
    rates = swept.to_pandas().groupby(key)["sum_rate"].sum()
    assert list(rates.index) == values and rates.iloc[0] != rates.iloc[1]
    assert mmhp.load_run("swept").summary == swept.summary and float(summary("swept")[-1][key]) == values[1]


def test_a_grid_its_files_and_its_resume(cli_with_figures, monkeypatch):
    cli = cli_with_figures
    grid = ["evaluate", *SMALL, "--antennas", "8,16", "--pilots", "4:12:16", "--schemes", "hungarian"]
    out = cli.ok(*grid, "--out", "r").out
    assert {"sum_rate_vs_antennas", "gain_vs_antennas", "sum_rate_vs_pilots"} <= figures("r") and "pilots 4" in out
    assert Path("r/results_u4_antennas8_pilots16.mat").is_file()
    steps, values = zip(
        *scalars("r/tensorboard/hungarian")["sum_rate_vs_antennas/4 users, pilots 4, 14 dB"], strict=True
    )
    assert steps == (8, 16) and values[1] == pytest.approx(float(summary("r")[2]["sum_rate"]))
    with pytest.raises(mmhp.InputError, match="antennas=, pilots="):
        mmhp.load_run("r").result(antennas=8)
    assert "--at antennas=8" in cli.refused("export", "r", "x.npz")
    cli.ok("export", "r", "x.npz", "--at", "antennas=8,pilots=4")
    assert np.load("x.npz")["channels"].shape == (10, 2, 4, 8)

    monkeypatch.setattr("mmhp.report.run.write_report", lambda *_, **__: None)
    fail_at(monkeypatch, 7, KeyboardInterrupt())
    assert cli.run(*grid, "--out", "b").status == 130
    assert "pilots was [4, 16] and is now 4" in cli.refused("evaluate", "--resume", "--out", "b", "--pilots", 4)
    cli.ok("evaluate", "--resume", "--out", "b")
    assert summary("b") == summary("r")


def test_a_plain_run_keeps_version_1s_files_arrays_and_columns(cli):
    old = ROOT / "tests" / "data" / "format-1" / "run"
    cli.ok("evaluate", "--config", old / "settings.yaml", "--out", "r")
    assert {path.name for path in old.iterdir()} <= {path.name for path in Path("r").iterdir()}
    assert list(np.load("r/results_u4.npz")) == list(np.load(old / "results_u4.npz"))
    assert list(summary("r")[0])[:17] == list(summary(old)[0])


def test_the_baseline(cli):
    for flags, expected in (([], "ours"), (["--baseline", "greedy"], "greedy")):
        cli.ok(
            "evaluate",
            *SMALL,
            "--schemes",
            "greedy,few=hungarian(candidates=1),ours=hungarian",
            *flags,
            "--out",
            expected,
        )
        assert {row["gain_over"] for row in summary(expected)} == {expected}
    assert "Did you mean 'somp'" in cli.refused("evaluate", *SMALL, "--baseline", "smop")


ADDED = ["evaluate", *SMALL, "--antennas", "8,16", "--pilots", 2]


def test_added_schemes_equal_those_of_one_run(cli):
    cli.ok(*ADDED, "--schemes", "greedy,hungarian,phased-zf", "--out", "whole")
    cli.ok(*ADDED, "--schemes", "greedy", "--out", "r")
    assert "already has" in cli.refused("evaluate", "--out", "r", "--add", "greedy")
    assert "seed was 0" in cli.refused("evaluate", "--out", "r", "--add", "hungarian", "--seed", 1)
    assert "not a run" in cli.refused("evaluate", "--out", "typo", "--add", "hungarian") and not Path("typo").exists()
    cli.ok("evaluate", "--out", "r", "--add", "hungarian,phased-zf")
    assert summary("r") == summary("whole") and len(list(Path("r").iterdir())) == len(list(Path("whole").iterdir()))
    assert Path("r/settings.yaml").read_text() == Path("whole/settings.yaml").read_text()


@pytest.mark.parametrize("count", [1, 4, 10, 13, 16, 19, "while moving"])
def test_adding_is_atomic(cli, monkeypatch, count):
    cli.ok(*ADDED, "--schemes", "hungarian", "--out", "r")
    before = summary("r")
    replace = Path.replace
    moves = []

    def dying(path, target):
        moves.extend([path] * (".update" in path.parts))
        if len(moves) == 3:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying) if count == "while moving" else fail_at(patch, count, KeyboardInterrupt())
        assert cli.run("evaluate", "--out", "r", "--add", "greedy").status == 130
    if count != "while moving":
        assert len(mmhp.load_run("r").summary) == 2 and summary("r") == before
        cli.ok("evaluate", "--out", "r", "--add", "greedy")
    run = mmhp.load_run("r")
    assert len(run.summary) == 4 and all(list(run.result(antennas=n).beams) == ["hungarian", "greedy"] for n in (8, 16))


@pytest.fixture
def exported(cli):
    cli.ok(
        "evaluate",
        *SMALL,
        "--snr-db",
        "0,14",
        "--antennas",
        32,
        "--schemes",
        "hungarian,pe-altmin(rounds=2)",
        "--out",
        "r",
    )
    cli.ok("export", "r", "x.npz")
    return dict(np.load("x.npz"))


def test_results_from_elsewhere_are_rated_like_any_other(cli, exported):
    io.savemat(
        "beams.mat",
        {"beams": exported["beams_hungarian"] + 1.0, "snr_db": [0, 14], "draw_check": exported["draw_check"]},
    )
    parts = {kind: exported[f"{kind}_pe_altmin_rounds_2"][1] for kind in ("analog", "digital")}
    np.savez("full.npz", **parts, channels=exported["channels"])
    cli.ok("evaluate", "--out", "r", "--add", "mine=beams.mat(index_base=1),full.npz", "--batch-size", 3)
    rates = mmhp.load_run("r").result().user_rate
    torch.testing.assert_close(rates["mine"], rates["hungarian"])
    torch.testing.assert_close(rates["full"][1], rates["pe-altmin(rounds=2)"][1])
    with pytest.warns(mmhp.MmhpWarning, match="not the noisy sweep"):
        mmhp.evaluate(exported["channels"], "beams.mat(index_base=1)", noisy_sweep=True)


@pytest.mark.parametrize(
    ("change", "option", "flags", "words"),
    [
        ({}, "", [], "index_base=1"),
        ({"beams": np.arange(4) + np.zeros((10, 1))}, "(index_base=1)", [], "runs from 0 to 3"),
        ({"beams": np.ones((10, 4))}, "(index_base=1)", [], "two RF chains one codeword"),
        ({"beams": np.full((10, 4), 0.5)}, "(index_base=0)", [], "whole numbers"),
        ({}, "(index_base=0)", ["--seed", 1], "other draws"),
        ({}, "(index_base=0)", ["--antennas", 64], "other draws"),
        ({}, "(index_base=0)", ["--draws", 11], "needs [draw 11"),
        ({"draw_check": None}, "(index_base=0)", ["--draws", 9], "needs [draw 9"),
        ({"draw_check": None}, "(index_base=0)", ["--users", 5], "4 RF chains for 5"),
        ({"beams": None, "analog": np.ones((10, 32, 4))}, "", [], "found 1 in place of 0.176777"),
        ({"beams": None}, "", [], "must hold either"),
    ],
)
def test_results_that_do_not_fit_are_refused(cli, exported, change, option, flags, words):
    arrays = {"beams": exported["beams_hungarian"][1], "draw_check": exported["draw_check"]} | change
    np.savez("b.npz", **{name: array for name, array in arrays.items() if array is not None})
    assert words in cli.refused("evaluate", *SMALL, "--antennas", 32, "--schemes", f"b.npz{option}", *flags)


def test_beams_for_other_draws_are_doubted(cli, exported):
    np.savez("b.npz", beams=exported["beams_hungarian"][1])
    run = ["evaluate", *SMALL, "--antennas", 32, "--schemes", "b.npz(index_base=0)"]
    assert "other draws" in cli.ok(*run, "--seed", 1).err and "Warning" not in cli.ok(*run).err


FAULTY = """
import mmhp
from helper import table

class Faulty(mmhp.Scheme):
    name = "faulty"

    def select(self, seen):
        table()
        return (seen.draw_numbers[:, None] + seen.scores.new_tensor(range(4)).long()) % 16
"""


def test_a_schemes_own_error_shows_its_frames_and_does_not_block_the_retry(cli):
    Path("code").mkdir()
    Path("code/faulty.py").write_text(FAULTY)
    Path("code/helper.py").write_text("def table():\n    return open('table.txt').close()\n")
    run = ["evaluate", *SMALL, "--batch-size", 3, "--schemes", "code/faulty.py:Faulty", "--out", "r"]
    failed = cli.run(*run)
    assert failed.status == 1 and "Scheme 'faulty' failed" in failed.err and "FileNotFoundError" in failed.err
    assert [Path(line.split('"')[1]).name for line in failed.err.splitlines() if 'File "' in line] == [
        "faulty.py",
        "helper.py",
    ]
    Path("table.txt").touch()
    cli.ok(*run)
    assert mmhp.load_run("r").result().beams["faulty"][0, :, 0].tolist() == list(range(10))
    Path("broken.py").write_text("import mmhp\nclass (:")
    assert "SyntaxError" in cli.run("evaluate", "--schemes", "broken.py:Any").err


def test_tables_fit_80_columns_with_25_schemes(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    names = (
        ",".join(f"a rather long label for the variant number {n}=two-stage" for n in range(23))
        + ",somp,phased-zf(bits=2)"
    )
    out = cli.ok(
        "evaluate", *SMALL, "--snr-db", "-10:5:14", "--schemes", names, "--coherence-symbols", 99, "--out", "r"
    ).out
    assert max(map(len, out.splitlines())) <= 80
    assert all(f"{row.rate:.2f}" in out for row in mmhp.load_run("r").summary)


def test_doubtful_input_is_named(cli):
    assert "is the one point -10" in cli.ok("evaluate", *SMALL, "--snr-db", "-10:20:5").err
    Path("s.yaml").write_text("pilots:\nseed: 1")
    assert "'pilots' has no value" in cli.ok("evaluate", *SMALL, "--config", "s.yaml").err
    assert "thousands" in cli.refused("evaluate", "--antennas", "1,024")
    assert "twice" in cli.refused("evaluate", "--antennas", "32,32")
    assert "grid of" in cli.refused("evaluate", "--antennas", "16:999", "--pilots", "1:999")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--config", "deep.yaml"], "'snr_db'"),
        (["--paths", 1024, "--taps", 4096, "--draws", 64], "--paths or --taps"),
        (["--batch-size", 20_000, "--draws", 20_000], "--batch-size"),
        (["--schemes", "phase-refined(steps=1000000000)"], "steps = 1,000,000,000"),
    ],
)
def test_what_cannot_finish_is_refused_by_name(cli, monkeypatch, flags, words):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (8 * 10**9,) * 2)
    Path("deep.yaml").write_text("snr_db: " + "[" * 600 + "]" * 600)
    assert words in cli.refused("evaluate", *flags)


@pytest.mark.parametrize("key", ["pilots", "users", "snr_db", "candidates"])
def test_a_huge_range_is_refused_before_it_is_listed(key):
    with pytest.raises(mmhp.InputError, match="limit of 100,000"):
        mmhp.sweep(**{key: range(1, 10**20)})


def test_huge_grids_and_pools_are_refused_at_once(cli):
    refusal = cli.refused("evaluate", "--users", "1:1:100", "--seed", "1:1:1000")
    assert "users × seed is a grid of 100,000 points; use at most 10,000" in refusal
    assert "use at most 10,000" in cli.refused("train", "quick", "--users", "1:999", "--subcarriers", "1:999")
    with pytest.raises(mmhp.InputError, match=r"the limit is \d+; lower pool"):
        mmhp.train("quick", preset="umi", pool=10**7)


def test_progress_shows_before_the_work_also_in_a_log(cli, monkeypatch):
    def stop(*_):
        raise mmhp.InputError("Stopped.")

    monkeypatch.setattr("mmhp.experiment.running.plan.Plan.run", stop)
    assert cli.run("evaluate", *SMALL).err.startswith("Draws 0/10\n")
    monkeypatch.setattr("mmhp.experiment.running.plan.SweepPoint", stop)
    assert cli.run("evaluate", *SMALL, "--seed", "1:1000").err.startswith("Draws 0/10000\n")


def test_a_log_gets_a_line_after_each_slow_batch_of_a_part(cli, monkeypatch):
    monkeypatch.setattr("mmhp.base.progress._SECONDS_BETWEEN_LINES", 0)
    lines = cli.ok("evaluate", *SMALL, "--batch-size", 3).err.splitlines()
    assert {"Draws 3/10", "Draws 6/10", "Draws 9/10", "Draws 10/10"} <= set(lines)
