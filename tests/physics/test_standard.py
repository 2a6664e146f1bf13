"""The channels of 3GPP TR 38.901, against Sionna's own."""

import json
import random
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from sionna.phy import channel, config
from support.common import SMALL, finish, start, summary
from support.recipes import TINY, card
from support.sionna_channels import MODELS, SIZES, assert_near, sionnas

import mmhp
from mmhp.physics import rays
from mmhp.report.merge import merged

NAMES = ["umi", "uma", "inh", *(f"cdl-{letter}" for letter in "abcde")]


@pytest.mark.parametrize(
    ("name", "more"),
    [
        *((name, {}) for name in NAMES),
        ("umi", {"antennas": 40, "spacing": 0.6, "line_of_sight": True, "user_antennas": 4, "speed_kmh": 30}),
        ("uma", {"array": (2, 4), "indoor_share": 0.5, "user_antennas": (2, 2), "speed_kmh": 3, "true_gains": True}),
        ("inh", {"array": (8, 1), "carrier_hz": 60e9, "line_of_sight": False, "speed_kmh": 3}),
        ("cdl-d", {"array": (4, 2), "delay_spread_ns": 300, "user_antennas": 4, "speed_kmh": 10}),
        ("umi", {"array": (2, 4), "polarizations": 2, "upright": True, "true_gains": True, "speed_kmh": 3}),
        ("uma", {"polarizations": 2, "user_antennas": 2, "line_of_sight": True}),
        ("cdl-d", {"polarizations": 2}),
        ("cdl-a", {"antennas": 1, "subcarriers": 1}),
    ],
)
def test_the_channel_is_sionnas_on_the_same_rays(name, more):
    model = mmhp.StandardChannel(name, **SIZES | more, squint=False)
    for age in (0, 2) if model.speed_kmh else (0,):
        assert_near(model.draw(16, age_ms=age), sionnas(model, age))


def test_squint_is_sionnas_array_stretched_for_each_subcarrier():
    model = mmhp.StandardChannel("umi", 20, 2, 4, bandwidth_hz=3e9, user_antennas=2, true_gains=True)
    found = model.draw(16, dtype=torch.complex128)
    for k, offset in enumerate(np.fft.fftfreq(4)):
        assert_near(found[:, k, None], sionnas(model, stretch=1 + offset * 3 / 28)[:, k, None])


def test_elements_can_run_horizontally_first():
    one, other = (
        mmhp.StandardChannel("umi", users=2, array=(2, 4), user_antennas=(3, 2), element_order=order).draw(2)
        for order in ("vertical-first", "horizontal-first")
    )
    torch.testing.assert_close(one.view(2, 16, 2, 2, 3, 4, 2).permute(0, 1, 2, 4, 3, 6, 5).reshape(other.shape), other)


def test_the_drops_are_distributed_as_sionnas_own_model():
    """Path gains and frequency selectivity, from Sionna's public UMi and none of mmhp's code."""
    config.seed = 1
    ends = [MODELS.Antenna("single", "V", pattern, 28e9) for pattern in ("omni", "38.901")]
    peer = MODELS.UMi(28e9, "low", *ends, "downlink")
    peer.set_topology(*channel.gen_single_sector_topology(96, 8, "umi", indoor_probability=0))
    theirs = channel.cir_to_ofdm_channel(channel.subcarrier_frequencies(16, 1e8 / 16), *peer(1, 1.0)).reshape(-1, 16)
    ours = mmhp.StandardChannel("umi", 1, 8, true_gains=True).draw(96)[..., 0].mT.reshape(-1, 16)
    for measure in (lambda h: h.abs().mean(1), lambda h: h.abs().std(1) / h.abs().mean(1)):
        assert stats.ks_2samp(measure(ours), measure(theirs)).pvalue > 0.01


@pytest.mark.parametrize("name", ["umi", "cdl-c"])
def test_a_draw_depends_on_its_seed_and_number_alone(name):
    model = mmhp.StandardChannel(name, **SIZES, speed_kmh=3)
    whole = model.draw(40, 7)
    rays.rays.cache_clear()
    torch.manual_seed(1)
    config.seed = 2
    assert torch.equal(model.draw(20, 7, start=13), whole[13:33])
    assert torch.equal(mmhp.StandardChannel(name, **SIZES).draw(3, 7), whole[:3])
    torch.testing.assert_close(model.draw(3, 7, dtype=torch.complex128), whole[:3].cdouble(), rtol=0, atol=1e-4)
    torch.testing.assert_close(whole.abs().square().mean((1, 3)), torch.ones(40, 3))
    others = torch.cat([whole, model.draw(2, 8), model.draw(2, 7, stream="training")])
    assert len(others[:, 0, 0, 0].real.unique()) == 44


