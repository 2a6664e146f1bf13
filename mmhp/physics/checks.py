"""Checks on tensors. Reading a value from an accelerator stalls it, so there all checks are read together, later."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.physics.precoding import power
from mmhp.physics.randomness import Draws

Message = str | Callable[[], str]
_PENDING: ContextVar[list[tuple[Tensor, Message]] | None] = ContextVar("pending", default=None)
_MODULUS_SLACK = 1e-3


def require(holds: Tensor, message: Message) -> None:
    """Raise ``message`` unless ``holds``. On an accelerator, only :func:`settled` looks."""
    if holds.is_cpu:
        if not holds.all():
            raise InputError(message() if callable(message) else message)
    elif not holds.is_meta and (pending := _PENDING.get()) is not None:
        pending.append((holds.all(), message))


@contextlib.contextmanager
def settled() -> Iterator[None]:
    """Put off the checks on an accelerator's tensors, and read them all at the end, in one transfer."""
    pending: list[tuple[Tensor, Message]] = []
    token = _PENDING.set(pending)
    try:
        yield
    finally:
        _PENDING.reset(token)
    if pending:
        for holds, (_, message) in zip(torch.stack([holds for holds, _ in pending]).cpu(), pending, strict=True):
            require(holds, message)


def require_modulus(values: Tensor, modulus: Tensor | float, complaint: str) -> None:
    """Refuse ``values`` whose modulus is not ``modulus``. The error begins with ``complaint``."""
    found = power(values.detach()).sqrt()
    wanted = modulus.expand_as(found) if isinstance(modulus, Tensor) else torch.full_like(found, modulus)
    errors = (found - wanted).abs().nan_to_num(torch.inf).flatten()
    have, want = (part.flatten().gather(0, errors.argmax()[None]) for part in (found, wanted))
    require(
        errors.amax() < _MODULUS_SLACK * wanted.amax(),
        lambda: f"{complaint}: found {float(have):.6g} in place of {float(want):.6g}.",
    )


def require_finite(channel: Tensor, witness: Tensor, draws: Draws) -> None:
    """``witness`` is a small tensor to which any NaN or Inf in ``channel`` has spread."""
    finite = witness.detach().sum().isfinite()
    if not finite.is_cpu:
        require(finite, "The channel holds NaN or Inf; remove or repair those draws.")
    elif not finite:
        bad = torch.nonzero(~channel.detach().isfinite())
        if not len(bad):
            raise InputError("The channel's values overflow; scale it so that its mean gain is near 1.")
        draw, subcarrier, user, *_, antenna = bad[0].tolist()
        raise InputError(
            f"The channel holds NaN or Inf at draw {draws.start + draw}, subcarrier {subcarrier}, "
            f"user {user}, antenna {antenna} (zero-based); remove or repair that draw."
        )
