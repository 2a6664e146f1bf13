"""Beam squint, planar arrays, delays, subarrays and energy."""

from pathlib import Path

import numpy as np
import pytest
import torch
from support import literal
from support.common import SMALL, scheme, small_channels, summary, worked

import mmhp

BAND = {"carrier_hz": 28e9, "bandwidth_hz": 1.76e9}
H = small_channels()
FLAT = torch.full((6, 16, 4), 0.25, dtype=torch.complex128)
BLOCKS = torch.eye(4).repeat_interleave(4, 0).expand(6, -1, -1) / 2
TIMES = torch.zeros(6, 2, 4)


@pytest.mark.parametrize("backend", ["kernels", "torch"])
def test_worked_squint(backend):
    h, expected = worked(**BAND)
    np.testing.assert_allclose(h[0, :, 0], expected["squint_channel_draw0_user0"], atol=1e-10)
    found = mmhp.evaluate(h, ["hungarian", "delay-phase(delays=8)"], [-10, 14], backend=backend, **BAND).sum_rate
    np.testing.assert_allclose(found["hungarian"], expected["squint_hungarian"], rtol=1e-8)
    np.testing.assert_allclose(found["delay-phase(delays=8)"], expected["squint_delay_phase_8"], rtol=1e-8)


@pytest.mark.parametrize("array", [None, (2, 8)])
def test_a_vanishing_bandwidth_gives_the_plain_channel(array):
    plain, narrow, wide = (
        mmhp.GeometricChannel(16, 3, 5, array=array, **band).draw(4, dtype=torch.complex128)
        for band in ({}, BAND | {"bandwidth_hz": 1e-3}, BAND)
    )
    torch.testing.assert_close(narrow, plain)
    assert not torch.allclose(wide[:, 1:], plain[:, 1:], atol=1e-2)


def test_squint_is_differentiable():
    model = mmhp.GeometricChannel(4, 1, 3, paths=2, array=(2, 2), **BAND)
    assert torch.autograd.gradcheck(model.from_paths, [part.clone().requires_grad_() for part in model.draw_paths(1)])


@pytest.mark.parametrize("order", ["vertical-first", "horizontal-first"])
def test_a_planar_channel_equals_its_equation(order):
    model = mmhp.GeometricChannel(
        users=1, subcarriers=1, paths=1, taps=1, path_loss=1, array=(3, 20), element_order=order
    )
    gain, _, angle = (part[0, 0, 0].numpy() for part in model.draw_paths(1))
    rows, columns = np.ogrid[:3, :20]
    panel = gain * np.exp(-1j * np.pi * (rows * np.sin(angle[1]) + columns * np.cos(angle[1]) * np.sin(angle[0])))
    found = model.draw(1, dtype=torch.complex128).flatten()
    np.testing.assert_allclose(found, panel.ravel("F" if order == "vertical-first" else "C"), atol=1e-12)


def test_one_delay_for_each_antenna_removes_a_paths_squint():
    paths = np.ones((1, 1, 1), complex), np.zeros((1, 1, 1)), np.full((1, 1, 1), np.arcsin(49 / 64))  # on a codeword
    plain, squinted = (mmhp.GeometricChannel(64, 1, 8, **band).from_paths(*paths) for band in ({}, BAND))
    names = ["hungarian", "delay-phase(delays=4, max_delay_s=2e-10)", "delay-phase(delays=4)", "delay-phase(delays=64)"]
    result = mmhp.evaluate(squinted, names, keep_precoders=True, **BAND)
    rates = [rate.item() for rate in result.sum_rate.values()]
    assert rates == sorted(set(rates)) and rates[-1] == pytest.approx(
        mmhp.evaluate(plain, "hungarian").sum_rate["hungarian"].item()
    )
    assert result.delays[names[1]].aminmax() == (0, 2e-10)


