"""The kinds of analog stage. Each checks a scheme's answer, builds the effective channel, and counts its parts."""

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, one_of, whole
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Batch
from mmhp.engine.energy import Parts
from mmhp.engine.selection import Selection
from mmhp.engine.setup import Setup
from mmhp.link import rate
from mmhp.link.arrays import phasor, rounded, with_delays
from mmhp.link.codebook import DftCodebook


class Beamformed(NamedTuple):
    """The effective channel: ``columns`` [draw, rf_chain] of ``source`` [draw, subcarrier, user, column], or all.

    ``overlap`` is F_RFᴴF_RF, [draw, 1 or subcarrier, rf_chain, rf_chain]; None for orthonormal beams.
    """

    source: Tensor
    columns: Tensor | None = None
    overlap: Tensor | None = None


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """``name`` is what results call it. With ``bits``, its phases are multiples of 2π / 2^bits."""

    name: ClassVar[str]
    bits: int | None = None

    def __post_init__(self) -> None:
        if self.bits is not None:
            whole("bits", self.bits, most=16)

    def check(self, setup: Setup) -> None:
        """Raise :class:`mmhp.InputError` if it cannot be built for ``setup``."""

    def accept(self, answer: Answer) -> Selection:
        """The analog part of ``answer``, if this hardware can form it."""
        raise NotImplementedError

    def form(self, selection: Selection, batch: Batch, allows_conflicts: bool) -> Beamformed:
        raise NotImplementedError

    def sweep(self, batch: Batch) -> Tensor | None:
        """The responses to a sweep through this hardware, if they are not the batch's beamspace."""
        return None

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.rf_chains, setup.rf_chains * setup.antennas)

    @property
    def detail(self) -> str:
        """What the name leaves out, such as "3 bits"."""
        return "" if self.bits is None else f"{self.bits} bit{'s' * (self.bits > 1)}"


@dataclass(frozen=True)
class Codewords(Hardware):
    """Fully connected phase shifters that take a codeword each."""

    name = "codebook"

    def accept(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("beams",))
        return Selection(answer.beams())

    def form(self, selection: Selection, batch: Batch, allows_conflicts: bool) -> Beamformed:
        assert selection.beams is not None
        codebook = batch.setup.codebook
        overlapping = allows_conflicts or not codebook.orthonormal
        overlap = codebook.overlap(selection.beams)[:, None] if overlapping else None
        return Beamformed(batch.exact.beamspace, selection.beams, overlap)


@dataclass(frozen=True)
class Digital(Hardware):
    """An RF chain for each antenna."""

    name = "digital"

    def accept(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ())
        return Selection()

    def form(self, selection: Selection, batch: Batch, allows_conflicts: bool) -> Beamformed:
        return Beamformed(batch.channel)

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.antennas, 0)


