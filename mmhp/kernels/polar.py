"""The semi-unitary factor of small matrices, by Newton's iteration X ← (γX + (XXᴴ)⁻¹X/γ)/2; and of single numbers."""

import math
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, buffer, load, scale, splat, store
from mmhp.kernels.matrices import adjoint_times, gather, gram, invert

_MOST_STEPS = 12
_SINGULAR = 1e10  # of tr(XXᴴ) tr((XXᴴ)⁻¹) / rows², near the square of the condition number


@kernel()
def _scales(a: Any, b: Any, rows: int, tolerance: float, out: Any) -> bool:
    """Fill ``out`` with γ/2 and 1/(2γ), or NaN for a singular lane. Return whether this step is the last."""
    trace = splat(0.0)
    inverse_trace = splat(0.0)
    settled = True
    for i in range(rows):
        trace = trace + load(a, i * rows + i)
        inverse_trace = inverse_trace + load(b, i * rows + i)
    store(out, 0, trace)
    store(out, 1, inverse_trace)
    for lane in range(LANES):
        spread = out[0, 0, lane] * out[1, 0, lane] / rows**2 - 1  # four times the singular values' variance
        factor = math.sqrt(math.sqrt(out[1, 0, lane] / out[0, 0, lane])) if spread < _SINGULAR else np.nan
        out[0, 0, lane] = factor / 2
        out[1, 0, lane] = 0.5 / factor
        settled &= not spread > tolerance
    return settled


@threaded
def polar(begin: int, end: int, source: Any, columns: Any, tolerance: float, out: Any) -> None:
    """Fill ``out`` [draw, subcarrier, row·column] from ``source``, which has no more rows than columns.

    Lanes never span two draws, so that none depends on its neighbours in the batch.
    """
    _, subcarriers, rows, width = source.shape
    x = buffer(rows * width)
    y = buffer(rows * width)
    factors = buffer(2)
    a = buffer(rows * rows)
    b = buffer(rows * rows)
    upper = buffer(rows * rows)
    for draw in range(begin, end):
        for first in range(0, subcarriers, LANES):
            count = min(LANES, subcarriers - first)
            gather(source, columns, draw * subcarriers + first, count, x)
            for _ in range(_MOST_STEPS):
                gram(x, rows, width, np.bool_(False), a)
                invert(a, 1.0, 0.0, rows, b, upper)
                settled = _scales(a, b, rows, tolerance, factors)
                adjoint_times(b, x, rows, width, rows, y)
                for at in range(rows * width):
                    store(x, at, scale(load(x, at), load(factors, 0)) + scale(load(y, at), load(factors, 1)))
                if settled:
                    break
            for lane in range(count):
                for at in range(rows * width):
                    out[draw, first + lane, at] = complex(x[at, 0, lane], x[at, 1, lane])


@threaded
def conjugate_phases(begin: int, end: int, source: Any, modulus: float, out: Any) -> None:
    """``out`` = ``modulus`` · conj(z) / |z| for each z of ``source`` [draw, 2·entry]. A zero gets the phase 0."""
    for draw in range(begin, end):
        _conjugate_phases(source[draw], modulus, out[draw])


@kernel()
def _conjugate_phases(row: Any, modulus: float, out: Any) -> None:
    for at in range(len(row) // 2):
        real = np.float64(row[2 * at])
        imag = np.float64(row[2 * at + 1])
        size = math.sqrt(real * real + imag * imag)
        factor = modulus / size
        out[2 * at] = modulus if size == 0 else real * factor
        out[2 * at + 1] = 0 if size == 0 else -imag * factor
