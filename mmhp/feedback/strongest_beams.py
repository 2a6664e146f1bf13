"""The built-in feedback reports. They are modelled on 3GPP's, and are not the standard's formats."""

import math
from typing import Any

import torch
from torch import Tensor

from mmhp.base.errors import InputError, warn, whole
from mmhp.engine.sensing.reporting import Feedback, Report
from mmhp.physics.setup import Setup
from mmhp.engine.step import Costs
from mmhp.engine.sensing.sweeps import Probe
from mmhp.physics.phases import phasor
from mmhp.physics.precoding import power, top_eigenpair

LEVEL_BITS, _LOWEST_DB = 7, -70  # a level in steps of 1 dB, so up to +57 dB
_DISTANCE_BITS, _DISTANCE_DB = 4, 2  # below the strongest, so at most 30 dB
_MODULUS_BITS = _PHASE_BITS = 3
_ZERO = 2**_MODULUS_BITS - 1  # the modulus 2^(−i/2) for i below this, and 0 for this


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
        others = [width for width in self.other_widths for _ in range(self.beams - 1)]
        return [*[index_bits(setup.codebook.size)] * self.beams, LEVEL_BITS, *others]

    def _spread(self, values: Tensor, numbers: Tensor, setup: Setup) -> Tensor:
        """``values`` [user, beam] on their codewords, and 0 on all others."""
        return values.new_zeros(len(values), setup.codebook.size).scatter(1, numbers[:, : self.beams], values)


class Rsrp(_StrongestBeams):
    """The strongest beams and their powers, after L1-RSRP."""

    name = "rsrp"
    other_widths = (_DISTANCE_BITS,)

    def __init__(self, beams: int = 4) -> None:
        super().__init__(beams)

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        powers, beams = power(readings).mean(1).topk(self.beams)
        level, distances = _encode_powers(powers)
        return torch.cat([beams, level, distances[:, 1:]], 1)

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        distances = torch.nn.functional.pad(numbers[:, self.beams + 1 :], (1, 0))
        return self._spread(decode_powers(numbers[:, self.beams, None], distances), numbers, setup)


class Type2(_StrongestBeams):
    """The strongest beams, and the moduli and phases that combine them best, after Type II's wideband part."""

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


class ProbeReport(Report):
    """Under any feedback, the power readings of probes are all rounded as ``rsrp`` would round them."""

    def __call__(self, probe: Probe, batch: Any, s: float) -> Probe:
        def rounded(beams: Tensor, pick: Tensor | None, places: slice) -> Tensor:
            """Gradients pass the rounding by, so that probing beams can still be trained."""
            readings = probe(beams, pick, places)
            exact = readings.detach()
            return decode_powers(*_encode_powers(exact)).to(exact.dtype) + (readings - exact)

        return probe if self.feedback is None else rounded

    def bits(self, setup: Setup, readings: int) -> int | None:
        return None if self.feedback is None else index_bits(readings) + LEVEL_BITS + _DISTANCE_BITS * (readings - 1)

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {} if self.feedback is None else {"feedback": Rsrp.name, "feedback_bits": costs.feedback_bits}


def index_bits(count: int) -> int:
    return (count - 1).bit_length()


def encode_level(powers: Tensor) -> Tensor:
    steps = (10 * powers.double().clamp(min=1e-300).log10()).round() - _LOWEST_DB
    level = steps.clamp(0, 2**LEVEL_BITS - 1)
    if steps.is_cpu and ((level != steps) & (powers > 0)).double().mean() > 0.5:
        warn(
            f"Most users' powers lie outside the {_LOWEST_DB} to +{_LOWEST_DB + 2**LEVEL_BITS - 1} dB that a report "
            "can carry; scale the channel so that its mean gain is near 1 (--normalize dataset)."
        )
    return level.long()


def _encode_powers(powers: Tensor) -> tuple[Tensor, Tensor]:
    """The level [..., 1] of the largest of ``powers``, and the distance of each below it."""
    largest = powers.amax(-1, keepdim=True).double()
    below_db = 10 * (largest.clamp(min=1e-300) / powers.double().clamp(min=1e-300)).log10()
    return encode_level(largest), (below_db / _DISTANCE_DB).round().clamp(max=2**_DISTANCE_BITS - 1).long()


def decode_powers(level: Tensor, distances: Tensor | int) -> Tensor:
    return 10 ** ((level + _LOWEST_DB - _DISTANCE_DB * distances).double() / 10)
