"""What each format version wrote must open in every later release. Never regenerate these files."""

import shutil
from pathlib import Path

import pandas
import pytest
import torch
from support.common import ROOT, summary

import mmhp
from mmhp.learning import checkpoint

STORED = ROOT / "tests" / "data" / "format-1"


def assert_same_rows(found, expected, added_since=()):
    """Their last digits follow the versions of NumPy and SciPy. An older summary lacks the measures added since."""
    found, expected = (pandas.DataFrame([row.columns() for row in rows]) for rows in (found, expected))
    of_version_5 = expected.filter(regex="^(fair_rate|edge_rate|nothing_pct)").columns
    lacking = [*added_since, *(column for column in of_version_5 if expected[column].isna().all())]
    pandas.testing.assert_frame_equal(found.drop(columns=lacking), expected.drop(columns=lacking), rtol=1e-4, atol=1e-4)


def test_a_run_opens_and_its_settings_give_it_again(cli):
    stored = mmhp.load_run(STORED / "run")
    cli.ok("evaluate", "--config", STORED / "run" / "settings.yaml", "--out", "again")
    again = mmhp.load_run("again")
    torch.testing.assert_close(stored.result().beams, again.result().beams)
    torch.testing.assert_close(stored.result().user_rate, again.result().user_rate, rtol=1e-4, atol=1e-5)
    assert [row.sum_rate for row in stored.summary] == pytest.approx([row.sum_rate for row in again.summary], rel=1e-5)


def test_an_unfinished_run_resumes(cli):
    shutil.copytree(STORED / "unfinished-run", "r")
    cli.ok("evaluate", "--resume", "--out", "r")
    torch.testing.assert_close(mmhp.load_run("r").result().beams, mmhp.load_run(STORED / "run").result().beams)


def test_a_checkpoint_scores_as_its_card_says(cli):
    card = checkpoint.read(STORED / "training" / "best.safetensors")[1]
    sizes = ["--antennas", 16, "--users", 3, "--subcarriers", 4, "--snr-db", 14, "--draws", 64]
    cli.ok("evaluate", *sizes, "--schemes", STORED / "training", "--out", "r")
    assert float(summary("r")[0]["sum_rate"]) == pytest.approx(card.results["test"]["network"]["sum_rate"], rel=1e-3)


def test_an_unfinished_training_resumes(cli):
    shutil.copytree(STORED / "unfinished-training", "t")
    cli.ok("train", "t/recipe.yaml", "--resume", "--out", "t")
    resumed, whole = (checkpoint.read(folder / "best.safetensors")[0] for folder in (Path("t"), STORED / "training"))
    torch.testing.assert_close(resumed, whole, rtol=0, atol=1e-3)


def test_a_later_version_is_refused(cli):
    shutil.copytree(STORED / "run", "r")
    Path("r/run.json").write_text('{"format_version": 99}')
    with pytest.raises(mmhp.InputError, match="upgrade"):
        mmhp.load_run("r")


def test_a_version_1_run_takes_more_schemes_and_a_report(cli):
    shutil.copytree(STORED / "run", "r")
    before = mmhp.load_run("r")
    cli.ok("report", "r", "--y", "gain", "--size", "one-column")
    rates = before.result().user_rate
    cli.ok("evaluate", "--out", "r", "--add", "phased-zf")
    after = mmhp.load_run("r")
    assert_same_rows(after.summary[:4], before.summary)
    assert after.summary[4].precoder == "zf"
    torch.testing.assert_close({name: after.result().user_rate[name] for name in rates}, rates, rtol=0, atol=0)
    assert torch.equal(mmhp.load_result(STORED / "run" / "results_u4.mat").user_rate["somp"], rates["somp"])


def test_a_version_1_run_resumes_with_the_rules_that_it_began_with(cli):
    """The fixture was cut short under version 1, and holds that version's own results beside it."""
    shutil.copytree(STORED.with_name("format-1-rules") / "unfinished-run", "r")
    cli.ok("evaluate", "--resume", "--out", "r")
    expected = mmhp.load_result(STORED.with_name("format-1-rules") / "results_u6.npz")
    torch.testing.assert_close(mmhp.load_run("r").result().beams, expected.beams)
    assert list(expected.beams) == ["interference-aware", "probe-matched"]


def resume_and_repeat(cli, stored):
    """Finish the stored unfinished run in "r", and run the finished one's settings in "again"."""
    shutil.copytree(stored / "unfinished-run", "r")
    cli.ok("evaluate", "--resume", "--out", "r")
    cli.ok("evaluate", "--config", stored / "run" / "settings.yaml", "--out", "again")


