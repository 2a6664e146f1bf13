"""Copies of a user's object, through which nothing can be written to the original."""

import contextlib
import copy
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch.overrides import TorchFunctionMode

T = TypeVar("T")
_CONTAINERS = (list, dict, set, torch.Tensor, torch.nn.Module)


class _AnyTensor(TorchFunctionMode):
    """torch refuses to copy a tensor that has a history, such as one that a training left on a layer."""

    def __torch_function__(self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return function(*args, **(kwargs or {}))


def twin(original: T) -> T:
    """A deep copy, with containers of its own in place of its class's. What cannot be copied, as a file, is shared."""
    found = copy.copy(original)
    of_class = {name: value for kind in reversed(type(original).__mro__) for name, value in vars(kind).items()}
    state = {name: value for name, value in of_class.items() if isinstance(value, _CONTAINERS) and "__" not in name}
    copies: dict[int, Any] = {id(original): found}
    with _AnyTensor():
        for name, value in (state | vars(original)).items():
            with contextlib.suppress(TypeError):
                vars(found)[name] = copy.deepcopy(value, copies)
    return found


def on_device(step: T, device: torch.device, learns: bool = False) -> T:
    """``step`` with its weights on ``device``. If they lie elsewhere, that is a copy, and the user's object stays.

    Only a step that ``learns`` is moved itself, since the gradient must reach its own weights.
    """
    if not isinstance(step, torch.nn.Module):
        return step
    if all(tensor.device == device for tensor in itertools.chain(step.parameters(), step.buffers())):
        return step
    return (step if learns else twin(step)).to(device)
