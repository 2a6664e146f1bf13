"""The wideband analog design of Sohrabi and Yu, 2017."""

import math

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import whole
from mmhp.engine.hardware import PhaseShifters, shifters
from mmhp.engine.observation import FullChannel
from mmhp.engine.scheme import Scheme
from mmhp.engine.selection import Selection
from mmhp.kernels.backend import on_host
from mmhp.kernels.dispatch import as_array
from mmhp.physics.phases import phasor, rounded
from mmhp.physics.setup import Setup


class SohrabiYu(Scheme):
    """Raises log det(I + g F_RFᴴ R F_RF) one entry at a time, R being the mean of H[k]ᴴH[k]; WMMSE follows.

    All entries start at 1. For entries of modulus 1, g is the total power over their number. With ``bits``, each
    step takes the best of the allowed phases.
    """

    name = "sohrabi-yu"
    observes = "channel"
    hardware: PhaseShifters = PhaseShifters()
    default_stage = "wmmse"
    reads_only = True
    source = "Sohrabi and Yu 2017"
    cost = "N² S² for each pass"

    def __init__(self, passes: int = 8, bits: int | None = None, subarrays: bool = False) -> None:
        self.passes = whole("passes", passes, most=limits.STEPS)
        self.hardware = shifters(bits, subarrays)
        self.bits = bits
        self.subarrays = subarrays

    @torch.no_grad()
    def select(self, seen: FullChannel) -> Selection:
        antennas = seen.antennas
        chains = seen.rf_chains
        rows = seen.channel.flatten(1, 2)
        fed = antennas // chains if self.subarrays else antennas
        spans = [slice(chain * fed % antennas, chain * fed % antennas + fed) for chain in range(chains)]
        gain = seen.users * seen.s / (fed * chains * seen.subcarriers)
        analog = rows.new_zeros(seen.draws, antennas, chains, dtype=torch.complex128)
        for chain, span in enumerate(spans):
            analog[:, span, chain] = 1
        if on_host(seen.backend, rows):
            improved = self._by_kernel(rows, gain, analog, fed)
        else:
            improved = self._by_torch(rows.to(analog.dtype), gain, analog, spans)
        return Selection(analog=self.hardware.analog(improved.angle()))

    def rates_needed(self, setup: Setup) -> int:
        return 1 + 4 * self.passes

    def _by_kernel(self, rows: Tensor, gain: float, analog: Tensor, fed: int) -> Tensor:
        from mmhp.kernels.analog import entrywise_ascent

        beams = as_array(analog.mT)
        step = 0.0 if self.bits is None else 2 * math.pi / 2**self.bits
        entrywise_ascent(len(beams), as_array(rows), gain, fed, self.passes, step, beams)
        return torch.from_numpy(beams).to(analog.device).mH

    def _by_torch(self, rows: Tensor, gain: float, analog: Tensor, spans: list[slice]) -> Tensor:
        covariance = rows.mH @ rows * gain
        steered = covariance @ analog
        identity = torch.eye(len(spans), device=analog.device)
        for _ in range(self.passes):
            for chain, span in enumerate(spans):
                beam = analog[:, span, chain].clone()
                analog[..., chain] = steered[..., chain] = 0
                # With the other beams fixed, the determinant is a constant times 1 + fᴴGf.
                inverse = torch.linalg.inv_ex(identity + analog.mH @ steered).inverse
                own = steered[:, span]
                analog[:, span, chain] = self._ascend(covariance[:, span, span] - own @ inverse @ own.mH, beam)
                steered[..., chain] = (covariance @ analog[..., chain, None])[..., 0]
        return analog

    def _ascend(self, matrix: Tensor, beam: Tensor) -> Tensor:
        """Each entry of ``beam`` [draw, antenna] in turn takes the phase that is best for fᴴGf."""
        matrix.diagonal(dim1=1, dim2=2).zero_()
        for row, entry in zip(matrix.unbind(1), beam.unbind(1), strict=True):
            pull = (row * beam).sum(1)
            if self.bits is None:
                torch.where(pull == 0, entry, pull.sgn(), out=entry)
            else:
                entry.copy_(phasor(rounded(pull.angle(), self.bits)))
        return beam
