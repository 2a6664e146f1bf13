"""Throughput, bit errors, and the rates that count every user."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction
from support.common import SMALL, finish, small_channels, start, summary
from support.conditions import several
from support.recipes import TINY

import mmhp
from mmhp.physics.modulation import bit_error_rates
from mmhp.physics.throughput import ELEMENTS, delivered

H = small_channels(8)
POINTS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}


def simulated_errors(amplitudes, noise, modulation, symbols=200_000):
    """The bit error rate of stream 0, which arrives with ``amplitudes[0]`` among the others. Symbols are real ones."""
    random = np.random.default_rng(0)
    levels = math.isqrt(POINTS[modulation])
    sent = random.integers(levels, size=(2, symbols, len(amplitudes)))
    scale = math.sqrt(1.5 / (levels**2 - 1))
    values = (2 * sent - levels + 1) * scale
    received = (values[0] + 1j * values[1]) @ amplitudes + random.normal(0, math.sqrt(noise / 2), (symbols, 2)) @ [
        1,
        1j,
    ]
    received = received / amplitudes[0] / scale
    decided = np.clip(np.round((np.stack([received.real, received.imag]) + levels - 1) / 2), 0, levels - 1).astype(int)
    wrong = (decided ^ (decided >> 1)) ^ (sent[..., 0] ^ (sent[..., 0] >> 1))
    return np.bitwise_count(wrong).mean() / math.log2(levels)


@pytest.mark.parametrize("modulation", POINTS)
@pytest.mark.parametrize("sinr_db", [-10, 3, 8])
def test_the_bit_error_rate_is_that_of_gray_coded_symbols(modulation, sinr_db):
    sinr = 10 ** (sinr_db / 10) * POINTS[modulation] / 4
    expected = simulated_errors(np.ones(1), 1 / sinr, modulation)
    assert float(bit_error_rates(torch.tensor(sinr), modulation)) == pytest.approx(expected, rel=0.05)


def test_known_error_rates():
    found = [bit_error_rates(torch.tensor([10.0, 0.0]), name).tolist() for name in ("qpsk", "16qam")]
    np.testing.assert_allclose(found, [[7.83e-4, 0.5], [0.0590, 0.5]], rtol=1e-3)


def test_the_formula_holds_for_the_interference_that_mmse_leaves_and_not_for_one_strong_stream():
    h = small_channels(1, 16, 8, 1)
    result = mmhp.evaluate(h, "hungarian", -6, ber="qpsk", keep_precoders=True)
    amplitudes = (h[0, 0] @ result.analog["hungarian"][0, 0] @ result.digital["hungarian"][0, 0, 0]).numpy()
    real = [simulated_errors(np.roll(row, -user), 10**0.6, "qpsk", 50_000) for user, row in enumerate(amplitudes)]
    assert result.summary()[0].ber == pytest.approx(np.mean(real), rel=0.05)
    assert simulated_errors(np.array([1, 0.1**0.5 * np.exp(0.7j)]), 0, "qpsk") == 0


@pytest.mark.parametrize("streams", [1, 2])
def test_the_throughput_is_what_sionna_s_own_blocks_give(streams):
    generator = torch.Generator().manual_seed(0)
    sinrs_db = torch.linspace(-12, 24, 60)[:, None] + 3 * torch.randn(4, 60, streams, generator=generator)
    sinrs = 10 ** (sinrs_db.double() / 10)
    grid = sinrs.expand(ELEMENTS // 4, -1, -1, -1)  # [symbol, subcarrier, user, stream]
    table = {"mcs_table_index": 2, "mcs_category": 1}
    abstraction = PHYAbstraction(precision="double")
    mcs = InnerLoopLinkAdaptation(abstraction, precision="double")(sinr=grid, **table)
    errors = abstraction(mcs, sinr=grid, **table)[3]
    sizes = abstraction(mcs, sinr=grid * 0 + 1e3, **table)[0]
    bits, in_outage = delivered(sinrs)
    torch.testing.assert_close(bits.double(), sizes * (1 - errors) / ELEMENTS, atol=1e-4, rtol=1e-4)
    assert in_outage.equal(errors > 0.1) and 0 < in_outage.sum() < 30


def test_a_dead_subcarrier_counts_and_a_huge_sinr_does_not_overflow():
    bits, in_outage = delivered(torch.tensor([[0, 1e12, 0], [0, 1e12, 1e12]])[..., None])
    assert bits[0] == 0 and in_outage.tolist() == [True, False, False] and 6.5 < bits[1] < 7.5 and bits[2] < bits[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pilots": 2, "precoder": "zf"},
        {"precoder": "wmmse-fair"},
        {"backend": "torch"},
        {"streams": 2, "user_chains": 3},
    ],
)
def test_each_stream_has_the_sinr_of_a_linear_mmse_receiver(options):
    h = several(2)
    result = mmhp.evaluate(h, ["phased-zf", "somp"], 0, ber="16qam", keep_precoders=True, **options)
    streams = options.get("streams", 1)
    for name in result.info:
        combiners = result.combiners[name][0].reshape(2, 3, 4, -1)
        sent = result.analog[name][0][:, None] @ result.digital[name][0]
        expected = torch.zeros(2, 3, dtype=torch.float64)
        for draw, k, user, stream in np.ndindex(2, 2, 3, streams):
            w = combiners[draw, user]
            arriving = w.mH @ h[draw, k, user] @ sent[draw, k]
            own = arriving[:, user * streams + stream, None]
            rest = arriving @ arriving.mH - own @ own.mH + 2 * w.mH @ w
            sinr = (own.mH @ torch.linalg.solve(rest, own)).real[0, 0]
            expected[draw, user] += bit_error_rates(sinr, "16qam") / (2 * streams)
        torch.testing.assert_close(result.ber[name][0], expected, rtol=1e-6, atol=1e-9)


def test_the_unserved_count_in_all_but_rate_p5():
    result = mmhp.evaluate(H, ["hungarian", "random-users"], 30, rf_chains=2, throughput=True, ber="qpsk")
    row, other = result.summary()
    rates = result.user_rate["hungarian"][0].numpy()
    assert row.fair_rate == pytest.approx((np.exp(np.log(rates + 0.1).mean(1)) - 0.1).mean())
    assert (row.edge_rate, row.nothing_pct, row.outage_pct, row.no_throughput_pct) == (0, 50, 50, 50)
    assert row.rate_p5 > 5 and row.ber == pytest.approx(0.25) and 10 < row.throughput < row.sum_rate
    gain = result.gain("random-users", measure="fair_rate")[0]
    assert gain == (other.fair_rate_gain_pct, other.fair_rate_gain_ci95) and gain.value < 0
    with pytest.raises(mmhp.InputError, match="evaluate it with --throughput"):
        mmhp.evaluate(H, "hungarian").gain("hungarian", measure="throughput")


def test_the_edge_rate_s_interval_covers_as_it_says():
    result = mmhp.evaluate(small_channels(6000, 16, 4, 1), "hungarian")
    rates = result.user_rate["hungarian"]
    assert result.summary()[0].edge_rate == pytest.approx(np.percentile(rates, 5))
    parts = [{"hungarian": part} for part in rates.split(100, 1)]
    rows = [mmhp.Result([14], result.info, {"hungarian": one["hungarian"].sum(2)}, one).summary()[0] for one in parts]
    covered = np.mean([abs(row.edge_rate - np.percentile(rates, 5)) < row.edge_rate_ci95 for row in rows])
    assert 0.85 <= covered < 1


def test_wmmse_fair_raises_the_fair_rate_where_wmmse_lowers_it():
    h = mmhp.StandardChannel("umi").draw(16)
    names = [f"hungarian(precoder={stage})" for stage in ("mmse-whitened", "wmmse", "wmmse-fair")]
    _, for_the_sum, fair = mmhp.evaluate(h, names, 0).summary()
    assert for_the_sum.fair_rate_gain_pct < -10 and fair.fair_rate_gain_pct > 8


def test_sionna_is_imported_only_on_request_and_moves_no_random_numbers():
    code = """
