"""The choice of a device."""

import torch

from mmhp.base.errors import InputError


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
            "The device 'mps' lacks the double-precision complex solves that the precoders need; use --device cpu."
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
