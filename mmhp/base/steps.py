"""What settings and results know of the link's steps. They go by these two tables, and name no step themselves."""

from dataclasses import dataclass

# The steps that a run or one scheme picks by name, as in feedback=rsrp(beams=4). For each: the scheme's attribute that
# holds its choice, and those of the step's options that can be swept, as the settings <step>_<option>.
NAMED_STEPS = {"feedback": ("feedback_report", ("beams",))}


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
    """

    precoder: str = ""
    noisy_sweep: bool = False
    hardware_detail: str = ""
    feedback: str = ""
    feedback_bits: int | None = None

    def knowledge(self, observes: str) -> str:
        """Of a scheme that observes so much, such as "noisy sweep" or "type2"."""
        report = "" if observes == "probes" else self.feedback.partition("(")[0]
        return f"noisy {report or observes}" if self.noisy_sweep else report or observes