import sys, torch, mmhp
h = mmhp.GeometricChannel(8, 2, 2).draw(2)
mmhp.evaluate(h, "hungarian", ber="qpsk", backend="torch").summary()
assert "sionna" not in sys.modules
state = torch.get_rng_state()
print(mmhp.evaluate(h, "hungarian", throughput=True, backend="torch").summary()[0].throughput > 0)
assert torch.get_rng_state().equal(state)
"""
    assert finish(start("-c", code)).split() == ["True"]


def test_the_measures_reach_tables_figures_and_merged_runs(cli_with_figures):
    run = [
        "evaluate",
        *SMALL[:-1],
        "0,14",
        "--rf-chains",
        3,
        "--throughput",
        "--ber",
        "qpsk",
        "--bandwidth-hz",
        "50MHz",
    ]
    out = cli_with_figures.ok(*run, "--schemes", "hungarian", "--out", "r").out
    assert all(words in out for words in ("Mbit/s", "Outage", "Bit error rate", "Fair rate", "Users below"))
    row = summary("r")[0]
    assert float(row["throughput_mbps"]) == pytest.approx(50 * float(row["throughput"]), rel=1e-5)
    assert all(Path(f"r/figures/{name}.png").is_file() for name in ("ber_vs_snr_u4", "throughput_vs_snr_u4", "cell"))
    assert mmhp.load_run("r").plot(y="ber").axes[0].get_yscale() == "log"
    cli_with_figures.ok(*run, "--schemes", "random-users", "--out", "other", "--no-figures")
    cli_with_figures.ok("report", "r", "other", "--y", "throughput_gain_pct", "--size", "one-column", "--out", "both")
    ours, theirs = (mmhp.load_run(folder).result() for folder in ("r", "other"))
    gain = theirs.gain("random-users", (ours, "hungarian"), "throughput")[1]
    assert f"{gain:+.2f}" in Path("both/table.md").read_text("utf-8")


@pytest.mark.parametrize("network", ["sweep", "refine"])
def test_the_fair_rate_is_a_loss_of_its_own(tmp_path, network):
    recipe = TINY | {"network": network, "options": {}, "steps": 3, "validate_every": 3}
    trained = {loss: mmhp.train(recipe | {"loss": loss}, tmp_path / loss) for loss in ("rate", "fair-rate")}
    assert "fair_rate" in trained["fair-rate"].card.results["test"]["network"]
    weights = [torch.nn.utils.parameters_to_vector(one.network.parameters()) for one in trained.values()]
    assert not torch.allclose(*weights)
