"""The choice between the fused kernels and torch.

The kernels take half a minute to compile, once, and most of a second to load, so small work does without them.
"""

import torch
from torch import Tensor
from torch.autograd import forward_ad

_VALUES = 2**23  # of channel: 256 draws of the paper's size
_WORK = 2**29  # those values times the precoders that are solved for each draw: some ten seconds in torch

_spent = 0.0


def worth_kernels(values: int, repeats: int = 1) -> bool:
    """Whether one job on so many channel values, each used ``repeats`` times, pays for the kernels by itself."""
    return _share(values, repeats) >= 1


def resolve(backend: str, values: int, repeats: int = 1) -> str:
    """ "kernels" or "torch". Under "auto", calls take torch until together they are worth the kernels."""
    global _spent
    if backend != "auto":
        return backend
    _spent += _share(values, repeats)
    return "kernels" if _spent >= 1 else "torch"


def _share(values: int, repeats: int) -> float:
    return max(values / _VALUES, values * repeats / _WORK)


def untransformed(*tensors: Tensor | None) -> bool:
    """Whether ``tensors`` are ordinary ones, whose values may steer the code: not compiled, mapped or dual."""
    if torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active():
        return False
    given = [tensor for tensor in tensors if tensor is not None]
    ordinary = (Tensor, torch.nn.Parameter)
    return all(type(one) in ordinary and forward_ad.unpack_dual(one).tangent is None for one in given)


def plain(backend: str, *tensors: Tensor | None) -> bool:
    """Whether the kernels are asked for and can read ``tensors``: on the CPU, and under no transform."""
    return backend == "kernels" and untransformed(*tensors) and all(one.is_cpu for one in tensors if one is not None)


def on_host(backend: str, tensor: Tensor) -> bool:
    """Whether a long chain of tiny steps goes to its CPU kernel. From an accelerator it always does."""
    return untransformed(tensor) and not tensor.is_meta and (backend == "kernels" or not tensor.is_cpu)


def needs_gradient(*tensors: Tensor | None) -> bool:
    """Whether autograd is recording what is made of any of ``tensors``."""
    return torch.is_grad_enabled() and any(tensor is not None and tensor.requires_grad for tensor in tensors)


def fused(backend: str, *tensors: Tensor | None) -> bool:
    """Whether a kernel with no backward pass applies."""
    return plain(backend, *tensors) and not needs_gradient(*tensors)
