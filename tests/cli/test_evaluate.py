"""``mmhp evaluate``, ``reproduce`` and ``schemes``, and the folders that they write."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import io
from support.common import SMALL, summary
from support.outputs import figures, scalars

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN


def test_a_sweep_and_its_folder(cli_with_figures):
    out = cli_with_figures.ok(
        "evaluate", *SMALL, "--snr-db", "14,-2.5,0.25", "--users", "2,4", "--draws", 40, "--batch-size", 3, "--out", "r"
    ).out
    expected = mmhp.evaluate(mmhp.GeometricChannel(16, 4, 2).draw(40), snr_db=[14, -2.5, 0.25])
    loaded = mmhp.load_run("r").result(4)
    torch.testing.assert_close((loaded.sum_rate, loaded.beams), (expected.sum_rate, expected.beams))
    for stored in (dict(np.load("r/results_u4.npz")), io.loadmat("r/results_u4.mat")):
        np.testing.assert_array_equal(stored["sum_rate_two_stage"], loaded.sum_rate["two-stage"])
        np.testing.assert_array_equal(stored["beams_hungarian"], loaded.beams["hungarian"])

    rows = summary("r")
    [row] = [row for row in rows if (row["scheme"], row["users"], row["snr_db"]) == ("two-stage", "4", "14")]
    own, base = (loaded.sum_rate[name][0].double().mean().item() for name in ("two-stage", "hungarian"))
    conflicts = np.mean([len(set(beams.tolist())) < 4 for beams in loaded.beams["two-stage"][0]])
    assert len(rows) == 24 and (row["observes"], row["draws"]) == ("sweep", "40")
    assert [float(row[key]) for key in ("sum_rate", "gain_pct", "conflict_pct")] == pytest.approx(
        [own, 100 * (own / base - 1), 100 * conflicts]
    )
    assert f"{own:.3f}" in out and f"{100 * conflicts:.1f}%" in out
    assert json.loads(Path("r/run.json").read_text())["versions"]["torch"].startswith(torch.__version__[:4])
    assert figures("r") == {
        "sum_rate_vs_snr_u2",
        "sum_rate_vs_snr_u4",
        "gain_vs_snr_u2",
        "gain_vs_snr_u4",
        "sum_rate_vs_users",
        "gain_vs_users",
        "rate_per_user_vs_users",
        "user_rate_distribution",
        "beam_conflict",
    }

    curves = {name: scalars(f"r/tensorboard/{name}") for name in expected.sum_rate}
    assert len({frozenset(tags) for tags in curves.values()}) == 1
    steps, values = zip(*curves["two-stage"]["sum_rate_vs_snr/4 users, step in 0.01 dB"], strict=True)
    assert steps == (-250, 25, 1400) and values[2] == pytest.approx(own)


def test_scheduling_reports_who_was_served(cli_with_figures):
    cli_with_figures.ok("evaluate", *SMALL, "--users", 8, "--rf-chains", 4, "--out", "r")
    assert list(mmhp.load_run("r").result().served) == ["hungarian", "strongest-users", "random-users"]
    assert figures("r") == {"sum_rate", "gain", "served_users", "user_rate_distribution"}


def test_labels_stay_text(cli_with_figures):
    labels = ["=1+1", "[/bold] $\\frac{$", "../up", "_é 波束"]
    Path("s.yaml").write_text(json.dumps({"schemes": dict.fromkeys(labels, "two-stage")}), "utf-8")
    out = cli_with_figures.ok("evaluate", *SMALL, "--config", "s.yaml", "--draws", 1, "--out", "r").out
    assert all(label in out for label in labels)
    assert [row["scheme"] for row in summary("r")] == ["'=1+1", *labels[1:]]
    assert [row.scheme for row in mmhp.load_run("r").summary] == labels
    assert len(list(Path("r/tensorboard").iterdir())) == 4 and not Path("r/up").exists()


def test_gains_are_over_the_first_scheme_without_hungarian(cli):
    cli.ok("evaluate", *SMALL, "--schemes", "somp,greedy", "--out", "r")
    first, second = summary("r")
    assert (first["gain_pct"], second["gain_over"]) == ("0", "somp")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--users", "4,200"], "only 128"),
        (["--draws", 0], "draws"),
        (["--schemes", "nothing"], "Unknown scheme"),
        (["--schemes", "no_such_module:Scheme"], "Cannot import"),
        (["--schemes", "json:JSONDecoder"], "not a subclass"),
        (["--schemes", "exhaustive"], "sets of 16 out of 128"),
        (["--schemes", "missing.safetensors"], "no checkpoint"),
        (["--device", "cuda:99"], "is missing"),
        (["--device", "gpu"], "not a device"),
        (["--antennas", "1e9"], "beyond the limit"),
        (["--draws", "1e12"], "beyond the limit"),
        (["--snr-db", "nan"], "not a number"),
        (["--snr-db", "3,3"], "twice"),
        (["--roll-off", 2], "between 0 and 1"),
        (["--layout", "sionna"], "--channels"),
        (["--channels", "missing.npy"], "no file"),
        (["--config", "missing.yaml"], "no settings file"),
        (["--snr", 3], "--snr-db"),
        (["--resume"], "--out"),
    ],
)
def test_impossible_settings(cli, flags, words):
    assert words in cli.refused("evaluate", *flags)
    assert not Path("runs").exists()


def test_nothing_is_overwritten_unasked(cli):
    cli.ok("evaluate", *SMALL, "--users", "2,4", "--out", "r")
    before = summary("r")
    assert "--overwrite" in cli.refused("evaluate", *SMALL, "--out", "r")
    assert summary("r") == before
    Path("r/notes.txt").write_text("mine")
    cli.ok("evaluate", *SMALL, "--out", "r", "--overwrite")
    assert Path("r/notes.txt").exists() and not Path("r/results_u2.npz").exists()
    assert "not a run" in cli.refused("evaluate", *SMALL, "--out", ".", "--overwrite")
    for _ in range(2):
        cli.ok("evaluate", *SMALL)
    assert len(list(Path("runs").iterdir())) == 2


def test_an_option_that_no_scheme_takes_is_pointed_out(cli):
    assert "--phase-bits has no effect" in cli.ok("evaluate", *SMALL, "--phase-bits", 2).err
    assert "Warning" not in cli.ok("evaluate", *SMALL, "--phase-bits", 2, "--schemes", "phase-refined(steps=1)").err


def test_schemes_lists_them_all(cli):
    out = cli.ok("schemes").out
    text = " ".join(out.split())
    groups = out.split("\nFROM ")
    assert all(f"\n  {name}" in out and kind.source in text and kind.cost in text for name, kind in BUILT_IN.items())
    assert next(group for group in groups if "\n  phased-zf" in group).startswith("THE COMPLEX CHANNEL; ANY PHASES")


def test_reproduce(cli):
    out = cli.ok("reproduce", "--draws", 12, "--out", "r").out
    result = mmhp.evaluate(mmhp.GeometricChannel.preset("paper-figures").draw(12))
    assert f"{result.gain('hungarian', over='somp')[0]:.2f}" in out
    assert all(words in out for words in ("13.38", "56.92", "What differs", "no speed-up", "U = 24", "25.55", "60.69"))
    assert figures("r") == {"paper", "paper-figures", "streams"} and len(summary("r")) == 2 * 4 * (16 + 6)
    assert "already holds" in cli.refused("reproduce", "--out", "r")
