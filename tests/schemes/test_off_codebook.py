"""The field's baselines off the codebook, against their equations and other papers' numbers."""

import numpy as np
import pytest
import torch
from scipy import stats
from support import literal
from support.common import small_channels

import mmhp

H = small_channels(3)
OFF_CODEBOOK = [
    "interpolated",
    "phased-zf",
    "pe-altmin",
    "mo-altmin(rounds=10)",
    "sohrabi-yu",
    "probe-steering(probes=12)",
]


def analog_of(name, h=H, **options):
    return mmhp.evaluate(h, {"it": name}, keep_precoders=True, **options).analog["it"][0].numpy()


def test_pe_altmin():
    starts = analog_of("hungarian")
    for h, start, found in zip(H.numpy(), starts, analog_of("pe-altmin(start=hungarian, rounds=3)"), strict=True):
        np.testing.assert_allclose(found, literal.pe_altmin(h, start, 14, 3), atol=1e-8)


def test_sohrabi_yu():
    for h, found in zip(H.numpy(), analog_of("sohrabi-yu(passes=2)", rf_chains=5), strict=True):
        np.testing.assert_allclose(found, literal.sohrabi_yu(h, 5, 14, 2), atol=1e-7)


def test_mo_altmin_lowers_its_error_below_that_of_pe_altmin():
    h = H[0].numpy()
    target = np.hstack([literal.digital(row, np.eye(16), literal.factor(h, 14)) for row in h])
    names = ["mo-altmin(rounds=0)", "mo-altmin(rounds=1)", "mo-altmin(rounds=5)", "mo-altmin", "pe-altmin"]
    *descent, rival = (
        np.linalg.norm(target - f @ np.linalg.pinv(f) @ target) for f in (analog_of(n, H[:1])[0] for n in names)
    )
    assert descent == sorted(descent, reverse=True) and descent[-1] < rival


@pytest.mark.parametrize("subcarriers", [1, 3, 20])
def test_phased_zf_takes_the_top_eigenvectors_phases(subcarriers):
    h = small_channels(1, subcarriers=subcarriers)
    for user, beam in enumerate(analog_of("phased-zf", h)[0].T):
        top = np.linalg.svd(h[0, :, user].numpy())[2][0].conj()
        assert abs(np.exp(-1j * np.angle(top)) @ beam) == pytest.approx(4)


@pytest.mark.parametrize("array", [None, (4, 8)])
def test_interpolated_finds_one_path_between_codewords(array):
    model = mmhp.GeometricChannel(32, 1, 1, paths=1, array=array)
    book = mmhp.Codebook.dft(array or 32, order="vertical-first")
    h = model.draw(50, dtype=torch.complex128)
    beams = (torch.from_numpy(analog_of(name, h, codebook=book)) for name in ("hungarian", "interpolated"))
    on, off = ((h[:, 0] @ f).abs().flatten() / h[:, 0, 0].norm(dim=-1) for f in beams)
    assert off.min() > 0.96 and on.min() < 0.75


def test_interference_aware_lowers_gaos_trace():
    book = literal.codebook(8)
    h = small_channels(12, 8, 4, 2)
    for z, found in zip(
        h.numpy() @ book, mmhp.evaluate(h, "interference-aware").beams["interference-aware"][0], strict=True
    ):
        best = (np.abs(z) ** 2).mean(0).argmax(1).tolist()
        chosen = [beam for beam in best if best.count(beam) == 1]

        def trace(beams, z=z):
            return sum(
                np.trace(np.linalg.inv(e @ e.conj().T + np.eye(4) / literal.factor(z, 14))).real for e in z[..., beams]
            )

        while len(chosen) < 4:
            chosen.append(min(set(range(8)) - set(chosen), key=lambda n: trace([*chosen, n])))
        assert set(found.tolist()) == set(chosen)


@pytest.mark.parametrize("name", OFF_CODEBOOK)
def test_bits_planar_arrays_and_degenerate_draws(name):
    h = mmhp.GeometricChannel(users=3, subcarriers=2, array=(4, 4)).draw(12, dtype=torch.complex128)
    h[1, :, 0] = 0
    h[2] = 0
    coarse = f"{name[:-1]}, bits=3)" if "(" in name else f"{name}(bits=3)"
    book = mmhp.Codebook.dft((4, 4), order="vertical-first")
    rival = "probe-matched(probes=12)" if "probe" in name else "hungarian"
    result = mmhp.evaluate(h, [rival, name, coarse], 20, codebook=book, precoder="mmse-whitened", keep_precoders=True)
    np.testing.assert_allclose(result.analog[coarse].sgn() ** 8, 1, atol=1e-6)
    assert result.gain(name)[0].value > -15 and result.gain(coarse, over=name)[0].value > -10
    assert result.info[coarse].hardware_detail == "3 bits"


@pytest.mark.parametrize("name", ["interpolated", "probe-steering(probes=8)", "learned-steering", "learned-sweep"])
def test_steering_refuses_other_codebooks_by_name(name):
    with pytest.raises(mmhp.InputError, match=f"'{name.partition('(')[0]}'.*plain DFT codebook"):
        mmhp.evaluate(H, name, codebook=mmhp.Codebook.dft(16, 2))


def test_gains_in_the_papers_set_up(paper_channels):
    """A separate float64 implementation gave these on 500 draws, within ±0.6."""
    expected = {
        "somp(precoder=mmse)": -5.6,
        "interpolated": 5.1,
        "phased-zf(precoder=mmse-whitened)": 7.5,
        "capacity": 23.7,
    }
    expected |= {"pe-altmin(start=hungarian, rounds=1, precoder=mmse)": 9.9, "hungarian(precoder=wmmse)": 1.8}
    result = mmhp.evaluate(paper_channels[:96], ["hungarian", *expected])
    for name, value in expected.items():
        gain = result.gain(name)[0]
        assert abs(gain.value - value) < np.hypot(gain.ci95, 0.6), name


def test_rayleigh_fading_and_liangs_closed_form():
    model = mmhp.GeometricChannel.preset("rayleigh", users=4, subcarriers=1)
    h = model.draw(300)
    assert stats.kstest(h[:20].abs().square().flatten(), "expon").pvalue > 1e-3
    assert torch.equal(h[7:9], model.draw(2, start=7))
    found = mmhp.evaluate(h, "phased-zf", 10 * np.log10(10 / 4)).sum_rate["phased-zf"].mean()
    assert found == pytest.approx(4 * np.log2(1 + np.pi * 10 * 128 / 16), rel=0.01)
    with pytest.raises(mmhp.InputError, match="no paths"):
        model.draw_paths(1)


def test_the_likelihood_knows_the_snr_and_the_prior_the_angles(paper_channels):
    names = {
        "snr": "probe-matched",
        "fixed": "probe-matched(likelihood=fixed)",
        "prior": "probe-matched(prior=uniform-angle)",
    }
    result = mmhp.evaluate(paper_channels[:24], names | {"steering": "probe-steering"}, [-10, 30])
    assert result.gain("snr", "fixed")[1].value > 2 and result.gain("prior", "snr")[0].value > 30
    assert result.gain("steering", "snr")[1].value > 2
