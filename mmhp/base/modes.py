"""Puts a user's networks into evaluation mode for a while, and holds the global random numbers still for a trial."""

import contextlib
import inspect
import random
from collections.abc import Iterable, Iterator

import numpy as np
import torch

_DEPTH = 3  # so many attributes or containers may lie between an object and a network that it holds


@contextlib.contextmanager
def evaluating(holders: Iterable[object]) -> Iterator[None]:
    """Within this, every network that is or belongs to one of ``holders`` is in evaluation mode.

    Dropout is then off, and BatchNorm uses its stored statistics and leaves them as they are. Afterwards each layer
    has the mode that it had before.
    """
    networks = [network for holder in holders for network in _networks(holder, _DEPTH)]
    in_training = {layer for network in networks for layer in network.modules() if layer.training}
    try:
        for layer in in_training:
            layer.training = False
        yield
    finally:
        for layer in in_training:
            layer.training = True


def _networks(holder: object, depth: int) -> Iterator[torch.nn.Module]:
    if isinstance(holder, torch.nn.Module):
        yield holder
    if depth:
        for held in _held_by(holder):
            yield from _networks(held, depth - 1)


def _held_by(holder: object) -> Iterable[object]:
    if isinstance(holder, dict):
        return holder.values()
    if isinstance(holder, list | tuple | set):
        return holder
    if inspect.isclass(holder) or inspect.ismodule(holder) or not hasattr(holder, "__dict__"):
        return ()
    of_class = [value for kind in type(holder).__mro__ for value in vars(kind).values()]
    return [*vars(holder).values(), *(value for value in of_class if isinstance(value, torch.nn.Module))]


@contextlib.contextmanager
def same_chances() -> Iterator[None]:
    """What is drawn within this from the global generators of torch, NumPy and Python is drawn again afterwards."""
    of_numpy = np.random.get_state()  # noqa: NPY002
    of_python = random.getstate()
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
    try:
        with torch.random.fork_rng(devices):
            yield
    finally:
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)
