"""The fused kernel of the other digital stages, and of any stage that is built from a noisy estimate.

Each stage's precoder is HᴴX with weighted columns, H being the effective channel as it is known. The kernel finds X
and the weights, forms the precoder outright, and rates it on the true channel.
"""

from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, buffer, conj, load, scale, splat, store
from mmhp.kernels.matrices import add_rates, gather, gram, inner, invert, leakage, load_overlap, reciprocals
from mmhp.kernels.mmse import direct_norms, identity_norms

MMSE, ZF, WATERFILLING, WMMSE = range(4)
_OFF = 1e-80  # the least weight of a user in WMMSE, relative to an even share: it keeps the squares from underflowing


@kernel()
def _scale_rows(matrix: Any, factors: Any, rows: int, out: Any) -> None:
    width = len(matrix) // rows
    for i in range(rows):
        for k in range(i * width, (i + 1) * width):
            store(out, k, scale(load(matrix, k), load(factors, i)))


@kernel()
def _share_power(weights: Any, norms: Any, users: int) -> None:
    """Scale ``weights`` so that Σ weights·norms = U."""
    for lane in range(LANES):
        spent = 0.0
        for u in range(users):
            spent += weights[u, 0, lane] * norms[u, 0, lane]
        factor = users / spent if spent > 0 else 0.0
        for u in range(users):
            weights[u, 0, lane] *= factor


@kernel()
def _wmmse(h: Any, a: Any, s: float, users: int, rounds: int, b: Any, upper: Any, weights: Any) -> None:
    """Leave X in ``b``. A round is the MMSE precoder of the channel with its rows scaled by ρ = √(w|c|²/μ)."""
    scaled = buffer(users * users)
    rows = buffer(len(h))
    y = buffer(len(h))
    rho = buffer(users)
    own = buffer(users + 1)
    norms = buffer(users)
    rest = buffer(users)
    total = buffer(1)
    for u in range(users):
        store(rho, u, splat(np.sqrt(s)))
    for round_ in range(rounds + 1):
        for i in range(users):
            for j in range(users):
                store(scaled, i * users + j, scale(load(a, i * users + j), scale(load(rho, i), load(rho, j))))
        invert(scaled, 1.0, 1.0, users, b, upper)
        if not identity_norms(scaled, b, 1.0, users, 1e-9, own, norms):
            _scale_rows(h, rho, users, rows)
            direct_norms(rows, b, y, np.bool_(True), users, y, y, own, norms)
        if round_ == 0:
            for u in range(users):
                store(weights, u, load(norms, u))
            reciprocals(weights, users)
        else:
            _share_power(weights, norms, users)
        if round_ == rounds:
            break
        for u in range(users):
            store(rest, u, leakage(b, weights, u, users))
        store(total, 0, splat(0.0))
        for u in range(users):
            for lane in range(LANES):
                undo = 1 / rho[u, 0, lane] ** 2
                signal = weights[u, 0, lane] * own[u, 0, lane] ** 2 * undo
                noise = rest[u, 0, lane] * undo + 1 / s
                weights[u, 0, lane] = 1 + signal / noise
                rho[u, 0, lane] = signal / (noise * (signal + noise))
            store(total, 0, load(total, 0) + load(rho, u))
        reciprocals(total, np.intp(1))
        for u in range(users):
            for lane in range(LANES):
                rho[u, 0, lane] = np.sqrt(s * max(users * rho[u, 0, lane] * total[0, 0, lane], _OFF))
    _scale_rows(b, rho, users, b)


@kernel()
def _waterfill(norms: Any, s: float, users: int, weights: Any) -> None:
    """A ZF beam's gain is 1/norm. Users above the water are dropped until the level stands."""
    for lane in range(LANES):
        lowest = np.inf
        for u in range(users):
            lowest = min(lowest, norms[u, 0, lane] / s)
        level = np.inf
        before = 0
        for _ in range(users):
            wet = 0
            floors = 0.0
            for u in range(users):
                floor = norms[u, 0, lane] / s - lowest
                if floor < level:
                    wet = wet + 1
                    floors = floors + floor
            if wet == before:
                break
            level = (users + floors) / wet
            before = wet
        for u in range(users):
            weights[u, 0, lane] = max(level - (norms[u, 0, lane] / s - lowest), 0.0) / norms[u, 0, lane]


@kernel()
def _sinr(received: Any, weights: Any, s: float, users: int, out: Any) -> None:
    for u in range(users):
        store(out, u, leakage(received, weights, u, users))
        at = np.uintp(u * users + u)
        for lane in range(LANES):
            signal = (received[at, 0, lane] ** 2 + received[at, 1, lane] ** 2) * weights[u, 0, lane]
            out[u, 0, lane] = signal / (out[u, 0, lane] + 1 / s)


