"""Meta tensors hold no values, so any step that would wait for a GPU fails on them."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mmhp
from mmhp.base.devices import choose_device
from mmhp.engine import assignment

NAMES = ["hungarian", "two-stage", "somp", "fully-digital", "greedy", "strongest-users"]
MODEL = mmhp.GeometricChannel(antennas=32, users=4, subcarriers=4)


@pytest.fixture
def solver_on_device(monkeypatch):
    monkeypatch.setattr(assignment, "accelerator_solver", lambda device: lambda profit: profit.argmax(-1))


@pytest.mark.parametrize("options", [{}, {"pilots": 2}, {"precoder": "zf"}, {"codebook": mmhp.Codebook.dft(32, 2)}])
def test_nothing_leaves_the_device(solver_on_device, options):
    result = mmhp.evaluate(MODEL.draw(5, device="meta"), NAMES, [0, 14], **options)
    assert {(rates.device.type, rates.shape) for rates in result.sum_rate.values()} == {("meta", (2, 5))}


def test_no_loop_over_draws(solver_on_device):
    class Counter(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.count += 1
            return operation(*args, **(kwargs or {}))

    counts = []
    for draws in (4, 400):
        with Counter() as counter:
            mmhp.evaluate(MODEL.draw(draws, device="meta"), NAMES)
        counts.append(counter.count)
    assert counts[0] == counts[1]


def test_auto_never_picks_mps(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose_device("auto") == torch.device("cpu")
    with pytest.raises(mmhp.InputError, match="complex"):
        choose_device("mps")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.parametrize("extension", [True, False])
def test_cuda_equals_cpu(extension, monkeypatch):
    if not extension:
        monkeypatch.setattr(assignment, "accelerator_solver", lambda device: None)
    cpu, cuda = (
        mmhp.evaluate(MODEL.draw(64, dtype=torch.complex128, device=d), NAMES, pilots=4) for d in ("cpu", "cuda")
    )
    torch.testing.assert_close(cuda.beams, cpu.beams, check_device=False)
    torch.testing.assert_close(cuda.sum_rate, cpu.sum_rate, check_device=False)
