"""Limited feedback: the interface of a user's report, and the step that holds it to its bits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, whole
from mmhp.base.twins import twin
from mmhp.engine.responses import Responses
from mmhp.physics.setup import Setup
from mmhp.engine.step import Costs, Mark, Step
from mmhp.physics.checks import require

WIDEST = 62  # bits of one number


class Feedback:
    """What each user reports of a sweep. Subclass this, and write :meth:`widths`, :meth:`encode` and :meth:`decode`.

    Each method gets the ``setup``, which has the sizes and the ``codebook``. A row of every tensor is one user's.
    To be trained, a report also extends ``torch.nn.Module``, and makes its numbers with :func:`quantize`.

    Attributes:
        name: what results call it. The default is the class's name.
        has_phases: whether :meth:`decode` gives complex readings. Schemes that observe the channel need them.
        given_options: the options that it was named with.
    """

    name: str = ""
    has_phases: bool = False
    given_options: str = ""

    def widths(self, setup: Setup) -> Sequence[int]:
        """The bits of each whole number in a report."""
        raise InputError(f"The feedback '{self.label}' has no widths method; define widths(self, setup).")

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        """The user's side: complex ``readings`` [user, subcarrier, codeword] → whole numbers [user, number]."""
        raise InputError(f"The feedback '{self.label}' has no encode method; define encode(self, readings, setup).")

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        """The base station's side: ``numbers`` → powers, or with ``has_phases`` complex readings.

        They are [user, codeword] for the whole band, or [user, subcarrier, codeword].
        """
        raise InputError(f"The feedback '{self.label}' has no decode method; define decode(self, numbers, setup).")

    @property
    def label(self) -> str:
        return (self.name or type(self).__name__) + self.given_options


def quantize(values: Tensor, bits: int) -> Tensor:
    """Turn ``values`` from 0 to 1 into the whole numbers 0 to 2^bits − 1, of the same dtype.

    The gradient passes straight through the rounding. Values outside that range are clipped.
    """
    scaled = values.clamp(0, 1) * (2 ** whole("bits", bits, most=24) - 1)
    return scaled.detach().round() + (scaled - scaled.detach())


@dataclass(frozen=True)
class Report(Step):
    """The users send their sweeps through ``feedback``, which its ``identity`` tells from others. None is no limit."""

    feedback: Feedback | None = field(default=None, compare=False)
    identity: int = id(None)

    def __call__(self, heard: Any, batch: Any, s: float) -> Any:
        if self.feedback is None:
            return heard
        # A report makes many values equal. Rounding would decide between those, and the back ends round differently.
        setup = replace(heard[0].setup, backend="torch")
        learning = batch.training and torch.is_grad_enabled() and isinstance(self.feedback, torch.nn.Module)
        with torch.set_grad_enabled(learning):
            return [_reported(self.feedback, sweep.readings, setup) for sweep in heard]

    def bits(self, setup: Setup, readings: int) -> int | None:
        """Of one report on so many readings."""
        return None if self.feedback is None else sum(_widths(self.feedback, setup))

    def check(self, setup: Setup, scheme: str, needs_phases: bool) -> None:
        self.bits(setup, setup.codebook.size)
        if self.feedback is not None and needs_phases and not self.feedback.has_phases:
            raise InputError(
                f"Scheme '{scheme}' needs the complex channel, and the feedback {self.feedback.label} has no phases; "
                "take sparse or type2, or leave that scheme out."
            )

    @property
    def limit(self) -> str:
        return "" if self.feedback is None else "the reports"

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {} if self.feedback is None else {"feedback": self.feedback.label, "feedback_bits": costs.feedback_bits}

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        own = "all readings" if self.feedback is None else self.feedback.label
        if setup.feedback is not None and own != setup.feedback.label:
            yield Mark.kept(own, "feedback", "leave out its option feedback")

    def bypassed(self, setup: Setup) -> Mark:
        return Mark("the whole channel, not the reports", "That is an advantage: read it as a reference.")


def _widths(feedback: Feedback, setup: Setup) -> list[int]:
    with blamed(feedback.label):
        widths = list(feedback.widths(setup))
    return [whole(f"A width of the feedback '{feedback.label}'", width, least=0, most=WIDEST) for width in widths]


def _reported(feedback: Feedback, readings: Tensor, setup: Setup) -> Responses:
    """What the base station has of the complex ``readings`` [draw, subcarrier, user, codeword]."""
    who = f"The feedback '{feedback.label}'"
    draws, subcarriers, users, codewords = readings.shape
    widths, rows = _widths(feedback, setup), draws * users
    own = readings.transpose(1, 2).clone(memory_format=torch.contiguous_format).flatten(0, 1)
    if isinstance(feedback, torch.nn.Module):
        feedback.to(readings.device)
    # Outside training a twin encodes, so that nothing can be left anywhere on the object for decode.
    encoder = feedback if torch.is_grad_enabled() else twin(feedback)
    with blamed(feedback.label):
        sent = torch.as_tensor(encoder.encode(own, setup), device=readings.device)
    complaint = (
        f"{who} must encode whole numbers [user, number], one for each width: ({rows}, {len(widths)}); "
        f"got {sent.dtype} {tuple(sent.shape)}. mmhp.quantize rounds them, and keeps their gradient."
    )
    if sent.shape != (rows, len(widths)) or sent.is_complex():
        raise InputError(complaint)
    numbers = sent.to(torch.long, copy=True)
    require(numbers == sent, complaint)
    fits = (numbers >> torch.tensor(widths).to(numbers.device, non_blocking=True) == 0).all(0)

    def overflow() -> str:
        at = int(fits.int().argmin())
        low, high = (int(value) for value in numbers[:, at].aminmax())
        return (
            f"{who} declares {widths[at]} bits for number {at}, so 0 to {2 ** widths[at] - 1}, but sent {low} to "
            f"{high}; clamp it, or widen it."
        )

    require(fits, overflow)
    if sent.is_floating_point():
        numbers = sent if torch.is_grad_enabled() else numbers.to(sent.dtype)
    with blamed(feedback.label):
        found = torch.as_tensor(feedback.decode(numbers, setup), device=readings.device)
    wideband = found.ndim == 2 or found.shape[1:2] != (subcarriers,)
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
    require(found.sum().isfinite(), f"{who} decoded NaN, Inf or a negative power.")
    by_draw = found.unflatten(0, (draws, users)).transpose(1, 2)
    known = Responses(setup, beamspace=by_draw.expand_as(readings).contiguous())
    known.is_wideband, known.learns = wideband, found.requires_grad
    return known
