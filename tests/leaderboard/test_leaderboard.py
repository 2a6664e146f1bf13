"""``mmhp leaderboard``, and the results that it has stored."""

import re
from pathlib import Path

import pandas
import pytest
import torch
from support.common import ROOT, assert_fits_a_page, needs_latex, summary

import mmhp
from mmhp.base import atomic
from mmhp.base.statistics import Estimate
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.leaderboard import entrants, ranking, stored, suite
from mmhp.leaderboard.board import make_board
from mmhp.leaderboard.cases import CASES, DRAWS
from mmhp.physics import rays
from mmhp.physics.randomness import Draws

MINE = f"{ROOT / 'examples' / 'my_selector.py'}:StrongestFirst"
UP_TO_VERSION_2 = [path.stem for path in (ROOT / "leaderboard" / "v2").glob("*.npz")]


@pytest.mark.parametrize("case", CASES)
def test_the_stored_rates_are_those_of_todays_code(case):
    draws = 3 if case in UP_TO_VERSION_2 else 1  # The later cases are several times as slow.
    found = suite.run_rivals(case, draws, backend="kernels")
    kept = stored.read(case, draws)
    assert found.info == kept.info and stored.read(case, 10**6).sum_rate["hungarian"].shape == (2, CASES[case].draws)
    for label, rates in found.sum_rate.items():
        # Another machine's rounding can turn a near tie in one draw, and the iterations magnify it.
        errors = (rates / kept.sum_rate[label] - 1).abs()
        assert errors.median() < 2e-3 and errors.max() < 0.1, label
    for label, values in found.sgcs.items():
        torch.testing.assert_close(values.mean(2), kept.sgcs[label][..., 0], rtol=0, atol=0.01)
    for measure in (CASES[case].measure, *CASES[case].beside):
        values = [result.per_draw(measure.column, "hungarian") for result in (found, kept)]
        assert values[0] == pytest.approx(values[1], rel=0.02)
    assert stored.difference(case, suite.plan_for(case, "hungarian").first) is None


def test_the_board_is_whole_and_small():
    assert set(BUILT_IN) - {label for case in CASES for label in stored.read(case, 2).info} == {"exhaustive"}
    assert sum(path.stat().st_size for path in (ROOT / "leaderboard").rglob("*")) < 5e6
    for case in CASES:
        assert ("phase-refined + learned" in stored.read(case, 2).info) == CASES[case].is_noisy


@pytest.mark.parametrize("path", sorted((ROOT / "leaderboard" / "v1").glob("*.npz")), ids=lambda path: path.stem)
def test_version_1_s_rows_are_on_the_board_as_they_were(path):
    old = mmhp.load_result(path)
    new = stored.read(path.stem, DRAWS)
    assert all(
        new.info[label] == old.info[label] and new.sum_rate[label].equal(old.sum_rate[label]) for label in old.info
    )


def test_the_shipped_steps_lead_on_the_stored_draws():
    for level in (0, 1):
        for case, rows in make_board(cases=UP_TO_VERSION_2).at(level).items():
            best = max(row.gain_pct for row in rows.values() if row.hardware == "off-codebook")
            assert max(row.gain_pct for label, row in rows.items() if "learned-refined" in label) > best - 2, case
    umi = make_board(cases=["umi"]).at(1)["umi"]
    assert umi["pe-altmin, sparse"].gain_pct > 20 and umi["pe-altmin, sparse"].feedback_bits == 105


def test_with_no_scheme_it_prints_the_board_and_computes_nothing(cli, monkeypatch):
    monkeypatch.delattr("mmhp.experiment.running.batches.run_batch")
    monkeypatch.delattr("mmhp.conditions.sources.Source.draw")
    monkeypatch.setenv("COLUMNS", "80")
    brief = cli.ok("leaderboard").out.splitlines()
    assert [line.split()[0] for line in brief if re.search(r"[+-]\d+\.\d$", line)] == list(CASES) and len(brief) < 30
    out = cli.ok("leaderboard", "--all").out
    assert "A report of 47 bits, codebook" in out and max(map(len, [*brief, *out.splitlines()])) <= 80
    assert "learned (scheme)" in out and "hungarian + learned estimator" in out
    assert "random-users" not in out and "33 dBm" in out
    assert not list(Path().iterdir())


