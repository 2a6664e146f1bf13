"""The one interface of classical, learned and users' own schemes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.setup import Setup

OBSERVATIONS = ("probes", "sweep", "channel")
HARDWARE = ("codebook", "off-codebook", "digital")


@dataclass(frozen=True)
class Selection:
    """A scheme's answer, where plain codeword indices do not say it all.

    Attributes:
        beams: codeword indices [draw, rf_chain], for ``hardware = "codebook"``.
        analog: F_RF [draw, antenna, rf_chain], entries of modulus 1/√N, for ``hardware = "off-codebook"``.
        digital: F_BB [draw, subcarrier, rf_chain, stream], with ‖F_RF F_BB‖² at most the number of streams.
            None leaves it to the evaluator's MMSE or ZF precoder.
        served: the users [draw, stream] to serve, where they outnumber the RF chains.
    """

    beams: Tensor | None = None
    analog: Tensor | None = None
    digital: Tensor | None = None
    served: Tensor | None = None


@dataclass(frozen=True)
class Evaluation:
    """What is about to be run. ``file`` is the channel file, if the draws come from one."""

    setup: Setup
    snr_db: list[float]
    file: Any = None


class Scheme:
    """Subclass this, set :attr:`observes`, and write :meth:`select`.

    Attributes:
        name: the label in results. The default is the class's name.
        observes: "probes", "sweep" or "channel"; decides what :meth:`select` is handed.
        probes: the readings that each user may take, for ``observes = "probes"``.
        hardware: "codebook", "off-codebook" (any phases) or "digital" (no analog stage).
        allows_conflicts: whether two RF chains may take one codeword.
        schedules: whether the scheme picks users, and so can face more users than RF chains.
        uses_snr: False if the choice is the same at every SNR. It is then made once.
        source: where the method comes from.
        cost: its work for one draw.
    """

    name: str = ""
    observes: str = "sweep"
    probes: int = 32
    hardware: str = "codebook"
    allows_conflicts: bool = False
    schedules: bool = False
    uses_snr: bool = True
    source: str = ""
    cost: str = ""

    def select(self, seen: Any) -> Tensor | Selection:
        """Codeword indices [draw, rf_chain], or a :class:`Selection`, for a batch of observations."""
        raise InputError(f"Scheme '{self.label}' has no select method; define select(self, seen).")

    def check(self, setup: Setup) -> None:
        """Raise :class:`mmhp.InputError` if the scheme cannot run in ``setup``. Called before any work."""
        if setup.users > setup.rf_chains and not self.schedules:
            raise InputError(
                f"Scheme '{self.label}' cannot choose {setup.rf_chains} of {setup.users} users; set --rf-chains "
                f"{setup.users}, or use a scheme that schedules: hungarian, strongest-users, random-users."
            )

    def check_evaluation(self, evaluation: Evaluation) -> None:
        """Refuse or warn where the scheme can run, but its result would mislead."""

    def input_files(self) -> dict[str, Path]:
        """The files that its results depend on, by what they are. A run is not resumed if one has changed."""
        return {}

    def run_notes(self, setup: Setup) -> list[str]:
        """What a reader of its results must know."""
        return []

    @property
    def label(self) -> str:
        return self.name or type(self).__name__
