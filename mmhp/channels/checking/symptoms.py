"""Plain signs that an array holds something other than a channel, or more than one."""

import numpy as np

from mmhp.base.shell import quoted
from mmhp.channels.checking.focus import focus_db, lines_along
from mmhp.channels.view import View

_SHORTEST = 8  # Along a shorter axis, directions cannot be told from chance.
_FEWEST = 4  # users, over all draws, from which anything is concluded
_ROWS = 256
_UNEVEN = 2.5  # times the mean over the band
_NULL = 1e-6  # of a user's largest value: what rounding leaves of nothing
_WRAPPED = 4.0  # the last tap's power, over that of the middle taps
_FAINT = 1e-3  # the last tap's power, over that of the strongest
_OFFSET = 0.4  # the share of the power in the mean of all values; independent users leave about 1 / their number
_GATHERED_DB = 3.0  # by which the strongest entry stands out in beamspace, over white noise


def first_of(view: View, rows: np.ndarray) -> str | None:
    """The first sign that ``rows`` of ``view`` are no channel, with its remedy; None if there is none."""
    block = view.read(rows[: min(view.step, _ROWS)])[..., : view.antennas // view.polarizations]
    if not block.any():
        return None
    block = block.astype(np.complex128) / np.abs(block).max()
    name = str(view.variable)
    users = block.swapaxes(1, 2).reshape(-1, block.shape[1], block.shape[3])
    users = users[np.linalg.norm(users, axis=(1, 2)) > 0]
    users = users / np.sqrt((np.abs(users) ** 2).mean((1, 2), keepdims=True))
    if not ((view.variable.is_complex or view.pair) and block.imag.any()):
        return _purely_real(name, block)
    if block.shape[3] == 1:
        return f"{name} has only one antenna under the axes {view.reading.pattern}; check their order."
    if len(users) >= 2 * _FEWEST and abs(users.mean()) ** 2 > _OFFSET:
        return (
            f"{name} has a large constant offset, as data moved into 0 to 1 have; subtract it, and give the array to "
            "mmhp.load_channels or save it again."
        )
    if len(users) < _FEWEST:
        return None
    real = int(users.imag.any((0, 1))[::-1].argmax())
    if real and users[..., -real:].any():
        return (
            f"The last {real} along 'antenna' of {name} are purely real, as an SNR or a position is. If they are no "
            f"antennas, add --antennas {users.shape[-1] - real}."
        )
    if _looks_like_beamspace(users):
        return (
            f"Along 'antenna', a few entries of {name} have most of the power, as in beamspace. If it is that, turn it "
            "back with an inverse FFT; if not, check the axes' order."
        )
    profile = (np.abs(users) ** 2).mean((0, 2))[~is_null(block)]  # Guard bands have a warning of their own.
    if view.response is None and profile.max() > _UNEVEN * profile.mean():
        taps = view.reading.pattern.replaced({"subcarrier": ["tap"]})
        return (
            f"One 'subcarrier' of {name} has far more power than the others, for most users, as along paths or taps. "
            f"Paths need the name 'path' and their --delays. For taps, give --axes {quoted(str(taps))} --subcarriers "
            f"16{view.reading.in_place_of_layout}, with your own number."
        )
    return None


def _purely_real(name: str, block: np.ndarray) -> str:
    if not block.imag.any() and (block.real.min() >= 0 or block.real.max() <= 0):
        return (
            f"{name} is purely real and has one sign, as beam powers or magnitudes have. Rates need the complex "
            "channel, with its phases. If those are stored apart, add --imag NAME, and put magnitude-phase last in "
            "--axes."
        )
    return (
        f"{name} is purely real, which a channel rarely is. If the imaginary part is stored apart, add --imag NAME or "
        "FILE. If it is in this array, name it in --axes: as complex for an axis of its own, as (complex antenna) if "
        "it is the second half of the antennas, or as (antenna complex) if it follows each real part."
    )


def _looks_like_beamspace(users: np.ndarray) -> bool:
    """Whether the power gathers on a few entries more than on a few directions."""
    lines = lines_along(users, 2, longest=users.shape[2])
    powers = np.abs(lines) ** 2
    # The largest of n exponential numbers has 1 + 1/2 + … + 1/n times their mean.
    by_chance = (1 / np.arange(1, lines.shape[1] + 1)).sum()
    gathered_db = 10 * np.log10((powers.max(1) / powers.mean(1)).mean() / by_chance)
    least_db = min(_GATHERED_DB, 10 * np.log10(0.55 * lines.shape[1] / by_chance))
    return lines.shape[1] >= _SHORTEST and gathered_db > max(least_db, focus_db(lines[:, None]).mean())


def silent_antennas(view: View, rows: np.ndarray) -> int:
    """How many of the base station's antennas are zero for all users in the first of ``rows``."""
    block = view.read(rows[: min(view.step, _ROWS)])
    return int((~block.reshape(-1, view.antennas).any(0)).sum())


def padding(view: View, rows: np.ndarray) -> str | None:
    """A warning if some of each user's antennas are all zero, since their beams are charged and give nothing."""
    count = view.size("rx-antenna")
    if count == 1:
        return None
    block = view.read(rows[: min(view.step, _ROWS)])
    is_used = block.reshape(*block.shape[:3], count, -1).any((1, 4)).reshape(-1, count)
    is_used = is_used[is_used.any(1)]
    if is_used.all():
        return None
    used = int(np.flatnonzero(is_used.any(0))[-1]) + 1
    told = "Users' beams are formed and charged as if those were antennas"
    if used < count:
        return (
            f"The last {count - used} of each user's {count} antennas in {view.variable} are all zero. {told}; give "
            f"--user-antennas {used}."
        )
    return (
        f"Some users in {view.variable} have antennas that are all zero. {told}. If they only fill the array up, "
        "evaluate the users of each size apart."
    )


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


def taps_wrap_round(view: View) -> bool:
    """Whether the power falls along the taps and rises again at their end, and whether that changes the channel."""
    taps = view.whole_size("tap")
    if taps < _SHORTEST or taps % view.whole_size("subcarrier") == 0:
        return False
    rows = np.arange(min(view.rows, max(1, 2**20 * view.rows // view.variable.size)))
    powers = (np.abs(view.gains(rows).astype(np.complex128)) ** 2).sum((0, 2, 3, 4))
    return bool(powers[-1] > max(_WRAPPED * powers[taps // 2 : 3 * taps // 4].mean(), _FAINT * powers.max()))