def test_ones_own_scheme_alone_is_run_and_ranked_as_evaluate_would(cli, monkeypatch):
    practice = "--preset umi --noisy-sweep --pilots 16 --speed-kmh 3 --age-ms 5 --precoder mmse-whitened --snr-db 0,14"
    schemes = f"hungarian,two-stage,learned-sweep,learned,{MINE}"
    cli.ok("evaluate", *practice.split(), "--draws", 12, "--schemes", schemes, "--out", "r")
    monkeypatch.delattr(BUILT_IN["hungarian"], "select")
    out = cli.ok(
        "leaderboard", "--schemes", MINE, "--case", "UMi-practice", "--draws", 12, "--details", "--out", "b"
    ).out
    table = pandas.read_csv("b/table.csv").set_index(["scheme", "snr_db"])
    for row in summary("r"):
        for key in ("sum_rate", "gain_pct", "gain_ci95"):
            assert table.loc[(row["scheme"], float(row["snr_db"])), key] == pytest.approx(float(row[key]), abs=0.05)
    result = mmhp.load_run("r").result()
    own = table.loc["strongest-first", 14]
    assert own["rival"] in ("hungarian", "learned", "hungarian + learned") and "> strongest-first" in out
    gain = mmhp.load_result("b/umi-practice.npz").gain("strongest-first", own["rival"])[1]
    assert (own["rival_gain_pct"], own["rival_gain_ci95"]) == pytest.approx(gain, abs=0.05)
    again = mmhp.load_result("b/umi-practice.npz").sum_rate["strongest-first"]
    torch.testing.assert_close(again, result.sum_rate["strongest-first"], rtol=1e-4, atol=0)


@needs_latex
def test_all_cases_make_a_table_that_fits_and_a_case_that_does_not_fit_is_left_out(cli):
    err = cli.ok("leaderboard", "--schemes", f"{MINE},learned-sweep", "--draws", 3, "--out", "b").err
    table = pandas.read_csv("b/table.csv")
    own = table[table["own"]]
    assert "Not run on umi-8x16" in err and set(own["case"]) == {
        name for name in CASES if "array" not in CASES[name].settings
    }
    assert set(own["scheme"]) == {"strongest-first", "learned-sweep (yours)"} and Path("b/leaderboard.pdf").is_file()
    assert not table.duplicated(["scheme", "case", "snr_db"]).any()
    assert_fits_a_page("b")


def test_other_draws_are_noticed_and_the_rivals_can_be_computed(cli, monkeypatch):
    usual = rays.rays
    monkeypatch.setattr(rays, "rays", lambda environment, block: usual(environment, Draws(1, 99, block.start)))
    monkeypatch.setattr(rays, "sionna_version", lambda *_: "9.9")
    monkeypatch.setattr(suite, "rivals_of", lambda case: {"hungarian": "hungarian"})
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


def ranked(cli, *flags):
    out = cli.ok("leaderboard", *flags, "--details", "--draws", 8, "--out", "b", "--overwrite").out
    table = pandas.read_csv("b/table.csv")
    return out, table[table["own"]]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("mmhp.leaderboard.overview.draw", lambda figure, *_: figure.subplots())


def test_a_marked_row_has_no_rank_anywhere(cli, no_figures):
    out, own = ranked(cli, "--schemes", "copy=hungarian(precoder=wmmse)", "--case", "paper")
    assert set(own["rank"]) == {"unranked*"} and own["gain_pct"].min() > 0 and not re.search(r"\d of \d", out)
    for text in (out, Path("b/table.md").read_text()):
        group = text[text.index("A sweep, codebook") :]
        assert group.index("two-stage") < group.index("copy")  # it stands last, though its rate is the highest
    assert "copy*" in out and "copy{*}" in Path("b/table.tex").read_text()


def test_a_difference_within_its_interval_is_a_tie():
    above = Estimate(-2, 1)
    level = Estimate(0.5, 1)
    below = Estimate(2, 1)
    assert ranking.rank([above, below, below]) == "2 of 4" and ranking.rank([above, level, below]) == "2-3 of 4"
    assert ranking.rank([Estimate(0, 0)]) == "1-2 of 2" and ranking.rank([]) == "no rival"


