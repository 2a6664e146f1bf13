"""``mmhp leaderboard``, and the results that it has stored."""

from pathlib import Path

import pandas
import pytest
import torch
from conftest import ROOT, assert_fits_a_page, needs_latex, summary

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.leaderboard import stored, suite
from mmhp.link import rays
from mmhp.link.randomness import Draws

MINE = f"{ROOT / 'examples' / 'my_selector.py'}:StrongestFirst"


@pytest.mark.parametrize("case", suite.CASES)
def test_the_stored_rates_are_those_of_todays_code(case):
    found, kept = suite.run_rivals(case, 3, backend="kernels"), stored.read(case, 3)
    assert found.info == kept.info and stored.read(case, 10**6).sum_rate["hungarian"].shape == (2, suite.DRAWS)
    for label, rates in found.sum_rate.items():
        # Another machine's rounding can turn a near tie in one draw, and the iterations magnify it.
        errors = (rates / kept.sum_rate[label] - 1).abs()
        assert errors.median() < 2e-3 and errors.max() < 0.1, label
    assert stored.difference(case, suite.plan_for(case, "hungarian").first) is None


def test_the_board_is_whole_and_small():
    assert set(BUILT_IN) - set(stored.read("umi", 2).info) == {"exhaustive", "tracking"}
    assert sum(path.stat().st_size for path in (ROOT / "leaderboard").rglob("*")) < 2e6


def test_with_no_scheme_it_prints_the_board_and_computes_nothing(cli, monkeypatch):
    monkeypatch.delattr("mmhp.experiment.running.batches.run_batch")
    monkeypatch.delattr("mmhp.conditions.sources.Source.draw")
    monkeypatch.setenv("COLUMNS", "80")
    out = cli.ok("leaderboard").out
    assert out.count("A report of 47 bits, codebook") == 2 and max(map(len, out.splitlines())) <= 80
    assert not list(Path().iterdir())


def test_ones_own_scheme_alone_is_run_and_ranked_as_evaluate_would(cli, monkeypatch):
    practice = "--preset umi --noisy-sweep --pilots 16 --speed-kmh 3 --age-ms 5 --precoder mmse-whitened --snr-db 0,14"
    schemes = f"hungarian,two-stage,learned-sweep,learned,{MINE}"
    cli.ok("evaluate", *practice.split(), "--draws", 12, "--schemes", schemes, "--out", "r")
    monkeypatch.delattr(BUILT_IN["hungarian"], "select")
    out = cli.ok("leaderboard", "--schemes", MINE, "--case", "UMi-practice", "--draws", 12, "--out", "b").out
    table = pandas.read_csv("b/table.csv").set_index(["scheme", "snr_db"])
    for row in summary("r"):
        for key in ("sum_rate", "gain_pct", "gain_ci95"):
            assert table.loc[(row["scheme"], float(row["snr_db"])), key] == pytest.approx(float(row[key]), abs=0.05)
    result, own = mmhp.load_run("r").result(), table.loc["strongest-first", 14]
    order = sorted(result.sum_rate, key=lambda label: -result.sum_rate[label][1].mean())
    assert own["rank"] == f"{order.index('strongest-first') + 1} of 5" and "> strongest-first" in out
    gain = result.gain("strongest-first", own["rival"])[1]
    assert (own["rival_gain_pct"], own["rival_gain_ci95"]) == pytest.approx(gain, abs=0.05)
    again = mmhp.load_result("b/umi-practice.npz").sum_rate["strongest-first"]
    torch.testing.assert_close(again, result.sum_rate["strongest-first"], rtol=1e-4, atol=0)


@needs_latex
def test_all_cases_make_a_table_that_fits_and_a_case_that_does_not_fit_is_left_out(cli):
    err = cli.ok("leaderboard", "--schemes", f"{MINE},learned-sweep", "--draws", 3, "--out", "b").err
    table = pandas.read_csv("b/table.csv")
    own = table[table["own"]]
    assert "Not run on umi-8x16" in err and set(own["case"]) == set(suite.CASES) - {"umi-8x16"}
    assert set(own["scheme"]) == {"strongest-first", "learned-sweep (yours)"} and Path("b/leaderboard.pdf").is_file()
    assert not table.duplicated(["scheme", "case", "snr_db"]).any()
    assert_fits_a_page("b")


def test_other_draws_are_noticed_and_the_rivals_can_be_computed(cli, monkeypatch):
    usual = rays.rays
    monkeypatch.setattr(rays, "rays", lambda environment, block: usual(environment, Draws(1, 99, block.start)))
    monkeypatch.setattr(rays, "sionna_version", lambda: "9.9")
    monkeypatch.setattr(suite, "RIVALS", {"hungarian": "hungarian"})
    given = ["leaderboard", "--schemes", "same=hungarian", "--case", "paper,umi", "--draws", 3, "--out", "b"]
    refusal = cli.refused(*given)
    assert all(words in refusal for words in ("case umi differ", "Sionna is 9.9", "--compute-rivals"))
    assert "rivals of umi were computed" in " ".join(cli.ok(*given, "--compute-rivals").out.split())
    table = pandas.read_csv("b/table.csv")
    assert table[table["own"]]["gain_pct"].abs().max() < 1e-3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--case", "uma"], "Did you mean 'umi'"),
        (["--draws", 321], "stores 320"),
        (["--schemes", "absent.py:Mine"], "absent.py; check"),
        (["--schemes", "learned", "--case", "umi-8x16"], "does not fit"),
    ],
)
def test_bad_requests(cli, flags, words):
    assert words in cli.refused("leaderboard", *flags) and not Path("runs").exists()
