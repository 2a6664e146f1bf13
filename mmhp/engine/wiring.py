"""Picks the steps between a channel and one scheme's rate, from the run's set-up and the scheme's declarations."""

import inspect
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mmhp.base.errors import InputError, one_of, warn
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.twins import twin
from mmhp.engine.digital import DigitalStep
from mmhp.engine.hardware import Codewords, Digital, Hardware, hardware_of
from mmhp.engine.naming import declared_step, make_step, uses_name_otherwise
from mmhp.engine.pilots import Pilots
from mmhp.engine.scheduling import Scheduling
from mmhp.engine.scheme import BOTH_ENDS, OBSERVATIONS, Scheme
from mmhp.engine.sensing.age import Age
from mmhp.engine.sensing.combiner import AllAntennas, Combiner
from mmhp.engine.sensing.estimating import Estimation, Habits, Soundings, soundings_of
from mmhp.engine.sensing.reporting import ProbeReporting, Reporting
from mmhp.engine.sensing.sweeps import Probes, Sweeps
from mmhp.engine.snapshots import AT_PILOTS, OBSERVED, PRESENT, earlier
from mmhp.engine.step import Step
from mmhp.estimators.interface import Estimator
from mmhp.physics.codebook import Codebook, DftCodebook, plain_codebook
from mmhp.physics.setup import Setup

NAMED_CODEBOOKS = ("dft", "polar")


@dataclass(frozen=True)
class Link:
    """The steps of one scheme. :func:`mmhp.engine.chain.run` takes a batch through them.

    Attributes:
        scheme: it chooses the beams.
        observes: what the scheme declares that it sees: "probes", "sweep", "channel" or "both-ends".
        combiner: each user combines its antennas.
        age: the moments at which the channel is measured.
        sweep: the beams that are sent to measure it.
        estimation: each user turns its readings into a channel.
        reporting: each user tells the base station.
        now: the channel on which the rates are computed.
        hardware: it forms the beams that the scheme chose.
        pilots: they measure the effective channel.
        digital: the digital stage.
        scheduling: it picks the users of each slot, before all the steps above.
        codebook: the scheme's own, if it does not take the run's.
        follow_up: the beams that the scheme may send after the sweep, if any.
        designs: whether the scheme is asked for a design. A bound is not.
        copied: the :attr:`objects` that keep something between calls. Each call gets fresh copies of those.
        draw_by_draw: whether it gets one draw at a time, because a step would mix the draws of a batch.
    """

    scheme: Scheme
    observes: str
    combiner: Combiner
    age: Age
    sweep: Sweeps | Soundings | Probes
    estimation: Estimation
    reporting: Reporting
    now: Age
    hardware: Hardware
    pilots: Pilots
    digital: DigitalStep
    scheduling: Scheduling = field(default_factory=Scheduling)
    codebook: Codebook | None = None
    follow_up: Probes | None = None
    designs: bool = True
    copied: tuple[str, ...] = ()
    draw_by_draw: bool = False

    @property
    def objects(self) -> dict[str, Any]:
        """The "estimator", the "feedback" and the "scheme", as far as it has them. These may be a user's own."""
        found = {"estimator": self.estimation.estimator, "feedback": self.reporting.feedback, "scheme": self.scheme}
        return {name: step for name, step in found.items() if step is not None}

    def with_object(self, name: str, step: Any) -> "Link":
        """This link with ``step`` in place of one of its :attr:`objects`."""
        if name == "scheme":
            return replace(self, scheme=step)
        if name == "feedback":
            return replace(self, reporting=replace(self.reporting, feedback=step))
        sweep = replace(self.sweep, estimator=step) if isinstance(self.sweep, Soundings) else self.sweep
        return replace(self, sweep=sweep, estimation=replace(self.estimation, estimator=step))

    def with_copies(self, names: Iterable[str]) -> "Link":
        """This link with copies of some of its :attr:`objects`, so that a call leaves nothing on the originals."""
        link = self
        for name in self.objects.keys() & set(names):
            link = link.with_object(name, twin(self.objects[name]))
        return link

    @property
    def sees_phases(self) -> bool:
        """Whether the scheme is handed the complex channel."""
        return self.observes in ("channel", BOTH_ENDS)

    @property
    def sensing(self) -> tuple[Step, ...]:
        """The steps that come before the scheme."""
        return self.combiner, self.age, self.sweep, self.estimation, self.reporting

    @property
    def depends_on_snr(self) -> bool:
        """Whether the scheme must choose anew at each SNR."""
        is_called_anew = self.scheme.uses_snr or self.scheme.is_bound or "scheme" in self.copied
        return is_called_anew or any(step.is_noisy for step in self.sensing)

    def setup_within(self, setup: Setup) -> Setup:
        """The run's ``setup`` as the scheme meets it: with its own codebook, and with the users who were picked."""
        own = setup.with_codebook(self.codebook)
        return own if self.scheduling.scheduler is None else own.of_the_picked()

    def for_the_scheduler(self, setup: Setup) -> "Link":
        """A link whose observation is the sweep as the scheduler gets it. A scheme's own estimator and report act."""
        onlooker = Scheme()
        onlooker.name = self.scheme.label
        if self.observes in ("sweep", "channel"):
            return replace(self, scheme=onlooker, observes="sweep")
        return Wiring().link(onlooker, setup)

    def with_exact_sensing(self) -> "Link":
        """This link with a base station that knows the exact, present channel. The users keep their combiners."""
        return replace(self, age=self.now, sweep=Sweeps(self.combiner), estimation=Estimation(), reporting=Reporting())

    def with_exact_pilots(self) -> "Link":
        """This link as losses rate a design: on the exact effective channel, with its digital part if it has one."""
        return replace(self, pilots=Pilots(), digital=DigitalStep(self.digital.built_in))

    def ideal(self) -> "Link":
        """A link whose observation is all of the exact, present channel. A loss may look at that."""
        onlooker = Scheme()
        onlooker.name = self.scheme.label
        observes = self.observes if self.sees_phases else "channel"
        return replace(self.with_exact_sensing(), scheme=onlooker, observes=observes)


