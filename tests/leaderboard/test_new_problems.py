"""The cases with several streams, curved waves and slots, and the one line that each case gets."""

import re
from pathlib import Path

import numpy as np
import pandas
import pytest
from support.common import ROOT

import mmhp
from mmhp.cli import leaderboard as command
from mmhp.leaderboard import stored
from mmhp.leaderboard.board import make_board
from mmhp.leaderboard.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
EXAMPLES = ROOT / "examples"
SELECTOR = f"{EXAMPLES / 'my_selector.py'}:StrongestFirst"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("mmhp.leaderboard.overview.draw", lambda figure, *_: figure.subplots())


def test_the_help_lists_every_case():
    assert command._CASES.split(", ") == list(CASES)


def test_the_stored_point_to_point_case_is_that_of_yu_et_al():
    rates = stored.read("point-to-point", 320).sum_rate
    # Their code gives these at −10 and 0 dB. 320 draws have an interval of 0.13.
    for label, theirs in {"pe-altmin, both ends": [14.74, 24.56], "fully-digital, both ends": [15.70, 25.55]}.items():
        assert rates[label].mean(1).tolist() == pytest.approx(theirs, abs=0.2)


@pytest.mark.parametrize("case", ["point-to-point", "umi-streams"])
def test_only_a_design_for_both_ends_meets_others_of_its_kind(case):
    schemes = {"both": f"{EXAMPLES / 'my_two_ends.py'}:SingularPhases", "layers": "phased-zf"}
    board = make_board(schemes, [case], draws=4)
    both, layers = (one for one in board.standings if one.level == 1)
    assert set(both.rivals) - set(layers.rivals) == {
        "hybrid-bd",
        *(f"{name}, both ends" for name in ("somp", "pe-altmin", "mo-altmin", "phase-refined")),
    }
    assert both.rank.endswith(f"of {len(both.rivals) + 1}") and both.row.advantage and not layers.row.advantage
    assert {"hungarian", "phase-refined"} <= set(layers.rivals) and "probe-matched" not in layers.rivals


def test_a_design_for_both_ends_takes_the_cases_with_streams(cli):
    outcome = cli.ok("leaderboard", "--schemes", f"{EXAMPLES / 'my_two_ends.py'}:SingularPhases", "--draws", 2)
    assert re.findall(r"^(\S+) .* of \d+ ", outcome.out, re.MULTILINE) == ["point-to-point", "umi-streams"]
    assert "Warning" not in outcome.err


def test_the_near_field_charges_each_beam():
    board = make_board({"polar": "hungarian(codebook=polar)", "dft": "interpolated"}, ["near-field"], draws=8)
    polar, dft = (one for one in board.standings if one.level == 1)
    rates = {label: values[1].mean() for label, values in board.results["near-field"].sum_rate.items()}
    net = 100 * (rates["polar"] * (1 - 4096 / 1e4) / (rates["hungarian"] * (1 - 256 / 1e4)) - 1)
    assert polar.row.gain_pct > 20 and board.gain("near-field", polar.row).value == pytest.approx(float(net), abs=1e-3)
    assert net < 0 and "hungarian, polar" in polar.rivals and not {"hungarian, polar", "two-phase"} & set(dft.rivals)
    assert "learned-focusing" in dft.rivals


def test_a_scheduler_is_ranked_in_the_cell_by_the_fair_rate(cli):
    mine = f"{EXAMPLES / 'my_scheduler.py'}:LongestWait"
    out = " ".join(cli.ok("leaderboard", "--scheduler", mine, "--draws", 3, "--out", "b").out.split())
    table = pandas.read_csv("b/table.csv").query("tx_power_dbm == 33").set_index("scheme")
    own = table.loc["hungarian + longest-wait"]
    assert set(table["case"]) == {"cell"} and own["ranked_by"] == "fair_rate" and "with the same design" in out
    # max-rate has by far the largest sum, and is not the best rival.
    assert table["sum_rate"].idxmax() == "hungarian, max-rate" != own["rival"]
    assert f"throughput is {own['throughput']:.2f}" in out
    rates = mmhp.load_result("b/cell.npz").user_rate
    fair = [(np.exp(np.log(rates[label][1].numpy() + 0.1).mean(1)) - 0.1).mean() for label in (own.name, own["rival"])]
    assert own["rival_gain_pct"] == pytest.approx(100 * (fair[0] / fair[1] - 1), abs=1e-3)
    assert "only the case cell" in cli.refused("leaderboard", "--scheduler", mine, "--case", "umi")
    assert "is a bound" in cli.run("leaderboard", "--schemes", "capacity", "--case", "near-field", "--draws", 2).err


def test_each_case_gets_one_line(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli.ok("leaderboard", "--schemes", SELECTOR, "--draws", 2, "--out", "b").out.splitlines()
    ranks = [line.split()[0] for line in lines if re.search(r"\d of \d+ +[+-]\d", line)]
    assert ranks == list(CASES) and len(lines) < 35 and max(map(len, lines)) <= 80


def test_a_class_for_one_size_is_still_ranked_where_it_runs(cli, monkeypatch):
    monkeypatch.setattr("mmhp.leaderboard.entrants.usual_cases", lambda *_: ["paper", "near-field"])
    Path("fixed.py").write_text(
        "import mmhp\n"
        "class Fixed(mmhp.Scheme):\n"
        "    def select(self, seen):\n"
        "        return seen.assign(seen.scores.view(seen.draws, 16, 128))\n"
    )
    given = ["leaderboard", "--schemes", "fixed.py:Fixed", "--draws", 2]
    assert "Not run on near-field. Your code raised RuntimeError" in cli.ok(*given, "--out", "b").err
    assert set(pandas.read_csv("b/table.csv").query("own")["case"]) == {"paper"}
    named = cli.run(*given, "--case", "near-field")
    assert named.status == 1 and "line 4" in named.err


def test_a_label_is_changed_only_beside_a_rival_that_has_it():
    mine = {"focused": "hungarian"}
    assert make_board(mine, ["paper"], draws=2).own == ["focused"]
    assert make_board(mine, ["paper", "near-field"], draws=2).own == ["focused (yours)"]


def test_without_sionna_the_cases_that_need_none_are_ranked(cli, monkeypatch):
    def missing(*_):
        raise mmhp.InputError("3GPP channels need Sionna.")

    monkeypatch.setattr("mmhp.physics.rays.rays", missing)
    outcome = cli.ok("leaderboard", "--schemes", SELECTOR, "--case", "paper,umi", "--draws", 2)
    assert "Not run on umi. 3GPP" in outcome.err and re.search(r"^paper .* of 9", outcome.out, re.MULTILINE)


def test_a_step_with_a_design_that_no_rival_has_is_not_said_to_share_it(cli):
    mine = f"{EXAMPLES / 'my_estimator.py'}:Threshold"
    given = ["leaderboard", "--schemes", SELECTOR, "--estimator", mine, "--case", "umi-practice", "--draws", 2]
    out = " ".join(cli.ok(*given).out.split())
    assert "same design" not in out and "No rival has its design" in out


def test_a_report_meets_the_classical_ones_with_the_bits_of_one_layer():
    mine = f"{EXAMPLES / 'my_feedback.py'}:AngleDelay"
    one = make_board(cases=["umi-streams"], draws=2, steps={"feedback": mine}).standings[0]
    assert one.row.feedback_bits == 2 * 304
    assert {"pe-altmin, sparse(bits=304)", "pe-altmin, angle-delay(bits=304)"} <= set(one.rivals)
