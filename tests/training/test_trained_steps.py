"""Training an estimator or a report, and using its checkpoint."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from support.common import LOOPBACK, ROOT, finish, small_channels, start, summary
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.learning import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
OWN = """
import torch, mmhp
from torch import nn

class Shrink(mmhp.Estimator):
    def __init__(self):
        super().__init__()
        self.layer, self.dropout = nn.Linear(1, 1), nn.Dropout(0.1)
    def forward(self, heard):
        bins = torch.fft.fft(heard.least_squares[:, 0], norm="ortho")
        level = (bins.abs().square().mean(1, keepdim=True) / (heard.noise_variance + 1e-3) + 1e-3).log()
        return torch.fft.ifft(bins * self.layer(self.dropout(level[..., None].float()))[..., 0].sigmoid(), norm="ortho")

class Soundings(mmhp.Estimator):
    def __init__(self, antennas=16):
        super().__init__()
        self.phases = nn.Parameter(6.28 * torch.rand(antennas, 6))
    def sounding_beams(self, setup):
        return torch.exp(1j * self.phases) / len(self.phases) ** 0.5
    def forward(self, heard):
        return heard.values[:, 0] @ heard.beams.mH

class Coder(mmhp.Feedback, nn.Module):
    has_phases = True
    def __init__(self, codewords=16):
        super().__init__()
        self.encoder, self.decoder = nn.Linear(2 * codewords, 12), nn.Linear(12, 2 * codewords)
    def widths(self, setup):
        return [3] * 12
    def encode(self, readings, setup):
        return mmhp.quantize(self.encoder(torch.view_as_real(readings[:, 0]).flatten(1)).sigmoid(), 3)
    def decode(self, numbers, setup):
        self.got = numbers.detach()
        return torch.complex(*self.decoder(numbers / 7 - 0.5).chunk(2, 1))

class Powers(Coder):
    has_phases = False
    def decode(self, numbers, setup):
        return super().decode(numbers, setup).abs().square()

class Rounded(Coder):
    def encode(self, readings, setup):
        return super().encode(readings, setup).long()
    def decode(self, numbers, setup):
        return super().decode(numbers, setup).detach()

class Unrounded(Coder):
    def encode(self, readings, setup):
        return super().encode(readings, setup) * 0.9

class Plain(mmhp.Feedback):
    pass

class SoundingsAndScheme(mmhp.Network):
    def __init__(self):
        super().__init__()
        self.channel_estimator, self.layer = Soundings(), nn.Linear(16, 16)
    def forward(self, seen):
        return seen.scores + 0.1 * self.layer(seen.scores)

class EstimatorAndReport(Shrink):
    def __init__(self):
        super().__init__()
        self.feedback_report = Coder()
