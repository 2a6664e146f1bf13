"""The fused kernels that reduce a beamspace channel over its subcarriers.

Complex arrays arrive as real ones with the parts interleaved, which LLVM vectorises along the codewords.
"""

import math
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded

_MANTISSA = 2**52 - 1
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½


@kernel(inline=True)
def _log1p(x: float) -> float:
    """log(1 + x) for x ≥ 0, within a few ulp. Unlike a call to libm, it vectorises."""
    bits = np.float64(1 + x).view(np.int64) - _ROOT_HALF
    exponent = np.int32(bits >> 52)
    rest: Any = np.int64((bits & _MANTISSA) + _ROOT_HALF).view(np.float64) - 1  # 1 + x = 2^exponent (1 + rest)
    rest = x if exponent == 0 else rest
    t = rest / (2 + rest)
    q = t * t
    series = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19 + q / 21))))
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * series))))
    return exponent * math.log(2) + 2 * t * series if x < np.inf else x


@kernel()
def accumulate(row: Any, s: float, product: Any, total: Any) -> None:
    """Take one subcarrier's factors 1 + s|z|² into ``product``.

    One logarithm then serves many factors. The product is kept as Π(1 + x) − 1, so that a small x is not
    lost, and its logarithm moves to ``total`` before another factor could overflow it.
    """
    large = np.int64(0)
    for n in range(len(product)):
        x = s * (row[2 * n] * row[2 * n] + row[2 * n + 1] * row[2 * n + 1])
        grown = product[n] * (1 + x) + x
        product[n] = grown
        large |= np.int64(grown > 1e150)
    if large:
        for n in range(len(product)):
            total[n] += _log1p(product[n])
            product[n] = 0


@kernel()
def finish(product: Any, total: Any, subcarriers: int, out: Any) -> None:
    """Write the scores into ``out``: the logarithms so far, and that of the last ``product``, as a mean in bits."""
    for n in range(len(out)):
        out[n] = (total[n] + _log1p(product[n])) * (1 / (subcarriers * math.log(2)))


@kernel()
def _score_draw(beamspace: Any, s: float, out: Any) -> None:
    product = np.zeros(len(out))
    total = np.zeros(len(out))
    for k in range(len(beamspace)):
        accumulate(beamspace[k], s, product, total)
    finish(product, total, len(beamspace), out)


@threaded
def scores(begin: int, end: int, beamspace: Any, s: float, out: Any) -> None:
    """``out`` [draw, entry] = mean_k log₂(1 + s|z|²) of ``beamspace`` [draw, subcarrier, 2·entry]."""
    for draw in range(begin, end):
        _score_draw(beamspace[draw], s, out[draw])


@kernel()
def add_power(row: Any, out: Any) -> None:
    """Add |value|² to ``out``, for each complex value of ``row``, which holds real and imaginary parts by turns."""
    for n in range(len(out)):
        out[n] += row[2 * n] * row[2 * n] + row[2 * n + 1] * row[2 * n + 1]


@kernel()
def divide(out: Any, count: int) -> None:
    """Divide ``out`` by ``count``, in place."""
    for n in range(len(out)):
        out[n] /= count


@threaded
def mean_powers(begin: int, end: int, beamspace: Any, out: Any) -> None:
    """``out`` [draw, entry], zero on entry, = mean_k |z|² of ``beamspace`` [draw, subcarrier, 2·entry]."""
    for draw in range(begin, end):
        for k in range(beamspace.shape[1]):
            add_power(beamspace[draw, k], out[draw])
        divide(out[draw], beamspace.shape[1])
