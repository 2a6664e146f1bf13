"""Keeps subclasses of the hardware working that were written for mmhp 0.3.

Their methods are ``form(selection, batch, allows_conflicts)`` and ``sweep(batch)``. Today's are
``form(design, allows_conflicts, users)`` and ``sweep(channel, setup)``. This file translates in both directions: where
the chain calls such a subclass, and where the subclass calls ``super()``.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, ParamSpec, TypeVar

from torch import Tensor

from mmhp.engine.responses import Responses
from mmhp.engine.selection import Selection
from mmhp.physics.checks import require

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class OlderBatch:
    """The ``batch`` that those methods take. ``exact`` has the users' ``beamspace``."""

    require = staticmethod(require)

    def __init__(self, users: Responses) -> None:
        self.exact = users
        self.channel = users.channel
        self.setup = users.setup
        self.draws = users.draws

    def noise(self, purpose: str, width: int) -> Tensor:
        """CN(0, 1) [draw, subcarrier, user, width], the same for every scheme and SNR."""
        assert self.draws is not None
        shape = (*self.channel.shape[1:3], width)
        return self.draws.normal(purpose, *shape, dtype=self.channel.dtype, device=self.channel.device)


class OlderBeamformed(NamedTuple):
    """What ``form`` returned. ``source`` has the rows of all users, served or not."""

    source: Tensor
    columns: Tensor | None = None
    overlap: Tensor | None = None


def has_older_form(form: Callable[..., Any]) -> bool:
    """Whether the method ``form`` takes the batch second. Only the names of its arguments can tell."""
    names = list(inspect.signature(form).parameters)
    if len(names) < 3 or "conflict" in names[1]:
        return False
    return names[1].startswith("b") or "conflict" in names[2]


def has_older_sweep(sweep: Callable[..., Any]) -> bool:
    """Whether the method ``sweep`` takes only a batch."""
    arguments = list(inspect.signature(sweep).parameters.values())
    return len(arguments) == 1 and arguments[0].kind is not inspect.Parameter.VAR_POSITIONAL


def takes_older_form(form: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let today's ``form`` be called in the older way too."""

    def in_the_older_way(self: Any, selection: Selection, batch: OlderBatch, allows_conflicts: bool) -> Any:
        todays: Callable[..., Any] = form
        return OlderBeamformed(*todays(self, replace(selection, served=None), allows_conflicts, batch.exact)[:3])

    return _either(form, in_the_older_way)


def takes_older_sweep(sweep: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let today's ``sweep`` be called in the older way too."""

    def in_the_older_way(self: Any, batch: OlderBatch) -> Any:
        todays: Callable[..., Any] = sweep
        return todays(self, batch.channel.detach(), batch.setup)

    return _either(sweep, in_the_older_way)


def _either(todays: Callable[Arguments, Returned], older: Callable[..., Any]) -> Callable[Arguments, Returned]:
    @functools.wraps(todays)
    def method(*by_place: Arguments.args, **by_name: Arguments.kwargs) -> Returned:
        is_older = any(isinstance(value, OlderBatch) for value in (*by_place, *by_name.values()))
        return (older if is_older else todays)(*by_place, **by_name)

    return method
