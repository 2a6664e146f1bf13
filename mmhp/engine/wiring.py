"""The steps between a channel and one scheme's rate, from the run's set-up and the scheme's declarations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mmhp.base.errors import InputError, one_of, warn
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.engine.sensing.estimating import Estimate, Soundings, soundings_of
from mmhp.estimators.interface import Estimator
from mmhp.engine.sensing.reporting import Report
from mmhp.engine.hardware import Codewords, Delays, Digital, Hardware, hardware_of
from mmhp.engine.naming import make_step
from mmhp.feedback.strongest_beams import ProbeReport
from mmhp.engine.scheme import OBSERVATIONS, OWN, Scheme
from mmhp.engine.selection import Selection
from mmhp.physics.setup import Setup
from mmhp.engine.snapshots import AT_PILOTS, OBSERVED, PRESENT, earlier
from mmhp.engine.digital import Pilots, Stage
from mmhp.engine.step import Step
from mmhp.engine.sensing.sweeps import Age, Combiner, Probes, Sweeps
from mmhp.physics.stages import STAGES


@dataclass(frozen=True)
class Link:
    """``stage`` is the built-in one behind the rates that the scheme asks for. ``now`` is the channel that is rated."""

    scheme: Scheme
    combiner: Combiner
    age: Age
    sweep: Sweeps | Soundings | Probes
    estimate: Estimate
    report: Report
    hardware: Hardware
    pilots: Pilots
    stage: Stage
    now: Age

    @property
    def measuring(self) -> tuple[Step, ...]:
        """The steps in front of the scheme, in their order."""
        return self.combiner, self.age, self.sweep, self.estimate, self.report

    @property
    def depends_on_snr(self) -> bool:
        """Whether the scheme must choose anew at each SNR."""
        return self.scheme.uses_snr or self.scheme.is_bound or any(step.is_noisy for step in self.measuring)

    def ideal(self) -> "Link":
        """To the true, present channel behind the same combiners, which a loss may look at."""
        scheme = Scheme()
        scheme.name, scheme.observes = self.scheme.label, "channel"
        exact = Sweeps(self.combiner)
        return replace(self, scheme=scheme, age=self.now, sweep=exact, estimate=Estimate(), report=Report())


def link_of(scheme: Scheme, setup: Setup) -> Link:
    hardware, stage = hardware_of(scheme.hardware, scheme.label), digital_stage(scheme, setup)
    bits = hardware.bits if isinstance(hardware, Codewords) else None
    probing, swept_at = scheme.observes == "probes", OBSERVED if setup.sees_other else PRESENT
    feedback, estimator = _named("feedback", scheme, setup), None if probing else _named("estimator", scheme, setup)
    combiner = Combiner(swept_at, is_noisy=setup.noisy_sweep and setup.user_shape is not None)
    sweep: Sweeps | Soundings | Probes = Probes(scheme.probes) if probing else Sweeps(combiner, setup.noisy_sweep)
    if estimator is not None and (soundings := soundings_of(estimator, setup)) is not None:
        sweep = Soundings(estimator, soundings.shape[1])
    sweeps = setup.sweeps if (scheme if estimator is None else estimator).uses_history and not probing else 1
    swept = scheme.observes == "sweep" and isinstance(sweep, Sweeps)
    moments = (swept_at, *map(earlier, range(1, sweeps)))
    age = Age(moments, bits, hardware if swept and isinstance(hardware, Delays) else None)
    estimate = Estimate(estimator, bits, passed_by=probing)
    report = (ProbeReport if probing else Report)(feedback, id(feedback))
    pilots = Pilots(setup.pilots, Age((AT_PILOTS,), bits) if setup.pilots_see_other else None)
    digital, now = Stage(setup.precoder if stage == OWN else stage), Age((PRESENT,), bits)
    return Link(scheme, combiner, age, sweep, estimate, report, hardware, pilots, digital, now)


def _named(step: str, scheme: Scheme, setup: Setup) -> Any:
    """The scheme's own report or estimator, or else the run's."""
    if scheme.is_bound or scheme.made_elsewhere:
        return None
    own = getattr(scheme, NAMED_STEPS[step][0])
    return getattr(setup, step) if own is None else make_step(step, own)


def digital_stage(scheme: Scheme, setup: Setup, selection: Selection | None = None) -> str:
    """The digital stage behind ``scheme``: a built-in one, or "own". Only its ``selection`` shows if it has its own.

    The scheme's option ``precoder=`` comes first, then the run's stated precoder, then the scheme's default. A scheme
    with neither option nor default keeps a digital precoder that it brings, as somp does.
    """
    asked = scheme.digital_stage or (scheme.default_stage and (setup.stated_precoder or scheme.default_stage))
    designs_one = type(scheme).design_digital is not Scheme.design_digital
    brings_one = designs_one or (selection is not None and selection.digital is not None)
    if not asked:
        return OWN if brings_one else setup.precoder
    stage = one_of(f"precoder of scheme '{scheme.label}':", asked, (*STAGES, OWN))
    if stage == OWN and selection is not None and not brings_one:
        raise InputError(f"Scheme '{scheme.label}' has no digital precoder of its own; name {', '.join(STAGES)}.")
    return stage


def checked_link(scheme: Scheme, setup: Setup) -> Link:
    """Refuses a scheme that cannot run in ``setup``, and gives its declarations their one spelling."""
    scheme.observes = one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)
    for step, (attribute, _) in NAMED_STEPS.items():
        if getattr(scheme, attribute) is not None:
            setattr(scheme, attribute, make_step(step, getattr(scheme, attribute)) or "none")
    if scheme.observes == "probes" and isinstance(own := scheme.channel_estimator, Estimator):
        raise InputError(
            f"Scheme '{scheme.label}' probes, so it has no complex readings for the estimator '{own.label}'; "
            "leave out its option estimator, or take a scheme that observes a sweep."
        )
    link = link_of(scheme, setup)
    link.report.check(setup, scheme.label, needs_phases=scheme.observes == "channel")
    if scheme.is_bound and scheme.digital_stage is not None:
        raise InputError(f"'{scheme.label}' is a bound over all precoders; leave out its option precoder.")
    scheme.check(setup)
    try:
        link.hardware.check(setup)
    except InputError as error:
        raise InputError(f"Scheme '{scheme.label}' does not fit: {error}") from None
    return link


def warn_of_readings(links: Mapping[str, Link], setup: Setup) -> None:
    """Say once, for all schemes, where their readings are not what a fair comparison would give them."""
    probing, raw = [], []
    for label, link in links.items():
        scheme = link.scheme
        designs = scheme.observes == "channel" and not (scheme.made_elsewhere or isinstance(link.hardware, Digital))
        if link.estimate.passed_by:
            probing.append(label)
        elif (
            designs and setup.noisy_sweep and not (setup.estimator or scheme.channel_estimator or scheme.expects_noise)
        ):
            raw.append(label)
    if raw:
        warn(
            f"A design from phases does badly on raw noisy readings, and {', '.join(raw)} got those; add --estimator "
            "wiener, or the option estimator=wiener."
        )
    if probing and setup.estimator is not None:
        warn(f"The estimator '{setup.estimator.label}' passes by the schemes that probe: {', '.join(probing)}.")
    if not setup.ages_ms:
        warn(
            "The cost of observed= is not counted: schemes are charged their usual sweep, and those that probe read "
            "it in place of the channel. To rate an estimator, write it as an mmhp.Estimator."
        )
