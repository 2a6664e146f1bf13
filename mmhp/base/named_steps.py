"""What settings and results know of the link's steps. They go by these tables, and name no step themselves."""

from dataclasses import dataclass

# The steps that a run or one scheme picks by name, as in feedback=rsrp(beams=4). For each: the scheme's attribute that
# holds its choice, and those of the step's options that can be swept, as the settings <step>_<option>.
NAMED_STEPS = {"feedback": ("feedback_report", ("beams",)), "estimator": ("channel_estimator", ("soundings",))}
# The built-in ones build on the engine, so they load on first use.
BUILT_IN_STEPS = {
    "feedback": {
        "rsrp": "mmhp.feedback.strongest_beams:Rsrp",
        "type2": "mmhp.feedback.strongest_beams:Type2",
        "sparse": "mmhp.feedback.sparse:Sparse",
    },
    "estimator": {
        "raw": "mmhp.estimators.wiener:Raw",
        "wiener": "mmhp.estimators.wiener:Wiener",
        "omp": "mmhp.estimators.omp:Omp",
        "ar": "mmhp.estimators.ar:Ar",
        "learned": "mmhp.learning.origin:learned_estimator",
    },
}


def swept_settings(step: str) -> dict[str, str]:
    """The option behind each setting, such as {"feedback_beams": "beams"}."""
    return {f"{step}_{option}": option for option in NAMED_STEPS[step][1]}


@dataclass(frozen=True, kw_only=True)
class StepColumns:
    """What the steps say of themselves in a result.

    Attributes:
        precoder: the digital stage.
        hardware_detail: the phase bits and delays.
        feedback: the report that limited the row.
        feedback_bits: what each user sends back.
        estimator: what each user made its channel of its readings with.
        soundings: the estimator's own beams, if it sends any.
    """

    precoder: str = ""
    noisy_sweep: bool = False
    hardware_detail: str = ""
    feedback: str = ""
    feedback_bits: int | None = None
    estimator: str = ""
    soundings: int | None = None

    def knowledge(self, observes: str) -> str:
        """Of a scheme that observes so much, such as "noisy sweep", "type2" or "channel from omp"."""
        report = "" if observes == "probes" else self.feedback.partition("(")[0]
        seen = f"noisy {report or observes}" if self.noisy_sweep else report or observes
        return f"{seen} from {self.estimator.partition('(')[0]}" if self.estimator else seen
