"""Limited feedback: the interface of a user's report, and the checks that hold it to its bits."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, whole

if TYPE_CHECKING:
    from mmhp.engine.batch import Batch
    from mmhp.engine.setup import Setup

_WIDEST = 62  # bits of one number


class Feedback:
    """What each user reports of a sweep. Subclass this, and write :meth:`widths`, :meth:`encode` and :meth:`decode`.

    Each method gets the ``setup``, which has the sizes and the ``codebook``. A row of every tensor is one user's.

    Attributes:
        name: what results call it. The default is the class's name.
        has_phases: whether :meth:`decode` gives complex readings. Schemes that observe the channel need them.
        given_options: the options that it was named with.
    """

    name: str = ""
    has_phases: bool = False
    given_options: str = ""

    def widths(self, setup: "Setup") -> Sequence[int]:
        """The bits of each whole number in a report."""
        raise InputError(f"The feedback '{self.label}' has no widths method; define widths(self, setup).")

    def encode(self, readings: Tensor, setup: "Setup") -> Tensor:
        """The user's side: complex ``readings`` [user, subcarrier, codeword] → whole numbers [user, number]."""
        raise InputError(f"The feedback '{self.label}' has no encode method; define encode(self, readings, setup).")

    def decode(self, numbers: Tensor, setup: "Setup") -> Tensor:
        """The base station's side: ``numbers`` → powers, or with ``has_phases`` complex readings.

        They are [user, codeword] for the whole band, or [user, subcarrier, codeword].
        """
        raise InputError(f"The feedback '{self.label}' has no decode method; define decode(self, numbers, setup).")

    @property
    def label(self) -> str:
        return (self.name or type(self).__name__) + self.given_options


def widths_of(feedback: Feedback, setup: "Setup") -> list[int]:
    with blamed(feedback.label):
        widths = list(feedback.widths(setup))
    return [whole(f"A width of the feedback '{feedback.label}'", width, least=0, most=_WIDEST) for width in widths]


@torch.no_grad()
def reported(feedback: Feedback, readings: Tensor, batch: "Batch") -> Tensor:
    """What the base station has of ``readings``. Both are complex, [draw, subcarrier, user, codeword]."""
    setup, who = batch.setup, f"The feedback '{feedback.label}'"
    draws, subcarriers, users, codewords = readings.shape
    widths, rows = widths_of(feedback, setup), draws * users
    own = readings.detach().transpose(1, 2).clone(memory_format=torch.contiguous_format).flatten(0, 1)
    with blamed(feedback.label):  # a copy encodes, so that nothing can be left on the object for decode
        numbers = torch.as_tensor(copy.copy(feedback).encode(own, setup), device=readings.device)
    if numbers.shape != (rows, len(widths)) or numbers.is_floating_point() or numbers.is_complex():
        raise InputError(
            f"{who} must encode whole numbers [user, number], one for each width: ({rows}, {len(widths)}); "
            f"got {numbers.dtype} {tuple(numbers.shape)}."
        )
    numbers = numbers.to(torch.long, copy=True)
    fits = (numbers >> torch.tensor(widths).to(numbers.device, non_blocking=True) == 0).all(0)

    def overflow() -> str:
        at = int(fits.int().argmin())
        low, high = (int(value) for value in numbers[:, at].aminmax())
        return (
            f"{who} declares {widths[at]} bits for number {at}, so 0 to {2 ** widths[at] - 1}, but sent {low} to "
            f"{high}; clamp it, or widen it."
        )

    batch.require(fits, overflow)
    with blamed(feedback.label):
        found = torch.as_tensor(feedback.decode(numbers, setup), device=readings.device)
    found = found[:, None] if found.ndim == 2 else found
    if tuple(found.shape) not in ((rows, 1, codewords), (rows, subcarriers, codewords)):
        raise InputError(
            f"{who} must decode [user, codeword] ({rows}, {codewords}), or that with {subcarriers} subcarriers between "
            f"them; got {tuple(found.shape)}."
        )
    if found.is_complex() != feedback.has_phases:
        wanted = "complex readings" if feedback.has_phases else "real powers"
        raise InputError(f"{who} declares has_phases = {feedback.has_phases}, so it must decode {wanted}; change one.")
    found = (found if feedback.has_phases else found.sqrt()).to(readings.dtype)
    batch.require(found.sum().isfinite(), f"{who} decoded NaN, Inf or a negative power.")
    return found.unflatten(0, (draws, users)).transpose(1, 2).expand_as(readings).contiguous()
