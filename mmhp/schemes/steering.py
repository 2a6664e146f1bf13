"""Schemes that point each beam at one user: between the codewords, by the channel's phases, or through delays."""

from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError, one_of
from mmhp.engine.assignment import Candidates
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.hardware import Delays, PhaseShifters
from mmhp.engine.observation import FullChannel, Sweep
from mmhp.engine.scheme import BOTH_ENDS, Scheme
from mmhp.engine.selection import Selection
from mmhp.physics.codebook import DftCodebook
from mmhp.physics.combining import best_codewords
from mmhp.physics.phases import with_delays
from mmhp.physics.precoding import power, top_eigenpair
from mmhp.physics.quality import top_direction
from mmhp.physics.rate import interference_free_scores
from mmhp.physics.setup import Setup
from mmhp.schemes.ends import with_combiners
from mmhp.schemes.paper import FromHungarian, Hungarian

_FURTHEST = 0.4  # of a spacing: two users on neighbouring codewords must not end on one beam
_FINE_POINTS = 9  # a tenth of a spacing apart


def require_plain_dft(setup: Setup, who: str) -> None:
    """Refuse any codebook but the DFT codebook without oversampling, which ``who`` needs."""
    if not (isinstance(setup.codebook, DftCodebook) and setup.codebook.oversampling == 1):
        raise InputError(
            f"{who} needs the plain DFT codebook of a linear or planar array, not the {setup.codebook.description}; "
            "leave out --oversampling and --codebook."
        )


def require_orthogonal_dft(setup: Setup, who: str) -> None:
    """Refuse four co-phases too, whose codewords overlap."""
    require_plain_dft(setup, who)
    if not setup.codebook.orthonormal:
        raise InputError(f"{who} needs codewords that are orthogonal to each other; leave out --co-phases.")


def interpolated_offsets(powers: Tensor, beams: Tensor, codebook: DftCodebook, furthest: float = _FURTHEST) -> Tensor:
    """Where one path would lie, in spacings from ``beams`` [draw, user]: [draw, user, axis].

    With a the amplitude on a user's codeword and b that on its stronger neighbour, that is b / (a + b).
    """

    def amplitude(axis: int, step: int) -> Tensor:
        return powers.gather(2, codebook.moved(beams, axis, step)[..., None])[..., 0].double().sqrt()

    offsets = [] if codebook.polarizations == 1 else [co_phase_offsets(powers, beams, codebook)]
    for axis in codebook.panel_axes:
        size = codebook.grid[axis]
        before, own, after = (amplitude(axis, step) for step in (-1, 0, 1))
        beside = torch.maximum(before, after)
        # With two codewords or fewer, both neighbours are the same, and powers cannot tell the side.
        share = beside / (own + beside).clamp(min=1e-300)
        offsets.append(share.clamp(max=furthest) * (after - before).sign() * (size > 2))
    return torch.stack(offsets, -1)


def co_phase_offsets(powers: Tensor, beams: Tensor, codebook: DftCodebook) -> Tensor:
    """How far each user's best co-phase lies from that of ``beams`` [draw, user], in spacings: [draw, user].

    The power on the co-phase φ is A + B cos(φ − φ₀). Four readings of that give φ₀, and two cannot tell its side.
    """
    if codebook.co_phases < 4:
        return torch.zeros_like(beams, dtype=torch.float64)
    own, after, opposite, before = (
        powers.gather(2, codebook.moved(beams, 0, step)[..., None])[..., 0].double() for step in range(4)
    )
    return (torch.atan2(after - before, own - opposite) / (torch.pi / 2)).clamp(-_FURTHEST, _FURTHEST)


class Interpolated(FromHungarian):
    """``hungarian``, then each beam is steered towards its user's stronger neighbouring codeword."""

    name = "interpolated"
    hardware: PhaseShifters = PhaseShifters()
    reads_only = True
    source = "two-beam amplitude comparison"
    cost = "one U × N assignment"

    def __init__(self, candidates: Candidates = defaults.CANDIDATES, bits: int | None = None) -> None:
        super().__init__(candidates)
        self.hardware = PhaseShifters(bits=bits)
        self.bits = bits

    def check(self, setup: Setup) -> None:
        super().check(setup)
        require_plain_dft(setup, f"Scheme '{self.label}'")

    def select(self, seen: Sweep) -> Selection:
        return Selection(analog=self.hardware.analog(interpolated_phases(seen, self.candidates)))


def signal_powers(seen: Sweep) -> Tensor:
    """The mean powers [draw, user, codeword], less that of the noise."""
    return (seen.mean_powers - 1 / seen.sweep_s).clamp(min=0) if seen.noisy_sweep else seen.mean_powers


def interpolated_phases(seen: Sweep, candidates: Candidates) -> Tensor:
    """The phases [draw, antenna, user] of beams that are steered between the codewords."""
    assert isinstance(seen.codebook, DftCodebook)
    beams = seen.assign(seen.scores, candidates)
    return seen.codebook.phases(beams, interpolated_offsets(signal_powers(seen), beams, seen.codebook))


