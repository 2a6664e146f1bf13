"""What is common to all schemes of one evaluation."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

from mmhp.base import defaults, limits
from mmhp.base.defaults import BACKENDS
from mmhp.base.errors import InputError, one_of, whole
from mmhp.physics.band import Band
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.combining import COMBINERS
from mmhp.physics.stages import STAGES


class Labelled(Protocol):
    """What a set-up needs to know of an estimator or a report, which are themselves handed the set-up."""

    @property
    def label(self) -> str: ...


@dataclass(frozen=True)
class Setup:
    """The sizes, the codebook and the conditions, as :meth:`Scheme.check` and a :class:`Feedback` are told them.

    Attributes:
        pilots: None where the effective channel is known without noise.
        user_shape: the sizes of a user's array, the fastest axis last; None for users with no combiner.
        sees_other: whether schemes see another channel than the one that is rated, such as an older one.
        pilots_see_other: the same for the digital stage.
        feedback: the users' report, a :class:`mmhp.Feedback`; None if the base station has all readings.
        estimator: the users' :class:`mmhp.Estimator`; None if they pass their readings on as they are.
        ages_ms: of each sweep, the newest first. Empty if schemes see a caller's own channel, of no stated age.
    """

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
    user_shape: tuple[int, ...] | None = None
    combiner: str = defaults.COMBINER
    sees_other: bool = False
    pilots_see_other: bool = False
    feedback: Labelled | None = None
    estimator: Labelled | None = None
    ages_ms: tuple[float, ...] = (0.0,)

    def __post_init__(self) -> None:
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        limits.check_elements(self.subcarriers, self.users, max(self.users, self.codebook.size * self.user_antennas))
        whole("history", self.sweeps, most=limits.SWEEPS)
        limits.check_elements(self.subcarriers, self.users, self.sweeps * self.antennas * self.user_antennas)
        object.__setattr__(self, "combiner", one_of("combiner", self.combiner, COMBINERS))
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

    def newest_ages_ms(self, count: int) -> tuple[float, ...]:
        """Those of so many sweeps. A caller's own channel counts as fresh."""
        return self.ages_ms[:count] or (0.0,)

    def with_phase_bits(self, bits: int | None) -> "Setup":
        """With codewords whose phases are rounded to so many ``bits``."""
        return self if bits is None else replace(self, codebook=self.codebook.rounded(bits))

    @property
    def precoder(self) -> str:
        """The digital stage of a scheme that asks for no other."""
        return self.stated_precoder or defaults.PRECODER

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The sizes of the array's axes, the fastest last. Behind a codebook of one's own, it counts as a line."""
        return self.codebook.shape if isinstance(self.codebook, DftCodebook) else (self.antennas,)

    @property
    def sweeps(self) -> int:
        return len(self.ages_ms) or 1

    @property
    def user_antennas(self) -> int:
        return math.prod(self.user_shape or ())

    @property
    def values(self) -> int:
        """The size of one draw's beamspace."""
        return self.subcarriers * self.users * max(self.antennas, self.codebook.size)

    @property
    def streams(self) -> int:
        """The number of users served at once."""
        return min(self.users, self.rf_chains)