@pytest.mark.parametrize("order", ["fft", "ascending"])
@pytest.mark.parametrize("options", [{}, {"precoder": "zf"}])
def test_the_evaluator_builds_the_precoder_from_phases_and_delays(order, options):
    random = np.random.default_rng(0)
    analog = np.exp(2j * np.pi * random.random((6, 16, 4))) / 4
    delays = 1e-9 * random.random((6, 2, 4))
    own = scheme(lambda seen: mmhp.Selection(analog=analog, delays=delays), hardware=mmhp.Delays(2))
    found = mmhp.evaluate(H, own, subcarrier_order=order, **BAND, **options).user_rate["Mine"][0, 0]
    offsets = 1.76e9 * np.array([0, 1, -1] if order == "fft" else [-1, 0, 1]) / 3
    beams = [analog[0] * np.exp(-2j * np.pi * f * delays[0].repeat(8, 0)) for f in offsets]
    h = H[0].numpy()
    precoders = [
        f @ literal.digital(row @ f, f, literal.factor(h, 14), *options.values())
        for row, f in zip(h, beams, strict=True)
    ]
    np.testing.assert_allclose(found, literal.rates_of(h, precoders, 14), rtol=1e-8)


@pytest.mark.parametrize(
    ("hardware", "answer", "words"),
    [
        ("off-codebook", {"analog": 4 * FLAT}, "found 1 in place of 0.25"),
        ("off-codebook", {"analog": FLAT[:, None].expand(-1, 3, -1, -1)}, "shape"),
        ("off-codebook", {"analog": FLAT, "delays": TIMES}, "declares hardware"),
        (mmhp.PhaseShifters(bits=2), {"analog": FLAT * np.exp(0.25j * np.pi)}, "2-bit"),
        ("subarrays", {"analog": FLAT}, "own subarray"),
        ("subarrays", {"analog": BLOCKS.flip(2)}, "own subarray"),
        (mmhp.Subarrays(bits=1), {"analog": BLOCKS * 1j}, "1-bit"),
        (mmhp.Delays(2), {"analog": FLAT}, "analog and delays"),
        (mmhp.Delays(2), {"analog": FLAT[:, None].expand(-1, 3, -1, -1), "delays": TIMES}, "shape"),
        (mmhp.Delays(2), {"analog": FLAT, "delays": TIMES - 1e-12}, "outside 0"),
        (mmhp.Delays(2), {"analog": FLAT, "delays": TIMES * np.nan}, "outside 0"),
        (mmhp.Delays(2, 1e-9), {"analog": FLAT, "delays": TIMES + 2e-9}, "outside 0 to 1e-09"),
        (mmhp.Delays(4), {"analog": FLAT, "delays": TIMES}, "shape"),
        (mmhp.Delays(3), {}, "do not divide"),
        ("delays", {}, "how many delays"),
    ],
)
def test_hardware_that_breaks_its_declaration_is_refused(hardware, answer, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, scheme(lambda seen: mmhp.Selection(**answer), hardware=hardware), **BAND)


@pytest.mark.parametrize("name", ["pe-altmin", "sohrabi-yu", "phase-refined"])
def test_subarrays(name):
    own = {"own": f"{name}(subarrays=true)", "coarse": f"{name}(subarrays=true, bits=3)"}
    naive = scheme(lambda seen: mmhp.Selection(analog=BLOCKS), hardware="subarrays")
    result = mmhp.evaluate(H, own | {"naive": naive}, precoder="mmse", keep_precoders=True)
    np.testing.assert_allclose(result.analog["own"][0].abs(), BLOCKS, atol=1e-7)
    assert result.gain("own", "naive")[0].value > 50 and result.gain("coarse", "own")[0].value > -10
    with pytest.raises(mmhp.InputError, match="16 antennas do not divide into 5"):
        mmhp.evaluate(H, own, rf_chains=5)


def test_energy_counts_the_parts(cli):
    names = "hungarian,fully-digital,delay-phase(delays=2),sohrabi-yu(subarrays=true)"
    flags = ["--carrier-hz", "28GHz", "--bandwidth-hz", "1GHz", "--phase-shifter-mw", 10, "--transmit-mw", 500]
    out = cli.ok("evaluate", *SMALL, *flags, "--schemes", names, "--out", "r").out
    milliwatts = [800 + 640, 16 * 200, 800 + 640 + 800, 800 + 160]
    for row, parts in zip(summary("r"), milliwatts, strict=True):
        assert float(row["energy_efficiency"]) == pytest.approx(1000 * float(row["sum_rate"]) / (parts + 300 + 500))
    assert all(words in " ".join(out.split()) for words in ("10 for a phase shifter", "zhaolin820", "squint is on"))


