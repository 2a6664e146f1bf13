"""What is common to all schemes of one evaluation."""

from dataclasses import dataclass

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, one_of, whole
from mmhp.kernels.backend import BACKENDS
from mmhp.link.band import Band
from mmhp.link.codebook import Codebook
from mmhp.link.stages import STAGES


@dataclass(frozen=True)
class Setup:
    """The sizes and the hardware. ``pilots`` is None where the effective channel is known exactly."""

    subcarriers: int
    users: int
    antennas: int
    rf_chains: int
    codebook: Codebook
    stated_precoder: str | None = None
    pilots: int | None = None
    backend: str = "auto"
    noisy_sweep: bool = False
    band: Band | None = None

    def __post_init__(self) -> None:
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        limits.check_elements(self.subcarriers, self.users, max(self.users, self.codebook.size))
        if self.stated_precoder is not None:
            object.__setattr__(self, "stated_precoder", one_of("precoder", self.stated_precoder, STAGES))
        if not isinstance(self.noisy_sweep, bool):
            raise InputError(f"noisy_sweep must be True or False; got {self.noisy_sweep!r}.")
        object.__setattr__(self, "backend", one_of("backend", self.backend, BACKENDS))
        if self.pilots is not None:
            object.__setattr__(self, "pilots", whole("pilots", self.pilots))
        object.__setattr__(self, "rf_chains", whole("rf_chains", self.rf_chains))
        if self.codebook.antennas != self.antennas:
            raise InputError(
                f"The codebook is for {self.codebook.antennas} antennas, but the channel has {self.antennas}; "
                "a codebook is [antenna, codeword], and a channel [draw, subcarrier, user, antenna]."
            )
        beams = min(self.antennas, self.codebook.size)
        if self.rf_chains > beams:
            what = "users" if self.rf_chains == self.users else "RF chains"
            raise InputError(
                f"{self.rf_chains} {what} need as many independent beams, but there are only {beams}; "
                f"use more antennas, or at most {beams} users or RF chains (--users, --rf-chains)."
            )

    @property
    def precoder(self) -> str:
        """The digital stage behind a scheme that asks for no other."""
        return self.stated_precoder or defaults.PRECODER

    @property
    def values(self) -> int:
        """The size of one draw's beamspace."""
        return self.subcarriers * self.users * max(self.antennas, self.codebook.size)

    @property
    def streams(self) -> int:
        """The number of users served at once."""
        return min(self.users, self.rf_chains)