@dataclass(frozen=True, kw_only=True)
class PhaseShifters(Hardware):
    """A phase shifter from each RF chain to each antenna. With ``bits``, phases are multiples of 2π / 2^bits."""

    name = "off-codebook"

    def modulus(self, antennas: int, chains: int, device: torch.device) -> Tensor | float:
        """Of the entries of F_RF [antenna, rf_chain]."""
        return antennas**-0.5

    def analog(self, phases: Tensor, exact: bool = False) -> Tensor:
        """F_RF of ``phases`` [..., antenna, rf_chain], rounded unless ``exact``; gradients pass the rounding by."""
        modulus = self.modulus(phases.shape[-2], phases.shape[-1], phases.device)
        unit = phasor(rounded(phases, None if exact else self.bits))
        return unit * (modulus.to(phases.dtype) if isinstance(modulus, Tensor) else modulus)

    def accept(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog",))
        return Selection(analog=answer.analog(answer.setup.antennas**-0.5, "1/√N", self.bits))

    def form(self, selection: Selection, batch: Batch, allows_conflicts: bool) -> Beamformed:
        assert selection.analog is not None
        effective = rate.effective_channel(batch.channel, selection.analog)
        return Beamformed(effective, None, rate.analog_overlap(selection.analog)[:, None])


@dataclass(frozen=True, kw_only=True)
class Subarrays(PhaseShifters):
    """RF chain c feeds only the c-th run of N/S neighbouring antennas, with entries of modulus √(S/N)."""

    name = "subarrays"

    def check(self, setup: Setup) -> None:
        if setup.antennas % setup.rf_chains:
            raise InputError(
                f"{setup.antennas} antennas do not divide into {setup.rf_chains} equal subarrays; "
                "make --antennas a multiple of --rf-chains (by default, of --users)."
            )

    def modulus(self, antennas: int, chains: int, device: torch.device) -> Tensor:
        own = torch.eye(chains, dtype=torch.float64, device=device).repeat_interleave(antennas // chains, 0)
        return own * math.sqrt(chains / antennas)

    def accept(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog",))
        chains, rule = answer.setup.rf_chains, "√(S/N) on a chain's own subarray, and 0 elsewhere"
        modulus = self.modulus(answer.setup.antennas, chains, answer.batch.channel.device)
        analog = answer.analog(modulus, rule, self.bits, chains)
        return Selection(analog=analog * (modulus > 0))

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.rf_chains, setup.antennas)


@dataclass(frozen=True)
class Delays(PhaseShifters):
    """Each RF chain has ``count`` true time delays, and each of them feeds N / ``count`` phase shifters.

    A scheme returns ``analog`` and ``delays``, the latter from 0 to ``max_delay_s``. Or it returns codewords, which
    are then formed free of squint, as are those of its sweep.
    """

    name = "delays"
    count: int
    max_delay_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("delays", self.count, most=limits.ANTENNAS)
        if self.max_delay_s is not None and not (isinstance(self.max_delay_s, numbers.Real) and self.max_delay_s >= 0):
            raise InputError(f"max_delay_s must be 0 or more seconds, such as 1e-9; got {self.max_delay_s!r}.")

    def check(self, setup: Setup) -> None:
        if setup.band is None:
            raise InputError(
                "true time delays need the band; add --carrier-hz and --bandwidth-hz "
                "(in Python, carrier_hz= and bandwidth_hz=)."
            )
        if setup.antennas % self.count:
            raise InputError(
                f"{setup.antennas} antennas do not divide among {self.count} delays; choose a divisor of "
                f"{setup.antennas}."
            )

    def codewords(
        self, beams: Tensor, setup: Setup, dtype: torch.dtype, offsets: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """The phase shifters and delays of ``beams`` [..., rf_chain]. Each delay is right at its group's centre.

        ``offsets`` [..., rf_chain, axis] steers them on, by fractions of the spacing between codewords.
        """
        if not isinstance(setup.codebook, DftCodebook):
            raise InputError("Only a DFT codebook tells which delays a codeword needs; leave out --codebook.")
        assert setup.band is not None
        phases = setup.codebook.phases(beams, offsets)
        delays = phases.unflatten(-2, (self.count, -1)).mean(-2) / (-2 * math.pi * setup.band.carrier_hz)
        delays = delays - delays.amin(-2, keepdim=True)
        if self.max_delay_s is not None:  # a common delay changes nothing, so both ends give way equally
            excess = (delays.amax(-2, keepdim=True) - self.max_delay_s).clamp(min=0)
            delays = (delays - excess / 2).clamp(0, self.max_delay_s)
        return self.analog(phases).to(dtype), delays

    def accept(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog", "delays"), ("beams",))
        if answer.selection.beams is not None:
            beams = answer.beams()
            analog, delays = self.codewords(beams, answer.setup, answer.batch.channel.dtype)
            return Selection(beams, analog, delays=delays)
        analog = answer.analog(answer.setup.antennas**-0.5, "1/√N", self.bits)
        delays = answer.tensor("delays", (self.count, analog.shape[2]), "delay, rf_chain", torch.float64)
        most = math.inf if self.max_delay_s is None else self.max_delay_s
        answer.batch.require(
            (delays >= 0) & (delays <= most * (1 + 1e-6)) & delays.isfinite(),
            f"{answer.who} returned delays outside 0 to {most:g} s; a delay common to a chain changes no rate, "
            "so shift each chain's smallest to 0.",
        )
        return Selection(analog=analog, delays=delays)

    def form(self, selection: Selection, batch: Batch, allows_conflicts: bool) -> Beamformed:
        assert selection.analog is not None and selection.delays is not None
        analog = with_delays(selection.analog, selection.delays, self._offsets(batch))
        return Beamformed(batch.channel @ analog, None, rate.analog_overlap(analog))

    def sweep(self, batch: Batch) -> Tensor:
        channel, setup = batch.channel.detach(), batch.setup
        analog, delays = self.codewords(torch.arange(setup.codebook.size, device=channel.device), setup, channel.dtype)
        rows = zip(channel.unbind(1), self._offsets(batch).split(1), strict=True)
        return torch.stack([row @ with_delays(analog, delays, offset)[0] for row, offset in rows], 1)

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.rf_chains, setup.rf_chains * setup.antennas, setup.rf_chains * self.count)

    @property
    def detail(self) -> str:
        most = "" if self.max_delay_s is None else f" up to {self.max_delay_s * 1e12:g} ps"
        return ", ".join(filter(None, [f"{self.count} a chain{most}", super().detail]))

    @staticmethod
    def _offsets(batch: Batch) -> Tensor:
        assert batch.setup.band is not None
        return batch.setup.band.offsets_hz(batch.setup.subcarriers, batch.channel.device)


_BY_NAME = {kind.name: kind() for kind in (Codewords, PhaseShifters, Subarrays, Digital)}


def hardware_of(declared: "str | Hardware", label: str) -> Hardware:
    """The hardware that a scheme declares, by name or as an object."""
    if isinstance(declared, Hardware):
        return declared
    if declared == Delays.name:
        raise InputError(f"Scheme '{label}' must say how many delays a chain has: hardware = mmhp.Delays(8).")
    return _BY_NAME[one_of(f"hardware of scheme '{label}':", declared, _BY_NAME)]


def shifters(bits: int | None, subarrays: bool = False) -> PhaseShifters:
    """The hardware behind the options ``bits`` and ``subarrays``."""
    if not isinstance(subarrays, bool):
        raise InputError(f"subarrays must be true or false; got {subarrays!r}. There is one for each RF chain.")
    return (Subarrays if subarrays else PhaseShifters)(bits=bits)