"""
SIZES = {"antennas": 16, "users": 3, "subcarriers": 4}
TINY = SIZES | {"steps": 8, "batch_size": 8, "validate_every": 4, "validation_draws": 16, "test_draws": 32}
FLAGS = ["--antennas", 16, "--users", 3, "--subcarriers", 4, "--snr-db", 14, "--draws", 32]
NOISY = {"noisy_sweep": True}


def recipe(name, loss, **changes):
    Path("own.py").write_text(OWN)
    Path("tiny.yaml").write_text(json.dumps(TINY | {"network": f"own.py:{name}", "loss": loss} | changes))
    return "tiny.yaml"


def built(name):
    found = {}
    exec(OWN, found)
    return found[name]()


def results(folder):
    return checkpoint.read(Path(folder, "best.safetensors"))[1].results["test"]


def last_weights(folder):
    return torch.load(Path(folder, "last.ckpt"), weights_only=True)["state_dict"]


@pytest.mark.parametrize(
    ("name", "loss", "more"),
    [
        *(("Shrink", loss, NOISY) for loss in ("nmse", "sgcs", "rate")),
        ("Shrink", "nmse", NOISY | {"feedback": "sparse(bits=30)"}),
        ("Shrink", "rate", NOISY | {"scheme": "learned-refined"}),
        ("Shrink", "rate", NOISY | {"scheme": "interpolated"}),
        ("Soundings", "rate", {}),
        ("Coder", "sgcs", NOISY | {"estimator": "wiener"}),
        ("Coder", "rate", {}),
        ("Powers", "rate", {}),
        ("SoundingsAndScheme", "rate", {}),
        ("SoundingsAndScheme", "supervised", {}),
        ("EstimatorAndReport", "sgcs", NOISY),
        ("EstimatorAndReport", "rate", NOISY),
    ],
)
def test_a_gradient_reaches_every_weight_of_every_step(name, loss, more):
    network = built(name)
    data = mmhp.ChannelData(**TINY, loss=loss, **more)
    module = mmhp.Selector(network, data)
    module.check_gradients()
    module._loss(data.training[0], loss).backward()
    assert all(weight.grad.isfinite().all() and weight.grad.abs().max() > 0 for weight in network.parameters())


@pytest.mark.parametrize("loss", ["nmse", "sgcs", "rate"])
def test_a_loss_is_the_measure_that_an_evaluation_gives(loss):
    network = built("Shrink").eval()
    data = mmhp.ChannelData(**TINY, **NOISY, loss=loss, scheme="phased-zf(precoder=mmse)")
    sample = data.test[0]
    found = mmhp.Selector(network, data)._loss(sample, loss).item()
    [row] = mmhp.evaluate(sample.channel, "phased-zf(precoder=mmse)", estimator=network, **NOISY).summary()
    assert found == pytest.approx({"nmse": row.nmse_db, "sgcs": -row.sgcs, "rate": -row.sum_rate}[loss], rel=2e-3)


@pytest.mark.parametrize("design", [name for name, kind in BUILT_IN.items() if name != "exhaustive"])
def test_every_design_passes_the_rate_s_gradient_or_is_refused(design):
    data = mmhp.ChannelData(**TINY, **NOISY, loss="rate", scheme=design)
    try:
        mmhp.Selector(built("Shrink"), data).check_gradients()
    except mmhp.InputError:
        assert design not in ("phased-zf", "learned-refined", "interpolated")
    else:
        assert BUILT_IN[design].hardware != "codebook" or design == "somp"  # its digital part has a gradient


@pytest.mark.parametrize(
    ("name", "loss", "more", "rivals", "column"),
    [
        ("Shrink", "nmse", NOISY, ["wiener"], "nmse_db"),
        ("Soundings", "rate", {}, ["omp(soundings=6)"], "nmse_db"),
        ("Coder", "sgcs", {}, ["sparse(bits=36)"], "sgcs"),
        ("Powers", "rate", {}, ["rsrp(beams=4)"], "sum_rate"),
        ("EstimatorAndReport", "sgcs", NOISY, ["wiener, sparse(bits=36)"], "sgcs"),
        (
            "SoundingsAndScheme",
            "rate",
            {},
            [f"{name}(estimator=omp(soundings=6))" for name in ("two-stage", "swap-search")],
            "nmse_db",
        ),
    ],
)
def test_rivals_know_the_same_and_the_hint_repeats_the_test(cli, name, loss, more, rivals, column):
    out = cli.ok("train", recipe(name, loss, **more), "--out", "t").out
    tested = results("t")
    assert list(tested) == ["network", "hungarian", *rivals]
    assert {path.name for path in Path("t/tensorboard").iterdir()} == set(tested)
    for run in ("network", rivals[0]):
        assert EventAccumulator(f"t/tensorboard/{run}").Reload().Scalars(f"validation/{column}")
    command = shlex.split(re.search(r"mmhp (evaluate .*)", out)[1])
    cli.ok(*command, "--draws", 32, "--out", "r")
    for row, expected in zip(summary("r"), (tested["hungarian"], tested["network"]), strict=True):
        assert float(row["sum_rate"]) == pytest.approx(expected["sum_rate"], rel=1e-4)
    assert float(row[column]) == pytest.approx(expected[column], rel=1e-3)


def test_a_network_on_the_complex_channel_stands_beside_designs_from_phases():
    data = mmhp.ChannelData(**TINY)
    module = mmhp.Selector(checkpoint.NETWORKS["refine"](steps=2), data)
    assert {"phased-zf", "phase-refined"} < set(module.references)


def test_training_lowers_the_nmse(cli):
    for steps in (1, 40):
        given = recipe("Shrink", "nmse", **NOISY, snr_db=0, validation_snr_db=0, steps=steps, learning_rate=0.1)
        cli.ok("train", given, "--out", steps)
    assert results("40")["network"]["nmse_db"] < results("1")["network"]["nmse_db"] - 1


@pytest.mark.parametrize(("name", "loss"), [("Shrink", "nmse"), ("Coder", "sgcs"), ("SoundingsAndScheme", "rate")])
def test_a_resumed_training_equals_an_unbroken_one(cli, monkeypatch, name, loss):
    cli.ok("train", recipe(name, loss, **NOISY), "--out", "whole")

    def dying(self, _):
        if self.global_step == 6:
            raise OSError("the power failed")

    with monkeypatch.context() as patch:
        patch.setattr(mmhp.Selector, "on_before_backward", dying)
        assert cli.run("train", "tiny.yaml", "--out", "t").status != 0
    assert torch.load("t/last.ckpt", weights_only=True)["global_step"] == 4
    cli.ok("train", "--resume", "--out", "t")
    torch.testing.assert_close(last_weights("t"), last_weights("whole"), rtol=0, atol=0)
    assert results("t") == results("whole")


def test_two_ddp_processes_equal_one_with_twice_the_batch(cli):
    given = recipe("Coder", "sgcs")
    finish(start("-m", "mmhp", "train", given, "--processes", 2, "--out", "two", GLOO_SOCKET_IFNAME=LOOPBACK))
    cli.ok("train", recipe("Coder", "sgcs", batch_size=16), "--out", "one")
    torch.testing.assert_close(last_weights("two"), last_weights("one"), rtol=0, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "loss", "more", "words"),
    [
        ("Shrink", "supervised", {}, "set loss to nmse, sgcs or rate"),
        ("SoundingsAndScheme", "nmse", {}, "a scheme makes none"),
        ("Coder", "nmse", {}, "set loss to sgcs"),
        ("Powers", "sgcs", {}, "only powers"),
        ("Shrink", "rate", {"scheme": "phase-refined"}, "through the design 'phase-refined'"),
        ("Shrink", "nmse", {"scheme": "hungarian", "rate_steps": 2}, "through the design 'hungarian'"),
        ("Shrink", "rate", {"feedback": "type2"}, "no built-in report in between"),
        ("Shrink", "nmse", {"scheme": "capacity"}, "not one design"),
        ("Shrink", "nmse", {"estimator": "wiener"}, "leave out the key estimator"),
        ("SoundingsAndScheme", "rate", {"scheme": "hungarian"}, "leave out the key scheme"),
        ("Rounded", "sgcs", {}, "mmhp.quantize"),
        ("Unrounded", "sgcs", {}, "must encode whole numbers"),
        ("Plain", "sgcs", {}, "torch.nn.Module"),
    ],
)
def test_bad_recipes_are_refused_before_any_training(cli, name, loss, more, words):
    assert words in cli.refused("train", recipe(name, loss, **more))
    assert not Path("runs").exists()


def test_a_checkpoint_stands_wherever_its_step_s_name_does(cli, monkeypatch):
    done = mmhp.train(SIZES | TINY | NOISY | {"network": "filter", "options": {"width": 4}, "loss": "nmse"}, "mine")
    expected = pytest.approx(done.card.results["test"]["network"]["nmse_db"], rel=1e-3)
    h = mmhp.GeometricChannel(**SIZES).draw(32)
    for given in (done, done.checkpoint, "mine", done.network):
        assert mmhp.evaluate(h, "phased-zf", estimator=given, **NOISY).summary()[0].nmse_db == expected
    assert mmhp.evaluate(h, done, **NOISY).summary()[0].nmse_db == expected
    run = mmhp.sweep(**SIZES, **NOISY, draws=32, snr_db=14, schemes="hungarian", estimator=done, out="swept")
    assert (run.summary[0].nmse_db, run.summary[0].estimator) == (expected, "mine")

    shutil.copytree("mine", "wiener")  # a built-in name wins over a folder
    run = mmhp.sweep(**SIZES, **NOISY, draws=32, snr_db=14, schemes="hungarian", estimator="wiener", out="named")
    assert run.settings.estimator == "wiener" and run.summary[0].nmse_db != expected

    Path("settings.yaml").write_text("estimator: mine/best.safetensors\nschemes: hungarian\nnoisy_sweep: true\n")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli.ok("evaluate", "--config", "../settings.yaml", *FLAGS, "--out", "r")
    assert float(summary("r")[0]["nmse_db"]) == expected
    assert "outside its training range" in cli.ok("evaluate", "--config", "../settings.yaml", "--draws", 1).err

    mmhp.train(start_from="../mine", out="tuned", steps=2, validate_every=2, validation_draws=8)
    shutil.copy("tuned/best.safetensors", "../mine")
    assert "estimator's checkpoint" in cli.refused("evaluate", "--resume", "--out", "r")


def test_a_checkpoint_of_another_step_is_refused(cli):
    cli.ok("train", recipe("Coder", "sgcs", steps=1), "--out", "t")
    for flag, words in (("--schemes", "a scheme"), ("--estimator", "an estimator")):
        assert f"holds a report, and was given as {words}; give it as --feedback" in cli.refused("evaluate", flag, "t")
    scheme = ROOT / "checkpoints" / "learned.safetensors"
    assert "holds a scheme" in cli.refused("evaluate", "--feedback", scheme)
    assert "network=" in cli.refused("evaluate", "--feedback", "t")
    assert "trained for 16 antennas" in cli.refused("evaluate", "--feedback", "t(network=own.py:Coder)")
    assert "Unknown option" in cli.refused("evaluate", "--feedback", "t(netwrok=own.py:Coder)")


def test_a_step_is_not_evaluated_on_the_positions_that_it_was_trained_on(cli):
    np.save("h.npy", small_channels(200, users=3, subcarriers=4).numpy())
    file = {"channels": "h.npy", "axes": "draw,subcarrier,user,antenna"}
    mmhp.train(TINY | NOISY | file | {"network": "filter", "options": {"width": 4}, "loss": "nmse"}, "t")
    flags = ["evaluate", "--channels", "h.npy", "--axes", file["axes"], "--estimator", "t", "--snr-db", 14]
    assert "The estimator 't' was trained on part of" in cli.refused(*flags)
    cli.ok(*flags, "--split", "test")


def test_the_quantiser_rounds_and_passes_its_gradient():
    values = torch.tensor([-1, 0.05, 0.1, 0.5 + 1e-3, 0.95, 2], requires_grad=True)
    numbers = mmhp.quantize(values, 3)
    numbers.sum().backward()
    assert numbers.tolist() == [0, 0, 1, 4, 7, 7] and values.grad.tolist() == [0, 7, 7, 7, 7, 0]


def test_an_evaluation_passes_whole_numbers_and_no_gradient():
    coder = built("Coder")
    h = small_channels(users=3).to(torch.complex64)
    seen = []
    spy = type("Spy", (mmhp.Scheme,), {"select": lambda _, one: seen.append(one) or one.assign(one.scores)})
    [row] = mmhp.evaluate(h.requires_grad_(), spy(), feedback=coder).summary()
    assert row.feedback_bits == 36 and set(coder.got.flatten().tolist()) <= set(range(8))
    assert not seen[0].learns and not seen[0].powers.requires_grad
    assert mmhp.observe(h.detach(), feedback=coder).powers.requires_grad


@pytest.mark.parametrize(("name", "rival"), [("plain_autoencoder", "sparse(bits=102)"), ("predictor", "ar")])
def test_the_short_examples_train(cli, name, rival):
    assert len((ROOT / "examples" / f"{name.removeprefix('plain_')}.py").read_text().splitlines()) < 40
    small = {"antennas": 64, "users": 2, "subcarriers": 2, "pool": 2, "validation_draws": 2, "test_draws": 2}
    done = mmhp.train(ROOT / "examples" / f"{name}.yaml", "t", steps=2, **small)
    assert rival in done.card.results["test"]


@pytest.mark.parametrize(
    ("name", "measure", "sign"), [("autoencoder", "sgcs", 1), ("autoencoder_sizes", "nmse_db", -1)]
)
def test_the_vector_quantised_examples_learn(cli, name, measure, sign):
    small = {"antennas": 64, "pool": 32, "validation_draws": 1, "test_draws": 8, "batch_size": 2}
    options = {"bits": 52, "whole_band": name == "autoencoder"}
    tests = []
    for steps in (1, 30):
        done = mmhp.train(ROOT / "examples" / f"{name}.yaml", f"t{steps}", steps=steps, options=options, **small)
        tests.append(done.card.results["test"]["network"][measure])
    assert sign * tests[1] > sign * tests[0]
