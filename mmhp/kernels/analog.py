"""The inner loops of ``sohrabi-yu`` and ``mo-altmin``, whose steps are too small for torch. Beams are rows here."""

import math
from typing import Any

import numpy as np

from mmhp.kernels import planes
from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, add_inner, load, scale, splat, store, times_j
from mmhp.kernels.planes import add_row, entry, hermitian_products, invert, join, mix_rows, put, split, spread, total

_SERIES = np.array([complex(1 / math.factorial(2 * n), -1 / math.factorial(2 * n + 1)) for n in range(7)])


@kernel()
def _best_entry(pull: complex, old: complex, step: float) -> complex:
    if step:
        phase = np.rint(math.atan2(pull.imag, pull.real) / step) * step
        return complex(math.cos(phase), math.sin(phase))
    square = pull.real**2 + pull.imag**2
    return pull * (1 / math.sqrt(square)) if square else old


@kernel()
def _sweep(
    columns: Any, inverse: Any, others: Any, along: Any, analog: Any, steered: Any, at: Any, step: float
) -> None:
    """Each entry of one beam f in turn, for G = R − Q B Qᴴ, which is never formed.

    ``inverse`` is B, ``others`` Q [antenna, rf_chain], ``along`` (Qᴴf)*, and ``at`` the chain and its antennas' range.
    """
    chain, first, last = at
    blocks = inverse.shape[1]
    zero = splat(0.0)
    scratch = planes.matrix(1, 1, np.float64)
    for n in range(first, last):
        cross = own = zero
        for block in range(0, -(-len(inverse) // LANES), 2):
            a = b = zero  # two blocks of row n of QB
            for i in range(len(inverse)):
                factor = planes.conjugate(entry(others, n, i), others)
                a = add_inner(a, load(inverse, i * blocks + block), factor)
                b = add_inner(b, load(inverse, i * blocks + block + 1), factor)
            cross = add_inner(add_inner(cross, a, load(along, block)), b, load(along, block + 1))
            own = add_inner(
                add_inner(own, a, load(others, n * blocks + block)), b, load(others, n * blocks + block + 1)
            )
        old = entry(analog, chain, n)
        rest = total(add_inner(cross, zero - own, planes.conjugate(old, others)), scratch)
        new = _best_entry(entry(steered, chain, n) - entry(columns, n, n).real * old - rest, old, step)
        put(analog, chain, n, new)
        add_row(others, n, np.conj(new - old), along, 0)
        add_row(columns, n, new - old, steered, chain)


@threaded
def entrywise_ascent(
    begin: int, end: int, rows: Any, gain: float, fed: int, passes: int, step: float, beams: Any
) -> None:
    """Improve the conjugates of ``beams`` [draw, rf_chain, antenna] in place. ``step`` is that of the phase bits.

    With H the ``rows``, R = ``gain`` × HᴴH, Q = R F, and B inverts I + FᴴQ without the beam in hand.
    """
    _, chains, antennas = beams.shape
    columns = planes.matrix(antennas, antennas, np.float64)
    others = planes.matrix(antennas, chains, np.float64)
    analog = planes.matrix(chains, antennas, np.float64)
    steered = planes.matrix(chains, antennas, np.float64)
    inverse = planes.matrix(chains, chains, np.float64)
    along = planes.matrix(1, chains, np.float64)
    minor = np.empty((chains, chains), np.complex128)
    scratch = planes.matrix(1, 1, np.float64)
    for draw in range(begin, end):
        planes.covariance(rows[draw], gain, columns)
        split(beams[draw], 1.0, analog)
        mix_rows(columns, beams[draw].T, steered)
        join(steered, beams[draw])
        split(beams[draw].T, 1.0, others)
        hermitian_products(analog, steered, 1.0, minor)
        for turn in range(passes * chains):
            chain = turn % chains
            first = turn % chains * fed % antennas
            split(minor[chain : chain + 1], 1.0, along)
            minor[chain] = 0
            minor[:, chain] = 0
            minor[chain, chain] = 1
            split(minor, 1.0, inverse)
            invert(inverse)
            put(inverse, chain, chain, 0j)
            _sweep(columns, inverse, others, along, analog, steered, (chain, first, first + fed), step)
            for n in range(antennas):
                put(others, n, chain, entry(steered, chain, n))
            for i in range(chains):
                minor[i, chain] = planes.row_product(analog, i, steered, chain, scratch) + (i == chain)
                minor[chain, i] = np.conj(minor[i, chain])
        join(analog, beams[draw])


@kernel()
def _phasor(turns: Any, like: Any) -> Any:
    """e^(2πj·turns), from the series for an eighth of the angle. libm's sine takes one lane at a time."""
    whole = spread(1.5 / np.finfo(like.dtype).eps, like)  # adding this and taking it away rounds to a whole number
    angle = scale(turns - ((turns + whole) - whole), spread(math.pi / 4, like))
    square = scale(angle, angle)
    found = spread(0.0, like)
    for term in range(
        3 if like.itemsize == 4 else 6, -1, -1
    ):  # the cosine and the sine over the angle, as real and imaginary parts
        found = planes.conjugate(_SERIES[term], like) - scale(found, square)
    found = found + times_j(scale(angle - spread(1.0, like), spread(0.0, like) - times_j(found)))
    for _ in range(3):
        found = found * found
    return found


@kernel()
def _descend(analog: Any, pull: Any, gram: Any, steps: int, shortenings: Any) -> None:
    """As in :mod:`mmhp.schemes.altmin`. ``held`` and ``tried`` are F ``gram``, now and after a step."""
    rows, blocks = analog.shape[:2]
    held, tried, moved, direction, last = [planes.matrix(rows, blocks * LANES, analog.dtype) for _ in range(5)]
    size = rows * blocks
    scratch = planes.matrix(1, 1, analog.dtype)
    zero = spread(0.0, analog)
    mix_rows(analog, gram, held)
    before = 0.0
    for _ in range(steps):
        now = growth = descent = curvature = zero
        for n in range(size):
            slope = scale(spread(1.0, analog), times_j(add_inner(zero, load(pull, n) - load(held, n), load(analog, n))))
            now = now + scale(slope, slope)
            growth = growth + scale(slope, slope - load(last, n))
            store(last, n, slope)
        keep = max(total(growth, scratch).real / before, 0.0) if before > 0 else 0.0
        before = total(now, scratch).real
        for n in range(size):
            store(direction, n, scale(load(direction, n), spread(keep, analog)) - load(last, n))
            descent = descent - scale(load(last, n), load(direction, n))
            store(moved, n, scale(times_j(load(analog, n)), load(direction, n)))
        mix_rows(moved, gram, tried)
        for n in range(size):
            curvature = add_inner(curvature, load(tried, n), load(moved, n))
        turns = total(descent, scratch).real / max(total(curvature, scratch).real, 1e-30) / (2 * math.pi)
        for share in shortenings:
            for n in range(size):
                store(
                    moved,
                    n,
                    load(analog, n) * _phasor(scale(load(direction, n), spread(share * turns, analog)), analog),
                )
            mix_rows(moved, gram, tried)
            change = zero
            for n in range(size):
                residuals = (load(tried, n) - load(pull, n)) + (load(held, n) - load(pull, n))
                change = add_inner(change, load(moved, n) - load(analog, n), residuals)
            if total(change, scratch).real <= 0:
                for n in range(size):
                    store(analog, n, load(moved, n))
                    store(held, n, load(tried, n))
                break


@threaded
def manifold_descent(
    begin: int, end: int, transposed: Any, rounds: int, steps: int, shortenings: Any, ridge: float, beams: Any
) -> None:
    """Improve ``beams`` [draw, rf_chain, antenna] in place, for the targets' ``transposed`` covariance.

    The overlap of the beams is inverted in double precision. All else has the input's.
    """
    _, chains, antennas = beams.shape
    real = beams.real.dtype
    columns = planes.matrix(antennas, antennas, real)
    wide = planes.matrix(chains, antennas, np.float64)
    analog, dual, pull = [planes.matrix(chains, antennas, real) for _ in range(3)]
    overlap = np.empty((chains, chains), np.complex128)
    inverse = planes.matrix(chains, chains, np.float64)
    gram = np.empty((chains, chains), beams.dtype)
    weights = np.empty_like(beams[0])
    narrow_values = analog.ravel()
    wide_values = wide.ravel()
    for draw in range(begin, end):
        split(transposed[draw], 1.0, columns)
        split(beams[draw], 1.0, analog)
        for _ in range(rounds):
            for n in range(len(wide_values)):
                wide_values[n] = narrow_values[n]
            hermitian_products(wide, wide, ridge, overlap)
            split(overlap, 1.0, inverse)
            invert(inverse)
            join(inverse, gram)
            mix_rows(analog, gram, dual)
            join(dual, weights)
            mix_rows(columns, weights.T, pull)
            hermitian_products(dual, pull, 0.0, gram)
            _descend(analog, pull, gram, steps, shortenings)
        join(analog, beams[draw])
