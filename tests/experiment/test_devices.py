"""Meta tensors hold no values, so any step that would wait for a GPU fails on them."""

from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mmhp
from mmhp.base.devices import choose_device
from mmhp.engine import assignment
from mmhp.training import run as training
from mmhp.training.recipe import Recipe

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


@pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
@pytest.mark.parametrize("precoder", ["mmse-whitened", "zf-waterfilling", "wmmse"])
def test_the_other_stages_and_schemes_stay_on_the_device(solver_on_device, precoder):
    names = ["interpolated", "phased-zf", "pe-altmin(rounds=1)", "mo-altmin(rounds=1)", "delay-phase", "capacity"]
    options = {"precoder": precoder, "noisy_sweep": True, "carrier_hz": 28e9, "bandwidth_hz": 1e9}
    result = mmhp.evaluate(MODEL.draw(5, device="meta"), names[: 1 if precoder == "wmmse" else None], **options)
    assert {rates.device.type for rates in result.sum_rate.values()} == {"meta"}


def test_a_copy_to_the_cpu_is_waited_for(monkeypatch):
    h = MODEL.draw(2)
    copies = []
    move = torch.Tensor.to

    def watched(tensor, *arguments, **options):
        copies.extend([options.get("non_blocking", False)] * (tensor.shape == h.shape and arguments == (h.device,)))
        return move(tensor, *arguments, **options)

    monkeypatch.setattr(torch.Tensor, "to", watched)
    mmhp.evaluate(h, "hungarian", device="cpu")
    assert copies == [False]


def test_sum_rate_moves_an_array_to_the_channels_device():
    assert mmhp.sum_rate(MODEL.draw(2, device="meta"), mmhp.Codebook.dft(32).matrix[:, :4].numpy()).is_meta


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory"), RuntimeError("DefaultCPUAllocator: no")]
)
def test_running_out_of_memory_names_the_batch_size(cli, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("mmhp.kernels.dispatch.scores", fail)
    assert "--batch-size" in cli.refused("evaluate", "--draws", 2)


def test_processes_take_the_gpus_from_the_one_named(cli, monkeypatch):
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: 4)
    found = training._devices(Recipe.load("quick", {"processes": 2}), "cuda:2")
    assert [device.index for device in found] == [2, 3]
    assert "need a GPU each" in cli.refused("train", "quick", "--device", "cuda:2", "--processes", 3)
    assert not Path("runs").exists()
