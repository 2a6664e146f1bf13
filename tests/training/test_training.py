"""Training data, the training loop, and what it writes."""

import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.loggers import CSVLogger
from support import files
from support.common import LOOPBACK, ROOT, finish, small_channels, start, summary
from support.recipes import OWN, TINY, card, last_weights, recipe
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mmhp
from mmhp.channels.source import ChannelFile
from mmhp.learning import checkpoint
from mmhp.training.data import ChannelData
from mmhp.training.module import Selector
from mmhp.training.recipe import FINE_TUNING, Recipe

SIZES = ["--antennas", 16, "--users", 3, "--subcarriers", 4, "--snr-db", 14, "--draws", 64]


def first_values(seed=0, workers=0, step=0, rank=0):
    data = ChannelData(Recipe.make(TINY | {"seed": seed, "workers": workers}))
    data.trainer = SimpleNamespace(global_step=step, world_size=2, global_rank=rank)
    return torch.cat([sample.channel[:, 0, 0, 0].abs() for sample in data.train_dataloader()])


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_draws_differ_across_epochs_ranks_workers_and_streams_and_repeat_for_a_seed():
    data = ChannelData(Recipe.make(TINY))
    values = [first_values(step=step, rank=rank) for step in (0, 4) for rank in (0, 1)]
    values += [
        first_values(seed=1),
        *(samples[0].channel[:, 0, 0, 0].abs() for samples in (data.validation, data.test)),
    ]
    assert len(torch.cat(values).unique()) == 5 * 32 + 2 * 64
    assert torch.equal(first_values(workers=2), values[0])


@pytest.mark.parametrize("loss", ["supervised", "rate"])
def test_training_learns_and_logs(cli, loss):
    out = cli.ok("train", recipe(steps=200, validate_every=70, loss=loss, batch_size=32), "--out", "t").out
    events = {
        name: EventAccumulator(f"t/tensorboard/{name}").Reload() for name in ("network", "hungarian", "probe-matched")
    }
    curve, level = (events[name].Scalars("validation/sum_rate") for name in ("network", "hungarian"))
    best = max(curve, key=lambda event: event.value)
    assert [event.step for event in curve] == [event.step for event in level] and curve[-1].step == 200
    assert best.value > 0.75 * level[0].value  # chance gives less than half
    assert card("t").step == best.step
    tags = events["network"].Tags()
    assert (
        tags["images"] and tags["histograms"] and "_hparams_/session_start_info" in events["network"].summary_metadata
    )

    cli.ok("evaluate", *SIZES, "--schemes", "hungarian,t/best.safetensors", "--out", "r")
    tested = card("t").results["test"]["network"]["sum_rate"]
    assert float(summary("r")[1]["sum_rate"]) == pytest.approx(tested) and f"{tested:.2f}" in out


def test_resume_gives_the_weights_of_an_unbroken_run(cli, monkeypatch):
    cli.ok("train", recipe(rate_steps=3), "--out", "whole")
    step = Selector.training_step

    def dying(self, sample):
        if self.global_step == 6:
            raise OSError("the power failed")
        return step(self, sample)

    with monkeypatch.context() as patch:
        patch.setattr(Selector, "training_step", dying)
        assert cli.run("train", "tiny.yaml", "--out", "t").status != 0
    assert "already holds" in cli.refused("train", "tiny.yaml", "--out", "t")
    assert "steps was 10 and is now 11" in cli.refused("train", "tiny.yaml", "--out", "t", "--resume", "--steps", 11)
    for _ in range(2):
        cli.ok("train", "tiny.yaml", "--out", "t", "--resume")
        torch.testing.assert_close(last_weights("t"), last_weights("whole"), rtol=0, atol=0)
        assert card("t").results == card("whole").results


def test_two_ddp_processes_equal_one_with_twice_the_batch(cli):
    """Ranks that were left in the shell do no harm."""
    finish(
        start(
            "-m",
            "mmhp",
            "train",
            recipe(),
            "--processes",
            2,
            "--out",
            "two",
            GLOO_SOCKET_IFNAME=LOOPBACK,
            RANK="3",
            LOCAL_RANK="1",
        )
    )
    cli.ok("train", recipe(batch_size=16), "--out", "one")
    torch.testing.assert_close(last_weights("two"), last_weights("one"), rtol=0, atol=2e-4)


@pytest.mark.parametrize("loss", ["supervised", "rate"])
def test_own_network_and_several_checkpoints(cli, loss):
    shutil.copy(ROOT / "examples" / "my_network.py", ".")
    cli.ok("train", recipe(network="my_network:MyNetwork", options={"width": 4}, loss=loss), "--out", "mine")
    cli.ok("train", recipe(network="swap", options={}, loss=loss), "--out", "swap")
    assert "may not import" in cli.refused("evaluate", *SIZES, "--schemes", "mine/best.safetensors")
    cli.ok("evaluate", *SIZES, "--schemes", "mine/best.safetensors(network=my_network:MyNetwork),swap", "--out", "r")
    assert [row["scheme"] for row in summary("r")] == ["mine", "swap"]