@kernel()
def _mark_singular(a: Any, b: Any, users: int, limit: float, sinr: Any) -> None:
    for lane in range(LANES):
        trace = inverse_trace = 0.0
        for u in range(users):
            trace = trace + a[u * users + u, 0, lane]
            inverse_trace = inverse_trace + b[u * users + u, 0, lane]
        if not trace * inverse_trace < limit:
            sinr[0, 0, lane] = np.nan


@threaded
def stage_rates(
    begin: int,
    end: int,
    source: Any,
    columns: Any,
    overlaps: Any,
    error: Any,
    factors: Any,
    stage: int,
    rounds: int,
    limit: float,
    rates: Any,
) -> None:
    """:func:`mmhp.kernels.mmse.mmse_rates` for any ``stage``.

    The stage knows the effective channel plus ``error`` [draw, subcarrier, user, rf_chain],
    unless that is empty. ZF gives NaN where the condition number of H Hᴴ may exceed ``limit``.
    """
    _, subcarriers, users, _ = source.shape
    chains = columns.shape[2]
    noisy = len(error) > 0
    zero_forcing = stage in (ZF, WATERFILLING)
    width = chains if len(overlaps) else 0
    size = users * chains
    true = buffer(size)
    y = buffer(size)
    z = buffer(size)
    overlap = buffer(width * width)
    errors = buffer(size * noisy)
    h = buffer(size) if noisy else true
    a = buffer(users * users)
    b = buffer(users * users)
    upper = buffer(users * users)
    received = buffer(users * users)
    own = buffer(users)
    norms = buffer(users)
    weights = buffer(users)
    sinr = buffer(users)
    product = np.zeros((len(factors), users))
    every = np.empty((len(error), 1, chains), columns.dtype)
    for draw in range(len(error)):
        for chain in range(chains):
            every[draw, 0, chain] = chain
    plain = True
    loaded = -1
    for first in range(begin * subcarriers, end * subcarriers, LANES):
        count = min(LANES, end * subcarriers - first)
        gather(source, columns, first, count, true)
        if noisy:
            gather(error, every, first, count, errors)
        pair = first // subcarriers
        last = (first + count - 1) // subcarriers
        if width and not loaded == pair == last:
            plain = load_overlap(overlaps, first, count, subcarriers, overlap)
            loaded = pair if pair == last else -1
        for point in range(len(factors)):
            s = factors[point]
            changed = noisy or point == 0
            for k in range(size * noisy):
                store(h, k, load(true, k) + load(errors, k))
            if changed:
                gram(h, users, chains, np.bool_(False), a)
            if changed or not zero_forcing:
                if stage == WMMSE:
                    _wmmse(h, a, s, users, rounds, b, upper, weights)
                else:
                    invert(a, 1.0, 0.0 if zero_forcing else 1 / s, users, b, upper)
                direct_norms(h, b, overlap, plain, users, y, z, own, norms)
                inner(true, y, users, users, chains, received)
            if stage == WMMSE:
                _share_power(weights, norms, users)
            elif stage == WATERFILLING:
                _waterfill(norms, s, users, weights)
            else:
                for u in range(users):
                    store(weights, u, load(norms, u))
                reciprocals(weights, users)
            _sinr(received, weights, s, users, sinr)
            if zero_forcing:
                _mark_singular(a, b, users, limit, sinr)
            add_rates(sinr, first, count, subcarriers, product[point], rates[point])


@threaded
def given_rates(
    begin: int, end: int, source: Any, chains: Any, digital: Any, streams: Any, s: float, rates: Any
) -> None:
    """Add the rates with ``digital`` to ``rates`` [draw, user]. ``chains`` and ``streams`` are their columns."""
    _, subcarriers, users, _ = source.shape
    depth = chains.shape[2]
    h = buffer(users * depth)
    d = buffer(users * depth)
    y = buffer(users * depth)
    received = buffer(users * users)
    weights = buffer(users)
    sinr = buffer(users)
    product = np.zeros(users)
    for u in range(users):
        store(weights, u, splat(1.0))
    for first in range(begin * subcarriers, end * subcarriers, LANES):
        count = min(LANES, end * subcarriers - first)
        gather(source, chains, first, count, h)
        gather(digital, streams, first, count, d)
        for u in range(users):
            for c in range(depth):
                store(y, u * depth + c, conj(load(d, c * users + u)))
        inner(h, y, users, users, depth, received)
        _sinr(received, weights, s, users, sinr)
        add_rates(sinr, first, count, subcarriers, product, rates)
