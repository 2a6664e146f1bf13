"""What is common to all schemes of one evaluation."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

from mmhp.base import defaults, limits
from mmhp.base.defaults import BACKENDS, SWEEP_POWERS
from mmhp.base.errors import InputError, one_of, whole
from mmhp.physics.array import Array
from mmhp.physics.band import Band
from mmhp.physics.codebook import Codebook
from mmhp.physics.combining import COMBINERS
from mmhp.physics.polar import PolarCodebook, polar_codebook
from mmhp.physics.rate import snr_factor
from mmhp.physics.rays import sionna_version
from mmhp.physics.stages import STAGES


class Labelled(Protocol):
    """What a set-up needs to know of an estimator, a report or a scheduler, which come later in the package."""

    @property
    def label(self) -> str: ...


def layer_sizes(users: int, streams: int | None, user_chains: int | None, rf_chains: int | None) -> dict[str, Any]:
    """The fields of a :class:`Setup` for so many ``users``. What is None takes its default."""
    streams = 1 if streams is None else whole("streams", streams)
    return {
        "users": users * streams,
        "rf_chains": users * streams if rf_chains is None else rf_chains,
        "user_streams": streams,
        "user_chains": streams if user_chains is None else user_chains,
    }


@dataclass(frozen=True)
class Setup:
    """The sizes, the codebook and the conditions, as :meth:`Scheme.check` and a :class:`Feedback` are told them.

    Attributes:
        subcarriers: K.
        users: U. Where each has L streams, it is the U·L layers, which schemes take for users; see :attr:`receivers`.
        antennas: N, those of the base station.
        rf_chains: S.
        codebook: the :class:`mmhp.Codebook`.
        stated_precoder: the digital stage that the run asks for, if it asks for one.
        pilots: the pilots from which the effective channel is estimated; None where it is known without noise.
        backend: "auto", "kernels" or "torch".
        noisy_sweep: whether a sweep's readings have noise.
        band: the carrier and the bandwidth, if they are known.
        combiner: how a user with several antennas picks its combiner.
        stated_array: the base station's array, if the run describes it. Read :attr:`array`.
        user_shape: the sizes of a user's array, the fastest axis last; None for users with no combiner.
        sees_other: whether schemes see another channel than the one that is rated, such as an older one.
        pilots_see_other: the same for the digital stage.
        feedback: the users' report, a :class:`mmhp.Feedback`; None if the base station has all readings.
        estimator: the users' :class:`mmhp.Estimator`; None if they pass their readings on as they are.
        ages_ms: of each sweep, the newest first. Empty if schemes see a caller's own channel, of no stated age.
        sweep_power: "shared" sends each measured beam with the power of one stream, and "full" with that of all.
        doppler_hz: the largest Doppler shift, if the users' speed is known.
        user_streams: L, the streams of each user.
        user_chains: C, the RF chains of each user.
        carrier_hz: the carrier, if it is stated without a band.
        nearest_m: the nearest distance that the polar codebook and the schemes for the near field cover, if stated.
        bandwidth_hz: the bandwidth, if it is stated without a carrier.
        throughput: whether the bits that 5G's codes deliver are measured.
        ber: the modulation whose bit errors are measured, if any.
        slots: the successive slots that make one draw, if there are slots.
        scheduler: the :class:`mmhp.Scheduler` that picks the users of each slot, if there is one.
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
    stated_array: Array | None = None
    sweep_power: str = SWEEP_POWERS[0]
    doppler_hz: float | None = None
    user_streams: int = 1
    user_chains: int = 1
    carrier_hz: float | None = None
    nearest_m: float | None = None
    bandwidth_hz: float | None = None
    throughput: bool = False
    ber: str | None = None
    slots: int | None = None
    scheduler: Labelled | None = None

    def __post_init__(self) -> None:
        self._check_streams()
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        limits.check_elements(self.subcarriers, self.users, self.users)
        limits.check_elements(self.subcarriers, self.receivers, self.codebook.size * self.user_antennas)
        whole("history", self.sweeps, most=limits.SWEEPS)
        limits.check_elements(self.subcarriers, self.receivers, self.sweeps * self.antennas * self.user_antennas)
        object.__setattr__(self, "combiner", one_of("combiner", self.combiner, COMBINERS))
        if self.stated_precoder is not None:
            object.__setattr__(self, "stated_precoder", one_of("precoder", self.stated_precoder, STAGES))
        if not isinstance(self.noisy_sweep, bool):
            raise InputError(f"noisy_sweep must be True or False; got {self.noisy_sweep!r}.")
        object.__setattr__(self, "backend", one_of("backend", self.backend, BACKENDS))
        object.__setattr__(self, "sweep_power", one_of("sweep power", self.sweep_power, SWEEP_POWERS))
        if self.pilots is not None:
            object.__setattr__(self, "pilots", whole("pilots", self.pilots))
        object.__setattr__(self, "rf_chains", whole("rf_chains", self.rf_chains))
        if self.codebook.antennas != self.antennas:
            raise InputError(
                f"The codebook is for {self.codebook.antennas} antennas, but the channel has {self.antennas}; "
                "a codebook is [antenna, codeword], and a channel [draw, subcarrier, user, antenna]."
            )
        self._check_array()
        self._check_measures()
        beams = min(self.antennas, self.codebook.size)
        if self.rf_chains > beams:
            what = "RF chains" if self.rf_chains != self.users else "users" if self.user_streams == 1 else "streams"
            raise InputError(
                f"{self.rf_chains} {what} need as many independent beams, but there are only {beams}; "
                f"use more antennas, or at most {beams} users or RF chains (--users, --rf-chains)."
            )

    def _check_streams(self) -> None:
        streams = self.user_streams
        chains = whole("user_chains", self.user_chains)
        if chains < streams:
            raise InputError(
                f"A user needs an RF chain for each of its {streams} streams, and has {chains}; raise --user-chains, "
                "or leave it out."
            )
        if chains > self.user_antennas:
            what = "streams" if chains == streams else "RF chains"
            raise InputError(
                f"A user with {chains} {what} needs at least as many antennas, and has {self.user_antennas}; give it "
                "more with --user-antennas. In Python, the channel is then [draw, subcarrier, user, user_antenna, "
                "antenna]."
            )
        if chains > 1 and whole("rf_chains", self.rf_chains) < self.users:
            raise InputError(
                f"Users with several streams or RF chains cannot be scheduled yet, so the {self.users} streams need as "
                f"many RF chains, not {self.rf_chains}; raise --rf-chains or leave it out, or lower --users."
            )

    def _check_measures(self) -> None:
        if not isinstance(self.throughput, bool):
            raise InputError(f"throughput must be True or False; got {self.throughput!r}.")
        if self.throughput:
            sionna_version("--throughput needs")
        if self.ber is not None:
            object.__setattr__(self, "ber", one_of("modulation", self.ber, defaults.MODULATIONS))
        if self.slots is not None:
            whole("slots", self.slots, most=limits.SLOTS)

    def _check_array(self) -> None:
        if self.stated_array is None:
            return
        if not isinstance(self.stated_array, Array):
            raise InputError(
                f"array must be an mmhp.Array, such as mmhp.Array(8, 16, 'vertical-first'); "
                f"got {self.stated_array!r:.40}."
            )
        if self.stated_array.antennas != self.antennas:
            raise InputError(
                f"The array has {self.stated_array.antennas} elements, but the channel has {self.antennas} antennas; "
                "correct its rows, columns or polarizations."
            )
        if self.codebook.array is not None and self.codebook.array.shape != self.stated_array.shape:
            raise InputError(
                f"The codebook is made for an array of the shape {self.codebook.array.shape}, but the array has "
                f"{self.stated_array.shape}; leave out the codebook to get the array's own."
            )

    def newest_ages_ms(self, count: int) -> tuple[float, ...]:
        """The ages of the newest ``count`` sweeps. A caller's own channel counts as fresh."""
        return self.ages_ms[:count] or (0.0,)

    def snr_factor(self, snr_db: float) -> float:
        """The SNR factor s of one layer at ``snr_db``: SNR / (K L)."""
        return snr_factor(snr_db, self.subcarriers) / self.user_streams

    def sweep_factor(self, s: float) -> float:
        """The SNR factor of a swept beam, a probe or a sounding, where that of a stream is ``s``."""
        return s * self.streams if self.sweep_power == "full" else s

    def with_codebook(self, codebook: Codebook | None) -> "Setup":
        """This set-up with another ``codebook`` on the same array. None keeps it as it is."""
        if codebook is None or codebook is self.codebook:
            return self
        return replace(self, codebook=codebook, stated_array=self.array)

    def of_the_picked(self) -> "Setup":
        """This set-up as a scheme meets it once a scheduler has picked a user for each RF chain."""
        return self if self.users <= self.rf_chains else replace(self, users=self.rf_chains)

    def with_phase_bits(self, bits: int | None) -> "Setup":
        """This set-up, with codewords whose phases are rounded to so many ``bits``."""
        return self if bits is None else replace(self, codebook=self.codebook.rounded(bits))

    @property
    def precoder(self) -> str:
        """The digital stage of a scheme that asks for no other."""
        return self.stated_precoder or defaults.PRECODER

    @property
    def array(self) -> Array:
        """The base station's array: as stated, or that of a DFT codebook. Otherwise it counts as a linear one."""
        return self.stated_array or self.codebook.array or Array(1, self.antennas)

    @property
    def polar(self) -> PolarCodebook:
        """The polar codebook of the base station's array. Where nothing tells the carrier, it is 28 GHz."""
        if isinstance(self.codebook, PolarCodebook) and self.nearest_m is None:
            return self.codebook
        carrier_hz = self.band.carrier_hz if self.band else self.carrier_hz or self.array.carrier_hz
        return polar_codebook(self.array, carrier_hz or defaults.CARRIER_HZ, self.nearest_m)

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The sizes of the array's axes. The one whose index runs fastest comes last."""
        return self.array.shape

    @property
    def sweeps(self) -> int:
        """The number of sweeps that are kept."""
        return len(self.ages_ms) or 1

    @property
    def receivers(self) -> int:
        """The number of users, however many streams each has."""
        return self.users // self.user_streams

    @property
    def user_antennas(self) -> int:
        """The number of a user's antennas."""
        return math.prod(self.user_shape or ())

    @property
    def values(self) -> int:
        """The size of one draw's beamspace."""
        return self.subcarriers * self.users * max(self.antennas, self.codebook.size)

    @property
    def streams(self) -> int:
        """The number of streams that are sent at once, to all users together."""
        return min(self.users, self.rf_chains)
