"""The inner loops of the schemes that search the codebook."""

import math
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, add_inner, buffer, conj, load, scale, splat, store, sub_inner
from mmhp.kernels.matrices import add_rates, adjoint_times, gather, gram, invert, leakage, reciprocals
from mmhp.kernels.planes import add_row, entry, matrix, mix_rows, split


@kernel()
def _add_codeword(scaled: Any, solved: Any, gains: Any, index: int, weights: Any, row: Any) -> None:
    """One subcarrier's ``solved`` = M⁻¹Z and ``gains`` = 1 + diag(ZᴴM⁻¹Z), once M has gained that column's zzᴴ."""
    for u in range(len(weights)):
        weights[u, 0] = np.conj(entry(solved, u, index))
    mix_rows(scaled, weights, row)
    share = 1 / gains[index]
    for n in range(len(gains)):
        value = entry(row, 0, n)
        gains[n] = max(gains[n] - share * (value.real**2 + value.imag**2), 1.0)
    for u in range(len(weights)):
        add_row(row, 0, -share * np.conj(weights[u, 0]), solved, u)


@kernel()
def _column_powers(source: Any, out: Any) -> None:
    rows, blocks = source.shape[:2]
    for block in range(blocks):
        found = splat(0.0)
        for at in range(block, rows * blocks, blocks):
            found = add_inner(found, load(source, at), load(source, at))
        store(out, block, found)


@kernel()
def _merits(solved: Any, gains: Any, by_trace: bool, row: Any, out: Any) -> None:
    part = np.ones(len(out))
    out[:] = 0
    for k in range(len(gains)):
        if by_trace:
            _column_powers(solved[k], row)
            for n in range(len(out)):
                out[n] += entry(row, 0, n).real / gains[k, n]
            continue
        for n in range(len(out)):
            part[n] *= gains[k, n]
        if k % 4 == 3 or k == len(gains) - 1:  # one logarithm for four factors, which cannot overflow
            for n in range(len(out)):
                out[n] = out[n] + math.log(part[n])
                part[n] = 1.0


@threaded
def fill_chains(begin: int, end: int, beamspace: Any, s: float, by_trace: bool, beams: Any) -> None:
    """Give each chain of ``beams`` [draw, rf_chain] that holds −1 the best free codeword, one after another.

    With M = I + s Z_S Z_Sᴴ of the codewords so far, that most lowers tr M⁻¹ (``by_trace``) or most raises log det M.
    """
    _, subcarriers, users, size = beamspace.shape
    scaled, solved = [
        matrix(subcarriers * users, size, np.float64).reshape(subcarriers, users, -1, 2, LANES) for _ in range(2)
    ]
    gains = np.empty((subcarriers, size))
    merits = np.empty(size)
    weights = np.empty((users, 1), np.complex128)
    row = matrix(1, size, np.float64)
    for draw in range(begin, end):
        own = beams[draw]
        for k in range(subcarriers if own.min() < 0 else 0):
            split(beamspace[draw, k], math.sqrt(s), scaled[k])
            split(beamspace[draw, k], math.sqrt(s), solved[k])
            _column_powers(scaled[k], row)
            for n in range(size):
                gains[k, n] = 1 + entry(row, 0, n).real
            for index in own:
                if index >= 0:
                    _add_codeword(scaled[k], solved[k], gains[k], index, weights, row)
        for chain in range(len(own)):
            if own[chain] < 0:
                _merits(solved, gains, by_trace, row, merits)
                for index in own:
                    if index >= 0:
                        merits[index] = -np.inf
                own[chain] = merits.argmax()
                for k in range(subcarriers if own.min() < 0 else 0):
                    _add_codeword(scaled[k], solved[k], gains[k], own[chain], weights, row)


