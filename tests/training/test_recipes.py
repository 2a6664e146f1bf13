"""What a recipe can ask for: evaluation's conditions, mixes, pools, seeds and measures."""

import csv
import json
import shlex
import shutil
import statistics
from collections import Counter
from pathlib import Path

import pytest
import torch
from support.common import ROOT, small_channels, summary
from support.recipes import OWN, TINY, card, last_weights, recipe
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mmhp
from mmhp.conditions.settings import Scenario
from mmhp.learning import checkpoint
from mmhp.training.recipe import Recipe

SWEEP = {"network": "sweep", "options": {"width": 4, "depth": 1, "steer": True, "wary": True}, "steps": 4}
SMALL = {"antennas": 16, "users": 3, "subcarriers": 2, "batch_size": 2}


def follow_hint(cli, out):
    words = shlex.split(next(line for line in out.splitlines() if "mmhp evaluate" in line))[1:]
    cli.ok(*words, "--draws", 64, "--out", "r")
    return summary("r")


def scalars(folder, tag):
    return [event.value for event in EventAccumulator(f"{folder}/tensorboard/network").Reload().Scalars(tag)]


def test_every_condition_of_an_evaluation_is_a_flag_of_training():
    """Training takes all three splits of a file, one slot, and only the measures that have a gradient."""
    left_out = {"split", "slots", "scheduler", "slot_ms", "throughput", "ber"}
    assert Scenario.flags().keys() - Recipe.flags().keys() == left_out


@pytest.mark.parametrize(
    "flags",
    [
        "--antennas 8,16 --subcarriers 2 --paths 2,3 --noisy-sweep --pilots 4,8",
        "--speed-kmh 30 --age-ms 5,0 --feedback rsrp --feedback-beams 3,2 --user-antennas 2",
        "--phase-bits 2 --quantize-codewords --array 4x4",
        "--preset umi --tx-power-dbm 20,30 --noise-figure-db 7",
    ],
)
def test_the_hint_repeats_the_test_under_any_conditions(cli, flags):
    rows = follow_hint(cli, cli.ok("train", recipe(**SWEEP), *flags.split(), "--seed", 5, "--out", "t").out)
    tested = card("t").results["test"]
    found = [float(row["sum_rate"]) for row in rows]
    assert found == pytest.approx([tested[name]["sum_rate"] for name in ("hungarian", "network")], rel=1e-4)


def test_a_list_of_conditions_is_spread_over_the_batches():
    data = mmhp.ChannelData(**SMALL, speed_kmh=3, age_ms=[0, 10, 10], pilots="2,4")
    samples = [data.training[step] for step in range(150)]
    assert 80 < sum("observed" in sample.snapshots for sample in samples) < 120
    assert {data.batch(sample).setup.pilots for sample in samples} == {2, 4}
    assert "observed" not in data.validation[0].snapshots


def test_a_mix_is_drawn_by_its_shares_and_validated_in_every_part():
    mix = [{"share": 3}, {"preset": "rayleigh", "users": 2, "snr_db": -5, "feedback": "rsrp"}]
    data = mmhp.ChannelData(**SMALL, mix=mix, validation_draws=70)
    samples = [data.training[step] for step in range(200)]
    kinds = Counter((s.channel.shape[2], s.snr_db, data.batch(s).setup.feedback is None) for s in samples)
    assert kinds.keys() == {(3, 14, True), (2, -5, False)} and 35 < kinds[2, -5, False] < 65
    shapes = [data.validation[at].channel.shape[::2] for at in range(len(data.validation))]
    assert shapes == [(64, 3), (6, 3), (64, 2), (6, 2)]