def test_a_file_is_split_by_position(cli):
    np.save("pool.npy", files.random_array(60, 4, 16))
    source = ["--channels", "pool.npy", "--axes", "user,subcarrier,antenna"]
    data = ChannelData(Recipe.make(TINY | {"channels": "pool.npy", "axes": source[3], "batch_size": 400}))
    seen = [
        set(samples[0].channel[:, 0, :, 0].flatten().tolist())
        for samples in (data.training, data.validation, data.test)
    ]
    assert [len(some) for some in seen] == [42, 9, 9] and len(set.union(*seen)) == 60

    cli.ok("train", recipe(), *source, "--out", "t")
    run = ["evaluate", *source, "--schemes", "t", "--users", 3, "--snr-db", 14, "--draws", 64]
    assert "--split test" in cli.refused(*run)
    cli.ok(*run, "--split", "test", "--out", "r")
    assert float(summary("r")[0]["sum_rate"]) == pytest.approx(card("t").results["test"]["network"]["sum_rate"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network": "prob"}, "Did you mean 'probe'"),
        ({"options": {"widht": 3}}, "Did you mean 'width'"),
        ({"steps": 10**9}, "steps = 1,000,000,000"),
        ({"from": "learned"}, "do not fit"),
        ({"antennas": [16, 32]}, "one array"),
        ({"users": [3, 20]}, "only 16"),
        ({"network": "swap", "options": {}, "oversampling": 2}, "plain DFT codebook"),
    ],
)
def test_bad_recipes(cli, changes, words):
    assert words in cli.refused("train", recipe(**changes))
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("name", "band"), [("Phases", {}), ("Delayed", {"carrier_hz": "28GHz", "bandwidth_hz": "2GHz"})]
)
def test_a_network_of_phases_trains_on_the_true_rate_and_its_hint_repeats_its_test(cli, name, band):
    Path("own.py").write_text(OWN)
    out = cli.ok(
        "train", recipe(network=f"own.py:{name}", options={}, steps=30, validate_every=15, learning_rate=0.08, **band)
    ).out
    assert last_weights("runs/tiny")["network.weight"] > 0.7
    cli.ok(
        *shlex.split(next(line for line in out.splitlines() if "mmhp evaluate" in line))[1:],
        "--draws",
        64,
        "--out",
        "r",
    )
    row = summary("r")[1]
    assert float(row["sum_rate"]) == pytest.approx(card("runs/tiny").results["test"]["network"]["sum_rate"], rel=1e-4)
    assert row["hardware"] == ("delays" if band else "off-codebook")
    assert "training/learning_rate" in EventAccumulator("runs/tiny/tensorboard/network").Reload().Tags()["scalars"]


def test_phases_are_not_taken_for_scores(cli):
    Path("own.py").write_text(OWN)
    assert 'set hardware = "off-codebook"' in cli.refused("train", recipe(network="own.py:Undeclared", options={}))
    cli.ok("train", recipe(network="own.py:Phases", options={}))  # the failure left nothing in the way


def test_resume_with_dropout_from_another_folder_and_with_no_recipe(cli, monkeypatch):
    class Stop(lightning.Callback):
        def on_train_batch_end(self, trainer, *_):
            if trainer.global_step == 6:
                raise OSError("the power failed")

    Path("dropped.py").write_text(OWN)
    settings = TINY | {"network": "dropped:Phases", "options": {}}
    state = torch.get_rng_state()
    whole = mmhp.train(settings, "whole", logger=CSVLogger("logs"))
    assert (
        torch.equal(state, torch.get_rng_state())
        and "validation/sum_rate" in next(Path("logs").rglob("*.csv")).read_text()
    )
    assert whole.network.weight == checkpoint.read(Path(whole))[0]["weight"]
    with pytest.raises(OSError, match="power"):
        mmhp.train(settings, "t", callbacks=[Stop()])
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    monkeypatch.setattr(sys, "path", [path for path in sys.path if Path(path) != Path.cwd().parent])
    cli.ok("train", "--resume", "--out", "../t")
    torch.testing.assert_close(last_weights("../t"), last_weights("../whole"), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("network", "options"), [("sweep", {}), ("sweep", {"steer": True}), ("probe-steering", TINY["options"])]
)
def test_the_new_networks_train_on_planar_arrays(cli, network, options):
    changes = {"network": network, "options": options, "array": "4x4", "noisy_sweep": [True, False], "rate_steps": 3}
    done = mmhp.train(TINY | changes, "t")
    before = mmhp.train(TINY | changes | {"steps": 1, "learning_rate": 1e-12}, "u").network.state_dict()
    assert not any(torch.equal(last_weights("t")[f"network.{name}"], value) for name, value in before.items())
    with pytest.raises(mmhp.InputError, match="array"):
        mmhp.evaluate(small_channels(), done)


def test_fine_tuning_on_the_example_file_at_the_first_try(cli, monkeypatch):
    scans = []
    scan = ChannelFile._scan
    monkeypatch.setattr(ChannelFile, "_scan", lambda file: scans.append(1) or scan(file))
    source = ["--channels", ROOT / "examples" / "munich_28ghz_subset.npy", "--layout", "sionna-rt"]
    monkeypatch.setitem(FINE_TUNING, "test_draws", 64)
    monkeypatch.setitem(FINE_TUNING, "validation_draws", 64)
    out = cli.ok("train", "--from", "learned-probe-steering-16", *source, "--steps", 2, "--out", "t").out
    assert scans == [1] and card("t").results["test"]["network"]["gain_pct"] > -15
    cli.ok(*shlex.split(next(line for line in out.splitlines() if "mmhp evaluate" in line))[1:], "--draws", 4)


def test_a_plain_loop_and_ones_own_trainer(cli):
    Path("own.py").write_text(OWN)
    network = checkpoint.network_class("own.py:Phases")()
    h = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=3).draw(6, stream="training")
    network.rate_loss(mmhp.observe(h, network), mmhp.observe(h, "channel")).backward()
    assert network.weight.grad < 0
    data = mmhp.ChannelData(
        antennas=16, users=3, subcarriers=2, validate_every=5, validation_draws=200, learning_rate=0.05
    )
    trainer = lightning.Trainer(max_steps=10, enable_progress_bar=False, logger=False, enable_checkpointing=False)
    trainer.fit(mmhp.Selector(network, data), data)
    assert network.weight > 0.6 and trainer.callback_metrics["validation/sum_rate"] > 0
