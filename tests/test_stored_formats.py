"""What format version 1 wrote must open in every later release. Never regenerate these files."""

import shutil
from pathlib import Path

import pytest
import torch
from conftest import ROOT, summary

import mmhp
from mmhp.learning import checkpoint

STORED = ROOT / "tests" / "data" / "format-1"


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
    Path("r/run.json").write_text('{"format_version": 3}')
    with pytest.raises(mmhp.InputError, match="upgrade"):
        mmhp.load_run("r")
