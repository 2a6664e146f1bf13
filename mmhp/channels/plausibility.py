"""A second opinion on what a user named, since a swapped axis or a wrong quantity still gives a plausible rate."""

import numpy as np

from mmhp.channels.axes import View
from mmhp.channels.variable import Variable

_SHORTEST = 8  # along a shorter axis, directions cannot be told from chance
_FEWEST = 4  # users, over all draws, from which anything is concluded
_UNEVEN = 2.5  # times the mean over the band
_WHITE = 1.25
_DIRECTED = 2.0
_NULL = 1e-6  # of a user's largest value: what rounding leaves of nothing
_WRAPPED = 4.0  # the last tap's power, over that of the middle taps
_FAINT = 1e-3  # the last tap's power, over that of the strongest
_OFFSET = 0.4  # the share of the power in the mean of all values; independent users leave about 1 / their number


def doubts(block: np.ndarray, view: View) -> list[str]:
    """What speaks against ``block`` [row, subcarrier, user, antenna] being a channel, in sentences."""
    block = block.astype(np.complex128) / np.abs(block).max()
    name = str(view.variable)
    users = block.swapaxes(1, 2).reshape(-1, block.shape[1], block.shape[3])
    users = users[np.linalg.norm(users, axis=(1, 2)) > 0]
    users = users / np.sqrt((np.abs(users) ** 2).mean((1, 2), keepdims=True))
    has_parts = view.variable.is_complex or view.imag is not None or "complex" in view.places
    if not (has_parts and block.imag.any()):
        if not block.imag.any() and (block.real.min() >= 0 or block.real.max() <= 0):
            return [
                f"{name} is purely real and has one sign, as beam powers or magnitudes have. Rates need the complex "
                "channel, with its phases; save that in its place."
            ]
        return [
            f"{name} is purely real, which a channel rarely is; if the imaginary part is stored apart, add --imag "
            "NAME or FILE, or name its axis 'complex' in --axes."
        ]
    if len(users) >= 2 * _FEWEST and abs(users.mean()) ** 2 > _OFFSET:
        return [
            f"{name} has a large constant offset, as data moved into 0 to 1 have; subtract it, and give the array to "
            "mmhp.load_channels or save it again."
        ]
    found = []
    enough = len(users) >= _FEWEST
    if enough and (real := int(users.imag.any((0, 1))[::-1].argmax())):
        found.append(
            f"The last {real} along 'antenna' of {name} are purely real, as an SNR or a position is. If they are no "
            f"antennas, add --antennas {users.shape[-1] - real}."
        )
    elif enough and _looks_like_beamspace(users):
        found.append(
            f"Along 'antenna', a few entries of {name} have most of the power, as in beamspace. If it is that, turn it "
            "back with an inverse FFT; if not, check the axes' order."
        )
    elif reason := _swapped(block, view.pool):
        found.append(f"The axes of {name} may not be {','.join(view.axes)}: {reason}. Check their order.")
    if enough and (np.abs(users) ** 2).mean((0, 2)).max() > _UNEVEN:
        found.append(
            f"One 'subcarrier' of {name} has far more power than the others, for most users. If that axis runs along "
            "paths or taps, name it 'path' or 'tap' in --axes."
        )
    return found


def is_null(block: np.ndarray) -> np.ndarray:
    """Whether each subcarrier of ``block`` [row, subcarrier, user, antenna] has no power: [subcarrier]."""
    largest = np.abs(block).max(3)
    return np.asarray((largest <= _NULL * largest.max(1, keepdims=True)).all((0, 2)) & np.isfinite(largest).all())


def null_subcarriers(view: View) -> np.ndarray:
    """Whether each subcarrier has no power for any user, as in a guard band. A sound file ends the search early."""
    null = np.ones(view.row_shape[0], bool)
    for rows in view.blocks() if len(null) > 1 else ():
        null &= is_null(view.read(rows))
        if not null.any():
            break
    return null & ~null.all()


def _looks_like_beamspace(users: np.ndarray) -> bool:
    size = users.shape[-1]
    gathered = _peak(np.abs(users) ** 2, 2)
    most = size / _harmonic(size)
    return size >= _SHORTEST and gathered > max(min(_DIRECTED, 0.55 * most), _sparsity(users, 2))


