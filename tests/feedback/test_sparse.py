"""The report of a few directions."""

import itertools
import math

import numpy as np
import pytest
import torch
from support.common import small_channels

import mmhp
from mmhp.feedback import subsets
from mmhp.feedback.sparse import Sparse


def setup_of(antennas, order=None):
    codebook = mmhp.Codebook.dft(antennas, order=order)
    return mmhp.Setup(2, 1, codebook.antennas, 1, codebook)


def bits_of(directions, count):
    return 7 + math.ceil(math.log2(math.comb(directions, count))) + math.ceil(math.log2(count)) + 5 * (count - 1)


@pytest.mark.parametrize(("antennas", "directions"), [(128, 256), ((8, 16), 512)])
@pytest.mark.parametrize("bits", [16, 53, 104, 105, 400])
def test_it_sends_the_most_directions_that_fit(antennas, directions, bits):
    sizes = [bits_of(directions, count) for count in range(1, 65)]
    assert sum(Sparse(bits).widths(setup_of(antennas, "vertical-first"))) == max(n for n in sizes if n <= bits)


def test_nine_directions_take_105_bits():
    assert bits_of(256, 9) == sum(Sparse().widths(setup_of(128))) == 105


def test_every_set_has_a_rank_of_its_own():
    sets = np.array(list(itertools.combinations(range(8), 3)))
    ranks = subsets.ranks_of(sets, 8)
    assert sorted(ranks) == list(range(math.comb(8, 3)))
    np.testing.assert_array_equal(subsets.sets_of(ranks, 8, 3), sets)


@pytest.mark.parametrize(("bits", "count"), [(15, 1), (105, 9), (205, 20)])
def test_paths_on_its_grids_come_back_exactly(bits, count):
    """With 20 directions, the set's rank takes two numbers."""
    setup = setup_of(128)
    report = Sparse(bits)
    rng = np.random.default_rng(0)
    places = 12 * rng.permutation(21)[:count] + 1  # an even distance apart, so they are orthogonal
    waves = np.exp(-1j * np.pi * np.outer((2 * places + 1) / 256 - 1, np.arange(128)))
    decibels = (rng.integers(4, size=count) + 0.5) * (3 + math.log2(count))
    weights = 10 ** (-decibels / 20) * np.exp(2j * np.pi * rng.integers(8, size=count) / 8)
    weights[0] = 1
    row = weights @ waves
    row *= 10 / np.linalg.norm(row)  # a level of 20 dB
    readings = setup.codebook.project(torch.tensor(np.stack([row, 1j * row]))[None])
    numbers = report.encode(readings, setup)
    assert all(0 <= int(n) < 2**width for n, width in zip(numbers[0], report.widths(setup), strict=True))
    torch.testing.assert_close(report.decode(numbers, setup), readings[:, 0], rtol=0, atol=1e-4)


def test_it_beats_type2_on_umi_with_as_many_bits():
    h = mmhp.StandardChannel("umi").draw(8)
    schemes = [f"pe-altmin(start=hungarian, rounds=5, feedback={name})" for name in ("sparse", "type2")]
    sparse, type2 = mmhp.evaluate(h, schemes, precoder="mmse-whitened").summary()
    assert sparse.feedback_bits == type2.feedback_bits == 105 and sparse.nmse_db is None
    assert sparse.sgcs > type2.sgcs and sparse.sum_rate > 1.03 * type2.sum_rate


@pytest.mark.parametrize(
    "codebook", [None, mmhp.Codebook.dft(16, 2), mmhp.Codebook.dft((4, 2), 1, "vertical-first", 2)]
)
def test_any_codebook_a_silent_user_and_more_bits_than_it_can_use(codebook):
    h = small_channels()
    h[:, :, 0] = 0
    [row] = mmhp.evaluate(h, "phased-zf", codebook=codebook, feedback="sparse(bits=1000)").summary()
    assert row.sgcs > 0.85 and row.feedback_bits < 100


def test_too_few_bits_are_refused():
    with pytest.raises(mmhp.InputError, match="give it 12 bits or more"):
        mmhp.evaluate(small_channels(), "phased-zf", feedback="sparse(bits=11)")
