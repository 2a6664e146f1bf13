"""What we can show of accelerators, Windows, macOS and notebooks without having them."""

import sys
import threading

import pytest
import torch
from support.common import finish, start

import mmhp
from mmhp.base import shell
from mmhp.experiment import device_check
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.kernels import noise, rates
from mmhp.physics import precoding
from mmhp.physics.randomness import Draws

SMALL = mmhp.GeometricChannel(32, 4, 4)


@pytest.fixture
def few_items(monkeypatch):
    everything = device_check.items()
    assert everything.keys() > {*BUILT_IN, "hungarian, wmmse", "training learned"}
    chosen = {key: everything[key] for key in ("hungarian", "hungarian, zf", "training learned-steering")}
    monkeypatch.setattr(device_check, "items", lambda: chosen)
    monkeypatch.setattr(device_check, "_TIMED_SECONDS", 0)


def test_check_passes_on_the_cpu(cli, few_items):
    said = cli.ok("check", "--device", "cpu").out
    assert "All 3 items agree" in said
    assert f"torch {torch.__version__}" in said


@pytest.mark.parametrize("fault", ["wrong", "raises"])
def test_check_can_fail(few_items, monkeypatch, capsys, fault):
    fused = rates._fused_rates

    def faulty(*arguments):
        if fault == "raises":
            raise RuntimeError("no kernel image")
        return fused(*arguments) * 1.01

    monkeypatch.setattr(rates, "_fused_rates", faulty)
    assert mmhp.cli.main(["check", "--device", "cpu"]) == 1
    said = capsys.readouterr().out
    assert " NO" in said
    assert ("no kernel image" in said) == (fault == "raises")


def test_eigh_gets_the_matrices_in_parts(monkeypatch):
    h = SMALL.draw(5)
    sizes = []
    eigh = torch.linalg.eigh
    expected = mmhp.evaluate(h, "phased-zf").sum_rate
    monkeypatch.setattr(precoding, "_EIGH_BATCH", 8)
    monkeypatch.setattr(torch.linalg, "eigh", lambda some: sizes.append(some.shape[:-2].numel()) or eigh(some))
    torch.testing.assert_close(mmhp.evaluate(h, "phased-zf").sum_rate, expected)
    assert sizes == [8, 8, 4]


@pytest.mark.parametrize(
    "switch_on",
    [
        "torch.set_float32_matmul_precision('medium')",
        "torch.backends.cuda.matmul.allow_tf32 = True",
        "torch.backends.cuda.matmul.fp32_precision = 'tf32'",
    ],
)
def test_tf32_is_off_while_rates_are_made_and_on_again_after(switch_on):
    code = f"""
import torch, mmhp
def state(): return torch.backends.cuda.matmul.fp32_precision, torch.backends.mkldnn.matmul.fp32_precision
class Spy(mmhp.Scheme):
    observes = "sweep"
    def select(self, seen):
        print(*state(), torch.backends.cuda.matmul.allow_tf32)
        return seen.assign(seen.scores)
{switch_on}
before = state()
mmhp.evaluate(mmhp.GeometricChannel(8, 2, 2).draw(2), [Spy()], backend="torch")
assert state() == before and before[0] == "tf32"
"""
    assert finish(start("-c", code)).split()[-3:] == ["ieee", "ieee", "False"]


def test_an_accelerators_noise_is_made_ahead_and_is_the_same(monkeypatch):
    made = []
    uniforms = noise._uniforms
    run = Draws(10, seed=3, start=5)

    def watched(draws, *rest):
        made.append((draws.start, draws.count, threading.current_thread() is threading.main_thread()))
        return uniforms(draws, *rest)

    monkeypatch.setattr(noise, "_uniforms", watched)
    with noise.made_ahead(run):
        parts = [noise._AHEAD.get().uniforms(some, "sweep", 6, torch.float32, False) for some in run.batches(4)]
    assert torch.equal(torch.cat(parts, 1), uniforms(run, "sweep", 6, torch.float32, False))
    made.clear()
    mmhp.evaluate(SMALL.draw(10, device="meta"), "two-stage", noisy_sweep=True, batch_size=4, backend="kernels")
    assert [(first, count) for first, count, _ in made] == [(0, 4), (4, 4), (8, 2)]
    assert not any(on_main for *_, on_main in made[1:])


def test_windows_gets_double_quotes(monkeypatch):
    words = [r"runs\a\tensorboard", "hungarian,my net(bits=2)"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert list(map(shell.quoted, words)) == [words[0], f'"{words[1]}"']
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
        assert shell.quoted(words[1]) == f"'{words[1]}'"


def test_macos_takes_numbas_own_pool():
    code = """
import sys, numba, torch, mmhp
h = mmhp.GeometricChannel(32, 4, 4).draw(8)
expected = mmhp.evaluate(h, "hungarian", backend="torch").sum_rate
torch.set_num_threads(2)
real, sys.platform = sys.platform, "darwin"
import mmhp.kernels.jit
sys.platform = real
torch.testing.assert_close(mmhp.evaluate(h, "hungarian", backend="kernels").sum_rate, expected)
print(numba.threading_layer())
"""
    assert finish(start("-c", code, NUMBA_NUM_THREADS="2")).split()[-1] == "workqueue"


def test_a_notebook_is_told_how_to_train_in_several_processes(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "ps1", "In : ", raising=False)
    with pytest.raises(mmhp.InputError, match=r"notebook.*mmhp train --processes 2"):
        mmhp.train({"network": "sweep"}, tmp_path / "t", processes=2)
    assert not (tmp_path / "t").exists()
