"""A position's split depends on its place in the file alone. What was stored under the older rule keeps that."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.common import ROOT, summary

import mmhp
from mmhp.learning import checkpoint
from mmhp.training.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
STORED = ROOT / "tests" / "data" / "format-3-split"
POOL = ["--channels", "pool.npy", "--axes", "user,antenna", "--users", 3]
TEST = [*POOL, "--split", "test", "--snr-db", 14, "--draws", 32]
TINY = ["--steps", 1]


def places(pool, split, **options):
    file = mmhp.load_channels(pool, axes="user,time-step,antenna", normalize="none", split=split, **options)
    return set(file.draw(1, users=file.users)[0, 0, :, 0].real.int().tolist())


@pytest.mark.parametrize("split", ["training", "validation", "test"])
def test_zero_rows_move_no_other_position(split):
    pool = np.arange(1, 401)[:, None, None] * np.exp(1j * np.arange(4)) * np.ones((2, 1))
    pool[[7, 200, 333], 1] = 0
    whole = places(pool, split, time_step=0)
    assert places(pool, split, time_step=1) == whole - {8, 201, 334}
    assert places(pool, split, time_step=0, split_rule="nonzero-rows") == whole
    assert places(pool, split, time_step=1, split_rule="nonzero-rows") - whole


@pytest.fixture
def stored(cli):
    """A run and a training of version 0.3, on a pool with two zero rows."""
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    return checkpoint.read(Path("training/best.safetensors"))[1]


def test_stored_settings_keep_their_rule(cli, stored):
    cli.ok("evaluate", "--config", "run/settings.yaml", "--schemes", "hungarian", "--out", "again")
    cli.ok("evaluate", *TEST, "--schemes", "hungarian", "--out", "new")
    cli.ok("evaluate", "--out", "run", "--add", "two-stage")
    cli.ok("evaluate", "--config", "run/settings.yaml", "--out", "added")
    old, again, added, new = (float(summary(name)[0]["sum_rate"]) for name in (STORED / "run", "again", "added", "new"))
    assert again == pytest.approx(old, rel=1e-5) and added == again and new != pytest.approx(old, rel=1e-3)
    assert "Not paired" in cli.ok("report", "run", "new", "--size", "one-column", "--y", "sum_rate").err


def test_a_stored_checkpoint_is_tested_under_its_own_rule(cli, stored):
    cli.ok("evaluate", *TEST, "--schemes", "training", "--out", "r")
    assert float(summary("r")[0]["sum_rate"]) == pytest.approx(stored.results["test"]["network"]["sum_rate"], rel=1e-4)
    refusal = cli.refused("evaluate", *TEST, "--schemes", "training", "--split-rule", "by-place")
    assert "under --split-rule nonzero-rows" in refusal


def test_a_training_goes_on_under_the_rule_of_its_weights(cli, stored):
    def rules(folder):
        return list(checkpoint.read(Path(folder, "best.safetensors"))[1].training_range.split_rules.values())

    cli.ok("train", "--resume", "--out", "training")
    resumed = checkpoint.read(Path("training/best.safetensors"))[1].results["test"]["network"]
    assert resumed["sum_rate"] == pytest.approx(stored.results["test"]["network"]["sum_rate"], rel=1e-4)
    cli.ok("train", "--from", "training", *POOL, *TINY, "--out", "tuned")
    for version, out in ((3, "old"), (4, "fresh")):
        Path("r.yaml").write_text(f"{{format_version: {version}, network: probe, options: {{probes: 4}}}}")
        cli.ok("train", "r.yaml", *POOL, *TINY, "--out", out)
    assert (rules("tuned"), rules("old"), rules("fresh")) == (["nonzero-rows"], ["nonzero-rows"], ["by-place"])
    for recipe, changes in (("quick", {}), ({}, {"start_from": "learned-steering"})):
        assert Recipe.load(recipe, {"channels": "pool.npy", **changes}).split_rule is None
    assert "--split-rule" in cli.refused("evaluate", *TEST, "--schemes", "tuned,fresh")
    assert "give that one" in cli.refused("train", "--from", "training", "--split-rule", "by-place", "--out", "x")
