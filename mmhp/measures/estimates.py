"""The measures of an estimate: how near the channel that a scheme is handed comes to the true one."""

import functools
import math

import torch
from torch import Tensor

from mmhp.base.errors import InputError, warn
from mmhp.base.memory import in_pieces
from mmhp.engine.hardware import Digital
from mmhp.engine.outcome import Compare, Outcome
from mmhp.engine.responses import Responses
from mmhp.measures.kinds import Loss, Measure, Recorded, Recording, Shown, mean_of_known
from mmhp.physics import quality

_EXACT = 1e-40  # stands for an NMSE of 0, which has no decibels
_WORSE_THAN_NOTHING = 1.5  # a guess of zero has an NMSE of 1


def _has_an_estimate(outcome: Outcome) -> bool:
    """Whether the scheme works from a channel with phases that an estimator, a report or the caller has made."""
    link = outcome.link
    if outcome.sent is None or link.observes == "probes" or link.scheme.made_elsewhere:
        return False
    if isinstance(link.hardware, Digital) and outcome.sent.design.digital is None:
        return False  # All of its design is the digital stage, which works from the pilots.
    if link.reporting.feedback is not None:
        return link.reporting.feedback.has_phases
    sees_the_callers_channel = not outcome.batch.setup.ages_ms
    return link.estimation.estimator is not None or sees_the_callers_channel


def _compared(compare: Compare, outcome: Outcome) -> Tensor | None:
    return outcome.beside_truth(compare) if _has_an_estimate(outcome) else None


def _loss(name: str, compare: Compare, needs_each_subcarrier: bool = False) -> Loss:
    def of(outcome: Outcome) -> Tensor:
        loss = outcome.beside_truth(compare)
        if loss is None:
            raise InputError(
                f"The loss {name} rates an estimate, and a scheme that probes has none; change the scheme."
            )
        return loss

    return Loss(name, of, rates_an_estimate=True, needs_each_subcarrier=needs_each_subcarrier)


def _errors(known: Responses, truth: Responses) -> Tensor | None:
    """‖ĥ − h‖² / ‖h‖² of each user. A report for the whole band has no ĥ on each subcarrier."""
    if known.is_wideband:
        return None
    return in_pieces(quality.nmse, known.channel.detach(), truth.channel.detach())


def _mean_error_db(known: Responses, truth: Responses) -> Tensor:
    if known.is_wideband:
        raise InputError("The loss nmse needs each subcarrier, and the report is for the whole band; set loss to sgcs.")
    # A user without a channel is left out before the division, since its NaN would spread through the gradient.
    has_a_channel = (truth.channel != 0).any(3).any(1)
    estimated = known.channel.transpose(1, 2)[has_a_channel][:, :, None]
    true = truth.channel.transpose(1, 2)[has_a_channel][:, :, None]
    return 10 * torch.log10(quality.nmse(estimated, true).mean())


def _similarities(known: Responses, truth: Responses) -> Tensor:
    """|v̂ᴴv|² of each user, for the top eigenvectors of the two channels."""
    return quality.sgcs(known.direction, truth.direction)


def _minus_mean_similarity(known: Responses, truth: Responses) -> Tensor:
    return -quality.sgcs(known.direction, quality.top_direction(truth.channel)).nanmean()


def _doubted_errors(outcome: Outcome) -> Tensor | None:
    """Where the users' speed is not known, as with a file, only a predictor's error can show that it is too high."""
    errors = _compared(_errors, outcome)
    predictor = outcome.link.estimation.estimator
    setup = outcome.batch.setup
    if errors is None or predictor is None or not predictor.predicts or outcome.link.reporting.limit:
        return errors
    speed_is_unknown = setup.sweeps > 1 and setup.doppler_hz is None
    if speed_is_unknown and errors.is_cpu and errors.nanmean() > _WORSE_THAN_NOTHING:
        warn(
            f"The estimator '{predictor.label}' predicts worse than a guess of zero would. Its sweeps may lie too far "
            "apart: the period must be shorter than c / (2 · carrier · speed), which is 3.2 ms at 28 GHz and 6 km/h."
        )
    return errors


ERRORS = Recording("nmse", "draw, user", _doubted_errors)
SIMILARITIES = Recording("sgcs", "draw, user", functools.partial(_compared, _similarities))


def _average_error_db(recorded: Recorded) -> float:
    return 10 * math.log10(max(mean_of_known(recorded[ERRORS]), _EXACT))


_BESIDE_THE_RATE = Shown.TABLE | Shown.TENSORBOARD | Shown.VALIDATION | Shown.AXIS | Shown.LEADERBOARD

NMSE = Measure(
    column="nmse_db",
    name="NMSE",
    unit="dB",
    recording=ERRORS,
    average=_average_error_db,
    lower_is_better=True,
    shown=_BESIDE_THE_RATE | Shown.FIGURE,
    needs="--estimator",
    loss=_loss("nmse", _mean_error_db, needs_each_subcarrier=True),
)
SGCS = Measure(
    column="sgcs",
    name="SGCS",
    spec=".3f",
    recording=SIMILARITIES,
    shown=_BESIDE_THE_RATE,
    needs="--estimator",
    loss=_loss("sgcs", _minus_mean_similarity),
)
