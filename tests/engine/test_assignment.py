import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from scipy.optimize import linear_sum_assignment
from support import literal
from support.common import small_channels

import mmhp
from mmhp.engine import assignment

BACKENDS = pytest.mark.parametrize("backend", ["auto", "torch"])


@st.composite
def problems(draw):
    """Small tables, often with users crowding a few columns, or with ties."""
    users = draw(st.integers(1, 5))
    size = draw(st.integers(users, 7))
    random = np.random.default_rng(draw(st.integers(0, 2**30)))
    table = random.random((users, size)) + draw(st.sampled_from([0, 3])) * random.random(size)
    return table.round(draw(st.sampled_from([0, 12]))), draw(
        st.lists(st.integers(1, size), min_size=users, max_size=users)
    )


@BACKENDS
@given(problem=problems())
def test_optimal_against_brute_force_and_algorithm_one(backend, problem):
    table, candidates = problem
    beams = mmhp.assign(table, candidates, backend=backend).numpy()
    kept = literal.thresholded(table, candidates)
    rows = np.arange(len(table))
    best = max(kept[rows, columns].sum() for columns in itertools.permutations(range(table.shape[1]), len(table)))
    assert len(set(beams)) == len(beams)
    assert kept[rows, beams].sum() == pytest.approx(best) == literal.algorithm_one(table, candidates)


@BACKENDS
def test_users_without_a_candidate_share_out_the_free_codewords(backend):
    table = np.array([[9, 1, 2, 0], [8, 7, 6, 0.5], [7, 6.5, 1, 2]])  # one nonzero column for three users
    assert mmhp.assign(table, 1, backend=backend).tolist() == [0, 2, 1]


def test_kernel_equals_scipy_at_size():
    tables = np.random.default_rng(0).normal(size=(20, 48, 64))
    np.testing.assert_array_equal(mmhp.assign(tables), [linear_sum_assignment(t, maximize=True)[1] for t in tables])


def test_the_gpu_adapter_on_its_cpu_route():
    pytest.importorskip("torch_linear_assignment", reason="the optional GPU solver is not installed")
    scores = mmhp.link.interference_free_scores(mmhp.Codebook.dft(16).project(small_channels(40, users=10)), 1.0)
    for count in (1, 4, 16):
        assert torch.equal(
            assignment.two_rounds(scores, [count] * 10, assignment.extension_solver()), mmhp.assign(scores, count)
        )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.ones((3, 2)),), "no more users"),
        ((np.full((2, 2), np.nan),), "NaN"),
        ((np.ones((3, 4)), [1, 2]), "2 values for 3"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.assign(*arguments)
