"""A step of the link describes itself, so that results and reports need not know which steps there are."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mmhp.physics.setup import Setup


class Mark(NamedTuple):
    """Why a row is marked. ``difference`` is what its scheme knows, or starts with "keeps"."""

    difference: str
    remedy: str = ""

    @classmethod
    def kept(cls, what: str, flag: str, remedy: str) -> "Mark":
        return cls(f"keeps {what} against --{flag}", f"For a fair row, {remedy}.")

    @classmethod
    def exact(cls, limit: str) -> "Mark":
        """Of a digital stage without pilots, which sees past the noise of a ``limit``."""
        return cls(f"the exact channel, not {limit}", "That is an advantage. Add --pilots to give it an estimate.")


class Costs(NamedTuple):
    """What a scheme's observation counted. None is no limit."""

    readings: int | None = None
    transmissions: int | None = None
    feedback_bits: int | None = None


class Step:
    """Each kind is a frozen dataclass. Equal steps do equal work, so schemes can share it."""

    is_noisy = False  # whether it adds noise, so that all which follows it depends on the SNR

    @property
    def limit(self) -> str:
        """What it leaves of the channel, such as "the reports". Empty if it hands all of it on."""
        return ""

    def columns(self, costs: Costs) -> dict[str, Any]:
        """Its label and its bits, as fields of :class:`mmhp.base.named_steps.StepColumns`."""
        return {}

    def beams(self, setup: Setup, costs: Costs) -> int:
        """How many beams it sends for a draw."""
        return 0

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        """Where it differs from what the run states: in its ``setup``, or in its ``options`` for all schemes."""
        yield from ()

    def bypassed(self, setup: Setup) -> Mark | None:
        """The mark of a fully digital scheme, if its digital stage sees past this step's limit."""
        return None
