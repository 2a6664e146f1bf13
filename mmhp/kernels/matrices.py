"""Small complex matrices, LANES of them at a time, in double precision.

The lanes hold consecutive items, numbered by (draw, set, subcarrier). A matrix is a row-major run of lane values:
entry (i, j) of a matrix of n columns is row i·n + j.
"""

import math
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel
from mmhp.kernels.lanes import LANES, add_inner, conj, inverse_root, load, scale, splat, store, sub_inner


@kernel()
def gather(source: Any, columns: Any, first: int, count: int, out: Any) -> None:
    """Load H_e of the items from ``first`` on. Column −1 is zero, and spare lanes repeat the last item."""
    _, subcarriers, users, _ = source.shape
    _, sets, chains = columns.shape
    for lane in range(LANES):
        item, k = divmod(first + min(lane, count - 1), subcarriers)
        draw, choice = divmod(item, sets)
        for chain in range(chains):
            column = columns[np.uintp(draw), np.uintp(choice), np.uintp(chain)]
            for user in range(users):
                value = source[np.uintp(draw), np.uintp(k), np.uintp(user), np.uintp(max(column, 0))]
                row = np.uintp(user * chains + chain)
                out[row, 0, lane] = value.real if column >= 0 else 0.0
                out[row, 1, lane] = value.imag if column >= 0 else 0.0


