"""Several streams through the chain: today's schemes on layers, and schemes that design both ends."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat
from scipy.linalg import orth
from support import literal_streams as literal
from support.common import ROOT, scheme, summary
from support.conditions import EVERY, OPTIONS, several
from support.sionna_channels import sionnas

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
H = several()
BOTH = [f"{name}(ends=both)" for name in ("somp", "pe-altmin", "mo-altmin", "phase-refined", "fully-digital")]
BOTH += ["hybrid-bd"]
ON_LAYERS = [name for name in EVERY if name not in ("hybrid-bd", "capacity", "exhaustive")]
RUN = [
    "evaluate",
    "--antennas",
    16,
    "--users",
    2,
    "--subcarriers",
    2,
    "--user-antennas",
    4,
    "--draws",
    6,
    "--snr-db",
    14,
]
SINGULAR = f"{ROOT / 'examples' / 'my_two_ends.py'}:SingularPhases"


def assert_rates_are_literal(result, h, snr_db):
    for name, rates in result.user_rate.items():
        if name in result.delays:
            continue
        digital = result.digital[name][0]
        sent = result.analog[name][0][:, None] @ digital if name in result.analog else digital
        assert torch.linalg.matrix_norm(sent).square().max() < h.shape[2] * 1.001
        combiners = result.combiners[name][0].reshape(len(h), *h.shape[2:4], -1)
        for draw in range(len(h)):
            # pe-altmin can give a spare chain the column of another, for which the equation is 0 / 0.
            spans = [orth(w, rcond=2e-5) for w in combiners[draw].numpy()]
            expected = literal.user_rates(h[draw].numpy(), spans, sent[draw].numpy(), snr_db)
            np.testing.assert_allclose(rates[0, draw], expected, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("backend", ["torch", "kernels"])
@pytest.mark.parametrize(("streams", "chains"), [(2, 2), (2, 3), (1, 2)])
def test_every_scheme_chooses_as_on_users_that_are_the_layers(streams, chains, backend):
    h = several(2)
    options = OPTIONS | {"backend": backend}
    result = mmhp.evaluate(h, ON_LAYERS, 14, streams=streams, user_chains=chains, combiner="eigen", **options)
    layers = np.stack([literal.layers(one, literal.eigen(one, chains), streams) for one in h.numpy()])
    apart = mmhp.evaluate(layers, ON_LAYERS, 14 - 10 * np.log10(streams), **options)
    torch.testing.assert_close(result.analog, apart.analog, atol=1e-4, rtol=0)
    assert_rates_are_literal(result, h, 14)
    assert {(row.users, row.streams, row.rf_chains) for row in result.summary()} == {(3, streams, 3 * streams)}


@pytest.mark.parametrize(("users", "stage"), [(1, None), (3, None), (3, "bd")])
def test_a_spare_chain_raises_the_rate(users, stage):
    h = several(24, user_antennas=8)[:, :, :users]
    for name in ("pe-altmin(ends=both)", "mo-altmin(ends=both)"):
        two, three = (mmhp.evaluate(h, name, streams=2, user_chains=count, precoder=stage) for count in (2, 3))
        assert three.gain(name, over=two)[0].value > 0


def test_best_pair_takes_the_user_s_best_codewords():
    book = mmhp.Codebook.dft(4).matrix
    merits = (book.mH @ H @ mmhp.Codebook.dft(16).matrix).abs().square().sum(1).amax(-1)
    found = mmhp.evaluate(H, "hungarian", streams=2).combiners["hungarian"][0]
    torch.testing.assert_close(found, book.mT[merits.topk(2).indices].mT)


@pytest.mark.parametrize("stage", [None, *mmhp.physics.stages.STAGES])
@pytest.mark.parametrize(("streams", "chains"), [(1, 1), (2, 3)])
def test_designs_for_both_ends_get_the_literal_rate_and_stay_below_the_bound(streams, chains, stage):
    names = [*BOTH, SINGULAR, "hungarian", "capacity", "capacity(ends=both)"]
    names = [name.replace("phase-refined(", "phase-refined(steps=2, ") for name in names]
    result = mmhp.evaluate(H, names, 14, streams=streams, user_chains=chains, precoder=stage, keep_precoders=True)
    assert_rates_are_literal(result, H, 14)
    rates = result.sum_rate
    assert all((own <= rates["capacity(ends=both)"] * (1 + 1e-9)).all() for own in rates.values())
    assert (rates["hungarian"] < rates["capacity"]).all()


@pytest.mark.parametrize(
    "conditions",
    [
        {"noisy_sweep": True, "pilots": 4},
        {"noisy_sweep": True, "estimator": "wiener"},
        {"estimator": "omp(soundings=8)"},
        {"observed": several(seed=1), "pilot_channel": several(seed=2)},
        {"noisy_sweep": True, "estimator": "ar", "history": torch.stack([H, H], 1), "ages_ms": [1, 2]},
    ],
    ids=lambda conditions: ", ".join(conditions),
)
def test_streams_meet_each_condition_in_the_same_way_at_any_batch_size_and_back_end(conditions):
    names = ["hungarian", "phased-zf", "hybrid-bd", "pe-altmin(ends=both, rounds=3)", "fully-digital(ends=both)"]
    options = conditions | {"streams": 2, "user_chains": 3, "combiner": "eigen", "keep_precoders": True}
    result = mmhp.evaluate(H, names, 14, **options, backend="torch")
    assert_rates_are_literal(result, H, 14)
    torch.testing.assert_close(mmhp.evaluate(H, names, 14, **options, batch_size=1).sum_rate, result.sum_rate)
    exact = mmhp.evaluate(H, names, 14, streams=2, user_chains=3, combiner="eigen")
    assert all(result.sum_rate[name].mean() < exact.sum_rate[name].mean() for name in ("phased-zf", "hybrid-bd"))


def test_both_ends_and_layers_hear_the_same_noisy_sweep():
    options = {"noisy_sweep": True, "streams": 2, "stream": "evaluation"}
    combiners = mmhp.evaluate(H, "hungarian", noisy_sweep=True, streams=2).combiners["hungarian"][0]
    whole = mmhp.observe(H, "both-ends", **options)
    torch.testing.assert_close(whole.layers(combiners).channel, mmhp.observe(H, "channel", **options).channel)
    assert (whole.users, whole.streams, whole.user_chains, whole.rf_chains) == (3, 2, 2, 6)
    assert whole.s == pytest.approx(10**1.4 / 2) and whole.sweep_s == pytest.approx(whole.s / 2)


def test_a_user_s_bits_add_up_and_both_ends_are_charged_every_pair_of_antennas():
    one, two = (mmhp.evaluate(H, "hungarian", feedback="rsrp", streams=count).info["hungarian"] for count in (1, 2))
    assert two.feedback_bits == 2 * one.feedback_bits
    [row] = mmhp.evaluate(H, "hybrid-bd", streams=2, coherence_symbols=128).summary()
    assert row.transmissions == 64 and row.net_sum_rate == pytest.approx(row.sum_rate / 2)


def two_ended(**changes):
    def select(seen):
        parts = {
            "analog": mmhp.Codebook.dft(16).matrix[:, :6].expand(seen.draws, -1, -1),
            "combiners": mmhp.Codebook.dft(4).matrix[:, :2].expand(seen.draws, 3, -1, -1),
        }
        return mmhp.Selection(**parts | changes)

    return scheme(select, observes=changes.pop("observes", "both-ends"), hardware="off-codebook")


@pytest.mark.parametrize(
    ("own", "options", "words"),
    [
        (two_ended(combiners=torch.ones(4, 3, 4, 2)), {}, "modulus is not 1/√R"),
        (two_ended(combiners=torch.ones(4, 3, 4, 3) / 2), {}, r"shape \(4, 3, 4, 2\)"),
        (two_ended(combiners=None), {}, r"must return Selection\(..., combiners="),
        (two_ended(digital=torch.eye(6).expand(4, 2, 6, 6)), {}, "≤ 3.*divide by √2"),
        (two_ended(observes="channel"), {}, 'set observes = "both-ends"'),
        (two_ended(served=torch.arange(6).flip(0).expand(4, 6)), {}, "leave out served"),
        ("hybrid-bd", {"feedback": "type2"}, "both ends.*feedback=none"),
        ("hungarian", {"rf_chains": 4}, "cannot be scheduled yet"),
        ("hungarian", {"user_chains": 1}, "raise --user-chains"),
        ("hungarian", {"streams": 5}, "at least as many antennas"),
        ("hungarian", {"streams": 0}, "streams must be"),
        ("pe-altmin(ends=two)", {}, "Unknown ends"),
    ],
)
def test_what_cannot_work_is_refused_by_name(own, options, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, [own], **{"streams": 2} | options)


def test_the_papers_figures_are_reached_and_phase_refined_leads():
    model = mmhp.GeometricChannel.preset("clustered", array=(12, 12), user_antennas=(6, 6), users=1, subcarriers=1)
    h = model.draw(240)
    names = ["fully-digital(ends=both)", "pe-altmin(ends=both)", "phased-zf"]
    rows = mmhp.evaluate(h, names, 0, streams=3, combiner="eigen").summary()
    assert [row.sum_rate for row in rows] == pytest.approx([25.55, 24.56, 24.17], abs=0.25)
    few = mmhp.evaluate(h[:16], BOTH[:4], 0, streams=3, array=model.station_array, user_array=(6, 6)).summary()
    assert max(few, key=lambda row: row.sum_rate).scheme == "phase-refined(ends=both)"

    h = mmhp.GeometricChannel.preset("rayleigh", antennas=256, user_antennas=16, users=8, subcarriers=1).draw(24)
    rows = mmhp.evaluate(h, "hybrid-bd", [-19.03, -9.03], streams=2).summary()
    assert [row.sum_rate for row in rows] == pytest.approx([19.09, 60.69], abs=0.3)


def test_streams_sweep_and_both_ends_are_marked_only_beside_layers(cli):
    cli.ok(*RUN, "--streams", "1,2", "--schemes", "hybrid-bd", "--out", "r")
    assert [(row["streams"], row["rf_chains"], row["advantage"]) for row in summary("r")] == [
        ("1", "2", ""),
        ("2", "4", ""),
    ]
    cli.ok(*RUN, "--streams", "1,2", "--schemes", "hungarian", "--out", "other")
    assert "hybrid-bd*" in cli.ok("report", "r", "other", "--out", "both", "--size", "one-column").out
    assert "* hybrid-bd knows the channel at each" in cli.ok("evaluate", "--out", "r", "--add", "hungarian").out
    h = mmhp.GeometricChannel(16, 2, 2, user_antennas=4).draw(6)
    expected = mmhp.evaluate(h, ["hybrid-bd", "hungarian"], streams=2)
    stored = mmhp.load_run("r").result(streams=2)
    torch.testing.assert_close(stored.user_rate, expected.user_rate, rtol=1e-4, atol=1e-4)
    assert stored.info == expected.info


def test_a_run_with_streams_draws_its_figures(cli_with_figures):
    cli_with_figures.ok(*RUN, "--streams", 2, "--schemes", "hungarian,hybrid-bd", "--out", "r")
    cli_with_figures.ok("report", "r", "--y", "patterns", "--size", "one-column")
    assert Path("r/figures/beam_conflict.png").is_file()


@pytest.mark.parametrize(("name", "parts"), [("pe_altmin", "analog digital"), ("both", "analog digital combiners")])
def test_exported_designs_come_back_with_their_rates(cli, name, parts):
    cli.ok(*RUN, "--streams", 2, "--schemes", "pe_altmin=pe-altmin,both=pe-altmin(ends=both)", "--out", "r")
    cli.ok("export", "r", "all.mat")
    exported = loadmat("all.mat")
    savemat("mine.mat", {part: exported[f"{part}_{name}"][0] for part in parts.split()})
    cli.ok("evaluate", "--out", "r", "--add", "mine.mat")
    rates = mmhp.load_run("r").result().user_rate
    torch.testing.assert_close(rates["mine"], rates[name], rtol=1e-4, atol=1e-4)


def test_a_file_of_sionna_s_runs_with_two_streams(cli):
    h = sionnas(mmhp.StandardChannel("umi", antennas=8, users=2, subcarriers=4, user_antennas=2))
    # Sionna's axes: batch, receiver, its antennas, transmitter, its antennas, time step, subcarrier.
    np.save("h.npy", h.permute(0, 2, 3, 4, 1)[:, :, :, None, :, None].numpy())
    flags = ["--layout", "sionna", "--normalize", "none", "--snr-db", 14, "--schemes", "hungarian,hybrid-bd"]
    cli.ok("evaluate", "--channels", "h.npy", *flags, "--streams", 2, "--dtype", "complex128", "--out", "r")
    expected = mmhp.evaluate(h, ["hungarian", "hybrid-bd"], streams=2)
    torch.testing.assert_close(mmhp.load_run("r").result().user_rate, expected.user_rate)


def test_a_link_budget_shares_the_power_among_users_and_not_streams(cli):
    budget = {"preset": "umi", "tx_power_dbm": 30, "noise_figure_db": 7, "schemes": "hungarian", "draws": 2}
    run = mmhp.sweep(antennas=16, users=2, subcarriers=2, user_antennas=2, streams=[1, 2], **budget)
    assert run.summary[0].snr_db == run.summary[1].snr_db


def test_the_example_network_trains_on_the_true_rate(tmp_path):
    example = ROOT / "examples" / "two_ended.py"
    assert len(example.read_text().splitlines()) < 40
    assert (ROOT / "examples" / "my_two_ends.py").read_text() in (ROOT / "docs" / "streams.md").read_text("utf-8")
    small = {"array": "4x4", "user_array": "2x2", "streams": 2, "validation_draws": 16, "test_draws": 16}
    trained = mmhp.train(example.with_suffix(".yaml"), tmp_path, steps=4, validate_every=4, **small)
    h = mmhp.GeometricChannel.preset("clustered", array=(4, 4), user_antennas=(2, 2), users=1, subcarriers=1).draw(16)
    names = {"network": f"{tmp_path}(network={example}:TwoEnded)", "pe-altmin(ends=both)": BOTH[1]}
    for row in mmhp.evaluate(h, names, 0, streams=2, array=mmhp.Array(4, 4, "vertical-first")).summary():
        assert row.sum_rate == pytest.approx(trained.card.results["test"][row.scheme]["sum_rate"], rel=1e-3)
    [sizes] = mmhp.learning.checkpoint.read(tmp_path / "best.safetensors")[0].values()
    assert (sizes[1:] != torch.tensor([0.05, 0.0])).all()