def test_no_part_of_a_mix_dominates_the_validation(cli):
    idle = TINY | SWEEP | {"steps": 1, "learning_rate": 1e-12}
    parts = [{"validation_snr_db": snr} for snr in (-5, 30)]
    gains = [
        mmhp.train(idle | changes, f"t{at}").card.results["validation"]["network"]["gain_pct"]
        for at, changes in enumerate([{"mix": parts}, *parts])
    ]
    assert abs(gains[1] - gains[2]) > 0.5 and gains[0] == pytest.approx(statistics.mean(gains[1:]), abs=1e-3)


def test_flags_win_over_a_mix():
    mixed = {"network": "sweep", "mix": ["umi", {"preset": "paper", "users": 4}]}
    assert [part.users for part in Recipe.load(mixed, {"users": 8}).parts()] == [[8], [8]]
    assert [part.preset for part in Recipe.load(mixed, {"preset": "inh"}).parts()] == [["inh"]]


def test_a_pool_holds_the_training_streams_users_and_gives_none_twice():
    data = mmhp.ChannelData(**SMALL, preset="cdl-d", pool=4, speed_kmh=3, age_ms=5)
    model = mmhp.StandardChannel("cdl-d", 16, 16, 2, speed_kmh=3)
    now, before = (model.draw(4, stream="training", age_ms=age)[:, 0, :, 0].flatten().tolist() for age in (0, 5))
    pairs = set(zip(now, before, strict=True))
    seen = set()
    for sample in (data.training[step] for step in range(40)):
        for draw in zip(*(part[:, 0, :, 0].tolist() for part in sample.snapshots.values()), strict=True):
            users = set(zip(*draw, strict=True))
            assert len(users) == 3 and users <= pairs
            seen |= users
    assert len(seen) > 50 and not set(data.validation[0].channel[:, 0, :, 0].flatten().tolist()) & set(now)


def test_several_seeds_are_tested_on_the_same_draws(cli_with_figures):
    cli = cli_with_figures
    out = cli.ok("train", recipe(), "--seed", "1,2", "--out", "t").out
    tests = [card(f"t/seed-{seed}").results["test"] for seed in (1, 2)]
    gains = [test["network"]["gain_pct"] for test in tests]
    assert tests[0]["hungarian"] == tests[1]["hungarian"] and gains[0] != gains[1]
    assert f"{statistics.mean(gains):+.2f}%" in out and f"{statistics.stdev(gains):.2f}" in out
    assert "already holds" in cli.refused("train", "tiny.yaml", "--seed", "1,2", "--out", "t")

    whole = last_weights("t/seed-2")
    shutil.rmtree("t/seed-2")
    cli.ok("train", "--resume", "--out", "t")
    torch.testing.assert_close(last_weights("t/seed-2"), whole, rtol=0, atol=0)

    cli.ok("report", "t", "--size", "one-column", "--out", "curves")
    with Path("curves/learning_curve.csv").open() as file:
        drawn = [float(row["gain_pct"]) for row in csv.DictReader(file) if row["training"] == "seed-1"]
    assert drawn == scalars("t/seed-1", "validation/gain_pct") and Path("curves/learning_curve_one_column.pdf").exists()
    assert "learning curve" in cli.refused("report", "t", "--y", "gain")


def test_an_older_recipe_keeps_the_test_of_its_own_seed():
    older = {"format_version": 2, "network": "sweep", "seed": 3}
    assert Recipe.load(older, {}).test_seed == 3 and Recipe.load("quick", {"seed": 3}).test_seed == 0


@pytest.mark.parametrize(("measure", "best"), [("min_rate", max), ("beam_loss_db", min)])
def test_a_network_names_the_measure_that_picks_it(cli, measure, best):
    Path("own.py").write_text(f"{OWN}\nclass Picked(Phases):\n    picked_by = {measure!r}\n")
    settings = {"network": "own.py:Picked", "options": {}, "steps": 12, "validate_every": 2, "learning_rate": 0.3}
    out = cli.ok("train", recipe(**settings), "--out", "t").out
    curve = scalars("t", f"validation/{measure}")
    assert card("t").step == 2 * (curve.index(best(curve)) + 1)
    assert float(follow_hint(cli, out)[1][measure]) == pytest.approx(
        card("t").results["test"]["network"][measure], 1e-4
    )


