"""The estimator ``learned`` and the scheme ``learned-refined``."""

import pytest
import torch
from support.common import small_channels

import mmhp
from mmhp.engine.naming import make_step

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
AGES = list(range(5, 45, 5))
NOISY = {"noisy_sweep": True, "precoder": "mmse-whitened"}


def nmse_db(h, estimator, snr_db=0, **more):
    return mmhp.evaluate(h, "hungarian", snr_db, estimator=estimator, **NOISY | more).summary()[0].nmse_db


def test_learned_is_below_wiener_and_ar_on_umi():
    model = mmhp.StandardChannel("umi", speed_kmh=3)
    h = model.draw(4)
    history = {"history": model.draw(4, age_ms=AGES), "ages_ms": AGES}
    assert nmse_db(h, "learned") < nmse_db(h, "wiener") - 0.3
    assert nmse_db(h, "learned", **history) < nmse_db(h, "ar", **history) - 0.5


@pytest.mark.parametrize("array", [(1, 1), (1, 5), (1, 24), (3, 4), (2, 16)])
@pytest.mark.parametrize("ages", [[0], [0, 5], [2.5, 7.5, 12.5], list(range(10, 60, 5))])
def test_learned_serves_any_array_and_history(array, ages):
    model = mmhp.GeometricChannel(array=array, users=1, subcarriers=3, speed_kmh=1)
    more = {"history": model.draw(40, age_ms=ages), "ages_ms": ages}
    more["codebook"] = mmhp.Codebook.dft(array, order="vertical-first")
    h = model.draw(40)
    assert nmse_db(h, "learned", **more) < nmse_db(h, "raw", **more) + 0.5


@pytest.mark.parametrize("sweeps", [1, 4])
def test_learned_follows_a_user_s_phase_scale_and_order_of_subcarriers_and_keeps_users_apart(sweeps):
    estimator = make_step("estimator", "learned")
    book = mmhp.Codebook.dft(16)
    values = book.project(small_channels(2 * sweeps, subcarriers=4)).unflatten(0, (2, sweeps))
    values[:, :, :, 3] = 0

    def estimate(values, variance=0.1):
        return estimator(mmhp.Readings(values, book.matrix, variance, tuple(AGES[:sweeps]), (16,), book))

    found = estimate(values)
    close = {"rtol": 0, "atol": 2e-3}
    torch.testing.assert_close(estimate(values * 30j, 90) / 30j, found, **close)
    torch.testing.assert_close(estimate(values[:, :, :, :1]), found[:, :, :1], **close)
    assert not found[:, :, 3].any()
    if sweeps == 1:
        torch.testing.assert_close(estimate(values.roll(2, 2)), found.roll(2, 1), **close)


def test_learned_refined_is_level_with_phase_refined(paper_channels):
    result = mmhp.evaluate(paper_channels[:16], ["phase-refined", "learned-refined"], [0, 14], precoder="mmse-whitened")
    assert all(gain.value > -1 for gain in result.gain("learned-refined"))


def test_learned_refined_filters_raw_readings_itself(paper_channels, recwarn):
    result = mmhp.evaluate(paper_channels[:16], ["hungarian", "learned-refined"], 0, **NOISY)
    assert result.gain("learned-refined")[0].value > 5 and not [one for one in recwarn if "raw" in str(one.message)]


@pytest.mark.parametrize(
    "more",
    [{}, {"codebook": mmhp.Codebook.dft((4, 2), 1, "vertical-first", 2)}, {"feedback": "sparse"}, {"rf_chains": 6}],
)
@pytest.mark.parametrize("scheme", ["learned-refined", "learned-refined(bits=3)"])
def test_learned_refined_takes_twins_a_silent_user_and_any_snr(scheme, more):
    h = small_channels().to(torch.complex64)
    h[:, :, 0], h[:, :, 1] = 0, h[:, :, 2]
    with torch.inference_mode():
        rates = mmhp.evaluate(h, ["hungarian", scheme], [-30, 14, 60], precoder="mmse-whitened", **more).sum_rate
    assert (rates[scheme].mean(1) > 0.8 * rates["hungarian"].mean(1)).all()


def test_a_scheme_is_told_of_noise_only_if_the_estimator_leaves_it():
    h = small_channels(seed=1)
    halving = type("Half", (mmhp.Estimator,), {"forward": lambda _, heard: heard.least_squares[:, 0] / 2})
    undoing = type("Undo", (mmhp.Estimator,), {"forward": lambda _, heard: heard.least_squares[:, 0]})
    for estimator, is_estimate in ((None, False), ("raw", False), (undoing, False), ("wiener", True), (halving, True)):
        seen = mmhp.observe(h, noisy_sweep=True, estimator=estimator)
        assert (seen.is_estimate, seen.noisy_sweep) == (is_estimate, not is_estimate)
