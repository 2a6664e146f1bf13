"""The power that a transmitter draws."""

import math
import numbers
from dataclasses import dataclass, fields
from typing import NamedTuple

from mmhp.base import defaults
from mmhp.base.errors import InputError

SOURCE = "as in the public code zhaolin820/STAR-RIS-for-terahertz-communications"


class Parts(NamedTuple):
    """How many of each part a base station has."""

    rf_chains: int
    phase_shifters: int
    delays: int = 0


@dataclass(frozen=True)
class PowerModel:
    """The power that each part of the base station draws, and the power that is transmitted, in milliwatts.

    The energy efficiency is the sum-rate over all this power: the baseband's, that of each RF chain, phase shifter and
    true time delay, and the transmitted one. There is no standard for these figures, so put in your own.
    """

    rf_chain_mw: float = defaults.RF_CHAIN_MW
    phase_shifter_mw: float = defaults.PHASE_SHIFTER_MW
    delay_mw: float = defaults.DELAY_MW
    baseband_mw: float = defaults.BASEBAND_MW
    transmit_mw: float = defaults.TRANSMIT_MW

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{name} must be 0 or more milliwatts; got {value!r}.")
            object.__setattr__(self, name, float(value))

    def circuit_w(self, parts: Parts) -> float:
        """The watts that the baseband and ``parts`` draw together."""
        analog = parts.phase_shifters * self.phase_shifter_mw + parts.delays * self.delay_mw
        return (self.baseband_mw + parts.rf_chains * self.rf_chain_mw + analog) / 1000

    def note(self, link_budget: bool) -> str:
        """A sentence that states these figures and their source."""
        own = [field.name for field in fields(self)[:-1] if getattr(self, field.name) != field.default]
        source = f"{', '.join(own)} as set, the rest {SOURCE}" if own else SOURCE
        sent = "the link budget's power" if link_budget else f"{self.transmit_mw:g} mW"
        return (
            f"Energy: {self.rf_chain_mw:g} mW for an RF chain, {self.phase_shifter_mw:g} for a phase shifter, "
            f"{self.delay_mw:g} for a delay and {self.baseband_mw:g} for the baseband ({source}); {sent} transmitted."
        )
