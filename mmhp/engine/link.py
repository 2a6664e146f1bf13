"""The steps between a channel and one scheme's rate, from the run's set-up and the scheme's declarations."""

from dataclasses import dataclass, replace

from mmhp.base.errors import InputError, one_of
from mmhp.engine.feedback import Report
from mmhp.engine.hardware import Codewords, Delays, Hardware, hardware_of
from mmhp.engine.reports import ProbeReport, make_feedback
from mmhp.engine.scheme import OBSERVATIONS, OWN, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.setup import Setup
from mmhp.engine.snapshots import AT_PILOTS, OBSERVED, PRESENT
from mmhp.engine.stage import Pilots, Stage
from mmhp.engine.step import Step
from mmhp.engine.sweeps import Age, Combiner, Probes, Sweeps
from mmhp.link.stages import STAGES


@dataclass(frozen=True)
class Link:
    """``stage`` is the built-in one behind the rates that the scheme asks for. ``now`` is the channel that is rated."""

    scheme: Scheme
    combiner: Combiner
    age: Age
    sweep: Sweeps | Probes
    report: Report
    hardware: Hardware
    pilots: Pilots
    stage: Stage
    now: Age

    @property
    def measuring(self) -> tuple[Step, ...]:
        """The steps in front of the scheme, in their order."""
        return self.combiner, self.age, self.sweep, self.report

    @property
    def depends_on_snr(self) -> bool:
        """Whether the scheme must choose anew at each SNR."""
        return self.scheme.uses_snr or self.scheme.is_bound or any(step.is_noisy for step in self.measuring)

    def ideal(self) -> "Link":
        """To the true, present channel behind the same combiners, which a loss may look at."""
        scheme = Scheme()
        scheme.name, scheme.observes = self.scheme.label, "channel"
        return replace(self, scheme=scheme, age=self.now, sweep=Sweeps(self.combiner), report=Report())


def link_of(scheme: Scheme, setup: Setup) -> Link:
    hardware, stage = hardware_of(scheme.hardware, scheme.label), digital_stage(scheme, setup)
    bits = hardware.bits if isinstance(hardware, Codewords) else None
    delays = hardware if isinstance(hardware, Delays) and scheme.observes == "sweep" else None
    probing, swept_at = scheme.observes == "probes", OBSERVED if setup.sees_other else PRESENT
    feedback = setup.feedback if scheme.feedback_report is None else make_feedback(scheme.feedback_report)
    feedback = None if scheme.is_bound or scheme.made_elsewhere else feedback
    combiner = Combiner(swept_at, is_noisy=setup.noisy_sweep and setup.user_shape is not None)
    return Link(
        scheme,
        combiner,
        Age((swept_at,), bits, delays),
        Probes(scheme.probes) if probing else Sweeps(combiner, setup.noisy_sweep),
        (ProbeReport if probing else Report)(feedback, id(feedback)),
        hardware,
        Pilots(setup.pilots, Age((AT_PILOTS,), bits) if setup.pilots_see_other else None),
        Stage(setup.precoder if stage == OWN else stage),
        Age((PRESENT,), bits),
    )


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
        raise InputError(
            f"Scheme '{scheme.label}' has no digital precoder of its own; name one of {', '.join(STAGES)}."
        )
    return stage


def checked_link(scheme: Scheme, setup: Setup) -> Link:
    """Refuses a scheme that cannot run in ``setup``, and gives its declarations their one spelling."""
    scheme.observes = one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)
    if scheme.feedback_report is not None:
        scheme.feedback_report = make_feedback(scheme.feedback_report) or "none"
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