@pytest.mark.parametrize(
    ("scheme", "rivals"),
    [
        ("hungarian(feedback=rsrp(beams=5))", {"hungarian, rsrp"}),
        ("hungarian(feedback=rsrp(beams=2))", set()),
        ("probe-matched(probes=40)", {"probe-matched", "probe-subsampled", "learned-probe"}),
        (
            "interpolated(feedback=rsrp(beams=5))",
            {"hungarian, rsrp", "interpolated, rsrp", "learned-steering, broad, rsrp", "pe-altmin, sparse 53"},
        ),
        ("sohrabi-yu(subarrays=true)", {f"{name}, subarrays" for name in ("pe-altmin", "sohrabi-yu", "phase-refined")}),
        (
            "hungarian",
            {"hungarian", "two-stage", "learned", "learned-sweep", "hungarian, rsrp"}
            | {"probe-matched", "probe-subsampled", "learned-probe"},
        ),
    ],
)
def test_rivals_use_no_more_bits_beams_and_hardware(scheme, rivals):
    board = make_board({"mine": scheme}, ["paper"], draws=4)
    assert [set(one.rivals) for one in board.standings] == [rivals, rivals]
    assert all(one.rank.endswith(f"of {len(rivals) + 1}" if rivals else "no rival") for one in board.standings)


def test_ones_own_rivals_come_first_and_alone(cli, no_figures):
    out, _ = ranked(cli, "--schemes", MINE, "--case", "paper")
    assert out.index("Rank") < out.index("Gain (%) over hungarian") and "phase-refined" not in out and "--all" in out
    assert "random-users" in Path("b/table.csv").read_text() and "random-users" not in Path("b/table.md").read_text()
    assert "phase-refined" in ranked(cli, "--schemes", MINE, "--case", "paper", "--all")[0]


def test_ones_own_estimator_is_ranked_behind_the_standard_design(cli, no_figures):
    mine = f"{ROOT / 'examples' / 'my_estimator.py'}:Threshold"
    out, own = ranked(cli, "--estimator", mine, "--case", "umi-practice")
    assert set(own["scheme"]) == {"phase-refined + Threshold"} and own["rival"].str.startswith("phase-refined").all()
    assert "NMSE" in out and f"{own['nmse_db'].iloc[0]:.2f}" in out and "learned-refined" not in out
    _, spelled = ranked(cli, "--schemes", f"phase-refined(estimator={mine})", "--case", "umi-practice")
    assert spelled[["rank", "sum_rate"]].to_numpy().tolist() == own[["rank", "sum_rate"]].to_numpy().tolist()
    assert entrants.usual_cases(None, {"estimator": "raw"}) == [
        "umi-practice",
        "umi-history",
        "umi-deployed",
        "umi-dual",
    ]


def test_ones_own_report_gets_the_best_estimator_where_the_sweep_is_noisy(cli, no_figures):
    out, own = ranked(
        cli, "--feedback", f"{ROOT / 'examples' / 'my_feedback.py'}:AngleDelay", "--case", "umi,umi-practice"
    )
    assert own["estimator"].fillna("").tolist() == ["", "", "learned", "learned"] and "SGCS" in out
    assert own["rival"].str.startswith("pe-altmin, sparse").all() and f"{own['sgcs'].iloc[0]:.3f}" in out


def test_a_checkpoint_that_has_seen_munich_is_told_of_a_command_that_exists(cli):
    small = {"steps": 1, "batch_size": 1, "validation_draws": 2, "test_draws": 2}
    mmhp.train(start_from="learned-sweep", out="t", **CASES["munich"].settings, **small)
    assert "only `mmhp evaluate` with --split test" in cli.refused("leaderboard", "--schemes", "t", "--case", "munich")


def test_a_budget_just_under_a_stored_one_meets_sparse_with_as_many_bits():
    board = make_board(cases=["umi"], draws=6, steps={"feedback": "type2(beams=7)"})
    assert all(one.best.scheme == "pe-altmin, sparse(bits=92)" and one.gain.value < 0 for one in board.standings)


def test_a_used_folder_is_locked_and_replaced_only_on_request(cli, tmp_path):
    cli.ok("leaderboard", "--case", "paper,umi-practice", "--out", "board")
    (tmp_path / "board" / "notes.txt").write_text("mine")
    assert "--overwrite" in cli.refused("leaderboard", "--case", "umi", "--out", "board")
    with atomic.locked(tmp_path / "board"):
        assert "Another run is writing" in cli.refused("leaderboard", "--case", "umi", "--out", "board", "--overwrite")
    assert "Unknown case" in cli.refused("leaderboard", "--case", "moon", "--out", "board", "--overwrite")
    assert (tmp_path / "board" / "paper.npz").exists()
    cli.ok("leaderboard", "--case", "umi", "--out", "board", "--overwrite")
    left = {path.stem for path in (tmp_path / "board").iterdir()} - {".lock"}
    assert left == {"table", "umi", "leaderboard", "notes"}
