"""What a measure is made of.

A :class:`Recording` takes a number for each draw from an outcome, and results keep those numbers. A :class:`Measure`
averages them into one column of a summary, and says where that column is shown.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from mmhp.engine.outcome import Outcome


class OverSlots(enum.Enum):
    """How the slots of one draw make its recording."""

    MEAN = enum.auto()  # of the numbers that are not NaN
    EACH_USER = enum.auto()  # each user's mean, with 0 for the slots in which it was not picked
    WHILE_SERVED = enum.auto()  # each user's mean over the slots in which it was served
    LEFT_OUT = enum.auto()  # It has no meaning for several slots.


@dataclass(frozen=True)
class Recording:
    """An array that is taken from each outcome, and kept in results as [snr, draw, ...].

    Attributes:
        name: its name in a :class:`mmhp.Result` and in a run's files.
        axes: those that follow the SNR, such as "draw, user".
        of: takes it from an outcome, or gives None where it does not apply.
        by_snr: whether ``of`` gives the axis of the SNRs itself. Otherwise its tensor holds at all of them.
        in_results_file: whether it goes into a run's results file, which other tools read. Otherwise it goes into the
            file of measures.
        on_request: whether it is taken only with ``keep_precoders``.
        repeatable: False if it differs from one run to the next, as a time does. It then stays out of ``summary.csv``
            and of a saved result.
        over_slots: how several slots make one array.
        unserved: with ``WHILE_SERVED``, the value of a user who never was.
    """

    name: str
    axes: str
    of: Callable[[Outcome], Tensor | None]
    by_snr: bool = False
    in_results_file: bool = False
    on_request: bool = False
    repeatable: bool = True
    over_slots: OverSlots = OverSlots.MEAN
    unserved: float = 0.0


@dataclass(frozen=True)
class Recorded:
    """What was recorded of one scheme at one SNR. ``recorded[recording]`` is an array [draw, ...].

    Attributes:
        find: gives the array of a recording's name, or None if the scheme has none.
        watts: the power that the base station draws, if that is known.
        payload_share: the share of the coherence time that is left once the beams are sent, if that was asked for.
    """

    find: Callable[[str], np.ndarray | None]
    watts: float | None = None
    payload_share: float | None = None

    def __getitem__(self, recording: Recording) -> np.ndarray:
        array = self.find(recording.name)
        if array is None:
            raise KeyError(recording.name)
        return array

    def __contains__(self, recording: Recording) -> bool:
        return self.find(recording.name) is not None


@dataclass(frozen=True)
class Loss:
    """How a measure is trained on.

    Attributes:
        name: what a recipe's ``loss`` calls it.
        of: a scalar with a gradient, which is smaller for a better outcome.
        rates_an_estimate: whether it judges what the base station knows. It then needs no design.
        total: if it is a function of the users' rates [..., user], that function, on the scale of their sum. A network
            that chooses codewords can then train on it too.
        needs_each_subcarrier: whether a report for the whole band cannot be rated by it.
    """

    name: str
    of: Callable[[Outcome], Tensor]
    rates_an_estimate: bool = False
    total: Callable[[Tensor], Tensor] | None = None
    needs_each_subcarrier: bool = False


class Shown(enum.Flag):
    """Where a measure appears unasked, if a run has it. Every measure is in ``summary.csv``, and ``--y`` draws it."""

    ON_REQUEST = 0
    TABLE = enum.auto()  # the table that `mmhp evaluate` prints last
    FIGURE = enum.auto()  # a run's figures
    TENSORBOARD = enum.auto()  # a run's events
    VALIDATION = enum.auto()  # a training's validation and test
    AXIS = enum.auto()  # it may be a figure's x axis
    LEADERBOARD = enum.auto()  # the stored rivals have it
    CELL = enum.auto()  # the table and the figures of a run that is about what each user gets


@dataclass(frozen=True, kw_only=True)
class Measure:
    """One column of a summary.

    Attributes:
        column: its name in ``summary.csv``, in a row and in ``--y``.
        name: what figures and tables call it.
        unit: it follows the name, in brackets.
        spec: the format of its values, such as ".2f".
        recording: the array that it is worked out from. A scheme that lacks the array lacks the measure.
        per_draw: gives its value in each draw, [draw]. A measure that has this can pick a training's checkpoint.
        average: gives its value over all draws. By default that is the mean of ``per_draw``, or else the mean of all
            the recorded numbers that are not NaN.
        missing: what a row holds for a scheme that lacks it.
        shown: where it appears unasked.
        header: its heading in a table, if that differs from its label.
        proportional_to_rate: whether it is the sum-rate times a constant, so that it has the sum-rate's interval.
        paired: whether rows also have its interval and its paired gain, from ``per_draw``, in columns of their own.
        logarithmic: whether figures draw it on a logarithmic axis.
        lower_is_better: for picking a checkpoint.
        needs: the flag without which a run lacks it.
        loss: how a network is trained on it, if it can be.
    """

    column: str
    name: str
    unit: str = ""
    spec: str = ".2f"
    recording: Recording
    per_draw: Callable[[Recorded], np.ndarray] | None = None
    average: Callable[[Recorded], float | None] | None = None
    missing: float | None = None
    shown: Shown = Shown.ON_REQUEST
    header: str = ""
    proportional_to_rate: bool = False
    paired: bool = False
    logarithmic: bool = False
    lower_is_better: bool = False
    needs: str = ""
    loss: Loss | None = None

    @property
    def label(self) -> str:
        """Its name with its unit, such as "Sum-rate (bit/s/Hz)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def value(self, recorded: Recorded) -> float | None:
        """Its value over all the draws of one scheme at one SNR."""
        if self.recording not in recorded:
            return self.missing
        if self.average is not None:
            return self.average(recorded)
        if self.per_draw is not None:
            return float(np.asarray(self.per_draw(recorded), np.float64).mean())
        return mean_of_known(recorded[self.recording])


def mean_of_known(values: np.ndarray) -> float:
    """The mean of the ``values`` that are not NaN, or NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean(dtype=np.float64)) if len(known) else math.nan