@kernel()
def load_overlap(overlaps: Any, first: int, count: int, subcarriers: int, out: Any) -> bool:
    """Load G = F_RFᴴF_RF, and return whether it is the identity in every lane."""
    chains = overlaps.shape[1]
    identity = True
    for lane in range(LANES):
        matrix = overlaps[(first + min(lane, count - 1)) // subcarriers]
        for i in range(chains):
            for j in range(chains):
                value = matrix[i, j]
                out[np.uintp(i * chains + j), 0, lane] = value.real
                out[np.uintp(i * chains + j), 1, lane] = value.imag
                identity &= value == (i == j)
    return identity


@kernel(inline=True)
def _two_by_two(a: Any, b: Any, rows: tuple[int, int], columns: tuple[int, int], steps: Any, span: Any) -> Any:
    """Σ_k a[row + k·steps[0]] conj(b[column + k·steps[1]]) for two rows and two columns, which share their loads."""
    p = q = r = s = splat(0.0)
    for k in range(span[0], span[1]):
        w = load(a, rows[0] + k * steps[0])
        x = load(a, rows[1] + k * steps[0])
        y = load(b, columns[0] + k * steps[1])
        z = load(b, columns[1] + k * steps[1])
        p = add_inner(p, w, y)
        q = add_inner(q, w, z)
        r = add_inner(r, x, y)
        s = add_inner(s, x, z)
    return p, q, r, s


@kernel(inline=True)
def _product(a: Any, b: Any, rows: int, columns: int, depth: int, adjoint_first: bool, out: Any) -> None:
    for i in range(0, rows, 2):
        m = min(i + 1, rows - 1)
        for j in range(0, columns, 2):
            n = min(j + 1, columns - 1)
            if adjoint_first:
                p, r, q, s = _two_by_two(b, a, (j, n), (i, m), (columns, rows), (0, depth))
            else:
                p, q, r, s = _two_by_two(a, b, (i * depth, m * depth), (j * depth, n * depth), (1, 1), (0, depth))
            for row, column, value in ((i, j, p), (i, n, q), (m, j, r), (m, n, s)):
                store(out, row * columns + column, value)


@kernel()
def inner(a: Any, b: Any, rows: int, columns: int, depth: int, out: Any) -> None:
    """``out`` = A Bᴴ, for A of ``rows`` and B of ``columns`` rows."""
    _product(a, b, rows, columns, depth, False, out)


@kernel()
def adjoint_times(a: Any, b: Any, rows: int, columns: int, depth: int, out: Any) -> None:
    """``out`` = AᴴB, for A of ``rows`` and B of ``columns`` columns."""
    _product(a, b, rows, columns, depth, True, out)


@kernel()
def gram(h: Any, rows: int, depth: int, triangular: bool, out: Any) -> None:
    """``out`` = H Hᴴ. ``triangular`` says that H is zero below its diagonal."""
    for i in range(0, rows, 2):
        m = min(i + 1, rows - 1)
        for j in range(0, i + 1, 2):
            n = min(j + 1, rows - 1)
            span = (i if triangular else 0, depth)
            p, q, r, s = _two_by_two(h, h, (i * depth, m * depth), (j * depth, n * depth), (1, 1), span)
            for row, column, value in ((i, j, p), (i, n, q), (m, j, r), (m, n, s)):
                store(out, column * rows + row, conj(value))
                store(out, row * rows + column, value)


@kernel()
def invert(a: Any, s: float, shift: float, n: int, b: Any, upper: Any) -> None:
    """B = (sA + shift·I)⁻¹. The Cholesky factor L is built in ``b``, and L⁻ᴴ in ``upper``, which starts as zero."""
    for j in range(n):
        pivot = scale(load(a, j * n + j), splat(s)) + splat(shift)
        for k in range(j):
            pivot = sub_inner(pivot, load(b, j * n + k), load(b, j * n + k))
        reciprocal = inverse_root(pivot)
        store(upper, j * n + j, reciprocal)
        for i in range(j + 1, n, 2):  # two rows at a time hide each other's latency
            m = min(i + 1, n - 1)
            p = scale(load(a, i * n + j), splat(s))
            q = scale(load(a, m * n + j), splat(s))
            for k in range(j):
                known = load(b, j * n + k)
                p = sub_inner(p, load(b, i * n + k), known)
                q = sub_inner(q, load(b, m * n + k), known)
            store(b, i * n + j, scale(p, reciprocal))
            store(b, m * n + j, scale(q, reciprocal))
    for i in range(n):
        for j in range(0, i, 2):
            m = min(j + 1, i - 1)
            p = q = splat(0.0)
            for k in range(j, i):
                known = load(b, i * n + k)
                p = sub_inner(p, load(upper, j * n + k), known)
                q = sub_inner(q, load(upper, m * n + k), known)
            store(upper, j * n + i, scale(p, load(upper, i * n + i)))
            store(upper, m * n + i, scale(q, load(upper, i * n + i)))
    gram(upper, n, n, True, b)


@kernel()
def row_products(a: Any, b: Any, rows: int, depth: int, out: Any) -> None:
    """``out`` = diag(A Bᴴ)."""
    for i in range(rows):
        total = splat(0.0)
        for k in range(depth):
            total = add_inner(total, load(a, i * depth + k), load(b, i * depth + k))
        store(out, i, total)


@kernel()
def reciprocals(values: Any, count: int) -> None:
    """1/x of the first ``count`` real values, in place; 0 stays 0."""
    for i in range(count):
        for lane in range(LANES):
            value = values[i, 0, lane]
            values[i, 0, lane] = 1 / value if value != 0 else 0.0


@kernel(inline=True)
def leakage(matrix: Any, weights: Any, user: int, users: int) -> Any:
    """Σ_{i≠u} weights_i |M_ui|²"""
    total = splat(0.0)
    for i in range(users):
        if i != user:
            entry = load(matrix, user * users + i)
            total = add_inner(total, scale(entry, load(weights, i)), entry)
    return total


@kernel()
def add_rates(sinr: Any, first: int, count: int, subcarriers: int, product: Any, rates: Any) -> None:
    """Take the lanes' SINRs into ``rates`` [draw·set, user].

    ``product`` [user] holds Π(1 + SINR) − 1 so far, so that one logarithm serves many subcarriers.
    """
    for lane in range(count):
        item, k = divmod(first + lane, subcarriers)
        for u in range(len(product)):
            total = product[u] + sinr[u, 0, lane] + product[u] * sinr[u, 0, lane]
            if k == subcarriers - 1 or total > 1e150:
                rates[item, u] += math.log1p(total) / (subcarriers * math.log(2))
                total = 0.0
            product[u] = total
