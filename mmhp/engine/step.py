"""What all steps of the chain have in common.

A step describes itself: its columns, its costs, and where it departs from what the run states. Results and reports
therefore need not know which steps there are.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mmhp.physics.setup import Setup


class Mark(NamedTuple):
    """Why a table puts a * on a row: its scheme ran on other terms than its rivals.

    Attributes:
        difference: what the scheme knows, or a phrase that starts with "keeps".
        remedy: a sentence that says how to get a fair row.
    """

    difference: str
    remedy: str = ""

    @classmethod
    def kept(cls, what: str, flag: str, remedy: str) -> "Mark":
        """The mark of a scheme that keeps ``what`` although the run's ``flag`` asks for something else."""
        return cls(f"keeps {what} against --{flag}", f"For a fair row, {remedy}.")

    @classmethod
    def exact(cls, limit: str) -> "Mark":
        """The mark of a fully digital scheme that knows the channel exactly, while others have only ``limit``."""
        return cls(f"the exact channel, not {limit}", "That is an advantage. Add --pilots to give it an estimate.")


class Costs(NamedTuple):
    """What it took to give a scheme its observation of one draw. None means that it is not counted.

    Attributes:
        readings: the readings that each user took.
        transmissions: the beams that the base station sent.
        feedback_bits: the bits that each user sent back.
        follow_ups: of those beams, the ones that followed up on a sweep.
    """

    readings: int | None = None
    transmissions: int | None = None
    feedback_bits: int | None = None
    follow_ups: int = 0


class Step:
    """A step of the chain. Each kind is a frozen dataclass with one typed ``__call__``.

    Equal steps do equal work, so schemes that have the same steps share their results.

    Attributes:
        is_noisy: whether it adds noise. All that follows such a step depends on the SNR.
    """

    is_noisy = False

    @property
    def limit(self) -> str:
        """What it leaves of the channel, such as "the reports". Empty if it hands all of the channel on."""
        return ""

    def columns(self, costs: Costs) -> dict[str, Any]:
        """What it adds to its scheme's rows, as fields of :class:`mmhp.base.named_steps.StepColumns`."""
        return {}

    def beams(self, setup: Setup, costs: Costs) -> int:
        """How many beams it sends for one draw."""
        return 0

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        """Where it differs from what the run states: in its ``setup``, or in its ``options`` for all schemes."""
        yield from ()

    def bypassed(self, setup: Setup) -> Mark | None:
        """The mark of a fully digital scheme, if its digital stage knows more than this step's :attr:`limit`."""
        return None
