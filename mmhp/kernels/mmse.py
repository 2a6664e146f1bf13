"""The fused MMSE kernels: the rates, their gradient, and the fully digital precoder.

With A = H_e H_eᴴ and B = (sA + I)⁻¹, the precoder before normalisation is Yᴴ with Y = B H_e, and the received matrix
is AB = (I − B)/s. On orthonormal beams the precoder's squared column norms are diag(B − B²)/s, so one
inverse gives every rate. That difference cancels for weak users and near a singular A; the kernel
bounds its error, and forms Y outright where the bound is too large or the beams overlap.
"""

import math
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, add_inner, buffer, conj, load, scale, splat, store
from mmhp.kernels.matrices import (
    add_rates,
    adjoint_times,
    gather,
    gram,
    inner,
    invert,
    leakage,
    load_overlap,
    reciprocals,
    row_products,
)

_EPSILON = 2.0**-52


@kernel()
def identity_norms(a: Any, b: Any, s: float, users: int, tolerance: float, own: Any, norms: Any) -> bool:
    """Fill ``own`` with diag(AB) and ``norms`` with diag(B − B²)/s; return whether the norms are accurate."""
    trace = splat(0.0)
    for u in range(users):
        trace = trace + load(a, u * users + u)
    store(own, users, trace)
    accurate = True
    for u in range(users):
        gain = splat(0.0)
        leak = splat(0.0)
        for j in range(users):
            entry = load(b, u * users + j)
            gain = add_inner(gain, load(a, u * users + j), entry)
            if j != u:
                leak = add_inner(leak, entry, entry)
        store(own, u, gain)
        store(norms, u, leak)
        for lane in range(LANES):
            diagonal = b[np.uintp(u * users + u), 0, lane]
            off = norms[u, 0, lane]
            # 1 − B_uu = s(AB)_uu, and each side is the accurate one where the other cancels.
            rest = 1 - diagonal if diagonal < 0.5 else s * own[u, 0, lane]
            own[u, 0, lane] = rest * (1 / s)
            norm = diagonal * rest - off
            norms[u, 0, lane] = norm * (1 / s)
            error = _EPSILON * s * own[np.uintp(users), 0, lane] * (diagonal * diagonal + off)
            accurate &= error <= tolerance * norm
    return accurate


@kernel()
def direct_norms(h: Any, b: Any, overlap: Any, plain: bool, users: int, y: Any, z: Any, own: Any, norms: Any) -> None:
    """Form Y = BᴴH, and Z = YG unless G is ``plain``; fill ``norms`` with diag(Y G Yᴴ) and ``own`` with diag(H Yᴴ)."""
    chains = len(h) // users
    adjoint_times(b, h, users, chains, users, y)
    row_products(h, y, users, chains, own)
    if not plain:
        inner(y, overlap, users, chains, chains, z)
    row_products(y if plain else z, y, users, chains, norms)


@threaded
def mmse_rates(
    begin: int, end: int, source: Any, columns: Any, overlaps: Any, factors: Any, tolerance: float, rates: Any
) -> None:
    """Add the users' rates with the MMSE precoder to ``rates`` [snr, draw·set, user].

    Args:
        begin: the first (draw, set) pair.
        end: one past the last.
        source: [draw, subcarrier, user, column], from which each set takes its columns.
        columns: [draw, set, rf_chain]; −1 leaves a chain empty.
        overlaps: G, [draw·set, rf_chain, rf_chain]; empty if the beams are orthonormal.
        factors: s, [snr].
        tolerance: the relative error allowed in the precoder's norms.
        rates: the output, zero on entry.
    """
    _, subcarriers, users, _ = source.shape
    chains = columns.shape[2]
    width = chains if len(overlaps) else 0
    h = buffer(users * chains)
    y = buffer(users * chains)
    z = buffer(users * width)
    overlap = buffer(width * width)
    a = buffer(users * users)
    b = buffer(users * users)
    upper = buffer(users * users)
    own = buffer(users + 1)
    norms = buffer(users)
    sinr = buffer(users)
    product = np.zeros((len(factors), users))
    plain = True
    loaded = -1
    for first in range(begin * subcarriers, end * subcarriers, LANES):
        count = min(LANES, end * subcarriers - first)
        gather(source, columns, first, count, h)
        gram(h, users, chains, np.bool_(False), a)
        pair = first // subcarriers
        last = (first + count - 1) // subcarriers
        if width and not loaded == pair == last:
            plain = load_overlap(overlaps, first, count, subcarriers, overlap)
            loaded = pair if pair == last else -1
        for point in range(len(factors)):
            s = factors[point]
            invert(a, s, 1.0, users, b, upper)
            if not (plain and identity_norms(a, b, s, users, tolerance, own, norms)):
                direct_norms(h, b, overlap, plain, users, y, z, own, norms)
            reciprocals(norms, users)
            for u in range(users):
                store(sinr, u, leakage(b, norms, u, users))
                for lane in range(LANES):
                    gain = s * own[u, 0, lane]
                    sinr[u, 0, lane] = gain * gain * norms[u, 0, lane] / (sinr[u, 0, lane] + s)
            add_rates(sinr, first, count, subcarriers, product[point], rates[point])


