"""Small things that a user meets every day."""

import warnings
from pathlib import Path

import pytest
import torch
import yaml
from support.common import ROOT, SMALL, finish, start

import mmhp
from mmhp.base import statistics

MODEL = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=2)


@pytest.mark.parametrize(("flags", "ending"), [([], "Results, figures and"), (["--no-figures"], "Results and")])
def test_the_table_comes_before_matplotlib_is_loaded(tmp_path, flags, ending):
    code = f"""
import sys, mmhp.cli, mmhp.report.tables as tables
show = tables.show
tables.show = lambda *items: (print("LOADED", "matplotlib" in sys.modules), show(*items))
mmhp.cli.main(["evaluate", *{[*map(str, SMALL), *flags]}, "--out", "r"])
"""
    before, after = finish(start("-c", code, cwd=tmp_path)).split("LOADED False", 1)
    assert not before and after.index("hungarian") < after.index("LOADED") < after.index(f"{ending} TensorBoard")
    assert (tmp_path / "r" / "tensorboard").is_dir()
    assert (tmp_path / "r" / "figures").exists() == ("LOADED True" in after) == (not flags)


def test_the_energy_model_is_explained_only_when_asked(cli):
    assert "Energy:" not in cli.ok("evaluate", *SMALL).out
    assert "10 for a phase shifter" in " ".join(cli.ok("evaluate", *SMALL, "--phase-shifter-mw", 10).out.split())


def test_a_scheme_that_keeps_its_authors_stage_gets_a_note(cli):
    def out(*flags):
        return " ".join(cli.ok("evaluate", *SMALL, "--schemes", *flags).out.split())

    assert "pe-altmin is a digital stage other than mmse" in out("hungarian,pe-altmin")
    assert "give the option precoder=mmse" in out("hungarian,pe-altmin")
    for levelled in (["hungarian,pe-altmin(precoder=mmse)"], ["hungarian,pe-altmin", "--precoder", "mmse"]):
        assert "other than" not in out(*levelled)


def test_a_plot_s_pdf_equals_the_command_s(cli, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    cli.ok("evaluate", *SMALL[:-1], "0,14", "--out", "r")
    cli.ok("report", "r", "--y", "gain", "--size", "one-column", "--out", "p")
    figure = mmhp.load_run("r").result().plot(y="gain", size="one-column")
    figure.savefig("f.pdf")
    found = Path("f.pdf").read_bytes()
    assert b"/Type3" not in found and b"/FontFile2" in found
    assert found == Path("p/gain_vs_snr_one_column.pdf").read_bytes()


def test_against_time_each_scheme_has_a_line(cli):
    cli.ok("evaluate", *SMALL, "--schemes", "hungarian,swap-search,capacity,phase-refined(steps=1,9)", "--out", "r")
    cli.ok("report", "r", "--x", "time", "--y", "sum_rate", "--size", "one-column", "--out", "p")
    lines = [line.split(" | ") for line in Path("p/table.md").read_text().splitlines() if line.startswith("| ")][2:]
    assert [line[0][2:7] for line in lines] == ["hunga", "swap-", "capac", "phase", "phase"]
    assert all("±" in line[-1] and (bool(line[-2]) != ("capacity" in line[0])) for line in lines)


def test_two_results_on_the_same_draws_are_compared(cli):
    h = MODEL.draw(10)
    exact, noisy = (mmhp.evaluate(h, ["hungarian", "two-stage"], noisy_sweep=noise) for noise in (False, True))
    expected = statistics.gain(noisy.sum_rate["hungarian"][0], exact.sum_rate["hungarian"][0])
    assert noisy.gain("hungarian", over=exact) == [expected] and expected.value != 0
    assert exact.gain("two-stage", over=(exact, "hungarian")) == exact.gain("two-stage")
    exact.save("exact.mat")
    cli.ok("evaluate", *SMALL, "--out", "r")
    for other in (mmhp.load_result("exact.mat"), mmhp.load_run("r").result()):
        assert noisy.gain("hungarian", over=other)[0] == pytest.approx(expected, abs=1e-3)


def test_two_results_on_other_draws_are_refused():
    h = MODEL.draw(10)
    result = mmhp.evaluate(h, "hungarian")
    swapped = h[[1, 0, *range(2, 10)]]
    for channel, snr_db in ((MODEL.draw(10, seed=1), 14), (h[:9], 14), (swapped, 14), (h.conj(), 14), (h, 0)):
        with pytest.raises(mmhp.InputError, match="not on the same draws"):
            result.gain("hungarian", over=mmhp.evaluate(channel, "hungarian", snr_db))
    with pytest.raises(mmhp.InputError, match=r"over=\(result, label\)"):
        result.gain("hungarian", over=mmhp.evaluate(h, "two-stage"))
    with pytest.raises(mmhp.InputError, match="does not record its draws"):
        result.gain("hungarian", over=mmhp.load_result(ROOT / "leaderboard" / "v1" / "paper.npz"))


def test_a_loop_of_ones_own_is_warned_of_the_test_draws():
    layer = torch.nn.Linear(4, 4)
    shuffled = MODEL.draw(8)[[5, 2, 7]].clone()
    analog = torch.exp(1j * layer(torch.ones(16, 4)))
    for step in (mmhp.observe, lambda h: mmhp.sum_rate(h, analog)):
        with pytest.warns(mmhp.MmhpWarning, match='stream="training"'):
            step(shuffled)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            step(MODEL.draw(8, stream="training"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # to optimise the phases of these very draws is no training
        mmhp.sum_rate(shuffled, torch.exp(1j * torch.ones(16, 4, requires_grad=True)))


def test_the_citation_file_has_the_package_s_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == mmhp.__version__ and citation["authors"] == [{"name": "The mmhp maintainers"}]
