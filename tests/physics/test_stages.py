"""The digital stages and the capacity."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from scipy.optimize import minimize
from support import literal
from support.common import scheme, small_channels, worked
from support.matrices import random_matrix

import mmhp
from mmhp import link
from mmhp.experiment.naming.registry import BUILT_IN

NEW = ["mmse-whitened", "zf-waterfilling", "wmmse"]
ALL = ["mmse", "zf", *NEW]
BACKENDS = pytest.mark.parametrize("backend", ["kernels", "torch"])


@BACKENDS
def test_worked_stages(backend):
    h, expected = worked()
    names = {
        "hungarian_zf_waterfilling": "hungarian(precoder=zf-waterfilling)",
        "somp_mmse": "somp(precoder=mmse)",
        "interference_aware": "interference-aware",
    }
    found = mmhp.evaluate(
        h, names | {"wmmse": "hungarian(precoder=wmmse)", "capacity": "capacity"}, [-10, 14], backend=backend
    ).sum_rate
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)
    np.testing.assert_allclose(found["capacity"], expected["capacity"], rtol=0, atol=1e-4)
    shares = found["wmmse"].numpy() / expected["hungarian_wmmse"]
    assert shares.min() > 0.99 and shares.max() < 1 + 1e-8
    fine = mmhp.evaluate(
        h, "hungarian", [-10, 14], codebook=mmhp.Codebook.dft(128, 2), precoder="mmse-whitened", backend=backend
    )
    np.testing.assert_allclose(fine.sum_rate["hungarian"], expected["hungarian_oversampled_2_whitened"], rtol=1e-8)


@BACKENDS
@pytest.mark.parametrize("stage", NEW)
@pytest.mark.parametrize("snr_db", [-8, 20])
def test_stages_equal_their_equations(stage, snr_db, backend):
    h = small_channels(3)
    analog = random_matrix(3, 16, 5)
    for one, f, found in zip(
        h.numpy(), analog.numpy(), mmhp.sum_rate(h, analog, snr_db, precoder=stage, backend=backend), strict=True
    ):
        precoders = [literal.staged(row, f, literal.factor(one, snr_db), stage) for row in one]
        assert found == pytest.approx(literal.rates_of(one, precoders, snr_db).sum(), rel=1e-8)


@settings(max_examples=12)
@given(seed=st.integers(0, 999), users=st.integers(1, 5), chains=st.integers(1, 6), snr_db=st.integers(-30, 40))
def test_properties(seed, users, chains, snr_db):
    h = small_channels(2, 8, users, 2, seed)
    analog = random_matrix(2, 8, chains, seed=seed)
    rates = {stage: mmhp.sum_rate(h, analog, snr_db, precoder=stage) for stage in ALL}
    bound = link.sum_capacity(h, link.snr_factor(snr_db, 2))
    assert all((found <= bound * (1 + 1e-9)).all() for found in rates.values())
    assert (rates["wmmse"] >= rates["mmse-whitened"] * (1 - 1e-9)).all()
    mixed = analog @ random_matrix(2, chains, chains + 1, seed=seed + 1)  # the same span, with a dependent beam
    for stage in NEW:
        torch.testing.assert_close(mmhp.sum_rate(h, mixed, snr_db, precoder=stage), rates[stage], rtol=1e-6, atol=0)


@settings(max_examples=4)
@given(seed=st.integers(0, 999), snr_db=st.integers(-20, 40), stage=st.sampled_from([None, "wmmse", "zf-waterfilling"]))
@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
def test_no_scheme_exceeds_capacity(seed, snr_db, stage):
    quick = {
        "phase-refined": "(steps=3)",
        "mo-altmin": "(rounds=2)",
        "pe-altmin": "(rounds=3)",
        "delay-phase": "(delays=2)",
    }
    names = [name + quick.get(name, "") for name in BUILT_IN if not name.startswith("learned-probe")]
    options = {"probes": 6, "carrier_hz": 28e9, "bandwidth_hz": 1e9} | ({"precoder": stage} if stage else {})
    rates = mmhp.evaluate(small_channels(2, 8, 2, 2, seed), names, snr_db, **options).sum_rate
    assert all((found <= rates["capacity"] * (1 + 1e-9)).all() for found in rates.values())


@pytest.mark.parametrize("streams", [4, 2])
def test_capacity_against_scipy(streams):
    h = small_channels(1, subcarriers=1)
    gram = (h[0, 0] @ h[0, 0].mH).numpy() * 10**-1.5
    best = minimize(
        lambda p: -np.linalg.slogdet(np.eye(4) + gram * p)[1] / np.log(2),
        np.full(4, streams / 4),
        bounds=[(0, None)] * 4,
        constraints={"type": "eq", "fun": lambda p: p.sum() - streams},
        tol=1e-12,
    )
    result = mmhp.evaluate(h, "capacity", -15, rf_chains=streams)
    assert result.sum_rate["capacity"].item() == pytest.approx(-best.fun, rel=1e-6)
    [row] = result.summary()
    assert not result.user_rate and not result.beams and row.energy_efficiency is None and np.isnan(row.fairness)


@pytest.mark.parametrize("stage", NEW)
@pytest.mark.parametrize("kind", ["repeated beam", "twin users", "zero user", "zero draw"])
def test_singular_draws_are_finite_and_agree(stage, kind):
    h = small_channels(1)
    analog = mmhp.Codebook.dft(16).matrix[None, :, 3:7].clone()
    if kind == "repeated beam":
        analog[..., 1] = analog[..., 0]
    elif kind == "zero draw":
        h.zero_()
    else:
        h[:, :, 1] = h[:, :, 0] * (kind == "twin users")
    for snr_db in (-30, 14, 60):
        fast = mmhp.sum_rate(h, analog, snr_db, precoder=stage)
        inputs = [part.clone().requires_grad_() for part in (h, analog)]
        plain = mmhp.sum_rate(*inputs, snr_db, precoder=stage, backend="torch")
        assert all(part.isfinite().all() for part in (fast, plain, *torch.autograd.grad(plain.sum(), inputs)))
        if (kind, stage) != ("twin users", "wmmse"):  # which twin it drops is up to rounding
            torch.testing.assert_close(fast, plain.detach(), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("stage", NEW)
def test_gradients(stage):
    inputs = small_channels(1, 3, 2, 1).requires_grad_(), random_matrix(1, 3, 2).requires_grad_()
    assert torch.autograd.gradcheck(lambda h, f: mmhp.sum_rate(h, f, 5, precoder=stage), inputs, fast_mode=True)


def test_the_capacity_has_its_gradient():
    assert torch.autograd.gradcheck(
        lambda h: link.sum_capacity(h, 2.0), small_channels(1, 3, 2, 1).requires_grad_(), atol=1e-4
    )


@pytest.mark.parametrize("stage", ALL)
@pytest.mark.parametrize("oversampling", [1, 2])
def test_kernels_equal_torch_with_pilots_and_conflicts(stage, oversampling):
    options = {"precoder": stage, "pilots": 3, "codebook": mmhp.Codebook.dft(16, oversampling), "snr_db": [0, 20]}
    names = ["hungarian", "two-stage", "fully-digital"]
    fast, plain = (mmhp.evaluate(small_channels(5, users=6), names, backend=b, **options) for b in ("kernels", "torch"))
    torch.testing.assert_close(fast.user_rate, plain.user_rate, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "stated", "used"),
    [
        ("hungarian", None, "mmse"),
        ("hungarian", "wmmse", "wmmse"),
        ("hungarian(precoder=zf)", "wmmse", "zf"),
        ("somp", "wmmse", "own"),
        ("somp(precoder=zf)", "wmmse", "zf"),
        ("fully-digital(precoder=wmmse)", None, "wmmse"),
        ("phased-zf", None, "zf"),
        ("phased-zf", "mmse", "mmse"),
        ("sohrabi-yu(passes=1)", None, "wmmse"),
        ("pe-altmin(rounds=2)", None, "own"),
        ("pe-altmin(rounds=2)", "mmse", "mmse"),
        ("pe-altmin(rounds=2, precoder=own)", "mmse", "own"),
    ],
)
def test_the_option_wins_over_the_flag_and_that_over_the_default(name, stated, used):
    h = small_channels(2)
    result = mmhp.evaluate(h, [name], keep_precoders=True, **({"precoder": stated} if stated else {}))
    analog = result.analog[name][0] if result.analog else torch.eye(16)
    way = {"digital": result.digital[name][0]} if used == "own" else {"precoder": used}
    assert result.info[name].precoder == used
    torch.testing.assert_close(result.sum_rate[name][0], mmhp.sum_rate(h, analog, **way))


def test_a_schemes_own_attributes_and_options_stay_its_own():
    own = scheme(lambda seen: seen.assign(seen.scores), precoder="zf", bits=1, delays=3)
    assert mmhp.evaluate(small_channels(), own).info["Mine"].precoder == "mmse"
    for name, words in (
        ("hungarian(precoder=own)", "no digital precoder of its own"),
        ("capacity(precoder=zf)", "bound"),
        ("somp(precoder=wmse)", "'wmmse'"),
    ):
        with pytest.raises(mmhp.InputError, match=words):
            mmhp.evaluate(small_channels(), name)


def test_a_given_digital_precoder_is_held_to_the_power():
    h = small_channels(2)
    analog = random_matrix(2, 16, 5)
    digital = random_matrix(2, 3, 5, 4)
    full = (analog[0] @ digital[0]).numpy()
    for scale, sent in ((1, full * 2 / np.linalg.norm(full, axis=(1, 2), keepdims=True)), (1e-3, full * 1e-3)):
        found = mmhp.sum_rate(h, analog, 9, digital=digital * scale)[0]
        assert found == pytest.approx(literal.rates_of(h[0].numpy(), sent, 9).sum())
    with pytest.raises(mmhp.InputError, match=r"here \(2, 3, 5, 4\)"):
        mmhp.sum_rate(h, analog, digital=digital.mT)


PURE = {
    "mmse": lambda h, f: link.user_rates(h, link.mmse_precoder(h, 2.0), 2.0),
    "zf": lambda h, f: link.zf_precoder(h),
    "whitened": lambda h, f: link.whitened_mmse_precoder(h @ f, 2.0, f.mH @ f),
    "waterfilling": lambda h, f: link.waterfilling_precoder(h, 2.0),
    "wmmse": lambda h, f: link.wmmse_precoder(h, 2.0, rounds=2),
    "scores": lambda h, f: link.interference_free_scores(h, link.snr_factor(3, 2)),
    "capacity": lambda h, f: link.sum_capacity(h, 2.0),
    "sum_rate": lambda h, f: link.sum_rate(h, f, 2.0),
}


@pytest.mark.parametrize("name", PURE)
def test_pure_functions_under_vmap_and_compile(name):
    h = small_channels(3, 6, 2, 2)
    analog = random_matrix(3, 6, 3)
    function = PURE[name]
    expected = torch.stack([function(*pair) for pair in zip(h, analog, strict=True)])
    torch.testing.assert_close(torch.vmap(function)(h, analog), expected)
    torch.testing.assert_close(
        torch.compile(function, fullgraph=True, backend="aot_eager")(h[0], analog[0]), expected[0]
    )


def test_sum_rate_under_function_transforms():
    h = small_channels(3)
    analog = random_matrix(3, 16, 4)
    torch.testing.assert_close(torch.vmap(mmhp.sum_rate)(h, analog), mmhp.sum_rate(h, analog))
    [expected] = torch.autograd.grad(mmhp.sum_rate(h, analog.requires_grad_()).sum(), analog)
    torch.testing.assert_close(torch.vmap(torch.func.grad(mmhp.sum_rate, 1))(h, analog.detach()), expected)
