"""The report of the strongest entries in angle and delay."""

import math

import numpy as np
import pytest
import torch
from support.common import small_channels

import mmhp
from mmhp.feedback.angle_delay import AngleDelay
from mmhp.physics.band import Band


def setup_of(subcarriers=8, antennas=16, **more):
    codebook = mmhp.Codebook.dft(antennas, order="vertical-first")
    return mmhp.Setup(subcarriers, 1, codebook.antennas, 1, codebook, **more)


def through(report, channel, setup):
    """What the base station makes of ``channel`` [user, subcarrier, antenna], from numbers that fit their widths."""
    numbers = report.encode(setup.codebook.project(torch.as_tensor(channel)), setup)
    widths = report.widths(setup)
    assert all(0 <= int(number) < 2**width for row in numbers for number, width in zip(row, widths, strict=True))
    assert sum(widths) <= report.bits
    return setup.codebook.reconstruct(report.decode(numbers, setup)).numpy()


def error_db(found, channel):
    return 10 * np.log10(np.mean((abs(found - channel) ** 2).sum((1, 2)) / (abs(channel) ** 2).sum((1, 2))))


@pytest.mark.parametrize("bits", [27, 64, 128, 1000])
def test_it_is_charged_for_places_values_scale_and_choices(bits):
    def needed(count, modulus, phase):
        places = math.ceil(math.log2(math.comb(128, count))) + math.ceil(math.log2(count))
        return 7 + 2 + 4 + 3 + places + modulus * (count - 1) + phase * count

    every = [needed(count, *precision) for count in range(1, 97) for precision in ((1, 3), (2, 4), (3, 5), (4, 6))]
    assert sum(AngleDelay(bits).widths(setup_of())) == max(size for size in every if size <= bits)


@pytest.mark.parametrize("order", ["fft", "ascending", "descending"])
@pytest.mark.parametrize("taps", [None, 4])
def test_a_path_between_the_steps_of_the_grid_comes_back_exactly(order, taps):
    offsets = {"fft": np.fft.fftfreq(8), "ascending": np.arange(-4, 4) / 8, "descending": np.arange(3, -5, -1) / 8}
    # It is 1.25 samples late and 2.75 steps aside. Its phase at the lowest subcarrier is a quarter of a turn.
    along_the_band = np.exp(-2j * np.pi * 1.25 * (offsets[order] + 0.5))
    channel = (10j / 4 * np.outer(along_the_band, np.exp(2j * np.pi * 2.75 * np.arange(16) / 16)))[None]
    found = through(AngleDelay(27, taps), channel, setup_of(band=Band(28e9, 1e8, order)))
    np.testing.assert_allclose(found, channel, atol=1e-9)


@pytest.mark.parametrize("bits", [64, 256, 1024])
def test_it_beats_the_plain_way_with_as_many_bits(bits):
    """The plain way has an index for each entry, and four bits for each of its two parts. Its scale is even free."""
    channel = mmhp.StandardChannel("umi", antennas=32).draw(4).transpose(1, 2).flatten(0, 1).numpy()
    entries = np.fft.ifft2(channel).reshape(len(channel), -1)
    weak = np.argsort(-abs(entries), 1)[:, bits // (9 + 8) :]
    np.put_along_axis(entries, weak, 0, 1)
    step = abs(entries).max(1, keepdims=True) / 7.5
    plain = np.fft.fft2((np.round(entries / step) * step).reshape(channel.shape))
    assert error_db(through(AngleDelay(bits), channel, setup_of(16, 32)), channel) < error_db(plain, channel) - 0.1


def test_more_bits_leave_less_error_and_the_column_is_that_error():
    h = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=8).draw(8)
    rows = mmhp.evaluate(h, "phased-zf(feedback=angle-delay(bits=32,64,128,256,512))").summary()
    errors = [row.nmse_db for row in rows]
    assert errors == sorted(errors, reverse=True) and errors[-1] < -18
    users = h.transpose(1, 2).flatten(0, 1).numpy()
    assert errors[2] == pytest.approx(error_db(through(AngleDelay(128), users, setup_of()), users), abs=0.01)


@pytest.mark.parametrize(
    "codebook", [None, mmhp.Codebook.dft(16, 2), mmhp.Codebook.dft((4, 2), 1, "vertical-first", 2)]
)
@pytest.mark.parametrize("subcarriers", [1, 3])
def test_any_codebook_a_silent_user_and_more_bits_than_it_can_use(codebook, subcarriers):
    h = small_channels()[:, :subcarriers].clone()
    h[:, :, 0] = 0
    [row] = mmhp.evaluate(h, "phased-zf", codebook=codebook, feedback="angle-delay(bits=5000)").summary()
    assert row.nmse_db < -12 and row.feedback_bits < 500


def test_too_few_bits_and_too_long_a_search_are_refused_with_advice_that_works():
    with pytest.raises(mmhp.InputError, match="give it 26 bits or more"):
        AngleDelay(25).widths(setup_of())
    assert sum(AngleDelay(26).widths(setup_of())) == 26
    wide = setup_of(1024, 32)
    with pytest.raises(mmhp.InputError, match="option taps"):
        AngleDelay(2048).widths(wide)
    assert sum(AngleDelay(2048, taps=32).widths(wide)) > 2030
