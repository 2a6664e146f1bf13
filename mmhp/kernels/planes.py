"""Complex matrices of one draw, [row, block, 2, LANES], whose lanes are neighbouring antennas or codewords.

The kernels of :mod:`mmhp.kernels.matrices` hold neighbouring subcarriers in their lanes. An analog beam has none.
"""

from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel
from mmhp.kernels.lanes import LANES, add_inner, buffer, load, scale, splat, store, sub_inner, times_j


@kernel()
def matrix(rows: int, columns: int, real: Any) -> Any:
    """Zeros of the dtype ``real``, with each row padded to a multiple of four blocks."""
    blocks = -(-columns // (4 * LANES)) * 4
    return buffer(rows * blocks).ravel().view(real)[: rows * blocks * 2 * LANES].reshape(rows, blocks, 2, LANES)


@kernel()
def spread(number: float, like: Any) -> Any:
    """The number in every lane, at the precision of the array ``like``."""
    return splat(like.dtype.type(number))


@kernel()
def _place(row: int, n: int) -> tuple[Any, Any, Any]:
    """Unsigned, which spares Numba its handling of negative indices."""
    return np.uintp(row), np.uintp(n) // np.uintp(LANES), np.uintp(n) % np.uintp(LANES)


@kernel()
def entry(planes: Any, row: int, n: int) -> complex:
    """The complex number at ``row`` and column ``n`` of ``planes``."""
    at, block, lane = _place(row, n)
    return complex(planes[at, block, 0, lane], planes[at, block, 1, lane])


@kernel()
def put(planes: Any, row: int, n: int, value: complex) -> None:
    """Set the complex number at ``row`` and column ``n`` of ``planes``."""
    at, block, lane = _place(row, n)
    planes[at, block, 0, lane] = value.real
    planes[at, block, 1, lane] = value.imag


@kernel()
def split(source: Any, factor: float, out: Any) -> None:
    """Write ``factor`` times the complex matrix ``source`` into the planes ``out``."""
    for row in range(source.shape[0]):
        for n in range(source.shape[1]):
            put(out, row, n, factor * source[row, n])


@kernel()
def join(planes: Any, out: Any) -> None:
    """Write ``planes`` into the complex matrix ``out``."""
    for row in range(out.shape[0]):
        for n in range(out.shape[1]):
            out[row, n] = entry(planes, row, n)


@kernel()
def conjugate(number: complex, like: Any) -> Any:
    """The conjugate of ``number`` in every lane, at the precision of the array ``like``."""
    return spread(number.real, like) - times_j(spread(number.imag, like))


@kernel()
def total(value: Any, scratch: Any) -> complex:
    """The sum of the lanes."""
    store(scratch, 0, value)
    x = scratch[0, 0, 0]
    y = scratch[0, 0, 1]
    return complex(
        ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])),
        ((y[0] + y[4]) + (y[2] + y[6])) + ((y[1] + y[5]) + (y[3] + y[7])),
    )


@kernel()
def add_row(source: Any, row: int, weight: complex, out: Any, target: int) -> None:
    """Row ``target`` of ``out`` += ``weight`` × that ``row`` of ``source``."""
    blocks = out.shape[1]
    factor = conjugate(weight, out)
    for block in range(blocks):
        at = target * blocks + block
        store(out, at, add_inner(load(out, at), load(source, row * blocks + block), factor))


@kernel()
def mix_rows(source: Any, weights: Any, out: Any) -> None:
    """Row j of ``out`` = Σ_i ``weights``[i, j] × row i of ``source``. Four sums at a time keep the processor busy."""
    rows, blocks = source.shape[:2]
    for j in range(len(out)):
        for block in range(0, blocks, 4):
            a = b = c = d = spread(0.0, out)
            for i in range(rows):
                at = i * blocks + block
                factor = conjugate(weights[i, j], out)
                a = add_inner(a, load(source, at), factor)
                b = add_inner(b, load(source, at + 1), factor)
                c = add_inner(c, load(source, at + 2), factor)
                d = add_inner(d, load(source, at + 3), factor)
            for step, value in enumerate((a, b, c, d)):
                store(out, j * blocks + block + step, value)


@kernel()
def covariance(rows: Any, factor: float, out: Any) -> None:
    """``out`` = ``factor`` × ``rows``ᴴ ``rows``, for an ordinary matrix. Four blocks at a time stay in the cache."""
    count, size = rows.shape
    part = matrix(count, 4 * LANES, out.dtype)
    weights = np.empty((size, count), np.complex128).T
    for i in range(count):
        for n in range(size):
            weights[i, n] = factor * np.conj(rows[i, n])
    found = matrix(size, 4 * LANES, out.dtype)
    for first in range(0, size, 4 * LANES):
        split(rows[:, first : first + 4 * LANES], 1.0, part)
        mix_rows(part, weights[:, first:], found[first:])
        for j in range(first, size):
            for n in range(first, min(first + 4 * LANES, j + 1)):
                put(out, j, n, entry(found, j, n - first))
                put(out, n, j, np.conj(entry(found, j, n - first)))


@kernel()
def row_product(a: Any, i: int, b: Any, j: int, scratch: Any) -> complex:
    """Σ conj(row i of ``a``) × row j of ``b``"""
    blocks = a.shape[1]
    found = spread(0.0, a)
    for block in range(blocks):
        found = add_inner(found, load(b, j * blocks + block), load(a, i * blocks + block))
    return total(found, scratch)


@kernel()
def hermitian_products(a: Any, b: Any, shift: float, out: Any) -> None:
    """``out``[i, j] = :func:`row_product`, where that is known to be Hermitian, plus ``shift`` on the diagonal."""
    scratch = matrix(1, 1, a.dtype)
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = row_product(a, i, b, j, scratch)
            out[j, i] = np.conj(out[i, j])
        out[i, i] = out[i, i].real + shift


@kernel()
def invert(square: Any) -> None:
    """Invert a matrix in place, by Gauss and Jordan's method. A positive definite matrix needs no pivoting."""
    size, blocks = square.shape[:2]
    column = np.empty(size, np.complex128)
    for k in range(size):
        for i in range(size):
            column[i] = entry(square, i, k)
        pivot = 1 / column[k].real
        for block in range(-(-size // LANES)):
            row = scale(load(square, k * blocks + block), spread(pivot, square))
            for i in range(size):
                at = i * blocks + block
                store(square, at, row if i == k else sub_inner(load(square, at), row, conjugate(column[i], square)))
        for i in range(size):
            put(square, i, k, pivot if i == k else -pivot * column[i])
