"""The baselines' kernels against their torch definitions, and the single-precision MMSE against the double."""

import math

import pytest
import scipy.linalg
import torch

import mmhp
from mmhp.kernels import rates
from mmhp.physics import rate
from mmhp.schemes import polar
from mmhp.schemes.determinants import swap_gains
from mmhp.schemes.search import _gains_by_kernel

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
# Antennas, users, subcarriers and RF chains, which fill neither lanes nor blocks.
SIZES = [(36, 3, 5, 3), (40, 4, 9, 5), (72, 18, 3, 18), (8, 1, 1, 1)]


def both(scheme, sizes, dtype=torch.complex128):
    *shape, chains = sizes
    h = mmhp.GeometricChannel(*shape).draw(5, dtype=dtype)
    options = {"rf_chains": None if "swap" in scheme or "aware" in scheme else chains, "keep_precoders": True}
    return [mmhp.evaluate(h, {"it": scheme}, backend=way, **options) for way in ("kernels", "torch")]


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("scheme", ["greedy", "interference-aware", "swap-search"])
def test_the_searches_take_the_same_codewords(scheme, sizes):
    fast, defined = both(scheme, sizes)
    assert torch.equal(fast.beams["it"], defined.beams["it"])


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(
    "scheme",
    ["sohrabi-yu(passes=2)", "sohrabi-yu(passes=1, subarrays=true)", "mo-altmin(rounds=2)", "pe-altmin(rounds=4)"],
)
def test_the_phase_designs_take_the_same_steps(scheme, sizes):
    fast, defined = both(scheme, sizes)
    torch.testing.assert_close(fast.analog["it"], defined.analog["it"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("scheme", ["sohrabi-yu(bits=3)", "mo-altmin(rounds=3)", "pe-altmin(rounds=6)"])
def test_single_precision_too(scheme):
    fast, defined = both(scheme, SIZES[1], torch.complex64)
    torch.testing.assert_close(fast.sum_rate, defined.sum_rate, rtol=1e-3, atol=0)


def test_swap_gains():
    z = torch.randn(3, 11, 4, 9, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    beams = torch.tensor([5, 0, 2, 7]).repeat(3, 1)
    free = [1, 3, 4, 6, 8]
    torch.testing.assert_close(_gains_by_kernel(z, beams, 4.0)[..., free], swap_gains(2 * z, beams, None)[..., free])


@pytest.mark.parametrize(("dtype", "error"), [(torch.complex64, 1e-4), (torch.complex128, 1e-8)])
@pytest.mark.parametrize("shape", [(5, 5), (3, 6), (6, 3)])
def test_the_polar_factor_is_scipys(shape, dtype, error):
    x = torch.randn(2, 11, *shape, dtype=dtype, generator=torch.Generator().manual_seed(0))
    expected = torch.stack([torch.from_numpy(scipy.linalg.polar(one)[0]) for one in x.flatten(0, 1).numpy()])
    for found in [polar.quickly(x, "kernels"), *([polar.by_newton(x)] if shape[0] == shape[1] else [])]:
        torch.testing.assert_close(found.flatten(0, 1), expected, rtol=0, atol=error)


@pytest.mark.parametrize("backend", ["kernels", "torch"])
def test_the_phases_of_an_adjoint_keep_a_nan_and_give_a_zero_the_phase_0(backend):
    matrices = torch.tensor([[[3 + 4j, 0], [1e-30j, complex("nan")]]], dtype=torch.complex64)
    expected = torch.tensor([[[0.3 - 0.4j, -0.5j], [0.5, complex("nan")]]], dtype=torch.complex64)
    torch.testing.assert_close(polar.phases_of_adjoint(matrices, 0.5, backend), expected, equal_nan=True)


def test_pe_altmin_falls_back_on_the_svd_for_a_silent_user():
    h = mmhp.GeometricChannel(32, 4, 4).draw(3, dtype=torch.complex128)
    h[1, :, 2] = 0
    assert polar.quickly(h[..., :4], "kernels")[1].isnan().all()
    assert polar.by_newton(h[..., :4])[1].isnan().all()
    fast, defined = (mmhp.evaluate(h, "pe-altmin", backend=way).sum_rate["pe-altmin"] for way in ("kernels", "torch"))
    assert fast.isfinite().all()
    torch.testing.assert_close(fast[:, ::2], defined[:, ::2], rtol=1e-5, atol=0)


def test_pe_altmin_stops_where_the_authors_rule_does():
    h = mmhp.GeometricChannel(32, 4, 4).draw(3, dtype=torch.complex128)
    seen = mmhp.observe(h, "channel", stream="evaluation", backend="torch")
    found = mmhp.evaluate(h, {"it": "pe-altmin(stop=converged)"}, keep_precoders=True).analog["it"][0]
    starts = torch.polar(torch.tensor(1.0).double(), 2 * math.pi * seen.uniform(32, 4))
    for target, analog, ours in zip(h.mH @ seen.mixing, starts, found, strict=True):
        for _ in range(1000):
            digital = polar.by_svd(analog.mH @ target)
            before = (target @ digital.mH - analog).abs().square().sum()
            analog = (target @ digital.mH).sum(0).sgn()
            if before - (target @ digital.mH - analog).abs().square().sum() <= 0.1:
                break
        torch.testing.assert_close(ours * math.sqrt(32), analog)


@pytest.mark.parametrize(("dtype", "error"), [(torch.complex64, 1e-4), (torch.complex128, 1e-9)])
@pytest.mark.parametrize("snr_db", [-30, 0, 14, 30, 45, 60])
def test_the_checked_mmse_keeps_the_documented_accuracy(snr_db, dtype, error):
    h = mmhp.GeometricChannel(64, 8, 4).draw(120, dtype=dtype)
    h[:10, :, 1], h[10:20, :, 2], h[20:40, :, 3] = h[:10, :, 0], 0, h[20:40, :, 3] * 1e-3
    z = mmhp.Codebook.dft(64).project(h)
    effective = z.gather(3, z.abs().sum(1).argmax(-1)[:, None, None].expand(-1, 4, 8, -1))  # with conflicts
    s = rate.snr_factor(snr_db, 4)
    expected = rate.precoded_rates(effective.to(torch.complex128), s)
    found = rates.rates(effective, None, None, [s], "mmse", "torch")[0, :, 0]
    assert ((found - expected).abs().amax(1) / expected.sum(1)).max() < error / 2
    torch.testing.assert_close(found.sum(1).double(), expected.sum(1), rtol=error, atol=0)


def test_few_subcarriers_are_redone_in_double_precision(monkeypatch):
    redone = []
    define = rate.precoded_rates
    monkeypatch.setattr(rate, "precoded_rates", lambda h, s: redone.append(len(h)) or define(h, s))
    h = mmhp.GeometricChannel().draw(100)
    mmhp.evaluate(h, "hungarian", 14, backend="torch")
    assert sum(redone) <= 0.05 * 100 * 16
    redone.clear()
    h[:, :, 1] = h[:, :, 0]
    mmhp.evaluate(h, "hungarian", 60, backend="torch")
    assert sum(redone) == 100 * 16
