"""How the built-in reports round powers: one level in steps of 1 dB, and distances below it in steps of 2 dB."""

from torch import Tensor

from mmhp.base.errors import warn

LEVEL_BITS = 7
_LOWEST_DB = -70
_HIGHEST_DB = _LOWEST_DB + 2**LEVEL_BITS - 1
DISTANCE_BITS = 4
_DISTANCE_STEP_DB = 2  # so a power can lie at most 30 dB below the strongest
_TINY = 1e-300  # stands for a power of 0, which has no decibels


def index_bits(count: int) -> int:
    """The bits that name one of ``count`` things: ⌈log₂ count⌉."""
    return (count - 1).bit_length()


def encode_level(powers: Tensor) -> Tensor:
    """Each of ``powers`` as a whole number of decibels above the lowest level that a report can carry."""
    steps = (10 * powers.double().clamp(min=_TINY).log10()).round() - _LOWEST_DB
    level = steps.clamp(0, 2**LEVEL_BITS - 1)
    if steps.is_cpu and ((level != steps) & (powers > 0)).double().mean() > 0.5:
        warn(
            f"Most users' powers lie outside the {_LOWEST_DB} to +{_HIGHEST_DB} dB that a report "
            "can carry; scale the channel so that its mean gain is near 1 (--normalize dataset)."
        )
    return level.long()


def encode_powers(powers: Tensor) -> tuple[Tensor, Tensor]:
    """The level [..., 1] of the largest of ``powers`` [..., beam], and each one's distance below it, [..., beam]."""
    largest = powers.amax(-1, keepdim=True).double()
    below_db = 10 * (largest.clamp(min=_TINY) / powers.double().clamp(min=_TINY)).log10()
    distances = (below_db / _DISTANCE_STEP_DB).round().clamp(max=2**DISTANCE_BITS - 1)
    return encode_level(largest), distances.long()


def decode_powers(level: Tensor, distances: Tensor | int) -> Tensor:
    """The powers that :func:`encode_powers` rounded to ``level`` and ``distances``."""
    return 10 ** ((level + _LOWEST_DB - _DISTANCE_STEP_DB * distances).double() / 10)