def _swapped(block: np.ndarray, pool: bool) -> str | None:
    """What speaks against the order of the axes, if anything does.

    A millimetre-wave channel is a sum of a few plane waves along its antennas, and random along users and draws.
    """
    if block.shape[3] == 1:
        return "its 'antenna' axis has size 1"
    if _sparsity(block, 3) > _WHITE:
        return None
    for axis, name in ((0, "user" if pool else "draw"), (2, "user")):
        if block.shape[axis] >= _SHORTEST and _sparsity(block, axis) > _DIRECTED:
            return f"it shows no directions along 'antenna', but does along '{name}'"
    return None


def _sparsity(block: np.ndarray, axis: int) -> float:
    """:func:`_peak` of the DFT along ``axis``."""
    block = block[:, :: -(-block.shape[1] // 2)].astype(np.complex128)  # two subcarriers tell as much as all
    return _peak(np.abs(np.fft.fft(block, axis=axis)) ** 2, axis)


def _peak(powers: np.ndarray, axis: int) -> float:
    """The strongest entry's share of the power along ``axis``, over what white noise would give."""
    totals = powers.sum(axis)
    size = powers.shape[axis]
    shares = powers.max(axis)[totals > 0] / totals[totals > 0]
    return float(shares.mean() * size / _harmonic(size)) if len(shares) else 1.0


def _harmonic(count: int) -> float:
    """The mean of the largest of ``count`` exponential numbers of mean 1."""
    return float((1 / np.arange(1, count + 1)).sum())


def may_be_taps(variable: Variable) -> bool:
    """Whether the mean power changes along the last axis. Over many users, a frequency response's hardly does."""
    powers = (np.abs(_corner(variable, len(variable.shape) - 1)) ** 2).sum((-3, -2)).reshape(-1, variable.shape[-1])
    powers = powers[powers.any(1)]
    profile = (powers / powers.mean(1, keepdims=True)).mean(0) if len(powers) else np.ones(1)
    return bool(profile.max() > _UNEVEN * profile.min())


def taps_wrap_round(view: View) -> bool:
    """Whether the power falls along the taps and rises again at their end, and whether that changes the channel."""
    taps = view.whole_size("tap")
    if taps < _SHORTEST or taps % view.whole_size("subcarrier") == 0:
        return False
    rows = np.arange(min(view.rows, max(1, 2**20 * view.rows // view.variable.size)))
    powers = (np.abs(view.gains(rows).astype(np.complex128)) ** 2).sum((0, 2, 3, 4))
    return bool(powers[-1] > max(_WRAPPED * powers[taps // 2 : 3 * taps // 4].mean(), _FAINT * powers.max()))


def looks_like_paths(variable: Variable) -> bool:
    """Whether the last two axes of a Sionna array are paths and time steps, rather than time steps and subcarriers.

    Paths differ widely in power, and keep it over time. A frequency response does neither.
    """
    if variable.shape[-2] == 1:
        return False
    powers = (np.abs(_corner(variable, len(variable.shape) - 3)) ** 2).sum(-3)
    powers = powers.reshape(-1, *powers.shape[-2:])
    powers = powers[powers.any((1, 2))]
    powers = powers / powers.mean((1, 2), keepdims=True)
    if not len(powers) or variable.shape[-1] == 1:
        return bool(len(powers))
    return bool(powers.mean(2).std(1).mean() > 3 * powers.std(2).mean() + 0.1)


def shows_directions(variable: Variable, axis: int) -> bool:
    """Whether ``variable`` is a sum of a few plane waves along ``axis``."""
    rows = np.moveaxis(_corner(variable, axis), axis, -1).reshape(-1, 1, 1, variable.shape[axis])
    return variable.shape[axis] > 2 and _sparsity(rows, 3) > _WHITE


def _corner(variable: Variable, whole: int) -> np.ndarray:
    """A small block from the start of ``variable``, with all of the axis ``whole``."""
    counts = [64, 8, *[4] * (len(variable.shape) - 4), 32, 8]
    block = variable.read(tuple(slice(None if axis == whole else count) for axis, count in enumerate(counts)))
    block = np.nan_to_num(block.astype(np.complex128), posinf=0, neginf=0)
    return block / (np.abs(block).max() or 1)
