"""The classical schemes beyond the paper's four, other codebooks, and more users than RF chains."""

import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from support import literal
from support.common import small_channels

import mmhp

SEARCHES = ["hungarian", "interference-aware", "interference-aware(rule=rate)", "greedy", "swap-search", "exhaustive"]
BOOKS = {
    "dft": literal.codebook(8),
    "oversampled": literal.codebook(8, 2),
    "own": np.exp(2j * np.pi * np.random.default_rng(0).random((8, 11))) / np.sqrt(8),
}


@pytest.fixture(scope="module", params=list(itertools.product(BOOKS, ["auto", "torch"])), ids="-".join)
def case(request):
    name, backend = request.param
    h = small_channels(8, antennas=8, users=3, subcarriers=2)
    codebook = {"dft": None, "oversampled": mmhp.Codebook.dft(8, 2), "own": 3 * BOOKS["own"]}[name]
    schemes = [*SEARCHES, "two-stage", "somp", "hungarian(candidates=none)", "swap-search(shortlist=none)"]
    return h.numpy(), BOOKS[name], mmhp.evaluate(h, schemes, 14, codebook=codebook, backend=backend)


def total(h, book, beams):
    return literal.rates(h, book[:, list(beams)], 14).sum()


def test_rates_equal_the_literal_ones(case):
    channels, book, result = case
    for name, draw in itertools.product([*SEARCHES, "two-stage"], range(8)):
        assert result.sum_rate[name][0, draw] == pytest.approx(
            total(channels[draw], book, result.beams[name][0, draw]), rel=1e-9
        )


def test_hungarian_and_somp_choose_as_their_equations_do(case):
    channels, book, result = case
    for draw, h in enumerate(channels):
        expected = linear_sum_assignment(literal.scores(h, book, 14), maximize=True)[1]
        np.testing.assert_array_equal(result.beams["hungarian(candidates=none)"][0, draw], expected)
        beams, rates = literal.somp(h, book, 3, 14)
        assert result.beams["somp"][0, draw].tolist() == beams
        np.testing.assert_allclose(result.user_rate["somp"][0, draw], rates, rtol=1e-8)


def test_greedy_adds_the_best_log_det(case):
    channels, book, result = case
    for draw, h in enumerate(channels):
        chosen = []
        for _ in range(3):
            free = [n for n in range(book.shape[1]) if n not in chosen]
            chosen.append(max(free, key=lambda n: literal.capacity(h, book[:, [*chosen, n]], 14)))
        assert result.beams["greedy"][0, draw].tolist() == chosen


def test_interference_aware_keeps_uncontested_beams_and_adds_the_best(case):
    channels, book, result = case
    for draw, h in enumerate(channels):
        best = (np.abs(h @ book) ** 2).mean(0).argmax(1).tolist()
        chosen = [beam for beam in best if best.count(beam) == 1]
        while len(chosen) < 3:
            chosen.append(max(set(range(book.shape[1])) - set(chosen), key=lambda n: total(h, book, [*chosen, n])))
        assert set(result.beams["interference-aware(rule=rate)"][0, draw].tolist()) == set(chosen)


def test_exhaustive_is_the_optimum(case):
    channels, book, result = case
    best = max(total(channels[0], book, beams) for beams in itertools.combinations(range(book.shape[1]), 3))
    assert result.sum_rate["exhaustive"][0, 0] == pytest.approx(best, rel=1e-9)
    for name in SEARCHES:
        assert (result.sum_rate[name] <= result.sum_rate["exhaustive"] * (1 + 1e-9)).all()


def test_full_swap_search_ends_in_a_local_optimum(case):
    channels, book, result = case
    for draw, h in enumerate(channels[:4]):
        beams = set(result.beams["swap-search(shortlist=none)"][0, draw].tolist())
        swaps = [beams - {old} | {new} for old in beams for new in set(range(book.shape[1])) - beams]
        assert max(total(h, book, other) for other in swaps) <= total(h, book, beams) * (1 + 2e-6)


