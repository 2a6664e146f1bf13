"""Trainings under conditions that users meet: noise in some batches, other precisions, and data that is saved again."""

import warnings

import lightning
import numpy as np
import pytest
import torch
from support.common import ROOT
from support.recipes import TINY

import mmhp
from mmhp.base.plugins import find_class
from mmhp.learning.checkpoint import NETWORKS

SMALL = {key: value for key, value in TINY.items() if key not in ("network", "options")} | {"validation_draws": 8}
HISTORY = {"speed_kmh": 3, "history": 6, "period_ms": 5, "age_ms": 5}


class Phases(mmhp.Network):
    observes = "channel"
    hardware = "off-codebook"

    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(32, 16)

    def forward(self, seen):
        return self.layer(torch.view_as_real(seen.channel[:, 0]).flatten(-2)).mT


def example(name):
    return find_class(f"{ROOT}/examples/{name}", torch.nn.Module)


@pytest.mark.parametrize("noisy", [[True, False], [False, True]])
@pytest.mark.parametrize(("network", "loss"), [("filter", "nmse"), ("refine", "rate")])
def test_only_some_batches_may_have_noise(tmp_path, network, loss, noisy):
    trained = mmhp.train(SMALL | {"network": network, "loss": loss, "noisy_sweep": noisy}, tmp_path / "run")
    last = torch.load(tmp_path / "run" / "last.ckpt", weights_only=True)["state_dict"]
    at_first_zero = "network.for_one.last.weight" if network == "filter" else "network.trust.weight"
    assert trained.card.step and last[at_first_zero].abs().sum() > 0


@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed"])
@pytest.mark.parametrize(
    ("make", "recipe"),
    [
        (Phases, {}),
        (NETWORKS["sweep"], {}),
        (NETWORKS["swap"], {}),
        (NETWORKS["refine"], {}),
        (lambda: NETWORKS["probe-steering"](16, 16, 6, 16, 1), {}),
        (NETWORKS["filter"], {"loss": "nmse"}),
        (lambda: example("my_network.py:MyNetwork")(), {}),
        (lambda: example("predictor.py:Predictor")(), {"loss": "nmse", **HISTORY}),
        (lambda: example("autoencoder.py:Autoencoder")(window=9), {"loss": "sgcs"}),
    ],
)
def test_one_s_own_trainer_may_take_another_precision(make, recipe, precision):
    torch.manual_seed(0)
    network = make()
    before = torch.nn.utils.parameters_to_vector(network.parameters()).detach()
    data = mmhp.ChannelData(**SMALL | {"loss": "rate", "noisy_sweep": True, "steps": 4} | recipe)
    module = mmhp.Selector(network, data)
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    lightning.Trainer(max_steps=4, precision=precision, num_sanity_val_steps=0, **quiet).fit(module, data)
    after = torch.nn.utils.parameters_to_vector(network.parameters())
    assert after.dtype == (torch.float64 if precision == "64-true" else torch.float32)
    assert (after != before).any() and 0 < module.results["network"]["sum_rate"] < 50


AXES = "user,subcarrier,antenna"


@pytest.fixture(scope="module")
def trained_on_a_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("file")
    users = mmhp.GeometricChannel(antennas=16, users=1, subcarriers=4).draw(600, 5)[:, :, 0].numpy()
    np.save(folder / "users.npy", users[:400])
    recipe = {key: value for key, value in TINY.items() if key not in ("antennas", "subcarriers")}
    trained = mmhp.train(recipe | {"channels": str(folder / "users.npy"), "axes": AXES}, folder / "run")
    return trained, folder / "users.npy", users


@pytest.mark.parametrize(
    "saved_again",
    [
        lambda users: users,
        lambda users: 1e-5 * users.astype(np.complex128),
        lambda users: users[::-1].conj(),
        lambda users: users[100:140, :2],
    ],
)
def test_the_training_s_users_are_known_in_another_file(cli, trained_on_a_file, saved_again):
    trained, _, users = trained_on_a_file
    np.savez("again.npz", h=saved_again(users[:400]))
    flags = ["--channels", "again.npz", "--axes", AXES, "--users", 3, "--draws", 4, "--schemes", trained.checkpoint]
    assert "has met some of the users in" in cli.refused("evaluate", *flags)


def test_other_users_and_the_test_split_pass(cli, trained_on_a_file):
    trained, _, users = trained_on_a_file
    np.savez("others.npz", h=users[400:])
    np.savez("again.npz", h=users[:400])
    flags = ["evaluate", "--axes", AXES, "--users", 3, "--draws", 4, "--snr-db", 14, "--schemes", trained.checkpoint]
    assert "has met" not in cli.ok(*flags, "--channels", "others.npz", "--out", "a").err
    assert "has met" not in cli.ok(*flags, "--channels", "again.npz", "--split", "test", "--out", "b").err


def test_draws_from_the_training_split_are_known_in_python(trained_on_a_file):
    trained, path, _ = trained_on_a_file
    with pytest.warns(mmhp.MmhpWarning, match="has met some of these channels in its training"):
        mmhp.evaluate(mmhp.load_channels(path, axes=AXES, split="training").draw(4, users=3), trained)
    with warnings.catch_warnings(action="error"):
        mmhp.evaluate(mmhp.load_channels(path, axes=AXES, split="test").draw(50, users=3), trained)