class PhasedZf(Scheme):
    """Each chain takes the phases of one user's conjugate channel; ZF follows.

    In the wideband extension, those are the phases of the top eigenvector of the user's covariance.
    """

    name = "phased-zf"
    observes = "channel"
    hardware: PhaseShifters = PhaseShifters()
    default_stage = "zf"
    uses_snr = False
    reads_only = True
    source = "Liang, Xu and Dong 2014"
    cost = "U eigenvectors of K × K"

    def __init__(self, bits: int | None = None) -> None:
        self.hardware = PhaseShifters(bits=bits)
        self.bits = bits

    def select(self, seen: FullChannel) -> Selection:
        rows = seen.channel.detach().transpose(1, 2).to(torch.complex128)
        if seen.learns:  # an eigendecomposition has no gradient where eigenvalues repeat, as with a wideband report
            top = top_direction(seen.channel)[..., None].to(rows.dtype)
        elif seen.subcarriers <= seen.antennas:  # the smaller of the two Gram matrices
            top = rows.mH @ top_eigenpair(rows @ rows.mH)[1][..., None]
        else:
            top = top_eigenpair(rows.mH @ rows)[1][..., None]
        # An eigenvector's phase is free, and matters once it is rounded. This one is the channel's own at K = 1.
        phases = top.angle() - (rows[:, :, :1] @ top.detach()).angle()
        return Selection(analog=self.hardware.analog(phases[..., 0].mT))


class HybridBd(Scheme):
    """Each user takes its strongest DFT codewords, and each chain the phases of one resulting row; ``bd`` follows.

    A codeword w is as strong as ‖wᴴH‖₁, added up over the band. There, a row's phases are those of ``phased-zf``.
    """

    name = "hybrid-bd"
    observes = BOTH_ENDS
    hardware: PhaseShifters = PhaseShifters()
    default_stage = "bd"
    uses_snr = False
    reads_only = True
    source = "Ni and Dong 2016"
    cost = "K U R² N, and U L eigenvectors of K × K"

    def __init__(self, bits: int | None = None) -> None:
        self.hardware = PhaseShifters(bits=bits)
        self.bits = bits

    def select(self, seen: BothEnds) -> Selection:
        channel = seen.channel.detach()
        strengths = power(seen.user_codebook.columns(channel).conj() @ channel).sqrt().sum((1, 4))
        combiners = best_codewords(seen.user_codebook, strengths, seen.user_chains, like=channel)
        return with_combiners(PhasedZf(self.bits).select(seen.layers(combiners)), combiners, seen.streams)


class DelayPhase(Hungarian):
    """The paper's assignment on codewords that ``delays`` true time delays for each chain keep free of squint.

    With ``steer="path"`` it observes the complex channel, and steers each beam on to its user's path, on a fine grid.
    ``squint="assumed"`` sets delays even for a channel without squint, as version 0.3 did.
    """

    name = "delay-phase"
    hardware: Delays = Delays(defaults.DELAYS_PER_CHAIN)
    source = "Dai, Tan, Chen and Poor 2022"
    cost = "K U N², one assignment"

    def __init__(
        self,
        delays: int = defaults.DELAYS_PER_CHAIN,
        candidates: Candidates = defaults.CANDIDATES,
        bits: int | None = None,
        max_delay_s: float | None = None,
        steer: str = "codeword",
        squint: str = "actual",
    ) -> None:
        super().__init__(candidates)
        assumed = one_of("squint", squint, ("actual", "assumed")) == "assumed"
        self.steer = one_of("steer", steer, ("codeword", "path"))
        if self.steer == "path":
            self.observes = "channel"
        self.hardware = Delays(delays, max_delay_s, bits=bits, assumes_squint=assumed)
        self.bits = bits
        self.delays = delays

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if not isinstance(setup.codebook, DftCodebook):
            raise InputError(f"Scheme '{self.label}' needs a DFT codebook to know its angles; leave out --codebook.")

    def select(self, seen: Any) -> Any:
        return self._at_paths(seen) if self.steer == "path" else super().select(seen)

    def _at_paths(self, seen: FullChannel) -> Selection:
        assert seen.band is not None and isinstance(seen.codebook, DftCodebook)
        channel = seen.channel.detach()
        frequencies = seen.band.offsets_hz(seen.subcarriers, seen.device)
        setup = Setup(seen.subcarriers, seen.users, seen.antennas, seen.rf_chains, seen.codebook, band=seen.band)
        book = self.hardware.codewords(torch.arange(seen.codebook.size, device=seen.device), setup, channel.dtype)
        sweep = torch.einsum("dkua,kan->dkun", channel, with_delays(*book, frequencies))
        beams = seen.assign(interference_free_scores(sweep, seen.s), self.candidates)
        axes = torch.eye(len(seen.codebook.shape), dtype=torch.float64, device=seen.device)
        grid = torch.linspace(-_FURTHEST, _FURTHEST, _FINE_POINTS, dtype=axes.dtype, device=seen.device)
        offsets = axes.new_zeros(*beams.shape, len(axes))
        for axis in axes:
            rates = []
            for step in grid:
                tried = self.hardware.codewords(beams, setup, channel.dtype, offsets + step * axis)
                formed = with_delays(*tried, frequencies)
                rates.append((seen.s * power((channel * formed.mT).sum(-1))).log1p().sum(1))
            offsets += grid[torch.stack(rates).argmax(0)][..., None] * axis
        analog, delays = self.hardware.codewords(beams, setup, channel.dtype, offsets)
        return Selection(analog=analog, delays=delays)