def test_version_2(cli):
    stored = STORED.with_name("format-2")
    resume_and_repeat(cli, stored)
    expected = mmhp.load_run(stored / "run")
    for folder in ("r", "again"):
        found = mmhp.load_run(folder)
        torch.testing.assert_close(
            found.result(pilots=8).sum_rate, expected.result(pilots=8).sum_rate, rtol=1e-4, atol=0
        )
        assert found.infos == expected.infos
    assert mmhp.load_result(stored / "result.mat").summary()[0].sum_rate == pytest.approx(expected.summary[0].sum_rate)


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
@pytest.mark.parametrize(
    ("version", "measured", "added_since", "point"),
    [(3, ["select_ms"], ["sgcs"], {"age_ms": 5}), (4, ["nmse_db", "sgcs"], [], {"drift_deg": 10})],
)
def test_later_versions(cli, version, measured, added_since, point):
    stored = STORED.with_name(f"format-{version}")
    resume_and_repeat(cli, stored)
    expected = mmhp.load_run(stored / "run")
    for found in map(mmhp.load_run, ("r", "again")):
        assert_same_rows(found.summary, expected.summary, added_since)
        assert (found.infos, found.descriptions) == (expected.infos, expected.descriptions)
    assert all(getattr(row, key) for row in expected.summary for key in measured)
    assert_same_rows(mmhp.load_result(stored / "result.mat").summary(), expected.result(**point).summary())

    shutil.copytree(stored / "training", "t")
    cli.ok("train", "--resume", "--out", "t")
    before, after = (checkpoint.read(folder / "best.safetensors")[1] for folder in (stored / "training", Path("t")))
    # Version 4's network stands behind an estimator, and was still told of the noise which that had removed.
    row = "network" if version == 3 else "hungarian"
    assert after.results["test"][row]["sum_rate"] == pytest.approx(before.results["test"][row]["sum_rate"], rel=1e-3)
    torch.testing.assert_close(
        *(checkpoint.read(one / "best.safetensors")[0] for one in (stored / "training", Path("t")))
    )


def test_version_5(cli):
    stored = STORED.with_name("format-5")
    resume_and_repeat(cli, stored)
    expected = mmhp.load_run(stored / "run")
    for found in map(mmhp.load_run, ("r", "again")):
        torch.testing.assert_close(found.result(streams=2).user_rate, expected.result(streams=2).user_rate)
        assert (found.infos, found.descriptions) == (expected.infos, expected.descriptions)
    assert_same_rows(mmhp.load_result(stored / "result.mat").summary(), expected.result(streams=2).summary())
    shutil.copytree(stored / "training", "t")
    cli.ok("train", "--resume", "--out", "t")
    before, after = (checkpoint.read(folder / "best.safetensors")[1] for folder in (stored / "training", Path("t")))
    assert after.results["test"]["network"]["sum_rate"] == pytest.approx(before.results["test"]["network"]["sum_rate"])


def test_version_2_of_a_checkpoint(cli):
    stored = STORED.with_name("format-4-steps")
    card = checkpoint.read(stored / "training" / "best.safetensors")[1]
    assert (card.format_version, card.trained) == (2, ["estimator"])
    h = mmhp.GeometricChannel(antennas=16, users=3, subcarriers=2).draw(16)
    [row] = mmhp.evaluate(h, "phased-zf", noisy_sweep=True, estimator=stored / "training").summary()
    assert row.nmse_db == pytest.approx(card.results["test"]["network"]["nmse_db"], rel=1e-3)
    shutil.copytree(stored / "unfinished-training", "t")
    cli.ok("train", "--resume", "--out", "t")
    resumed, whole = (checkpoint.read(folder / "best.safetensors")[0] for folder in (Path("t"), stored / "training"))
    torch.testing.assert_close(resumed, whole, rtol=0, atol=1e-3)


def test_version_3_keeps_its_delays_on_a_channel_without_squint(cli):
    stored = STORED.with_name("format-3-no-squint")
    resume_and_repeat(cli, stored)
    cli.ok("evaluate", "--out", "r", "--add", "now=delay-phase")
    expected = mmhp.load_run(stored / "run").result().sum_rate["delay-phase"]
    for folder in ("r", "again"):
        torch.testing.assert_close(mmhp.load_run(folder).result().sum_rate["delay-phase"], expected, rtol=1e-4, atol=0)
    rates = mmhp.load_run("r").result().sum_rate
    torch.testing.assert_close(rates["now"], rates["hungarian"], rtol=1e-3, atol=0)
    assert not torch.allclose(rates["now"], expected, rtol=0.01)
