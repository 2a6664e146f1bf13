"""The steps of the chain that users pick by name, as in ``feedback=rsrp(beams=4)`` or ``--estimator wiener``.

Settings, results and reports go by the table here, so they need not know which steps there are.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class NamedStep:
    """A step that a whole run, or one scheme, picks by name.

    Attributes:
        attribute: the attribute in which a scheme or a network holds its own choice.
        sweepable: the options that a run can sweep. Each is the setting ``<step>_<option>``.
        catalogue: where the built-in ones are listed, as ``module:name``.
    """

    attribute: str
    sweepable: tuple[str, ...]
    catalogue: str

    @property
    def built_in(self) -> Mapping[str, Callable[..., object]]:
        """What makes each built-in one, by its name. They need torch, so they load on first use."""
        return pkgutil.resolve_name(self.catalogue)


NAMED_STEPS = {
    "feedback": NamedStep("feedback_report", ("beams",), "mmhp.feedback.catalogue:BUILT_IN"),
    "estimator": NamedStep("channel_estimator", ("soundings",), "mmhp.estimators.catalogue:BUILT_IN"),
    "scheduler": NamedStep("user_scheduler", (), "mmhp.schedulers.catalogue:BUILT_IN"),
}


def swept_settings(step: str) -> dict[str, str]:
    """The settings that sweep an option of ``step``, each with that option, such as {"feedback_beams": "beams"}."""
    return {f"{step}_{option}": option for option in NAMED_STEPS[step].sweepable}


@dataclass(frozen=True, kw_only=True)
class StepColumns:
    """The columns of a result in which the steps describe themselves.

    Attributes:
        precoder: the digital stage.
        noisy_sweep: whether the sweep's readings had noise.
        hardware_detail: the phase bits and the delays.
        feedback: the report through which the base station learned the channel.
        feedback_bits: the bits that each user sends back.
        estimator: the estimator with which each user turned its readings into a channel.
        soundings: the number of beams that the estimator sends in place of the sweep, if it sends any.
        scheduler: the scheduler that picked the users of each slot.
    """

    precoder: str = ""
    noisy_sweep: bool = False
    hardware_detail: str = ""
    feedback: str = ""
    feedback_bits: int | None = None
    estimator: str = ""
    soundings: int | None = None
    scheduler: str = ""

    def knowledge(self, observes: str) -> str:
        """What a scheme that ``observes`` so much knows, such as "noisy sweep", "type2" or "channel from omp"."""
        report = "" if observes == "probes" else self.feedback.partition("(")[0]
        known = report or observes
        if self.noisy_sweep:
            known = f"noisy {known}"
        if self.estimator:
            known = f"{known} from {self.estimator.partition('(')[0]}"
        return known
