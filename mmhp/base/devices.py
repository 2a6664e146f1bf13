"""The choice of a device, and its precision."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch

from mmhp.base.errors import InputError

_AUTOCAST_DEVICES = ("cpu", "cuda", "xpu")


def choose_device(name: str | torch.device, local_rank: int | None = None) -> torch.device:
    """The device ``name``, if it is there and can do the work. "auto" is CUDA where present, else the CPU.

    Under several processes, a CUDA device without a number is that of the process's ``local_rank``.
    """
    text = str(name).strip().lower()
    if text == "auto":
        text = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(text)
    except RuntimeError:
        raise InputError(f"'{name}' is not a device; use cpu, cuda, cuda:N or auto.") from None
    if device.type == "cpu":
        return torch.device("cpu")
    if device.type == "mps":
        raise InputError(
            "The device 'mps' lacks the double-precision complex solves that the precoders need; use --device cpu or "
            "auto."
        )
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    count = torch.accelerator.device_count() if accelerator and accelerator.type == device.type else 0
    index = (local_rank or 0) if device.index is None else device.index
    if index >= count:
        found = f"only {count} {device.type} devices" if count else f"no {device.type} device"
        raise InputError(
            f"The device '{device.type}:{index}' is missing: torch finds {found}; use --device cpu or auto."
        )
    return torch.device(device.type, index)


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """Switch autocast, TF32 and bfloat16 products off for a while: their ten bits or fewer spoil draws and rates."""
    if torch.compiler.is_compiling():
        yield
        return
    backends: Any = torch.backends
    with contextlib.ExitStack() as restore:
        for device in _AUTOCAST_DEVICES:
            if torch.is_autocast_enabled(device):
                restore.enter_context(torch.autocast(device, enabled=False))
        switches = [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn]
        switches += [backends.mkldnn.matmul, backends.mkldnn.conv, backends.mkldnn.rnn]
        for switch in switches:
            restore.callback(setattr, switch, "fp32_precision", switch.fp32_precision)
        # torch has older switches too, and wants both kinds to agree. It refuses to read one that already does not.
        with contextlib.suppress(RuntimeError):
            restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        with contextlib.suppress(RuntimeError):
            restore.callback(setattr, backends.cudnn, "allow_tf32", backends.cudnn.allow_tf32)
        torch.set_float32_matmul_precision("highest")
        backends.cudnn.allow_tf32 = False
        for switch in switches:
            switch.fp32_precision = "ieee"
        yield


@contextlib.contextmanager
def widened_outputs(network: torch.nn.Module) -> Iterator[None]:
    """Under autocast, let the layers of ``network`` compute in 16 bits, but hand on their results in 32.

    torch has no complex numbers of bfloat16, and a phase needs more than its eight bits.
    """

    def widened(layer: torch.nn.Module, inputs: object, output: Any) -> Any:
        is_narrow = isinstance(output, torch.Tensor) and output.dtype in (torch.bfloat16, torch.float16)
        return output.float() if is_narrow else output

    with contextlib.ExitStack() as hooks:
        if any(torch.is_autocast_enabled(device) for device in _AUTOCAST_DEVICES):
            for layer in network.modules():
                hooks.enter_context(layer.register_forward_hook(widened))
        yield
