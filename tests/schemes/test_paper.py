"""The paper's four schemes against a separate float64 implementation."""

from pathlib import Path

import numpy as np
import pytest
import torch

import mmhp

CASES = np.load(Path(__file__).parent.parent / "data" / "worked_cases.npz")
# Mean and 95% interval at 14 dB over 4,000 draws, from that implementation.
MEANS = {
    "paper": {
        "fully-digital": (109.54, 0.16),
        "hungarian": (90.62, 0.23),
        "two-stage": (75.29, 0.47),
        "somp": (56.65, 0.26),
    },
    "paper-figures": {
        "fully-digital": (116.12, 0.14),
        "hungarian": (98.0, 0.21),
        "two-stage": (86.01, 0.46),
        "somp": (63.3, 0.25),
    },
}


def worked_channels(dtype):
    return mmhp.GeometricChannel().from_paths(CASES["gain"], CASES["delay"], CASES["angle"], dtype=dtype)


def test_worked_channel():
    np.testing.assert_allclose(worked_channels(torch.complex128)[0, :, 0], CASES["channel_draw0_user0"], atol=1e-12)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.complex128, 1e-9), (torch.complex64, 1e-4)])
def test_worked_rates_and_beams(backend, dtype, tolerance):
    result = mmhp.evaluate(worked_channels(dtype), snr_db=CASES["snr_db"], backend=backend)
    for name, rates in result.sum_rate.items():
        np.testing.assert_allclose(rates, CASES[f"sum_rate_{name.replace('-', '_')}"], rtol=tolerance)
    for name in ("hungarian", "two-stage"):
        np.testing.assert_array_equal(result.beams[name], CASES[f"beams_{name.replace('-', '_')}"])


@pytest.mark.parametrize(("preset", "conflicts"), [("paper", 80), ("paper-figures", 63)])
def test_means(preset, conflicts):
    rows = {row.scheme: row for row in mmhp.evaluate(mmhp.GeometricChannel.preset(preset).draw(2000)).summary()}
    for name, (mean, interval) in MEANS[preset].items():
        # Three standard errors of the difference of two independent means.
        assert abs(rows[name].sum_rate - mean) < 3 / 1.96 * np.hypot(interval, rows[name].ci95)
    assert rows["two-stage"].conflict_pct == pytest.approx(conflicts, abs=4)
    assert rows["hungarian"].conflict_pct == 0
