"""The fused gradient, the choice of path, and calls from threads and forks."""

import json
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings, strategies as st
from support.common import SMALL, assert_same_run, finish, small_channels, start
from support.interruptions import fail_at
from support.matrices import random_matrix

import mmhp
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings
from mmhp.kernels import backend
from mmhp.kernels.noise import normal
from mmhp.physics.randomness import Draws


@settings(max_examples=15)
@given(
    users=st.integers(1, 5),
    chains=st.integers(1, 6),
    subcarriers=st.integers(1, 11),
    snr_db=st.sampled_from([-40, 0, 14, 40]),
    stage=st.sampled_from(["mmse", "mmse-whitened"]),
)
def test_the_fused_gradient_equals_autograds(users, chains, subcarriers, snr_db, stage):
    inputs = small_channels(3, 8, users, subcarriers).requires_grad_(), random_matrix(3, 8, chains).requires_grad_()
    fast, plain = (
        torch.autograd.grad(
            mmhp.sum_rate(*inputs, snr_db, precoder=stage, backend=way), inputs, torch.arange(3.0).double()
        )
        for way in ("kernels", "torch")
    )
    rounding = 1e-12 * 10 ** (snr_db / 10)  # with fewer chains than users, the condition number grows with the SNR
    torch.testing.assert_close(fast, plain, rtol=1e-6, atol=1e-8 * float(plain[0].abs().max()) + rounding)


def test_second_forward_and_batched_derivatives():
    inputs = small_channels(2, 3, 2, 2).requires_grad_(), random_matrix(2, 3, 2).requires_grad_()
    assert torch.autograd.gradgradcheck(mmhp.sum_rate, inputs, fast_mode=True)
    assert torch.autograd.gradcheck(
        mmhp.sum_rate, inputs, check_forward_ad=True, check_batched_grad=True, fast_mode=True
    )


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("shape", [(1,), (3, 5), (2, 8)])
def test_the_noise_kernel_gives_numpys_bits(dtype, shape):
    draws = Draws(4, 2**63 - 1, 77, "validation")
    fast, plain = (normal(draws, "pilots", shape, torch.zeros(1, dtype=dtype), way) for way in ("kernels", "torch"))
    assert torch.equal(fast, plain)


def test_small_work_takes_torch_until_it_adds_up(monkeypatch):
    monkeypatch.setattr(backend, "_spent", 0.0)
    assert [backend.resolve("auto", 100 * 2**15) for _ in range(4)] == ["torch", "torch", "kernels", "kernels"]


@pytest.mark.parametrize(("schemes", "path"), [("hungarian", "torch"), ("exhaustive", "kernels")])
def test_a_costly_scheme_counts_as_much_work(schemes, path):
    assert Plan(Settings.make({"antennas": 16, "users": 4, "snr_db": 14, "schemes": schemes})).backend == path


def test_a_first_small_run_compiles_nothing_and_long_work_says_so(tmp_path):
    code = """
import sys, mmhp, mmhp.cli
mmhp.cli.main(["evaluate", "--draws", "2", "--snr-db", "14", "--schemes", "hungarian"])
mmhp.evaluate(mmhp.GeometricChannel().draw(8))
assert "numba" not in sys.modules
mmhp.assign(mmhp.GeometricChannel(subcarriers=1).draw(1100)[:, 0].abs())
"""
    process = start("-c", code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert process.communicate()[1].count("Compiling mmhp's fast kernels") == 1 and process.returncode == 0


def test_a_resumed_run_keeps_its_path(cli, monkeypatch):
    run = ["evaluate", *SMALL, "--draws", 24, "--batch-size", 2]
    cli.ok(*run, "--out", "whole")
    fail_at(monkeypatch, 5, KeyboardInterrupt())
    cli.run(*run, "--out", "r")
    monkeypatch.setattr("mmhp.experiment.running.plan.worth_kernels", lambda *_: True)
    cli.ok(*run, "--out", "r", "--resume")
    assert_same_run("r", "whole")
    assert json.loads(Path("r/run.json").read_text())["backend"] == "torch"


ANYWHERE = """
import multiprocessing, torch, mmhp
from concurrent.futures import ThreadPoolExecutor

scores = torch.rand(600, 8, 16, generator=torch.Generator().manual_seed(0))

def work(_):
    return mmhp.assign(scores.exp(), backend="kernels").tolist()

class Data(torch.utils.data.Dataset):
    __len__, __getitem__ = lambda self: 2, lambda self, at: work(at)

expected = work(0)
with ThreadPoolExecutor(3) as threads:
    assert all(found == expected for found in threads.map(work, range(60)))
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(work, range(2)).get(100) == [expected] * 2
assert list(torch.utils.data.DataLoader(Data(), None, num_workers=1, multiprocessing_context="fork")) == [expected] * 2
"""


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_threads_and_forks(layer):
    finish(start("-c", ANYWHERE, OMP_NUM_THREADS="2", NUMBA_THREADING_LAYER=layer))
