"""The kinds of analog stage. Each checks a scheme's answer, builds the effective channel, and counts its parts."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, one_of, warn, whole
from mmhp.engine import older_hardware as older
from mmhp.engine.answers import Answer
from mmhp.engine.responses import Responses
from mmhp.engine.selection import Selection
from mmhp.engine.step import Costs, Mark, Step
from mmhp.kernels.dispatch import take_columns
from mmhp.physics import rate
from mmhp.physics.checks import require
from mmhp.physics.codebook import DftCodebook
from mmhp.physics.energy import Parts
from mmhp.physics.phases import phasor, rounded, with_delays
from mmhp.physics.setup import Setup


class Beamformed(NamedTuple):
    """The effective channel: ``columns`` [draw, rf_chain] of ``source`` [draw, subcarrier, user, column], or all.

    ``overlap`` is F_RFᴴF_RF, [draw, 1 or subcarrier, rf_chain, rf_chain]; None for orthonormal beams. If only some
    users are ``served``, ``source`` has their rows alone.
    """

    source: Tensor
    columns: Tensor | None = None
    overlap: Tensor | None = None
    served: Tensor | None = None

    @property
    def channel(self) -> Tensor:
        """H F_RF: [draw, subcarrier, stream, rf_chain]."""
        return self.source if self.columns is None else take_columns(self.source, self.columns)

    @property
    def chains(self) -> int:
        """The number of RF chains in use."""
        return (self.source if self.columns is None else self.columns).shape[-1]

    def of_the_served(self, served: Tensor | None) -> "Beamformed":
        """This effective channel of all users, narrowed to those who are ``served`` [draw, stream]."""
        return self if served is None else Beamformed(served_rows(self.channel, served), None, self.overlap, served)


def served_rows(source: Tensor, served: Tensor | None) -> Tensor:
    """The rows of ``source`` [draw, subcarrier, user, column] of the users ``served`` [draw, stream], or all."""
    if served is None:
        return source
    return source.gather(2, served[:, None, :, None].expand(-1, source.shape[1], -1, source.shape[3]))


@dataclass(frozen=True, kw_only=True)
class Hardware(Step):
    """What forms the analog beams. Each kind checks a scheme's answer, and builds the effective channel from it.

    Attributes:
        name: what results call it.
        bits: if given, its phases are multiples of 2π / 2^bits.
    """

    name: ClassVar[str]
    bits: int | None = None

    def __post_init__(self) -> None:
        if self.bits is not None:
            whole("bits", self.bits, most=16)

    def check(self, setup: Setup) -> None:
        """Raise :class:`mmhp.InputError` if it cannot be built for ``setup``."""

    def accept(self, answer: Answer) -> Selection:
        """The design in ``answer``, or an error if this hardware cannot form it. Its digital part is checked later."""
        return replace(self._analog_part(answer), served=answer.served(), digital=answer.selection.digital)

    @older.takes_older_form
    def form(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        """The effective channel H F_RF that the served ``users`` have with the beams of ``design``."""
        return self._effective(design, allows_conflicts, users).of_the_served(design.served)

    @older.takes_older_sweep
    def sweep(self, channel: Tensor, setup: Setup) -> Tensor | None:
        """The responses [draw, subcarrier, user, codeword] of ``channel`` to the codewords as it forms them.

        None says that it forms them exactly.
        """
        return None

    def _analog_part(self, answer: Answer) -> Selection:
        raise NotImplementedError

    def _effective(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        raise NotImplementedError

    def parts(self, setup: Setup) -> Parts:
        """How many RF chains, phase shifters and delays it has, for the power that it draws."""
        return Parts(setup.rf_chains, setup.rf_chains * setup.antennas)

    @property
    def detail(self) -> str:
        """What the name leaves out, such as "3 bits"."""
        return {None: "", 1: "1 bit"}.get(self.bits, f"{self.bits} bits")

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"hardware": self.name, "hardware_detail": self.detail}

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        if options.get("bits") in (None, self.bits) or isinstance(self, Digital):
            return
        if self.bits:
            yield Mark.kept(f"{self.bits}-bit phases", "phase-bits", "leave out its option bits")
        else:
            remedy = "add --quantize-codewords" if isinstance(self, Codewords) else "let it take the option bits"
            yield Mark.kept("continuous phases", "phase-bits", remedy)


@dataclass(frozen=True)
class Codewords(Hardware):
    """Fully connected phase shifters that take a codeword each."""

    name = "codebook"

    def _analog_part(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("beams",))
        return Selection(answer.beams())

    def _effective(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        assert design.beams is not None
        codebook = users.setup.codebook
        overlapping = allows_conflicts or not codebook.orthonormal
        overlap = codebook.overlap(design.beams)[:, None] if overlapping else None
        return Beamformed(users.beamspace, design.beams, overlap)


@dataclass(frozen=True)
class Digital(Hardware):
    """An RF chain for each antenna."""

    name = "digital"

    def _analog_part(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ())
        return Selection()

    def _effective(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        return Beamformed(users.channel)

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.antennas, 0)


@dataclass(frozen=True, kw_only=True)
class PhaseShifters(Hardware):
    """Fully connected hardware: there is a phase shifter from each RF chain to each of the N antennas.

    A scheme with this hardware returns F_RF [draw, antenna, rf_chain], whose entries are e^(jφ)/√N. With ``bits``, each
    phase φ is a multiple of 2π / 2^bits.
    """

    name = "off-codebook"

    def modulus(self, antennas: int, chains: int, device: torch.device) -> Tensor | float:
        """The modulus that the entries of F_RF must have: one number, or a tensor [antenna, rf_chain]."""
        return antennas**-0.5

    def analog(self, phases: Tensor, exact: bool = False) -> Tensor:
        """F_RF of ``phases`` [..., antenna, rf_chain], rounded unless ``exact``; gradients pass the rounding by."""
        modulus = self.modulus(phases.shape[-2], phases.shape[-1], phases.device)
        unit = phasor(rounded(phases, None if exact else self.bits))
        return unit * (modulus.to(phases.dtype) if isinstance(modulus, Tensor) else modulus)

    def _analog_part(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog",))
        return Selection(analog=answer.analog(answer.setup.antennas**-0.5, "1/√N", self.bits))

    def _effective(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        assert design.analog is not None
        effective = rate.effective_channel(users.channel, design.analog)
        return Beamformed(effective, None, rate.analog_overlap(design.analog)[:, None])


@dataclass(frozen=True, kw_only=True)
class Subarrays(PhaseShifters):
    """Partly connected hardware: each of the S RF chains feeds its own run of N/S neighbouring antennas.

    A scheme with this hardware returns F_RF [draw, antenna, rf_chain]. Column c has entries e^(jφ)·√(S/N) on the c-th
    run of antennas, and 0 elsewhere.
    """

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

    def _analog_part(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog",))
        chains = answer.setup.rf_chains
        rule = "√(S/N) on a chain's own subarray, and 0 elsewhere"
        modulus = self.modulus(answer.setup.antennas, chains, answer.channel.device)
        analog = answer.analog(modulus, rule, self.bits, chains)
        return Selection(analog=analog * (modulus > 0))

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.rf_chains, setup.antennas)


@dataclass(frozen=True)
class Delays(PhaseShifters):
    """Fully connected hardware with true time delays, which keep a beam's direction across a wide band.

    Each RF chain has ``count`` delays, and each delay τ feeds N / ``count`` phase shifters. On the subcarrier at the
    frequency f_k, an entry of F_RF is then e^(jφ) e^(−j2π (f_k − f_c) τ) / √N.

    A scheme returns ``analog`` [draw, antenna, rf_chain] and ``delays`` [draw, delay, rf_chain]. Or it returns
    codewords, which are then formed free of squint, as are those of its sweep.

    Attributes:
        count: the delays of each RF chain.
        max_delay_s: the longest delay in seconds, if there is a limit.
        assumes_squint: whether codewords get their delays even on a channel that does not squint.
    """

    name = "delays"
    count: int
    max_delay_s: float | None = None
    assumes_squint: bool = False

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
        if not setup.band.stated and setup.subcarriers > 1:
            warn(
                f"Delays depend on the order of the subcarriers, which is taken to be '{setup.band.order}'; state it "
                "with --subcarrier-order (in Python, subcarrier_order=, or the band= of a model or a file)."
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
        if setup.band.squint or self.assumes_squint:  # both of a pair stand at one place, so they share a delay
            polarizations = setup.array.polarizations
            squinting = phases.chunk(polarizations, -2)[0].tile(polarizations, 1)
        else:
            squinting = torch.zeros_like(phases)
        delays = squinting.unflatten(-2, (self.count, -1)).mean(-2) / (-2 * math.pi * setup.band.carrier_hz)
        delays = delays - delays.amin(-2, keepdim=True)
        if self.max_delay_s is not None:  # a common delay changes nothing, so both ends give way equally
            excess = (delays.amax(-2, keepdim=True) - self.max_delay_s).clamp(min=0)
            delays = (delays - excess / 2).clamp(0, self.max_delay_s)
        return self.analog(phases).to(dtype), delays

    def _analog_part(self, answer: Answer) -> Selection:
        answer.require_parts(self.name, ("analog", "delays"), ("beams",))
        if answer.selection.beams is not None:
            beams = answer.beams()
            analog, delays = self.codewords(beams, answer.setup, answer.channel.dtype)
            return Selection(beams, analog, delays=delays)
        analog = answer.analog(answer.setup.antennas**-0.5, "1/√N", self.bits)
        delays = answer.tensor("delays", (self.count, analog.shape[2]), "delay, rf_chain", torch.float64)
        most = math.inf if self.max_delay_s is None else self.max_delay_s
        require(
            (delays >= 0) & (delays <= most * (1 + 1e-6)) & delays.isfinite(),
            f"{answer.who} returned delays outside 0 to {most:g} s; a delay common to a chain changes no rate, "
            "so shift each chain's smallest to 0.",
        )
        return Selection(analog=analog, delays=delays)

    def _effective(self, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
        assert design.analog is not None and design.delays is not None
        assert users.setup.band is not None
        offsets = users.setup.band.offsets_hz(users.setup.subcarriers, users.channel.device)
        analog = with_delays(design.analog, design.delays, offsets)
        return Beamformed(users.channel @ analog, None, rate.analog_overlap(analog))

    @older.takes_older_sweep
    def sweep(self, channel: Tensor, setup: Setup) -> Tensor:
        """The responses [draw, subcarrier, user, codeword] of ``channel`` to all codewords, formed free of squint."""
        assert setup.band is not None
        analog, delays = self.codewords(torch.arange(setup.codebook.size, device=channel.device), setup, channel.dtype)
        rows = zip(channel.unbind(1), setup.band.offsets_hz(setup.subcarriers, channel.device).split(1), strict=True)
        return torch.stack([row @ with_delays(analog, delays, offset)[0] for row, offset in rows], 1)

    def parts(self, setup: Setup) -> Parts:
        return Parts(setup.rf_chains, setup.rf_chains * setup.antennas, setup.rf_chains * self.count)

    @property
    def detail(self) -> str:
        most = "" if self.max_delay_s is None else f" up to {self.max_delay_s * 1e12:g} ps"
        return ", ".join(filter(None, [f"{self.count} a chain{most}", super().detail]))

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        yield from super().marks(setup, options)
        if options.get("delays") not in (None, self.count):
            yield Mark.kept(f"{self.count} delays", "delays-per-chain", "leave out its option delays")


def accepted(hardware: Hardware, answer: Answer) -> Selection:
    """The design in ``answer``. A subclass's ``accept`` may return only the analog part, and the rest is then added."""
    design = hardware.accept(answer)
    served = answer.served() if design.served is None else design.served
    digital = answer.selection.digital if design.digital is None else design.digital
    return replace(design, served=served, digital=digital)


