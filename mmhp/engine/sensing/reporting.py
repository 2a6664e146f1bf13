"""The fifth step: each user reports to the base station, and is held to the bits that its report declares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.base.errors import InputError, whole
from mmhp.base.twins import on_device, twin
from mmhp.engine.batch import Batch
from mmhp.engine.responses import Responses
from mmhp.engine.sensing.sweeps import Known
from mmhp.engine.step import Costs, Mark, Step
from mmhp.feedback.interface import WIDEST, Feedback
from mmhp.feedback.levels import DISTANCE_BITS, LEVEL_BITS, decode_powers, encode_powers, index_bits
from mmhp.feedback.strongest_beams import Rsrp
from mmhp.physics.checks import require
from mmhp.physics.setup import Setup


@dataclass(frozen=True)
class Reporting(Step):
    """The users send their sweeps through ``feedback``. With None, the base station gets all readings as they are.

    With ``user_by_user``, the report gets one user at a time, because it would mix the rows of several.
    """

    feedback: Feedback | None = field(default=None, compare=False)
    user_by_user: bool = False
    _identity: int = field(init=False)  # Steps are equal if they have the same object, which need not be hashable.

    def __post_init__(self) -> None:
        object.__setattr__(self, "_identity", id(self.feedback))

    def __call__(self, heard: Known, batch: Batch, s: float) -> Known:
        if self.feedback is None:
            return heard
        assert isinstance(heard, list)
        # A report makes many powers equal. Worked out by one back end, the scores that follow from them are equal too.
        setup = replace(heard[0].setup, backend="torch")
        learning = batch.training and torch.is_grad_enabled() and isinstance(self.feedback, torch.nn.Module)
        with torch.set_grad_enabled(learning):
            return [_reported(self.feedback, sweep.readings, setup, self.user_by_user) for sweep in heard]

    def bits(self, setup: Setup, readings: int) -> int | None:
        """The bits of one report on so many ``readings``. None if there is no limit."""
        return None if self.feedback is None else sum(_widths(self.feedback, setup))

    def check(self, setup: Setup, scheme: str, needs_phases: bool) -> None:
        """Refuse a report whose widths are wrong, or that lacks the phases which ``scheme`` needs."""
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


class ProbeReporting(Reporting):
    """Probes give powers, and no sweep. So under any feedback, all their readings are rounded as ``rsrp`` does it."""

    def __call__(self, heard: Known, batch: Batch, s: float) -> Known:
        if self.feedback is None:
            return heard
        assert not isinstance(heard, list)

        def rounded(beams: Tensor, pick: Tensor | None, places: slice) -> Tensor:
            readings = heard(beams, pick, places)
            exact = readings.detach()
            # The second term is 0, but carries the gradient past the rounding, so that probes can still be trained.
            return decode_powers(*encode_powers(exact)).to(exact.dtype) + (readings - exact)

        return rounded

    def bits(self, setup: Setup, readings: int) -> int | None:
        if self.feedback is None:
            return None
        return index_bits(readings) + LEVEL_BITS + DISTANCE_BITS * (readings - 1)

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {} if self.feedback is None else {"feedback": Rsrp.name, "feedback_bits": costs.feedback_bits}


def _widths(feedback: Feedback, setup: Setup) -> list[int]:
    with blamed(feedback.label):
        widths = list(feedback.widths(setup))
    return [whole(f"A width of the feedback '{feedback.label}'", width, least=0, most=WIDEST) for width in widths]


def _reported(feedback: Feedback, readings: Tensor, setup: Setup, user_by_user: bool) -> Responses:
    """What the base station gets of the complex ``readings`` [draw, subcarrier, user, codeword]."""
    draws, _, users, _ = readings.shape
    feedback = on_device(feedback, readings.device, learns=torch.is_grad_enabled())
    by_user = readings.transpose(1, 2).clone(memory_format=torch.contiguous_format).flatten(0, 1)
    parts = []
    for rows in by_user.split(1) if user_by_user else [by_user]:
        numbers = _encoded(feedback, rows, setup)
        part, is_wideband = _decoded(feedback, numbers, setup, like=rows)
        parts.append(part)
    decoded = torch.cat(parts)
    by_draw = decoded.unflatten(0, (draws, users)).transpose(1, 2)
    known = Responses(setup, beamspace=by_draw.expand_as(readings).contiguous())
    known.is_wideband = is_wideband
    known.learns = decoded.requires_grad
    return known


def _encoded(feedback: Feedback, readings: Tensor, setup: Setup) -> Tensor:
    """The whole numbers [user, number] that the users send of ``readings`` [user, subcarrier, codeword], checked."""
    widths = _widths(feedback, setup)
    shape = (len(readings), len(widths))
    # Outside training a twin encodes, so that nothing can be left anywhere on the object for decode to find.
    encoder = feedback if torch.is_grad_enabled() else twin(feedback)
    with blamed(feedback.label):
        sent = torch.as_tensor(encoder.encode(readings, setup), device=readings.device)
    complaint = (
        f"The feedback '{feedback.label}' must encode whole numbers [user, number], one for each width: {shape}; "
        f"got {sent.dtype} {tuple(sent.shape)}. mmhp.quantize rounds them, and keeps their gradient."
    )
    if sent.shape != shape or sent.is_complex():
        raise InputError(complaint)
    numbers = sent.to(torch.long, copy=True)
    require(numbers == sent, complaint)
    _require_fit(numbers, widths, feedback.label)
    if not sent.is_floating_point():
        return numbers
    return sent if torch.is_grad_enabled() else numbers.to(sent.dtype)


def _require_fit(numbers: Tensor, widths: list[int], label: str) -> None:
    """Refuse ``numbers`` [user, number] that need more bits than their ``widths``."""
    bits = torch.tensor(widths).to(numbers.device, non_blocking=True)
    fits = (numbers >> bits == 0).all(0)

    def overflow() -> str:
        at = int(fits.int().argmin())
        low, high = (int(value) for value in numbers[:, at].aminmax())
        return (
            f"The feedback '{label}' declares {widths[at]} bits for number {at}, so 0 to {2 ** widths[at] - 1}, but "
            f"sent {low} to {high}; clamp it, or widen it."
        )

    require(fits, overflow)


def _decoded(feedback: Feedback, numbers: Tensor, setup: Setup, like: Tensor) -> tuple[Tensor, bool]:
    """The checked readings [user, 1 or subcarrier, codeword] in ``numbers``, and whether they stand for the band."""
    who = f"The feedback '{feedback.label}'"
    users, subcarriers, codewords = like.shape
    with blamed(feedback.label):
        decoded = torch.as_tensor(feedback.decode(numbers, setup), device=like.device)
    is_wideband = decoded.ndim == 2 or decoded.shape[1:2] != (subcarriers,)
    if decoded.ndim == 2:
        decoded = decoded[:, None]
    if tuple(decoded.shape) not in ((users, 1, codewords), (users, subcarriers, codewords)):
        raise InputError(
            f"{who} must decode [user, codeword] ({users}, {codewords}), or that with {subcarriers} subcarriers "
            f"between them; got {tuple(decoded.shape)}."
        )
    if decoded.is_complex() != feedback.has_phases:
        wanted = "complex readings" if feedback.has_phases else "real powers"
        raise InputError(f"{who} declares has_phases = {feedback.has_phases}, so it must decode {wanted}; change one.")
    amplitudes = (decoded if feedback.has_phases else decoded.sqrt()).to(like.dtype)
    require(
        amplitudes.sum().isfinite(),
        f"{who} decoded NaN, Inf or a negative power; guard its divisions, and clamp its powers at 0.",
    )
    return amplitudes, is_wideband
