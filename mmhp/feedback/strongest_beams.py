"""The reports ``rsrp`` and ``type2``, which name a user's strongest codewords.

They are modelled on 3GPP's reports, and are not the standard's formats.
"""

import math

import torch
from torch import Tensor

from mmhp.base.errors import InputError, whole
from mmhp.feedback.interface import Feedback
from mmhp.feedback.levels import DISTANCE_BITS, LEVEL_BITS, decode_powers, encode_level, encode_powers, index_bits
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power, top_eigenpair
from mmhp.physics.setup import Setup

_MODULUS_BITS = 3
_PHASE_BITS = 3
_ZERO = 2**_MODULUS_BITS - 1  # A step i stands for the modulus 2^(−i/2), but this last one for 0.


class _StrongestBeams(Feedback):
    """A report that starts with the indices of the ``beams`` codewords with the most mean power, and one level."""

    other_widths: tuple[int, ...]  # for each beam but the first

    def __init__(self, beams: int) -> None:
        self.beams = whole("beams", beams)

    @property
    def label(self) -> str:
        return f"{self.name}(beams={self.beams})"

    def widths(self, setup: Setup) -> list[int]:
        if self.beams > setup.codebook.size:
            raise InputError(f"{self.label} reports more than the {setup.codebook.size} codewords; lower its beams.")
        indices = [index_bits(setup.codebook.size)] * self.beams
        others = [width for width in self.other_widths for _ in range(self.beams - 1)]
        return [*indices, LEVEL_BITS, *others]

    def _spread(self, values: Tensor, numbers: Tensor, setup: Setup) -> Tensor:
        """``values`` [user, beam] on their codewords, and 0 on all others."""
        return values.new_zeros(len(values), setup.codebook.size).scatter(1, numbers[:, : self.beams], values)


class Rsrp(_StrongestBeams):
    """The strongest beams and their powers, modelled on 3GPP's L1-RSRP."""

    name = "rsrp"
    other_widths = (DISTANCE_BITS,)

    def __init__(self, beams: int = 4) -> None:
        super().__init__(beams)

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        powers, beams = power(readings).mean(1).topk(self.beams)
        level, distances = encode_powers(powers)
        return torch.cat([beams, level, distances[:, 1:]], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        distances = torch.nn.functional.pad(numbers[:, self.beams + 1 :], (1, 0))
        return self._spread(decode_powers(numbers[:, self.beams, None], distances), numbers, setup)


class Type2(_StrongestBeams):
    """The strongest beams, and the moduli and phases that combine them best, modelled on 3GPP's Type II."""

    name = "type2"
    has_phases = True
    other_widths = (_MODULUS_BITS, _PHASE_BITS)

    def __init__(self, beams: int = 8) -> None:
        super().__init__(beams)

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        beams = power(readings).mean(1).topk(self.beams).indices
        rows = readings.gather(2, beams[:, None].expand(-1, readings.shape[1], -1)).to(torch.complex128)
        value, vector = top_eigenpair(rows.mH @ rows / rows.shape[1])
        moduli, order = vector.abs().sort(descending=True, stable=True)
        phases = vector.gather(1, order).angle()  # the largest entry goes first, and is taken as 1
        steps = (-2 * (moduli[:, 1:] / moduli[:, :1]).log2()).round().clamp(max=_ZERO)
        turns = ((phases[:, 1:] - phases[:, :1]) * (2**_PHASE_BITS / (2 * math.pi))).round() % 2**_PHASE_BITS
        return torch.cat([beams.gather(1, order), encode_level(value[:, None]), steps.long(), turns.long()], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        others = numbers[:, self.beams + 1 :].reshape(len(numbers), 2, self.beams - 1)
        steps, turns = torch.nn.functional.pad(others, (1, 0)).double().unbind(1)
        moduli = 2 ** (-steps / 2) * (steps < _ZERO)
        moduli = moduli * (decode_powers(numbers[:, self.beams, None], 0) / power(moduli).sum(1, keepdim=True)).sqrt()
        return self._spread(moduli * phasor(turns * (-2 * math.pi / 2**_PHASE_BITS)), numbers, setup)