def observes_of(scheme: Scheme) -> str:
    """What ``scheme`` declares that it observes, in its one spelling."""
    return one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)


def codebook_of(scheme: Scheme, setup: Setup) -> Codebook | None:
    """The codebook that ``scheme`` names for itself, if it names one."""
    named = scheme.own_codebook
    if named is None or isinstance(named, Codebook):
        return named
    if one_of(f"codebook of scheme '{scheme.label}':", named, NAMED_CODEBOOKS) == "polar":
        return setup.polar
    is_the_runs = isinstance(setup.codebook, DftCodebook) and setup.codebook.oversampling == 1
    return None if is_the_runs else plain_codebook(setup.array)


class Wiring:
    """Makes the links of one run.

    It holds what the run makes or finds out on its way: the estimators and reports that schemes name, and how each
    estimator behaves. Nothing is written to a user's own object.
    """

    def __init__(self) -> None:
        self._named: dict[tuple[str, object], Any] = {}
        self._habits: dict[Estimator, Habits] = {}

    def link(self, scheme: Scheme, setup: Setup) -> Link:
        """The steps of ``scheme`` in ``setup``."""
        observes = observes_of(scheme)
        codebook = codebook_of(scheme, setup)
        setup = setup.with_codebook(codebook)
        follow_ups = scheme.follow_ups(setup) if observes == "sweep" else 0
        probing = observes == "probes"
        hardware = hardware_of(scheme.hardware, scheme.label)
        codeword_bits = hardware.bits if isinstance(hardware, Codewords) else None
        feedback = self._step_of("feedback", scheme, setup)
        estimator = None if probing else self._step_of("estimator", scheme, setup)

        swept_at = OBSERVED if setup.sees_other else PRESENT
        combiner = Combiner(swept_at, is_noisy=setup.noisy_sweep and setup.user_shape is not None)
        if observes == BOTH_ENDS:
            combiner = AllAntennas(swept_at)
        sweep = Probes(scheme.probes) if probing else _sweep(estimator, combiner, setup)

        reader = scheme if estimator is None else estimator
        sweeps = setup.sweeps if reader.uses_history and not probing else 1
        moments = (swept_at, *map(earlier, range(1, sweeps)))
        sweeps_codewords = observes == "sweep" and isinstance(sweep, Sweeps)
        has_own_sweep = sweeps_codewords and type(hardware).sweep is not Hardware.sweep

        habits = Habits() if estimator is None else self.habits(estimator)
        link = Link(
            scheme=scheme,
            observes=observes,
            combiner=combiner,
            age=Age(moments, codeword_bits, hardware if has_own_sweep else None),
            sweep=sweep,
            estimation=Estimation(estimator, codeword_bits, passed_by=probing, habits=habits),
            reporting=ProbeReporting(feedback) if probing else Reporting(feedback),
            now=Age((PRESENT,), codeword_bits),
            hardware=hardware,
            pilots=Pilots(setup.pilots, Age((AT_PILOTS,), codeword_bits) if setup.pilots_see_other else None),
            digital=DigitalStep.of(scheme, setup),
            scheduling=Scheduling(self._step_of("scheduler", scheme, setup)),
            codebook=codebook,
            follow_up=Probes(follow_ups, setup.noisy_sweep) if follow_ups else None,
        )
        return replace(link.with_exact_sensing(), designs=False) if scheme.is_bound else link

    def checked_link(self, scheme: Scheme, setup: Setup) -> Link:
        """The link of ``scheme``, or an :class:`mmhp.InputError` if the scheme cannot run in ``setup``."""
        own_steps = self.own_steps(scheme)
        if uses_name_otherwise(scheme, "estimator") and not inspect.isroutine(scheme.channel_estimator):
            warn(
                f"The channel_estimator of scheme '{scheme.label}' is no mmhp.Estimator, so mmhp does not run it. To "
                "have it run at each user, let it extend that class."
            )
        if observes_of(scheme) == "probes" and (estimator := own_steps.get("estimator")) is not None:
            raise InputError(
                f"Scheme '{scheme.label}' probes, so it has no complex readings for the estimator '{estimator.label}'; "
                "leave out its option estimator, or take a scheme that observes a sweep."
            )
        of_the_run = setup
        link = self.link(scheme, of_the_run)
        setup = link.setup_within(of_the_run)
        if scheme.made_elsewhere and setup.slots:
            raise InputError(f"The answers in '{scheme.label}' are for one slot; leave out --slots and --scheduler.")
        if link.observes == BOTH_ENDS:
            _check_both_ends(link, setup)
        link.reporting.check(setup, scheme.label, needs_phases=link.sees_phases)
        if scheme.is_bound and scheme.digital_stage is not None:
            raise InputError(f"'{scheme.label}' is a bound over all precoders; leave out its option precoder.")
        scheme.check(setup)
        link = self.link(scheme, of_the_run)  # A scheme may settle its declarations in its check.
        try:
            link.hardware.check(setup)
        except InputError as error:
            raise InputError(f"Scheme '{scheme.label}' does not fit: {error}") from None
        return link

    def habits(self, estimator: Estimator) -> Habits:
        """How ``estimator`` behaves: what it declares, and what this run has found out."""
        if estimator not in self._habits:
            self._habits[estimator] = Habits.declared_by(estimator)
        return self._habits[estimator]

    def own_steps(self, scheme: Scheme) -> dict[str, Any]:
        """The report, the estimator and the scheduler that ``scheme`` names for itself, by step. "none" gives None."""
        named = {step: declared_step(scheme, step) for step in NAMED_STEPS}
        return {step: self._made(step, given) for step, given in named.items() if given is not None}

    def _step_of(self, step: str, scheme: Scheme, setup: Setup) -> Any:
        """The scheme's own report, estimator or scheduler, or else the run's."""
        if scheme.is_bound or scheme.made_elsewhere:
            return None
        return self.own_steps(scheme).get(step, getattr(setup, step))

    def _made(self, step: str, given: object) -> Any:
        """Schemes that name the same estimator or report get the same object, and so share its work."""
        given = getattr(given, "checkpoint_spec", given)
        if not isinstance(given, str | type | os.PathLike):
            return make_step(step, given)
        if (step, given) not in self._named:
            self._named[step, given] = make_step(step, given)
        return self._named[step, given]