def test_exhaustive_refuses_with_the_count():
    with pytest.raises(mmhp.InputError, match="4,426,165,368 sets"):
        mmhp.evaluate(small_channels(1, 64, 8), "exhaustive")


def test_gains_in_the_papers_set_up(paper_channels):
    result = mmhp.evaluate(paper_channels, ["hungarian", "greedy", "swap-search"])
    assert (result.sum_rate["swap-search"] >= result.sum_rate["hungarian"]).all()
    assert sum(result.gain("swap-search")[0]) > 1.5 > result.gain("greedy")[0].value > 0.3


@pytest.mark.parametrize("bits", [None, 3])
def test_phase_refined(paper_channels, bits):
    result = mmhp.evaluate(
        paper_channels[:16], {"hungarian": "hungarian", "refined": f"phase-refined(bits={bits})"}, keep_precoders=True
    )
    analog = result.analog["refined"]
    assert result.gain("refined")[0].value > (8 if bits else 10)
    assert result.info["refined"].hardware == "off-codebook"
    np.testing.assert_allclose(analog.abs(), 128**-0.5, rtol=1e-5)
    if bits:
        np.testing.assert_allclose(analog.sgn() ** 2**bits, 1, atol=1e-4)


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_one_assignment_picks_the_best_users_and_beams(backend):
    channels = small_channels(10, antennas=6, users=5)
    book = literal.codebook(6)
    result = mmhp.evaluate(channels, ["hungarian", "strongest-users", "random-users"], 14, rf_chains=3, backend=backend)
    for draw, h in enumerate(channels.numpy()):
        table = literal.scores(h, book, 14)
        pairs = itertools.product(itertools.combinations(range(5), 3), itertools.permutations(range(6), 3))
        best = max(table[users, beams].sum() for users, beams in pairs)
        assert table[result.served["hungarian"][0, draw], result.beams["hungarian"][0, draw]].sum() == pytest.approx(
            best
        )
        assert set(result.served["strongest-users"][0, draw].tolist()) == set(
            np.argsort((np.abs(h) ** 2).sum((0, 2)))[2:]
        )
        for name, served in result.served.items():
            expected = np.zeros(5)
            expected[served[0, draw]] = literal.rates(h[:, served[0, draw]], book[:, result.beams[name][0, draw]], 14)
            np.testing.assert_allclose(result.user_rate[name][0, draw], expected, rtol=1e-9)
    assert len(result.served["random-users"][0].unique(dim=0)) > 3


@pytest.mark.parametrize(
    "name", ["two-stage", "somp", "fully-digital", *SEARCHES[1:], "phase-refined", "probe-matched", "learned"]
)
def test_other_schemes_refuse_to_schedule(name):
    with pytest.raises(mmhp.InputError, match="cannot choose 2 of 4 users"):
        mmhp.evaluate(small_channels(antennas=64), name, rf_chains=2)


def test_spare_chains():
    result = mmhp.evaluate(small_channels(), "hungarian,two-stage,swap-search,somp,greedy", rf_chains=6)
    chains = {name: beams.shape[-1] for name, beams in result.beams.items()}
    assert chains == {"hungarian": 4, "two-stage": 4, "swap-search": 4, "somp": 6, "greedy": 6}


def test_a_codebook_with_a_repeated_codeword():
    book = torch.from_numpy(literal.codebook(8))[:, [0, 1, 2, 2, 3, 4, 5, 6, 7]]
    result = mmhp.evaluate(small_channels(20, 8, 3), [*SEARCHES, "somp"], codebook=book)
    plain = mmhp.evaluate(small_channels(20, 8, 3), ["greedy", "somp", "exhaustive"])
    torch.testing.assert_close(
        {name: result.sum_rate[name] for name in plain.sum_rate}, plain.sum_rate, rtol=1e-2, atol=0
    )
