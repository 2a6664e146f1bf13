"""Two polarisations, upright users, and the band that delays need."""

import warnings

import numpy as np
import pytest
import torch
from support import literal
from support.common import summary

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.physics import rays
from mmhp.physics.randomness import Draws

PAIRS = mmhp.StandardChannel("umi", users=3, subcarriers=4, array=(2, 4), polarizations=2, speed_kmh=3)
BOOK = mmhp.Codebook.dft((2, 4), order="vertical-first", polarizations=2)
WIDE = {"antennas": 32, "users": 3, "subcarriers": 8, "carrier_hz": 28e9, "bandwidth_hz": 4e9}


@pytest.mark.parametrize(("antennas", "oversampling"), [(8, 1), (8, 2), ((2, 4), 1), ((4, 2), 2), (1, 1)])
def test_each_codeword_comes_with_both_turns_of_the_second_polarisation(antennas, oversampling):
    one = mmhp.Codebook.dft(antennas, oversampling, "vertical-first").matrix.numpy()
    expected = torch.tensor(np.block([[one, one], [-1j * one, 1j * one]]) / np.sqrt(2))
    book = mmhp.Codebook.dft(antennas, oversampling, "vertical-first", polarizations=2)
    h = torch.randn(5, book.antennas, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(book.matrix, expected)
    torch.testing.assert_close(book.project(h), h @ expected)
    torch.testing.assert_close(book.reconstruct_by_fft(h @ expected), h)


@pytest.mark.parametrize("backend", ["torch", "kernels"])
def test_rates_and_energy_count_both_polarisations(backend):
    h = PAIRS.draw(2)
    found = mmhp.evaluate(h, ["hungarian"], codebook=BOOK, backend=backend)
    analog = BOOK.matrix.numpy()[:, found.beams["hungarian"][0, 0]]
    assert found.sum_rate["hungarian"][0, 0] == pytest.approx(literal.rates(h[0].numpy(), analog, 14).sum(), rel=1e-4)
    watts = found.summary()[0].sum_rate / found.summary()[0].energy_efficiency
    assert watts == pytest.approx(1 + 0.3 + 3 * 0.2 + 3 * 16 * 0.02)


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
@pytest.mark.parametrize("name", sorted(BUILT_IN))
def test_a_scheme_serves_two_polarisations_or_says_that_it_cannot(name):
    more = {"rf_chains": 2} if name.endswith("-users") else {}
    more |= {"history": PAIRS.draw(4, age_ms=[5, 10]), "ages_ms": [5, 10]} if name == "tracking" else {}
    run = {"codebook": BOOK, "band": PAIRS.band, "probes": 16, **more}
    scheme = "delay-phase(delays=2)" if name == "delay-phase" else name
    has_weights_for_a_line = name.startswith("learned") and name != "learned-refined"
    if has_weights_for_a_line or name in ("two-phase", "focused"):
        with pytest.raises(mmhp.InputError, match=r"linear array|polarizations 2|line of antennas in one polarisation"):
            mmhp.evaluate(PAIRS.draw(4), [scheme], **run)
    else:
        found = mmhp.evaluate(PAIRS.draw(4), {"x": scheme, "bound": "capacity"}, **run).sum_rate
        assert (found["x"] > 0).all() and (found["x"] <= found["bound"] * 1.001).all()


def test_estimators_and_reports_serve_two_polarisations():
    model = mmhp.StandardChannel("umi", antennas=16, users=3, subcarriers=8, polarizations=2, speed_kmh=3)
    h = model.draw(16)
    book = mmhp.Codebook.dft(16, polarizations=2)
    past = {"history": model.draw(16, age_ms=[5, 10, 15, 20]), "ages_ms": [5, 10, 15, 20]}

    def row(**more):
        return mmhp.evaluate(h, ["phased-zf"], 0, codebook=book, **more).summary()[0]

    def error(name, **more):
        return row(noisy_sweep=True, estimator=name, **more).nmse_db

    assert error("wiener") < error("raw") - 1 and error("ar", **past) < error("wiener", **past) - 1
    assert error("omp(soundings=32)") < min(0, error("omp(soundings=8)"))
    assert row(feedback="type2(beams=16)").sgcs > row(feedback="type2(beams=2)").sgcs > 0.3


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_a_run_with_two_polarisations_repeats_and_is_drawn(cli):
    flags = "--preset umi --array 2x4 --polarizations 2 --upright --users 3 --subcarriers 4 --draws 4 --snr-db 14"
    out = cli.ok("evaluate", *flags.split(), "--schemes", "hungarian,interpolated", "--out", "r").out
    cli.ok("evaluate", "--config", "r/settings.yaml", "--out", "again")
    cli.ok("report", "r", "--y", "patterns")
    model = mmhp.StandardChannel("umi", users=3, subcarriers=4, array=(2, 4), polarizations=2, upright=True)
    expected = mmhp.evaluate(model.draw(4), ["hungarian"], codebook=BOOK).summary()[0].sum_rate
    assert [float(summary(run)[0]["sum_rate"]) for run in ("r", "again")] == pytest.approx([expected] * 2, rel=1e-4)
    assert "polarisations" in out


def test_the_papers_channel_has_one_polarisation(cli):
    assert "--preset umi" in cli.refused("evaluate", "--polarizations", 2)


def test_upright_users_stand_where_they_stood_and_lose_no_power_to_a_tilt():
    tilted, upright = (
        mmhp.StandardChannel("umi", antennas=4, subcarriers=2, true_gains=True, upright=flag) for flag in (False, True)
    )
    before, after = (rays.drop(model.environment, Draws(1)) for model in (tilted, upright))
    assert torch.equal(before.path_gain_db, after.path_gain_db) and torch.equal(before.clusters.aod, after.clusters.aod)
    assert before.topology.rx_orientations[..., 1:].any() and not after.topology.rx_orientations[..., 1:].any()
    gains = [10 * model.draw(16).abs().square().mean((1, 3)).log10().mean() for model in (tilted, upright)]
    assert 3 < gains[1] - gains[0] < 6


def test_a_files_band_gives_python_the_commands_rate(cli):
    np.save("h.npy", torch.fft.fftshift(mmhp.GeometricChannel(**WIDE).draw(4), 1).numpy())
    axes = "draw,subcarrier,user,antenna"
    flags = f"--channels h.npy --axes {axes} --carrier-hz 28e9 --bandwidth-hz 4e9 --schemes delay-phase --snr-db 14"
    assert "--subcarrier-order" in cli.ok("evaluate", *flags.split(), "--out", "r").err
    assert "Warning" not in cli.ok("evaluate", *flags.split(), "--subcarrier-order", "ascending", "--out", "s").err
    file = mmhp.load_channels("h.npy", axes=axes)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        carried = mmhp.evaluate(file.draw(), ["delay-phase"], band=file.band(28e9, 4e9, "ascending")).summary()[0]
    with pytest.warns(mmhp.MmhpWarning, match="taken to be 'fft'"):
        assumed = mmhp.evaluate(file.draw(), ["delay-phase"], carrier_hz=28e9, bandwidth_hz=4e9).summary()[0]
    assert carried.sum_rate == pytest.approx(float(summary("r")[0]["sum_rate"]), rel=1e-5)
    assert assumed.sum_rate < 0.95 * carried.sum_rate
    with pytest.raises(mmhp.InputError, match="leave those three out"):
        mmhp.evaluate(file.draw(), band=file.band(28e9, 4e9), subcarrier_order="fft")


def test_without_squint_delays_correct_none():
    model = mmhp.StandardChannel("umi", **WIDE, squint=False)
    found = mmhp.evaluate(model.draw(8), ["hungarian", "delay-phase"], band=model.band).sum_rate
    torch.testing.assert_close(found["delay-phase"], found["hungarian"], rtol=1e-3, atol=0)


def test_both_of_a_pair_get_one_delay():
    model = mmhp.StandardChannel("umi", **WIDE, polarizations=2)
    book = mmhp.Codebook.dft(32, polarizations=2)
    found = mmhp.evaluate(model.draw(2), ["delay-phase"], codebook=book, band=model.band, keep_precoders=True)
    first, second = found.delays["delay-phase"].chunk(2, -2)
    assert first.any() and torch.equal(first, second)


def test_cdl_refuses_a_sionna_that_it_was_not_tested_with(monkeypatch):
    monkeypatch.setattr(rays, "sionna_version", lambda: "2.3.0")
    with pytest.raises(mmhp.InputError, match=r"this is 2\.3\.0.*<2\.3"):
        mmhp.StandardChannel("cdl-b", antennas=2, users=1, delay_spread_ns=77).draw(1)