def formed(hardware: Hardware, design: Selection, allows_conflicts: bool, users: Responses) -> Beamformed:
    """What the ``form`` of ``hardware`` gives, whichever version of mmhp it was written for."""
    form: Callable[..., Any] = hardware.form
    if type(hardware).form is not Hardware.form and older.has_older_form(form):
        found = form(design, older.OlderBatch(users), allows_conflicts)
        return Beamformed(*found[:3]).of_the_served(design.served)
    return hardware.form(design, allows_conflicts, users)


def swept(hardware: Hardware, users: Responses) -> Tensor | None:
    """What the ``sweep`` of ``hardware`` gives, whichever version of mmhp it was written for."""
    sweep: Callable[..., Any] = hardware.sweep
    if older.has_older_sweep(sweep):
        return sweep(older.OlderBatch(users))
    return hardware.sweep(users.channel, users.setup)


_BY_NAME = {kind.name: kind() for kind in (Codewords, PhaseShifters, Subarrays, Digital)}


def hardware_of(declared: "str | Hardware", label: str) -> Hardware:
    """The hardware that a scheme declares, by name or as an object."""
    if isinstance(declared, Hardware):
        return declared
    if declared == Delays.name:
        raise InputError(f"Scheme '{label}' must say how many delays a chain has: hardware = mmhp.Delays(8).")
    return _BY_NAME[one_of(f"hardware of scheme '{label}':", declared, _BY_NAME)]


def shifters(bits: int | None, subarrays: bool = False) -> PhaseShifters:
    """The hardware that a scheme's options ``bits`` and ``subarrays`` stand for."""
    if not isinstance(subarrays, bool):
        raise InputError(f"subarrays must be true or false; got {subarrays!r}. There is one for each RF chain.")
    return (Subarrays if subarrays else PhaseShifters)(bits=bits)
