"""The one interface of classical, learned and users' own schemes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError
from mmhp.engine.hardware import Hardware
from mmhp.engine.selection import Selection
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.step import Mark
from mmhp.estimators.interface import Estimator
from mmhp.feedback.interface import Feedback
from mmhp.physics.codebook import Codebook
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup
from mmhp.schedulers.interface import Scheduler

BOTH_ENDS = "both-ends"
OBSERVATIONS = ("probes", "sweep", "channel", BOTH_ENDS)
OWN = "own"  # the digital stage that is the scheme's own precoder


@dataclass(frozen=True)
class EffectiveChannel:
    """What the built-in digital stages are given.

    Attributes:
        channel: H F_RF, or its estimate from ``pilots``: complex128 [draw, subcarrier, stream, rf_chain].
        overlap: F_RFᴴF_RF, [draw, 1, rf_chain, rf_chain]; with delays, one for each subcarrier.
        s: the SNR factor.
        pilots: None if ``channel`` is exact. Otherwise its error has the variance 1/(s·pilots).
    """

    channel: Tensor
    overlap: Tensor
    s: float
    pilots: int | None


@dataclass(frozen=True)
class Evaluation:
    """What is about to be run.

    ``snapshots`` makes any of the ``draws``, and ``file`` is where they come from, if a file. ``options`` are those
    that the run states for all schemes. ``preset`` names generated channels. ``in_slot`` makes the draws in one of
    the slots, if the channel moves from slot to slot.
    """

    setup: Setup
    snr_db: list[float]
    draws: Draws
    snapshots: Callable[[Draws], Snapshots]
    file: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)
    preset: str | None = None
    in_slot: Callable[[Draws, int], Snapshots] | None = None

    def channels(self, draws: Draws) -> Tensor:
        """The channels of ``draws`` on which rates are computed, before any combiner acts on them."""
        return self.snapshots(draws).present


class Scheme:
    """A method that chooses the base station's beams. Subclass this, set :attr:`observes`, and write :meth:`select`.

    Attributes:
        name: the label in results. The default is the class's name.
        observes: "probes", "sweep", "channel" or "both-ends"; decides what :meth:`select` is handed.
        probes: the readings that each user may take, for ``observes = "probes"``.
        hardware: "codebook", "off-codebook" (any phases), "subarrays" or "digital" (no analog stage); or a
            :class:`mmhp.PhaseShifters`, :class:`mmhp.Subarrays` or :class:`mmhp.Delays`, which can have phase bits.
        default_stage: the digital stage, or "own", that it takes where no ``precoder`` is stated. With None, a
            digital precoder of its own is used whatever is stated.
        digital_stage: a stage that wins over a stated ``precoder``. The option ``precoder=`` sets it.
        feedback_report: a report, or "none", that wins over the run's. The option ``feedback=`` sets it.
        channel_estimator: the same for the estimator, and the option ``estimator=``.
        user_scheduler: the same for the scheduler, and the option ``scheduler=``.
        own_codebook: a codebook that wins over the run's: a :class:`mmhp.Codebook`, "polar" or "dft". The option
            ``codebook=`` sets it.
        allows_conflicts: whether two RF chains may take one codeword.
        schedules: whether the scheme picks users, and so can face more users than RF chains.
        uses_snr: False if the choice is the same at every SNR. It is then made once.
        uses_history: True to get the powers of all sweeps, as ``seen.history``.
        expects_noise: True if it is made for noisy complex readings, so that it needs no estimator.
        reads_only: True promises not to change what it is handed, which spares the copies.
        ranks_equal_values: True if it ranks values that a report's steps make equal, so that rounding picks among them.
            With a report it then takes the torch back end, and gives one result whichever the run has.
        is_bound: True if :meth:`bound` gives its sum-rate, in place of a selection.
        bounds_users: True if that bound takes a user's rows on an axis of their own, where it has several RF chains.
        made_elsewhere: True if its answers were made beforehand, by a tool that had the true channel.
        given_options: the options that it was named with, as typed.
        swept_option: (curve, option, value), if it is one value of an option that was given as a range.
        source: where the method comes from.
        cost: its work for one draw.
    """

    name: str = ""
    observes: str = "sweep"
    probes: int = defaults.PROBES
    hardware: str | Hardware = "codebook"
    default_stage: str | None = None
    digital_stage: str | None = None
    feedback_report: Feedback | str | None = None
    channel_estimator: Estimator | str | None = None
    user_scheduler: Scheduler | str | None = None
    own_codebook: Codebook | str | None = None
    allows_conflicts: bool = False
    schedules: bool = False
    uses_snr: bool = True
    uses_history: bool = False
    expects_noise: bool = False
    reads_only: bool = False
    ranks_equal_values: bool = False
    is_bound: bool = False
    bounds_users: bool = False
    made_elsewhere: bool = False
    given_options: str = ""
    swept_option: Any = None
    source: str = ""
    cost: str = ""

    def select(self, seen: Any) -> Tensor | Selection:
        """Codeword indices [draw, rf_chain], or a :class:`Selection`, for a batch of observations."""
        raise InputError(f"Scheme '{self.label}' has no select method; define select(self, seen).")

    def design_digital(self, known: EffectiveChannel) -> Tensor:
        """Override this to bring a digital stage that knows what the built-in ones know. It runs after ``select``.

        It returns F_BB [draw, subcarrier, rf_chain, stream], with ‖F_RF F_BB[k]‖² at most the number of streams.
        """
        raise NotImplementedError

    def bound(self, channel: Tensor, s: float, streams: int) -> Tensor:
        """A sum-rate [draw] that no scheme exceeds with so many ``streams``. Write this for ``is_bound``.

        ``channel`` is the true one, [draw, subcarrier, user, antenna], and ``s`` is the SNR factor. With
        ``observes = "both-ends"`` or ``bounds_users`` it can be [draw, subcarrier, user, row, antenna]. ``streams`` is
        always the total power.
        """
        raise NotImplementedError

    def check(self, setup: Setup) -> None:
        """Raise :class:`mmhp.InputError` if the scheme cannot run in ``setup``. Called before any work."""
        if setup.users > setup.rf_chains and not self.schedules:
            raise InputError(
                f"Scheme '{self.label}' cannot choose {setup.rf_chains} of {setup.users} users; set --rf-chains "
                f"{setup.users}, add --slots, or use a scheme that schedules, such as hungarian."
            )

    def check_evaluation(self, evaluation: Evaluation) -> None:
        """Refuse or warn where the scheme can run, but its result would mislead."""

    def follow_ups(self, setup: Setup) -> int:
        """How many more readings each user may take after the sweep, through ``seen.follow_up``. They are charged."""
        return 0

    def rates_needed(self, setup: Setup) -> int:
        """About how many rates it computes for a draw. That decides whether the kernels are worth their start."""
        return 1

    def input_files(self) -> dict[str, Path]:
        """The files that its results depend on, by what they are. A run is not resumed if one has changed."""
        return {}

    def run_notes(self, setup: Setup) -> list[str]:
        """What a reader of its results must know."""
        return []

    def run_marks(self, setup: Setup, options: Mapping[str, Any]) -> list[Mark]:
        """A mark for each option of its own that differs from the ``options`` that the run states for all schemes."""
        return []

    @property
    def label(self) -> str:
        """What results call it, unless it is given another label."""
        return self.name or type(self).__name__
