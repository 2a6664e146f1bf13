"""Curved waves and the polar codebook, against their equations."""

import numpy as np
import pytest
import torch
from scipy import stats
from support import literal

import mmhp
from mmhp.kernels import dispatch

WAVELENGTH = 299_792_458 / 28e9
SIZES = {"users": 2, "subcarriers": 4, "paths": 3}


def response(places, direction, distance, stretch=1.0):
    """a(θ, r), from the distances in space. ``places`` are [antenna, 3], and the array faces along the first axis."""
    ways = np.linalg.norm(distance * np.array(direction) - places, axis=1)
    return np.exp(-2j * np.pi * stretch * (ways - distance) / WAVELENGTH) / np.sqrt(len(places))


def line(antennas):
    return np.outer(np.arange(antennas) - (antennas - 1) / 2, [0, WAVELENGTH / 2, 0])


@pytest.mark.parametrize("bandwidth_hz", [None, 2e9])
@pytest.mark.parametrize("array", [None, (4, 8)])
def test_the_channel_is_the_sum_of_its_curved_waves(array, bandwidth_hz):
    options = {"array": array} if array else {"antennas": 32}
    model = mmhp.GeometricChannel(
        **SIZES, **options, near_field=True, distance_m=0.5, carrier_hz=28e9, bandwidth_hz=bandwidth_hz
    )
    gain, delay, angle = (part[0].numpy() for part in model.draw_paths(1))
    distance = model.draw_distances(1)[0].numpy()
    places = line(32)
    if array:  # vertically first
        places = np.array([[0, column - 3.5, row - 1.5] for column in range(8) for row in range(4)]) * WAVELENGTH / 2
    expected = np.zeros((4, 2, 32), complex)
    for k, user, path in np.ndindex(4, 2, 3):
        azimuth, elevation = angle[user, path] if array else (angle[user, path], 0)
        direction = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
        steering = response(
            places, direction, distance[user, path], 1 + np.fft.fftfreq(4)[k] * (bandwidth_hz or 0) / 28e9
        )
        taps = sum(literal.pulse(d - delay[user, path], 0.8) * np.exp(-2j * np.pi * k * d / 4) for d in range(4))
        expected[k, user] += np.sqrt(32 / (3 * 0.25)) * gain[user, path] * taps * steering.conj()
    np.testing.assert_allclose(model.draw(1, dtype=torch.complex128)[0], expected, atol=1e-9)
    np.testing.assert_allclose(model.from_paths(gain, delay, angle, distance=distance), expected, atol=1e-9)


def test_a_seed_keeps_its_paths_and_far_away_a_path_is_the_plane_wave():
    far = mmhp.GeometricChannel(32, paths=1)
    near = mmhp.GeometricChannel(32, paths=1, near_field=True, distance_m=1e9)
    torch.testing.assert_close(tuple(near.draw_paths(3)), tuple(far.draw_paths(3)), rtol=0, atol=0)
    ratio = near.draw(3, dtype=torch.complex128) / far.draw(3, dtype=torch.complex128)
    torch.testing.assert_close(ratio, ratio[:, :1, :, :1].sgn().expand_as(ratio), rtol=0, atol=1e-6)


def test_distances_are_uniform_over_their_ranges():
    distances = mmhp.GeometricChannel(near_field=True, distance_m=(5, 20)).draw_distances(100).flatten(0, 1)
    assert stats.kstest(distances[:, 0], "uniform", (5, 15)).pvalue > 1e-3
    assert stats.kstest((distances[:, 1:] / distances[:, :1]).flatten(), "uniform", (0.5, 1)).pvalue > 1e-3


def test_an_old_channel_is_that_of_the_user_s_earlier_place():
    """To first order, a step of 2 mm turns each element's phase by the change of its own distance."""
    model = mmhp.GeometricChannel(64, 8, 1, paths=1, taps=1, near_field=True, distance_m=0.8, speed_kmh=3.6)
    now, then = model.draw(1, dtype=torch.complex128, age_ms=[0, 2])[0, :, 0].numpy()
    angles = model.draw_paths(1).angle[0, :, 0].numpy()
    for turn, angle in zip(np.angle(then / now), angles, strict=True):
        rays = 0.8 * np.array([np.cos(angle), np.sin(angle), 0]) - line(64)
        rays = (rays / np.linalg.norm(rays, axis=1, keepdims=True))[:, :2]
        step, residue = np.linalg.lstsq(np.c_[rays, np.ones(64)], turn * WAVELENGTH / (2 * np.pi))[:2]
        assert np.hypot(*step[:2]) == pytest.approx(0.002, rel=0.02) and residue < 1e-12


def test_the_polar_codebook_is_cui_and_dai_s():
    book = mmhp.Codebook.polar(256, carrier_hz=28e9, nearest_m=4)
    assert book.size == 4096
    reach = (256 * WAVELENGTH / 2) ** 2 / (2 * 1.2**2 * WAVELENGTH)
    for ring, angle in [(0, 17), (1, 0), (7, 200), (15, 128), (15, 255)]:
        sine = (2 * angle + 1) / 256 - 1
        expected = response(line(256), [np.sqrt(1 - sine**2), sine, 0], reach * (1 - sine**2) / (ring or 1e-6))
        np.testing.assert_allclose(book.matrix[:, 256 * ring + angle], expected, atol=1e-9 if ring else 1e-5)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(("antennas", "taps"), [(64, 4), (64, 16), (63, 4)])
def test_its_shortcuts_give_the_plain_product(antennas, taps, dtype):
    book = mmhp.Codebook.polar(antennas)
    h = mmhp.GeometricChannel(antennas, 3, taps=taps, near_field=True, distance_m=1).draw(2, dtype=dtype)
    torch.testing.assert_close(book.project(h), h @ book.matrix.to(dtype), rtol=0, atol=2000 * torch.finfo(dtype).eps)
    expected = h @ book.matrix.to(dtype)
    fused = dispatch.beamspace(h, book, 0.5, "kernels")
    torch.testing.assert_close(fused.beamspace, expected, rtol=0, atol=2000 * torch.finfo(dtype).eps)
    assert dispatch.beamspace(h, book, None, "kernels").scores is None
    if antennas % 2 == 0:
        torch.testing.assert_close(fused.mean_powers, expected.abs().square().mean(1), rtol=1e-3, atol=1e-6)
        torch.testing.assert_close(fused.scores, (1 + expected.abs() ** 2 / 2).log2().mean(1), rtol=1e-3, atol=1e-6)


def test_bad_requests_are_refused_or_doubted():
    for options, words in [
        ({"near_field": True}, "add --distance-m"),
        ({"near_field": True, "distance_m": (20, 5)}, r"\(least, most\)"),
        ({"distance_m": (5, 20)}, "needs the near field"),
        ({"near_field": True, "distance_m": 5, "rayleigh": True}, "no paths"),
    ]:
        with pytest.raises(mmhp.InputError, match=words):
            mmhp.GeometricChannel(**options)
    with pytest.raises(mmhp.InputError, match="raise --nearest-m"):
        mmhp.Codebook.polar(256, nearest_m=0.1)
    with pytest.warns(mmhp.MmhpWarning, match="holds from 2.74 m on"):
        mmhp.GeometricChannel(256, near_field=True, distance_m=2)
