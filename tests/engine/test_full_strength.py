"""The settings that give the rivals their full strength, and the warning of a period that is too long."""

import math
import warnings

import numpy as np
import pytest
import torch
from support.common import SMALL, scheme, small_channels, summary
from support.recipes import TINY

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore:.*(training range|has learned the paper|without noise)")


@pytest.mark.parametrize("places", [8, (2, 4)])
def test_four_co_phases_are_those_of_type_1(places):
    single = mmhp.Codebook.dft(places, order="vertical-first").matrix
    codebook = mmhp.Codebook.dft(places, order="vertical-first", polarizations=2, co_phases=4)
    expected = torch.cat([torch.cat([single, turn * single]) for turn in (-1j, 1, 1j, -1)], 1) / math.sqrt(2)
    channel = small_channels()
    torch.testing.assert_close(codebook.matrix, expected)
    torch.testing.assert_close(codebook.project(channel), channel @ expected)
    torch.testing.assert_close(codebook.reconstruct_by_fft(channel @ expected), channel)
    torch.testing.assert_close(torch.exp(1j * codebook.phases(torch.arange(32))) / 4, expected)
    assert mmhp.evaluate(channel, "hungarian", codebook=codebook).info["hungarian"].transmissions == 32


def test_interpolated_finds_the_co_phase_between_the_four():
    codebook = mmhp.Codebook.dft(8, polarizations=2, co_phases=4)
    beam = mmhp.Codebook.dft(8).matrix[:, 3]
    channel = torch.cat([beam, np.exp(0.5j) * beam]).conj()[None, None, None]
    analog = mmhp.evaluate(channel, "interpolated", codebook=codebook, keep_precoders=True).analog["interpolated"]
    assert float((channel[0, 0, 0] @ analog[0, 0]).abs()) == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize("rf_chains", [None, 4])
def test_with_four_co_phases_hungarian_s_beams_stay_orthogonal_and_gain_on_upright_users(rf_chains):
    model = mmhp.StandardChannel("umi", users=8, subcarriers=4, array=(4, 8), polarizations=2, upright=True)
    channel = model.draw(16)
    two, four = (
        mmhp.evaluate(channel, "hungarian", 0, codebook=book, rf_chains=rf_chains, keep_precoders=True)
        for book in (mmhp.Codebook.dft((4, 8), 1, "vertical-first", 2, count) for count in (2, 4))
    )
    analog = four.analog["hungarian"][0]
    torch.testing.assert_close(analog.mH @ analog, torch.eye(rf_chains or 8).to(analog).expand(16, -1, -1))
    assert four.gain("hungarian", two)[0].value > 8


def test_co_phases_need_two_polarizations(cli):
    assert "--polarizations 2" in cli.refused("evaluate", *SMALL, "--co-phases", 4)
    assert "must be 2" in cli.refused("evaluate", *SMALL, "--preset", "umi", "--polarizations", 2, "--co-phases", 3)


def two_polarizations(**array):
    """The paper's paths, with a random phase between each user's two polarisations."""
    one = mmhp.GeometricChannel(users=4, subcarriers=4, **array).draw(48)
    turns = torch.exp(2j * math.pi * torch.rand(48, 1, 4, 1, generator=torch.Generator().manual_seed(0)))
    return torch.cat([one, turns * one], -1)


@pytest.mark.parametrize("co_phases", [2, 4])
@pytest.mark.parametrize("places", [32, (4, 8)])
def test_the_probing_schemes_and_the_networks_on_powers_serve_two_polarizations(places, co_phases):
    channel = two_polarizations(**{"antennas" if places == 32 else "array": places})
    codebook = mmhp.Codebook.dft(places, order="vertical-first", polarizations=2, co_phases=co_phases)
    probing = ["probe-subsampled", "probe-matched", "probe-hierarchical", "probe-steering"]
    networks = ["learned-steering(weights=broad)"]
    networks += ["learned-sweep", "learned-steering"] if places == 32 else []
    networks += ["learned"] if (places, co_phases) == (32, 2) else []
    blind = scheme(lambda seen: seen.assign(seen.uniform(seen.users, seen.codebook.size)))
    result = mmhp.evaluate(
        channel, ["hungarian", blind, *probing, *networks], 20, codebook=codebook, precoder="mmse-whitened"
    )
    rate = {label: float(rates.mean()) for label, rates in result.sum_rate.items()}
    assert rate["Mine"] < 0.5 * rate["hungarian"]
    assert all(rate[name] > 0.7 * rate["hungarian"] for name in probing), rate
    assert all(rate[name] > 0.99 * rate["hungarian"] for name in networks), rate


@pytest.mark.parametrize("network", ["swap", "sweep", "probe", "probe-steering"])
def test_the_networks_on_powers_train_with_two_polarizations(tmp_path, network):
    np.save(tmp_path / "h.npy", two_polarizations(antennas=8).numpy())
    options = TINY["options"] if "probe" in network else {"steer": True} if network == "sweep" else {}
    recipe = {key: value for key, value in TINY.items() if key not in ("antennas", "subcarriers")}
    recipe |= {"channels": str(tmp_path / "h.npy"), "axes": "draw,subcarrier,user,antenna", "polarizations": 2}
    recipe |= {"network": network, "options": options, "loss": "rate", "co_phases": 2 if network == "swap" else 4}
    assert mmhp.train(recipe, tmp_path / "run").card.results["test"]["network"]["sum_rate"] > 1