@threaded
def swap_gains(begin: int, end: int, source: Any, beams: Any, words: Any, s: float, floor: float, out: Any) -> None:
    """Add :func:`mmhp.schemes.determinants.swap_gains` of orthonormal codewords to ``out`` [draw, rf_chain, codeword].

    With B = (I + s Z_S Z_Sᴴ)⁻¹, putting z in place of a multiplies the determinant by
    (1 + s zᴴBz)(1 − s aᴴBa) + |s aᴴBz|². ``beams`` and ``words`` are [draw, 1, column].
    """
    _, subcarriers, users, width = source.shape
    depth = beams.shape[2]
    zero = splat(0.0)
    h = buffer(users * depth)
    z = buffer(users * width)
    solved = buffer(users * width)
    rest = buffer(width)
    a = buffer(users * users)
    b = buffer(users * users)
    upper = buffer(users * users)
    ratio = buffer(1)
    for draw in range(begin, end):
        for first in range(draw * subcarriers, (draw + 1) * subcarriers, LANES):
            count = min(LANES, (draw + 1) * subcarriers - first)
            gather(source, beams, first, count, h)
            gather(source, words, first, count, z)
            gram(h, users, depth, np.bool_(False), a)
            invert(a, s, 1.0, users, b, upper)
            adjoint_times(b, z, users, width, users, solved)
            for n in range(width):
                own = zero
                for at in range(n, users * width, width):
                    own = add_inner(own, load(solved, at), load(z, at))
                store(rest, n, scale(own, splat(s)))
            for chain in range(depth):
                kept = splat(1.0) - load(rest, beams[draw, 0, chain])
                for n in range(width):
                    cross = zero
                    for u in range(users):
                        cross = add_inner(cross, load(solved, u * width + n), load(h, u * depth + chain))
                    cross = scale(cross, splat(s))
                    store(ratio, 0, add_inner(scale(splat(1.0) + load(rest, n), kept), cross, cross))
                    product = 1.0
                    for lane in range(count):
                        product *= max(ratio[0, 0, lane], floor)
                    out[draw, chain, n] += math.log(product) / subcarriers


@kernel()
def _update(b: Any, h: Any, column: int, s: float, users: int, work: Any, out: Any) -> None:
    """``out`` = (B⁻¹ + s aaᴴ)⁻¹ for the ``column`` a of ``h``, by Sherman and Morrison. A negative s takes it away."""
    width = len(h) // users
    total = splat(1.0)
    for i in range(users):
        value = splat(0.0)
        for j in range(users):
            value = add_inner(value, load(h, j * width + column), load(b, j * users + i))
        store(work, i, value)
        total = add_inner(total, scale(value, splat(s)), load(h, i * width + column))
    store(work, users, total)
    reciprocals(work[users:], np.intp(1))
    for i in range(users):
        scaled = scale(load(work, i), scale(load(work, users), splat(s)))
        for j in range(i + 1):
            value = sub_inner(load(b, i * users + j), scaled, load(work, j))
            store(out, j * users + i, conj(value))
            store(out, i * users + j, value)


@threaded
def swap_estimates(
    begin: int, end: int, source: Any, beams: Any, chains: Any, words: Any, s: float, rates: Any
) -> None:
    """Add the users' MMSE rates after each swap to ``rates`` [swap, draw, user], from two updates of one inverse.

    ``beams`` is [draw, 1, rf_chain], ``chains`` [draw, swap] and ``words`` [draw, 1, swap]. Beams are orthonormal.
    Nothing bounds the rounding here, so the result only tells which swaps are worth rating.
    """
    _, subcarriers, users, _ = source.shape
    depth = beams.shape[2]
    swaps = chains.shape[1]
    h = buffer(users * depth)
    new = buffer(users * swaps)
    work = buffer(users + 1)
    a = buffer(users * users)
    b = buffer(users * users)
    upper = buffer(users * users)
    without = buffer(users * users)
    ones = buffer(users)
    norms = buffer(users)
    sinr = buffer(users)
    product = np.zeros((swaps, users))
    for u in range(users):
        store(ones, u, splat(1.0))
    for draw in range(begin, end):
        for first in range(draw * subcarriers, (draw + 1) * subcarriers, LANES):
            count = min(LANES, (draw + 1) * subcarriers - first)
            removed = -1
            gather(source, beams, first, count, h)
            gather(source, words, first, count, new)
            gram(h, users, depth, np.bool_(False), a)
            invert(a, s, 1.0, users, b, upper)
            for swap in range(swaps):
                if chains[draw, swap] != removed:
                    removed = chains[draw, swap]
                    _update(b, h, removed, -s, users, work, without)
                _update(without, new, swap, s, users, work, a)
                for u in range(users):  # the shortcut of mmhp.kernels.mmse
                    own = load(a, u * users + u)
                    store(norms, u, scale(own, splat(1.0) - own) - leakage(a, ones, u, users))
                reciprocals(norms, users)
                for u in range(users):
                    store(work, u, leakage(a, norms, u, users) + splat(1.0))
                reciprocals(work, users)
                for u in range(users):
                    rest = splat(1.0) - load(a, u * users + u)
                    store(sinr, u, scale(scale(rest, rest), scale(load(norms, u), load(work, u))))
                add_rates(sinr, first, count, subcarriers, product[swap], rates[swap])