@threaded
def mmse_gradients(
    begin: int,
    end: int,
    source: Any,
    columns: Any,
    overlaps: Any,
    s: float,
    weights: Any,
    by_source: Any,
    by_overlap: Any,
) -> None:
    """The gradient of L = Σ ``weights`` [draw, user] · rates, for one set of all columns.

    It fills ``by_source`` [draw·subcarrier, user·rf_chain], and adds to ``by_overlap`` [draw, rf_chain²].

    With R = AB, n = diag(Y G Yᴴ) and P_ui = |R_ui|²/n_i, let Q = ∂L/∂P and ν = ∂L/∂n.

    Then V = diag(ν) Y G and C = H Vᴴ − Q∘R/(s n) give the gradients 2B(V − s(C + Cᴴ)Y) in H, and Yᴴ diag(ν) Y in G.
    """
    _, subcarriers, users, chains = source.shape
    width = chains if len(overlaps) else 0
    h = buffer(users * chains)
    y = buffer(users * chains)
    z = buffer(users * chains)
    v = buffer(users * chains)
    a = buffer(users * users)
    b = buffer(users * users)
    upper = buffer(users * users)
    c = buffer(users * users)
    own = buffer(users)
    norms = buffer(users)
    mine = buffer(users)
    theirs = buffer(users)
    nu = buffer(users)
    overlap = buffer(width * width)
    total = buffer(width * width)
    loaded = -1
    for first in range(begin * subcarriers, end * subcarriers, LANES):
        count = min(LANES, end * subcarriers - first)
        gather(source, columns, first, count, h)
        gram(h, users, chains, np.bool_(False), a)
        draw = first // subcarriers
        last = (first + count - 1) // subcarriers
        if width and not loaded == draw == last:
            load_overlap(overlaps, first, count, subcarriers, overlap)
            loaded = draw if draw == last else -1
        invert(a, s, 1.0, users, b, upper)
        direct_norms(h, b, overlap, width == 0, users, y, z, own, norms)
        reciprocals(norms, users)
        for u in range(users):  # Q is ``mine`` on its diagonal, and ``theirs`` along the rest of each row
            store(theirs, u, leakage(b, norms, u, users))
            for lane in range(LANES):
                weight = weights[(first + min(lane, count - 1)) // subcarriers, u] / (subcarriers * math.log(2))
                signal = own[u, 0, lane] ** 2 * norms[u, 0, lane]
                rest = (theirs[u, 0, lane] / s + 1) / s
                mine[u, 0, lane] = weight / (signal + rest)
                theirs[u, 0, lane] = -weight * signal / (rest * (signal + rest))
        for i in range(users):  # ``a`` becomes Q∘R/n
            slope = splat(0.0)
            for u in range(users):
                entry = scale(load(own, u), splat(1.0)) if u == i else scale(load(b, u * users + i), splat(-1 / s))
                weighted = scale(scale(entry, load(mine if u == i else theirs, u)), load(norms, i))
                store(a, u * users + i, weighted)
                slope = add_inner(slope, weighted, entry)
            store(nu, i, scale(scale(slope, load(norms, i)), splat(-1.0)))
            for k in range(i * chains, (i + 1) * chains):
                store(v, k, scale(load(z if width else y, k), load(nu, i)))
        inner(h, v, users, users, chains, c)
        for i in range(users):
            for j in range(i + 1):
                low = i * users + j
                high = j * users + i
                both = load(a, low) + conj(load(a, high)) - scale(load(c, low) + conj(load(c, high)), splat(s))
                store(c, low, both)
                store(c, high, conj(both))
        adjoint_times(c, y, users, chains, users, z)
        for k in range(users * chains):
            store(v, k, load(v, k) + load(z, k))
        adjoint_times(b, v, users, chains, users, z)
        for lane in range(count):
            out = by_source[first + lane]
            for k in range(users * chains):
                out[k] = complex(2 * z[k, 0, lane], 2 * z[k, 1, lane])
        if width:
            for i in range(users):
                for k in range(i * chains, (i + 1) * chains):
                    store(v, k, scale(load(y, k), load(nu, i)))
            adjoint_times(y, v, chains, chains, users, total)
            for lane in range(count):
                summed = by_overlap[(first + lane) // subcarriers]
                for k in range(width * width):
                    summed[k] += complex(total[k, 0, lane], total[k, 1, lane])


@threaded
def mmse_mixing(
    begin: int, end: int, source: Any, columns: Any, grams: Any, fresh: bool, s: float, tolerance: float, out: Any
) -> None:
    """Fill ``out`` [draw·subcarrier, user²] with X, the fully digital MMSE precoder being HᴴX.

    ``grams`` [group of lanes, user², 2, LANES] keeps H Hᴴ for other SNRs, and is filled if ``fresh``.
    """
    draws, subcarriers, users, antennas = source.shape
    h = buffer(users * antennas)
    y = buffer(users * antennas)
    b = buffer(users * users)
    upper = buffer(users * users)
    own = buffer(users + 1)
    norms = buffer(users)
    for group in range(begin, end):
        first = group * LANES
        a = grams[group]
        count = min(LANES, draws * subcarriers - first)
        if fresh:
            gather(source, columns, first, count, h)
            gram(h, users, antennas, np.bool_(False), a)
        invert(a, s, 1.0, users, b, upper)
        if not identity_norms(a, b, s, users, tolerance, own, norms):
            gather(source, columns, first, count, h)
            direct_norms(h, b, y, np.bool_(True), users, y, y, own, norms)
        reciprocals(norms, users)
        for lane in range(count):
            for j in range(users):
                weight = math.sqrt(norms[j, 0, lane])
                for i in range(users):
                    row = np.uintp(i * users + j)
                    out[np.uintp(first + lane), row] = complex(weight * b[row, 0, lane], weight * b[row, 1, lane])
