"""The rate of several streams, block diagonalisation, the matrix channel's capacity, and the clustered channel."""

import math

import numpy as np
import pytest
import torch
from scipy import optimize, stats
from support import literal_streams as literal
from support.conditions import several

import mmhp
from mmhp.physics.clusters import clustered_angles
from mmhp.physics.matrix_capacity import matrix_capacity
from mmhp.physics.randomness import Draws


def random(*shape):
    return torch.randn(*shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(sum(shape)))


@pytest.mark.parametrize("snr_db", [-20, 14, 50])
@pytest.mark.parametrize(("streams", "chains"), [(1, 1), (1, 3), (2, 2), (2, 3), (4, 4)])
def test_the_rate_is_the_literal_log_determinant(streams, chains, snr_db):
    h = several()
    analog = random(4, 16, 13)
    combiners = random(4, 3, 4, chains)
    digital = random(4, 2, 13, 3 * streams) / 100
    found = mmhp.sum_rate(h, analog, snr_db, combiners=combiners, digital=digital)
    sent = analog[:, None] @ digital
    expected = [literal.user_rates(*(part[d].numpy() for part in (h, combiners, sent)), snr_db).sum() for d in range(4)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_precoder_beyond_the_users_power_is_scaled_down_to_it():
    h = several()
    analog = random(4, 16, 6)
    digital = random(4, 2, 6, 6)
    at_the_limit = digital * (3**0.5 / torch.linalg.matrix_norm(analog[:, None] @ digital, keepdim=True))
    rates = [mmhp.sum_rate(h, analog, combiners=random(4, 3, 4, 2), digital=one) for one in (digital, at_the_limit)]
    torch.testing.assert_close(*rates)


@pytest.mark.parametrize("stage", ["mmse", "zf", "mmse-whitened", "bd", None])
def test_the_rate_has_its_gradient(stage):
    parts = [random(1, 2, 2, 3, 5), random(1, 5, 4), random(1, 2, 3, 3)] + ([] if stage else [random(1, 2, 4, 4) / 20])

    def rate(h, analog, combiners, digital=None):
        return mmhp.sum_rate(h, analog, 10, combiners=combiners, streams=2, precoder=stage or "mmse", digital=digital)

    assert torch.autograd.gradcheck(rate, [part.requires_grad_() for part in parts])


def test_one_stream_has_the_usual_rate_and_a_repeated_column_adds_nothing():
    h = several()
    analog = random(4, 16, 3)
    w = random(4, 3, 4).sgn() / 2
    usual = mmhp.sum_rate(torch.einsum("dur,dkurn->dkun", w.conj(), h), analog)
    torch.testing.assert_close(mmhp.sum_rate(h, analog, combiners=w), usual)
    torch.testing.assert_close(mmhp.sum_rate(h, analog, combiners=torch.stack([w, 2 * w], -1), streams=1), usual)


def test_sum_rate_says_what_is_missing():
    h = several()
    analog = random(4, 16, 6)
    for given, words in [
        ({}, "five axes.*combiners="),
        ({"streams": 2}, "need the users' combiners"),
        ({"combiners": random(4, 3, 2, 4)}, r"here \(4, 3, 4\)"),
        ({"combiners": random(4, 3, 4, 2), "streams": 3}, "as many columns"),
        ({"combiners": random(4, 3, 4, 2), "digital": random(4, 2, 6, 5)}, "digital must be"),
        ({"combiners": random(4, 3, 4, 2) / 0}, "NaN or Inf"),
    ]:
        with pytest.raises(mmhp.InputError, match=words):
            mmhp.sum_rate(h, analog, **given)
    assert mmhp.sum_rate(h, analog[:, None]).shape == (4, 2)  # as a stack of batches


@pytest.mark.parametrize("snr_db", [-10, 14])
@pytest.mark.parametrize(("users", "streams"), [(3, 1), (3, 2), (1, 3)])
def test_bd_is_block_diagonalisation(users, streams, snr_db):
    h = several()[:, :, :users]
    analog = random(4, 16, 8)
    combiners = random(4, users, 4, streams)
    found = mmhp.sum_rate(h, analog, snr_db, combiners=combiners, precoder="bd")
    for draw in range(4):
        channel, beams, w = (part[draw].numpy() for part in (h, analog, combiners))
        s = 10 ** (snr_db / 10) / 2
        sent = [literal.block_diagonal(rows, beams, streams, s) for rows in literal.layers(channel, w, streams)]
        assert found[draw] == pytest.approx(literal.user_rates(channel, w, sent, snr_db).sum(), rel=1e-8)


def test_bd_sends_one_stream_where_a_channel_has_only_one():
    h = several(paths=1)
    result = mmhp.evaluate(h, "phased-zf(precoder=bd)", streams=2, keep_precoders=True)
    [digital] = result.digital.values()
    assert ((digital.abs().sum(-2) > 0).unflatten(-1, (3, 2)).sum(-1) <= 1).all()
    assert result.sum_rate["phased-zf(precoder=bd)"].gt(5).all()


def test_one_user_s_capacity_is_water_filling():
    h = random(1, 1, 1, 4, 6)
    gains = 0.3 * np.linalg.svd(h[0, 0, 0].numpy())[1] ** 2
    expected = np.log2(1 + gains * literal.water_filling(gains, 1)).sum()
    assert float(matrix_capacity(h, 0.3, 1)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("s", [0.05, 1, 100])
def test_the_capacity_of_several_users_is_the_optimum_and_never_below_it(s):
    h = random(1, 1, 3, 2, 4)

    def minus_rate(values):
        roots = torch.view_as_complex(torch.tensor(values, requires_grad=True).view(3, 2, 2, 2))
        sent = (roots @ h[0, 0] * (3**0.5 / roots.norm())).flatten(0, 1)
        return -float(torch.linalg.slogdet(torch.eye(4) + s * sent.mH @ sent)[1].detach()) / math.log(2)

    best = -optimize.minimize(minus_rate, np.random.default_rng(0).normal(size=24)).fun
    assert best <= float(matrix_capacity(h, s, 3)) < best * 1.001
    torch.testing.assert_close(
        matrix_capacity(h[..., :1, :], s, 3), mmhp.link.sum_capacity(h[..., 0, :], s), rtol=1e-3, atol=0
    )


def test_a_cluster_s_rays_are_laplacian_around_a_uniform_direction():
    """The zenith θ shows as cos θ along a row, and a narrow cluster's rays move that by −sin θ times their offset."""
    azimuth, elevation = clustered_angles(Draws(400), "here", 1, 5, 10, 0.01).unbind(-1)
    zenith = torch.acos(azimuth.sin() * elevation.cos()).view(-1, 10)
    assert stats.kstest(zenith[:, 0], "uniform", (0, math.pi)).pvalue > 1e-3
    differences = (zenith[:, ::2] - zenith[:, 1::2]).flatten() / math.radians(0.01)
    assert float(differences.var()) == pytest.approx(2, rel=0.1) and stats.kurtosis(differences) > 1


def test_the_clustered_channel_has_unit_gain_and_a_tap_for_each_cluster():
    model = mmhp.GeometricChannel.preset("clustered", array=(4, 4), user_antennas=(2, 2), users=2, subcarriers=8)
    taps = torch.fft.ifft(model.draw(300), dim=1).abs().square().mean((0, 2, 3, 4))
    torch.testing.assert_close(taps, torch.tensor([0.2] * 5 + [0] * 3), atol=0.02, rtol=0)
    with pytest.raises(mmhp.InputError, match="multiple of 5 paths"):
        mmhp.GeometricChannel.preset("clustered", paths=12)