def test_a_file_takes_its_band_without_a_link_budget(cli):
    h = mmhp.GeometricChannel(32, 2, 4, carrier_hz=28e9, bandwidth_hz=8e9).draw(6, dtype=torch.complex128)
    expected = mmhp.evaluate(h, "delay-phase", carrier_hz=28e9, bandwidth_hz=8e9).sum_rate["delay-phase"]
    run = [
        "evaluate",
        "--channels",
        "h.npy",
        "--axes",
        "draw,subcarrier,user,antenna",
        "--normalize",
        "none",
        "--snr-db",
        14,
    ]
    run += ["--carrier-hz", "28GHz", "--bandwidth-hz", "8GHz", "--schemes", "delay-phase", "--out", "r", "--overwrite"]
    for order, flags, words in (([2, 3, 0, 1], [], "ascend"), ([0, 1, 2, 3], ["--subcarrier-order", "fft"], "FFT")):
        np.save("h.npy", h[:, order])
        assert words in cli.ok(*run, *flags).out
        torch.testing.assert_close(
            mmhp.load_run("r").result().sum_rate["delay-phase"], expected.float(), rtol=1e-4, atol=0
        )


def test_a_link_budgets_power_enters_the_energy(cli):
    np.save("h.npy", H * 1e-5)
    budget = ["--tx-power-dbm", 40, "--bandwidth-hz", "1GHz", "--noise-figure-db", 7]
    cli.ok("evaluate", "--channels", "h.npy", "--axes", "draw,subcarrier,user,antenna", *budget, "--out", "r")
    row = mmhp.load_run("r").summary[0]
    assert row.energy_efficiency == pytest.approx(row.sum_rate / (10 + 0.3 + 0.8 + 1.28))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--schemes", "delay-phase"], "--carrier-hz"),
        (["--carrier-hz", "28GHz"], "--bandwidth-hz"),
        (["--bandwidth-hz", "1GHz"], "--carrier-hz"),
        (["--carrier-hz", 28, "--bandwidth-hz", "1GHz"], "below 0 Hz"),
        (["--delays", 8], "--delays-per-chain"),
        (["--array", "4x4", "--antennas", 32], "16 elements"),
        (["--preset", "rayleigh", "--paths", 3], "has none"),
        (["--rf-chain-mw", -1], "0 or more"),
    ],
)
def test_refusals(cli, flags, words):
    assert words in cli.refused("evaluate", *flags) and not Path("runs").exists()


def test_a_generated_planar_run(cli):
    cli.ok("evaluate", "--array", "2x8", "--users", 3, "--draws", 5, "--snr-db", 14, "--out", "r")
    h = mmhp.GeometricChannel(users=3, array=(2, 8)).draw(5)
    book = mmhp.Codebook.dft((2, 8), order="vertical-first")
    torch.testing.assert_close(
        mmhp.load_run("r").result().sum_rate, mmhp.evaluate(h, codebook=book).sum_rate, rtol=1e-4, atol=0
    )


@pytest.mark.parametrize("array", [None, (4, 8)])
def test_delay_phase_steers_at_a_path_between_the_codewords(array):
    band = {"carrier_hz": 28e9, "bandwidth_hz": 3e9}
    h = mmhp.GeometricChannel(32, 1, 8, paths=1, array=array, **band).draw(40, dtype=torch.complex128)
    schemes = {"path": "delay-phase(delays=32, steer=path)", "codeword": "delay-phase(delays=32)"}
    found = mmhp.evaluate(h, schemes, codebook=mmhp.Codebook.dft(array or 32, order="vertical-first"), **band)
    matched = (1 + mmhp.link.snr_factor(14, 8) * h.abs().square().sum((2, 3))).log2().mean(1)
    losses = {name: (matched - rates[0]).mean() for name, rates in found.sum_rate.items()}
    assert 0 < losses["path"] < 0.1 * losses["codeword"]
    assert [info.observes for info in found.info.values()] == ["channel", "sweep"]
