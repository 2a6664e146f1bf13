"""The fused kernels against the torch path, and both against float64, on ordinary and degenerate channels."""

import numpy as np
import pytest
import torch
from hypothesis import example, given, strategies as st
from support import literal
from support.common import small_channels

import mmhp
from mmhp.kernels import dispatch

SNR_DB = [-30, -10, 14, 40, 60]


@given(
    antennas=st.sampled_from([5, 9, 16, 24, 32, 64, 100, 128, 256]),
    users=st.integers(1, 5),
    subcarriers=st.integers(1, 19),
    oversampling=st.sampled_from([1, 1, 2, 4]),
)
@example(antennas=1024, users=5, subcarriers=256, oversampling=1)
@example(antennas=64, users=64, subcarriers=1, oversampling=1)
def test_kernels_equal_the_torch_path_at_any_size(antennas, users, subcarriers, oversampling):
    h = small_channels(3, antennas, users, subcarriers)
    book = mmhp.Codebook.dft(antennas, oversampling)
    fast, plain = (mmhp.evaluate(h, snr_db=[-5, 25], codebook=book, backend=backend) for backend in ("auto", "torch"))
    torch.testing.assert_close(fast.beams, plain.beams)
    torch.testing.assert_close(fast.user_rate, plain.user_rate, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("s", [1e-12, 1.0, 1e25])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.complex64, 1e-5), (torch.complex128, 1e-12)])
def test_scores_neither_overflow_nor_lose_small_values(s, dtype, tolerance):
    beamspace = small_channels(2, subcarriers=300).to(dtype)
    expected = np.log1p(s * np.abs(beamspace.numpy().astype(complex)) ** 2).mean(1) / np.log(2)
    np.testing.assert_allclose(dispatch.scores(beamspace, s, "kernels"), expected, rtol=tolerance)


def test_auto_takes_the_kernels_unless_they_lack_a_gradient(monkeypatch):
    def fail(*_):
        raise RuntimeError("the torch path")

    monkeypatch.setattr("mmhp.physics.rate.precoded_rates", fail)
    monkeypatch.setattr("mmhp.physics.rate.interference_free_scores", fail)
    h = small_channels()
    mmhp.evaluate(h)
    mmhp.evaluate(h.requires_grad_(), "hungarian").sum_rate["hungarian"].sum().backward()
    with pytest.raises(RuntimeError, match="the torch path"):
        mmhp.evaluate(h, precoder="zf")


def degenerate(kind):
    """Three draws, the second of them spoilt, and distinct beams for them."""
    h = mmhp.GeometricChannel(antennas=64, users=8, subcarriers=5).draw(3, seed=4)
    beams = mmhp.evaluate(h, "hungarian").beams["hungarian"][0]
    if kind == "repeated beam":
        beams[1, 3] = beams[1, 2]
    if kind in ("twin users", "zero user", "weak user"):
        h[1, :, 3] = h[1, :, 2] if kind == "twin users" else h[1, :, 3] * (1e-5 if kind == "weak user" else 0)
    if kind == "zero draw":
        h[1] = 0
    return h, beams


KINDS = pytest.mark.parametrize("kind", ["sound", "repeated beam", "twin users", "zero user", "weak user", "zero draw"])


@KINDS
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_complex64_rates_stay_within_1e_4_of_float64(kind, backend):
    h, beams = degenerate(kind)

    class Fixed(mmhp.Scheme):
        allows_conflicts = True

        def select(self, seen):
            return beams

    result = mmhp.evaluate(h, [Fixed(), "fully-digital"], SNR_DB, backend=backend)
    wide = h[1].numpy().astype(complex)
    book = literal.codebook(64)
    for name, analog in (("Fixed", book[:, beams[1]]), ("fully-digital", np.eye(64))):
        expected = [literal.rates(wide, analog, snr).sum() for snr in SNR_DB]
        np.testing.assert_allclose(result.sum_rate[name][:, 1], expected, rtol=1e-4)


@KINDS
def test_complex64_zf_and_somp_stay_within_1e_3_of_float64(kind):
    h, beams = degenerate(kind)
    analog = literal.codebook(64)[:, beams[1]]
    for snr_db in SNR_DB:
        expected = literal.rates(h[1].numpy().astype(complex), analog, snr_db, "zf").sum()
        found = mmhp.sum_rate(h[1], analog.astype(np.complex64), snr_db, precoder="zf")
        assert found == pytest.approx(expected, rel=1e-3)
    single, double = (mmhp.evaluate(given, "somp", SNR_DB).sum_rate for given in (h, h.to(torch.complex128)))
    torch.testing.assert_close(single, double, rtol=1e-3, atol=0, check_dtype=False)


@KINDS
@pytest.mark.parametrize("precoder", ["mmse", "zf"])
def test_gradients_are_finite_and_other_draws_untouched(kind, precoder):
    def run(kind, snr_db):
        h, beams = degenerate(kind)
        analog = mmhp.Codebook.dft(64).analog(beams, h).clone().requires_grad_()
        rates = mmhp.sum_rate(h.requires_grad_(), analog, snr_db, precoder=precoder)
        return rates.detach(), *torch.autograd.grad(rates.sum(), (h, analog))

    for snr_db in SNR_DB:
        for spoilt, sound in zip(run(kind, snr_db), run("sound", snr_db), strict=True):
            assert spoilt.isfinite().all()
            assert torch.equal(spoilt[::2], sound[::2])


@KINDS
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_every_scheme_survives(kind, backend):
    names = "hungarian,two-stage,somp,fully-digital,greedy,swap-search,interference-aware"
    names += ",phase-refined(steps=2),probe-matched,probe-hierarchical"
    spoilt, sound = (mmhp.evaluate(degenerate(k)[0], names, [-30, 60], backend=backend) for k in (kind, "sound"))
    for name, rates in spoilt.user_rate.items():
        assert rates.isfinite().all() and (rates >= 0).all()
        torch.testing.assert_close(rates[:, ::2], sound.user_rate[name][:, ::2], rtol=1e-6, atol=0)


def test_batch_size_and_company_change_no_draw():
    h = mmhp.GeometricChannel(antennas=64, users=6, subcarriers=3).draw(13)
    names = ["hungarian", "somp", "probe-hierarchical", "random-users"]
    options = {"pilots": 4, "seed": 3, "snr_db": [0, 14]}
    whole = mmhp.evaluate(h, names, **options)
    for size in (1, 5):
        split = mmhp.evaluate(h, names, batch_size=size, **options)
        torch.testing.assert_close(split.beams, whole.beams)
        torch.testing.assert_close(split.sum_rate, whole.sum_rate, rtol=1e-6, atol=0)
    alone = mmhp.evaluate(h[7:], "probe-hierarchical", start=7, **options)
    torch.testing.assert_close(alone.sum_rate["probe-hierarchical"], whole.sum_rate["probe-hierarchical"][:, 7:])


def test_a_sweep_projects_each_batch_once(monkeypatch):
    calls = []
    project = dispatch.beamspace
    monkeypatch.setattr(dispatch, "beamspace", lambda *arguments: calls.append(1) or project(*arguments))
    mmhp.evaluate(small_channels(6), snr_db="-10:5:20", batch_size=3)
    assert len(calls) == 2
