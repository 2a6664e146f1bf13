"""The rules under which a scheme runs: what it observes, its hardware and its digital stage."""

from dataclasses import dataclass

from mmhp.base import defaults
from mmhp.base.errors import InputError, one_of
from mmhp.engine.feedback import Feedback, widths_of
from mmhp.engine.hardware import Codewords, Hardware, hardware_of
from mmhp.engine.reports import make_feedback
from mmhp.engine.scheme import OBSERVATIONS, OWN, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.setup import Setup
from mmhp.link.stages import STAGES


@dataclass(frozen=True)
class Rules:
    """``stage`` is the built-in one behind the rates that a scheme asks for. ``copies``: it is handed copies."""

    observes: str
    probes: int = 0
    hardware: Hardware = Codewords()  # noqa: RUF009 (it is frozen)
    stage: str = defaults.PRECODER
    copies: bool = True
    feedback: Feedback | None = None
    name: str = "sum_rate"  # of the scheme, for errors


def rules_of(scheme: Scheme, setup: Setup) -> Rules:
    stage, hardware = digital_stage(scheme, setup), hardware_of(scheme.hardware, scheme.label)
    built_in = setup.precoder if stage == OWN else stage
    feedback = setup.feedback if scheme.feedback_report is None else make_feedback(scheme.feedback_report)
    feedback = None if scheme.is_bound or scheme.made_elsewhere else feedback
    return Rules(scheme.observes, scheme.probes, hardware, built_in, not scheme.reads_only, feedback, scheme.label)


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


def check_scheme(scheme: Scheme, setup: Setup) -> None:
    scheme.observes = one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)
    if scheme.feedback_report is not None:
        scheme.feedback_report = make_feedback(scheme.feedback_report) or "none"
    rules = rules_of(scheme, setup)
    if rules.feedback is not None and scheme.observes != "probes":
        widths_of(rules.feedback, setup)
        if scheme.observes == "channel" and not rules.feedback.has_phases:
            raise InputError(
                f"Scheme '{scheme.label}' needs the complex channel, and the feedback {rules.feedback.label} has no "
                "phases; take type2, or leave that scheme out."
            )
    if scheme.is_bound and scheme.digital_stage is not None:
        raise InputError(f"'{scheme.label}' is a bound over all precoders; leave out its option precoder.")
    scheme.check(setup)
    try:
        rules.hardware.check(setup)
    except InputError as error:
        raise InputError(f"Scheme '{scheme.label}' does not fit: {error}") from None
