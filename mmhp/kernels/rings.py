"""The responses to a polar codebook, with their scores and mean powers, in one pass over memory.

That codebook has so many codewords that one draw's responses do not fit into the cache. So each ring of one user is
finished before the next is begun. Complex arrays arrive as real ones, with the parts interleaved.
"""

from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.scores import accumulate, add_power, divide, finish


@kernel()
def _unfold(even: Any, odd: Any, plain: Any, turned: Any) -> None:
    """Fill ``plain`` with the responses to a whole ring, even + odd and then even − odd reversed.

    ``turned`` gets j times those. A complex multiple of the responses is then a real sum of the two.
    """
    last = len(plain) - 2
    for at in range(0, len(even), 2):
        plain[at] = even[at] + odd[at]
        plain[at + 1] = even[at + 1] + odd[at + 1]
        plain[last - at] = even[at] - odd[at]
        plain[last - at + 1] = even[at + 1] - odd[at + 1]
    for at in range(len(plain) // 2):
        turned[2 * at] = -plain[2 * at + 1]
        turned[2 * at + 1] = plain[2 * at]


@kernel()
def _add_multiple(real: float, imag: float, plain: Any, turned: Any, out: Any) -> None:
    for at in range(len(out)):
        out[at] += real * plain[at] + imag * turned[at]


@threaded
def beamspace(
    begin: int, end: int, even: Any, odd: Any, mixing: Any, s: float, out: Any, scores: Any, powers: Any
) -> None:
    """Fill ``out`` [draw, subcarrier, ring, 2·angle]. The rings of all users are counted together, and are the items.

    Args:
        even: the responses of the channel's even part to the first half of each ring, [draw, tap, ring, angle].
        odd: those of its odd part.
        mixing: what each tap adds to each subcarrier, complex [subcarrier, tap].
        s: the SNR factor of the scores.
        scores: [draw, ring, angle]. They are left out if the last axis is empty.
        powers: the mean powers [draw, ring, angle], zero on entry.
    """
    subcarriers, taps = mixing.shape
    plain = np.empty((taps, out.shape[3]), out.dtype)
    turned = np.empty_like(plain)
    for item in range(begin, end):
        draw, ring = divmod(item, out.shape[2])
        for tap in range(taps):
            _unfold(even[draw, tap, ring], odd[draw, tap, ring], plain[tap], turned[tap])
        product = np.zeros(scores.shape[2])
        total = np.zeros(scores.shape[2])
        for k in range(subcarriers):
            row = out[draw, k, ring]
            row[:] = 0
            for tap in range(taps):
                if mixing[k, tap] != 0:
                    _add_multiple(mixing[k, tap].real, mixing[k, tap].imag, plain[tap], turned[tap], row)
            accumulate(row, s, product, total)
            add_power(row, powers[draw, ring])
        finish(product, total, subcarriers, scores[draw, ring])
        divide(powers[draw, ring], subcarriers)