def test_global_generators_are_left_as_they_were():
    def states():
        return torch.get_rng_state(), config.torch_rng("cpu").get_state(), random.getstate()[1], config.seed

    before = states()
    mmhp.StandardChannel("uma", **SIZES).draw(1, 12345)
    torch.testing.assert_close(states(), before, rtol=0, atol=0)
    code = """
import torch, mmhp
before = torch.manual_seed(0).get_state()
mmhp.StandardChannel("umi", 2, 1, 1).draw(1)
assert torch.equal(before, torch.get_rng_state())
"""
    finish(start("-c", code))


def test_without_sionna_the_error_gives_the_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    assert (
        'pip install "sionna-no-rt' in cli.refused("evaluate", *SMALL, "--preset", "umi") and not Path("runs").exists()
    )


def test_a_run_its_export_and_its_versions(cli, monkeypatch):
    flags = ["evaluate", *SMALL, "--preset", "umi", "--line-of-sight", "never", "--schemes", "hungarian,delay-phase"]
    assert "Sionna 2." in cli.ok(*flags, "--out", "r").out
    (
        cli.ok("export", "r", "x.npz"),
        cli.ok("evaluate", "--config", "r/settings.yaml", "--batch-size", 3, "--out", "again"),
    )
    h = mmhp.StandardChannel("umi", 16, 4, 2, line_of_sight=False).draw(10)
    assert np.array_equal(np.load("x.npz")["channels"], h) and summary("again") == summary("r")
    assert float(summary("r")[0]["sum_rate"]) == pytest.approx(mmhp.evaluate(h).summary()[0].sum_rate)
    assert (
        json.loads(Path("r/run.json").read_text())["descriptions"]["4"]["channel"]["the version of TR 38.901"] == "19.2"
    )

    monkeypatch.setattr("sionna.__version__", "2.9.0")
    for words in (
        ["evaluate", "--resume", "--out", "r"],
        ["evaluate", "--out", "r", "--add", "greedy"],
        ["export", "r", "y.npz"],
    ):
        assert "the version of Sionna has changed" in cli.refused(*words)
    cli.ok(*flags, "--schemes", "greedy", "--out", "later")
    with pytest.warns(mmhp.MmhpWarning, match="Not paired: greedy"):
        merged([mmhp.load_run("r"), mmhp.load_run("later")])


def test_a_stored_run_can_be_given_another_preset(cli):
    cli.ok("evaluate", *SMALL, "--out", "r")
    cli.ok("evaluate", "--config", "r/settings.yaml", "--preset", "cdl-b", "--out", "other")
    cli.ok("evaluate", *SMALL, "--preset", "cdl-b", "--out", "fresh")
    assert summary("other") == summary("fresh")


def test_a_link_budget_takes_the_standards_path_loss(cli):
    run = mmhp.sweep(preset="uma", **SIZES, draws=5, tx_power_dbm=30, noise_figure_db=7, schemes="fully-digital")
    h = mmhp.StandardChannel("uma", **SIZES, true_gains=True).draw(5, dtype=torch.complex128)
    snr_db = 30 - (-173.975 + 80 + 7) + 10 * np.log10(4 / 3)
    expected = mmhp.evaluate(h, "fully-digital", snr_db).sum_rate["fully-digital"]
    torch.testing.assert_close(run.result().sum_rate["fully-digital"].double(), expected, rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--preset umi --paths 3", "umi has none"),
        ("--preset cdl-a --line-of-sight always", "a setting of umi, uma, inh"),
        ("--preset inh --indoor-share 0.5", "inh has none"),
        ("--preset umi --indoor-share 50", "0 to 1"),
        ("--preset umi --carrier-hz 28", "in hertz"),
        ("--preset umi --carrier-hz 300GHz", "0.5 to 100 GHz"),
        ("--delay-spread-ns 10", "paper has none"),
        ("--preset cdl-c --tx-power-dbm 30 --noise-figure-db 7", "no path loss"),
        ("--tx-power-dbm 30 --noise-figure-db 7", "umi, uma or inh"),
        ("--preset cdl-f", "Did you mean"),
    ],
)
def test_settings_that_do_not_fit(cli, flags, words):
    assert words in cli.refused("evaluate", *flags.split())


def test_training_on_a_mix_under_every_condition_and_its_hint(cli):
    changes = {
        "preset": ["umi", "paper", "cdl-a"],
        "paths": 2,
        "indoor_share": 0.3,
        "gain_spread_db": [0, 6],
        "network": "sweep",
    }
    changes |= {"options": {}, "speed_kmh": 3, "age_ms": 5, "pilot_age_ms": 1, "user_antennas": 2, "noisy_sweep": True}
    Path("mix.yaml").write_text(json.dumps(TINY | changes | {"delay_spread_ns": 50, "gain_spread_db": [0, 6]}))
    out = cli.ok("train", "mix.yaml", "--no-squint", "--out", "t").out
    cli.ok(
        *shlex.split(next(line for line in out.splitlines() if "mmhp evaluate" in line))[1:],
        "--draws",
        64,
        "--out",
        "r",
    )
    assert float(summary("r")[1]["sum_rate"]) == pytest.approx(
        card("t").results["test"]["network"]["sum_rate"], rel=1e-4
    )
