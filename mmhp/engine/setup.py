"""What is common to all schemes of one evaluation."""

from dataclasses import dataclass

from mmhp.base import limits
from mmhp.base.errors import InputError, one_of, whole
from mmhp.kernels.dispatch import BACKENDS
from mmhp.link.codebook import Codebook
from mmhp.link.rate import PRECODERS


@dataclass(frozen=True)
class Setup:
    """The sizes and the hardware. ``pilots`` is None where the effective channel is known exactly."""

    subcarriers: int
    users: int
    antennas: int
    rf_chains: int
    codebook: Codebook
    precoder: str = "mmse"
    pilots: int | None = None
    backend: str = "auto"

    def __post_init__(self) -> None:
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        limits.check_elements(self.subcarriers, self.users, max(self.users, self.codebook.size))
        object.__setattr__(self, "precoder", one_of("precoder", self.precoder, PRECODERS))
        object.__setattr__(self, "backend", one_of("backend", self.backend, BACKENDS))
        if self.pilots is not None:
            whole("pilots", self.pilots)
        if self.codebook.antennas != self.antennas:
            raise InputError(
                f"The codebook is for {self.codebook.antennas} antennas, but the channel has {self.antennas}; "
                "a codebook is [antenna, codeword], and a channel [draw, subcarrier, user, antenna]."
            )
        beams = min(self.antennas, self.codebook.size)
        if whole("rf_chains", self.rf_chains) > beams:
            what = "users" if self.rf_chains == self.users else "RF chains"
            raise InputError(
                f"{self.rf_chains} {what} need as many independent beams, but there are only {beams}; "
                f"use more antennas, or at most {beams} users or RF chains (--users, --rf-chains)."
            )

    @property
    def streams(self) -> int:
        """The number of users served at once."""
        return min(self.users, self.rf_chains)