def test_tensorboard_starts_with_the_gain_and_its_loss_does_not_follow_the_snr(cli):
    cli.ok("train", recipe(**SWEEP | {"snr_db": [-10, 30], "steps": 8, "learning_rate": 1e-9, "loss": "rate"}))
    tags = sorted(EventAccumulator("runs/tiny/tensorboard/network").Reload().Tags()["scalars"])
    assert tags[0].startswith("gain") and scalars("runs/tiny", tags[0]) == scalars("runs/tiny", "validation/gain_pct")
    losses = scalars("runs/tiny", "training/rate_loss")
    assert len(losses) == 8 and max(losses) - min(losses) < 1e-3


class Mine(mmhp.Network):
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.tensor(1.0))

    def forward(self, seen):
        return self.weight * seen.scores.float()


class Transposed(Mine):
    hardware = "off-codebook"

    def forward(self, seen):
        return super().forward(seen)


def test_the_result_of_training_ones_own_class_is_a_scheme(cli):
    done = mmhp.train(TINY | {"options": {}}, "t", network=Mine)
    assert mmhp.evaluate(small_channels(), ["hungarian", done]).gain("t")[0].value == pytest.approx(0, abs=1e-4)
    run = mmhp.sweep(schemes=["hungarian", done], **SMALL, draws=4, snr_db=14, out="r")
    assert run.summary[1].gain_pct == pytest.approx(0, abs=1e-4)


def test_a_wrong_shape_names_the_network(cli):
    with pytest.raises(mmhp.InputError, match="'Transposed'"):
        mmhp.train(TINY | {"options": {}}, "t", network=Transposed)


@pytest.mark.parametrize(
    ("keys", "stem"),
    [
        ({"from": "learned-probe-steering"}, "learned-probe-steering-32"),
        ({"from": "learned-probe-steering", "probes": 16}, "learned-probe-steering-16"),
        ({"from": "learned-steering(weights=broad)", "preset": "paper"}, "learned-steering-broad"),
    ],
)
def test_a_recipe_needs_no_more_than_its_first_weights(cli, keys, stem):
    brief = {"steps": 1, "learning_rate": 1e-12, "batch_size": 2, "validation_draws": 2, "test_draws": 2}
    Path("tune.yaml").write_text(json.dumps(keys | brief))
    shipped = checkpoint.read(ROOT / "checkpoints" / f"{stem}.safetensors")[0]
    torch.testing.assert_close(mmhp.train("tune.yaml", "t").network.state_dict(), shipped)


def test_inspect_finds_a_shipped_network_by_name(cli):
    assert json.loads(cli.ok("inspect", "learned-steering").out)["options"]["steer"] is True
    assert json.loads(cli.ok("inspect", "learned-probe-steering(weights=broad)").out)["options"]["wary"] is True


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mix": [{"steps": 3}]}, "Part 1 of the mix sets steps"),
        ({"mix": ["paper", {"prest": "umi"}]}, "Did you mean 'preset'"),
        ({"mix": ["paper", {"age_ms": 3}]}, "Part 2 of the mix"),
        ({"mix": [3]}, "mix"),
        ({"seed": [1, 1]}, "twice"),
        ({"seed": [1, 2], "options": {"widht": 3}}, "Did you mean 'width'"),
        ({**SWEEP, "probes": 8}, "no option probes"),
        ({"rf_chains": 2}, "cannot choose 2 of 3 users"),
        ({"preset": "umi", "snr_db": 3, "tx_power_dbm": 20, "noise_figure_db": 7}, "both set the SNR"),
    ],
)
def test_bad_recipes(cli, changes, words):
    assert words in cli.refused("train", recipe(**changes))
    assert not Path("runs").exists()