def _check_both_ends(link: Link, setup: Setup) -> None:
    who = f"Scheme '{link.scheme.label}' designs both ends"
    if link.reporting.feedback is not None:
        raise InputError(
            f"{who}, and the feedback {link.reporting.feedback.label} reports only what a finished combiner hears; "
            "leave out one of the two, or give the scheme the option feedback=none."
        )
    if setup.user_shape is None:
        warn(
            f"{who}, but each user has one antenna here; add --user-antennas, or for a file --streams, which keeps all "
            "of a user's antennas."
        )


def _sweep(estimator: Estimator | None, combiner: Combiner, setup: Setup) -> Sweeps | Soundings:
    """The estimator's own soundings, if it has any, or else a sweep of the codebook."""
    if estimator is not None and (soundings := soundings_of(estimator, setup)) is not None:
        return Soundings(estimator, soundings.shape[1])
    return Sweeps(combiner, setup.noisy_sweep)


def warn_of_readings(links: Mapping[str, Link], setup: Setup) -> None:
    """Say once, for all schemes, where their readings are not what a fair comparison would give them."""
    raw = [label for label, link in links.items() if _designs_from_raw_noise(link, setup)]
    if raw:
        warn(
            f"A design from phases does badly on raw noisy readings, and {', '.join(raw)} got those; add --estimator "
            "wiener, or the option estimator=wiener."
        )
    probing = [label for label, link in links.items() if link.estimation.passed_by]
    if probing and setup.estimator is not None:
        warn(f"The estimator '{setup.estimator.label}' passes by the schemes that probe: {', '.join(probing)}.")
    for estimator in dict.fromkeys(link.estimation.estimator for link in links.values()):
        if estimator is not None and estimator.predicts:
            _warn_of_aliasing(estimator, setup)
    if not setup.ages_ms:
        warn(
            "The cost of observed= is not counted: schemes are charged their usual sweep, and those that probe read "
            "it in place of the channel. To rate an estimator, write it as an mmhp.Estimator."
        )


def _warn_of_aliasing(predictor: Estimator, setup: Setup) -> None:
    """Sweeps tell a path's Doppler shift only while it turns by less than half a cycle from one to the next."""
    if setup.sweeps == 1 or not setup.doppler_hz:
        return
    period_ms = setup.ages_ms[1] - setup.ages_ms[0]
    longest_ms = 1000 / (2 * setup.doppler_hz)
    if period_ms > longest_ms:
        step = 10 ** (math.floor(math.log10(longest_ms)) - 1)  # for two digits, rounded down
        warn(
            f"At this speed a path can turn by more than half a cycle in the {period_ms:g} ms between two sweeps, so "
            f"the estimator '{predictor.label}' takes it for a slower one, and can predict worse than not at all; "
            f"lower --period-ms to {math.floor(longest_ms / step) * step:g} or less."
        )


def _designs_from_raw_noise(link: Link, setup: Setup) -> bool:
    scheme = link.scheme
    if not link.sees_phases or scheme.made_elsewhere or isinstance(link.hardware, Digital):
        return False
    is_prepared = setup.estimator or declared_step(scheme, "estimator") or scheme.expects_noise
    return setup.noisy_sweep and not is_prepared