@pytest.mark.parametrize(
    "name",
    ["two-stage", "phased-zf(estimator=wiener)", "phased-zf(estimator=omp(soundings=8))", "probe-matched(probes=8)"],
)
def test_a_sweep_at_full_power_is_measured_as_at_the_snr_of_all_streams(name):
    channel = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=3, user_antennas=2).draw(
        6, dtype=torch.complex128
    )

    def run(snr_db, **power):
        return mmhp.evaluate(channel, {"it": name}, snr_db, noisy_sweep=True, keep_precoders=True, **power)

    full = run(0, sweep_power="full")
    louder = run(10 * math.log10(4))
    torch.testing.assert_close(full.analog, louder.analog)
    assert not torch.allclose(full.analog["it"], run(0).analog["it"])
    assert (full.sum_rate["it"] < louder.sum_rate["it"]).all()  # The data keep their own power.


def test_the_flag_sweep_power_reaches_the_sweep(cli):
    flags = ["evaluate", *SMALL, "--noisy-sweep", "--estimator", "raw", "--schemes", "hungarian"]
    cli.ok(*flags, "--out", "shared")
    cli.ok(*flags, "--out", "full", "--sweep-power", "full")
    errors = [float(summary(folder)[0]["nmse_db"]) for folder in ("shared", "full")]
    assert errors[0] - errors[1] == pytest.approx(10 * math.log10(4), abs=1e-3)


@pytest.mark.parametrize("estimator", ["ar", "learned"])
def test_a_period_that_is_too_long_for_the_speed_is_named_with_one_that_would_do(cli, estimator):
    flags = ["evaluate", *SMALL, "--estimator", estimator, "--schemes", "hungarian", "--history", 8, "--age-ms", 2.5]
    assert "--period-ms to 3.2 or less" in cli.ok(*flags, "--speed-kmh", 6, "--period-ms", 5, "--out", "a").err
    assert "--period-ms" not in cli.ok(*flags, "--speed-kmh", 6, "--period-ms", 3.2, "--out", "b").err
    assert "--period-ms" not in cli.ok(*flags, "--speed-kmh", 3.8, "--period-ms", 5, "--out", "c").err


def test_without_a_known_speed_the_error_shows_a_period_that_is_too_long():
    def run(speed_kmh):
        model = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=4, speed_kmh=speed_kmh)
        ages = [2.5 + 5 * sweep for sweep in range(8)]
        mmhp.evaluate(model.draw(16), "hungarian", history=model.draw(16, age_ms=ages), ages_ms=ages, estimator="ar")

    with pytest.warns(mmhp.MmhpWarning, match="worse than a guess of zero"):
        run(6)
    with warnings.catch_warnings(action="error"):
        run(3)


@pytest.mark.parametrize("estimator", ["wiener", "omp(soundings=8)"])
def test_the_back_ends_agree_where_an_estimator_leaves_a_user_nothing(estimator):
    channel = mmhp.GeometricChannel(antennas=16).draw(200)
    found = [
        mmhp.evaluate(channel, "hungarian", -10, noisy_sweep=True, estimator=estimator, backend=name)
        for name in ("torch", "kernels")
    ]
    assert found[0].beams["hungarian"].equal(found[1].beams["hungarian"])


def test_a_report_leaves_a_scheme_the_run_s_back_end():
    taken = []
    noting = scheme(lambda seen: taken.append(seen.backend) or seen.assign(seen.scores), observes="channel")
    mmhp.evaluate(small_channels(), noting, feedback="type2", backend="kernels")
    assert set(taken) == {"kernels"}


@pytest.mark.parametrize(("bits", "antennas", "remedy"), [(10**9, 16, "limit of 100,000"), (20000, 4096, "at most 1")])
def test_a_sparse_report_of_too_many_bits_is_refused(cli, bits, antennas, remedy):
    assert remedy in cli.refused("evaluate", "--antennas", antennas, "--feedback", f"sparse(bits={bits})")


def test_resuming_needs_a_run(cli, tmp_path):
    assert "no run to resume" in cli.refused("evaluate", "--resume", "--out", "typo")
    assert not (tmp_path / "typo").exists()
    assert "a new one starts there" in cli.ok("evaluate", *SMALL, "--resume", "--out", "new").err


def test_the_learned_estimator_warns_before_a_draw_that_takes_long(monkeypatch):
    monkeypatch.setattr("mmhp.learning.filter_network._SLOW_READINGS", 191)
    with pytest.warns(mmhp.MmhpWarning, match="192 readings in each draw.*--estimator wiener"):
        mmhp.evaluate(small_channels(), "hungarian", estimator="learned", noisy_sweep=True)
