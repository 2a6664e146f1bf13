"""A copy of a user's object through which nothing can be written to the original."""

import contextlib
import copy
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
