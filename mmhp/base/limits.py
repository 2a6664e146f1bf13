"""Size limits, far above real use, that turn a typo or a damaged header into an error before allocation."""

import math

from mmhp.base.errors import InputError, whole

ANTENNAS = 8_192
CODEWORDS = 16_384
USERS = 1_024
SUBCARRIERS = 16_384
DRAWS = 100_000_000
SWEEP_POINTS = 10_000
LISTED = 100_000  # numbers in one list
SNR_DB = 300
SWEEPS = 64  # in a history
SLOTS = 1_000_000
USER_ANTENNAS = 256
DELAY_SPREAD_NS = 1e6
DRAW_ELEMENTS = 2**27  # subcarriers × users × antennas (or codewords): 1 GiB in complex64
CODEBOOK_ELEMENTS = 2**26
PATH_ELEMENTS = 2**25  # users × paths × taps
REPORT_BITS = 100_000  # of one user: the whole channel of the paper, in single precision, has 131,072
STEPS = 100_000  # of a scheme's iteration
TRAINING_STEPS = 100_000_000
LOADED_BYTES = 16 * 2**30  # one array that has to be held whole


def check_draw(subcarriers: int, users: int, antennas: int) -> None:
    """Refuse a draw of this size if it is beyond the limits."""
    whole("antennas", antennas, most=ANTENNAS)
    whole("users", users, most=USERS)
    whole("subcarriers", subcarriers, most=SUBCARRIERS)
    check_elements(subcarriers, users, antennas)


def check_grid(sizes: dict[str, int]) -> None:
    """Refuse too many combinations of the settings that have lists of these ``sizes``."""
    if (count := math.prod(sizes.values())) > SWEEP_POINTS:
        listed = " × ".join(key for key, size in sizes.items() if size > 1)
        raise InputError(f"{listed} is a grid of {count:,} points; use at most {SWEEP_POINTS:,}.")


def check_elements(subcarriers: int, users: int, width: int) -> None:
    """Refuse a draw of more values than the limit. ``width`` is the size of its last axis."""
    if subcarriers * users * width > DRAW_ELEMENTS:
        raise InputError(
            f"One draw of {subcarriers} subcarriers × {users} users × {width} antennas or codewords is "
            f"beyond the limit of {DRAW_ELEMENTS:,} values; use fewer subcarriers or users."
        )
