"""The fused beamspace kernel of a linear array's DFT codebook: phase shift, FFT, scores and powers in one pass.

A row of M = 8R·8 points is read as 8R values of 8 lanes. One FFT runs across the values; after twiddles
and a transposition, an 8-point FFT runs across what were the lanes.
"""

import functools
from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, SPLIT_ORDER, deinterleave, interleave, load, scale, store, times_j, transpose
from mmhp.kernels.scores import accumulate, add_power, divide, finish


def applies(antennas: int, codewords: int) -> bool:
    """Whether the kernel's FFT can serve these sizes."""
    return antennas % LANES == 0 and codewords >= LANES**2 and codewords.bit_count() == 1


@functools.lru_cache(maxsize=16)
def tables(antennas: int, codewords: int, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """The constants of one transform, and the bit-reversed order of its R blocks.

    The constants are four runs of 8R rows: codeword 0, the butterflies' twiddles, the twiddles between
    the two FFTs, and √½.
    """
    rows = codewords // LANES
    lane = np.array(SPLIT_ORDER)
    row = np.arange(rows)[:, None]
    element = LANES * row + lane
    first = np.exp(1j * np.pi * element * (1 / codewords - 1)) * (element < antennas) / np.sqrt(antennas)
    butterflies = np.exp(2j * np.pi * row / rows) * np.ones(LANES)
    between = np.exp(2j * np.pi * row * lane / codewords)
    values = np.concatenate([first, butterflies, between, np.full((1, LANES), np.sqrt(0.5))])
    order = np.zeros(1, np.intp)
    while len(order) < rows // LANES:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.stack([values.real, values.imag], 1).astype(dtype), order


@kernel(inline=True)
def _fft8(x0: Any, x1: Any, x2: Any, x3: Any, x4: Any, x5: Any, x6: Any, x7: Any, root: Any) -> Any:
    """y_k = Σ_m x_m e^(j2πmk/8); ``root`` is √½."""
    a0 = x0 + x4
    a1 = x0 - x4
    a2 = x2 + x6
    a3 = times_j(x2 - x6)
    b0 = x1 + x5
    b1 = x1 - x5
    b2 = x3 + x7
    b3 = times_j(x3 - x7)
    e0 = a0 + a2
    e1 = a1 + a3
    e2 = a0 - a2
    e3 = a1 - a3
    o0 = b0 + b2
    o1 = b1 + b3
    o2 = times_j(b0 - b2)
    o3 = b1 - b3
    o1 = scale(times_j(o1) + o1, root)
    o3 = scale(times_j(o3) - o3, root)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e0 - o0, e1 - o1, e2 - o2, e3 - o3


@kernel()
def _transform(channel: Any, table: Any, order: Any, work: Any, out: Any) -> None:
    """``channel`` [user, 2·antenna] → ``out`` [user·2·codeword]."""
    blocks = len(order)
    rows = len(order) * LANES
    filled = channel.shape[1] // (2 * LANES)
    root = load(table, 3 * rows)
    for user in range(len(channel)):

        def shifted(row: int, user: int = user) -> Any:
            # Rows past the array's end are padding: their codeword entries are zero.
            return deinterleave(load(channel, user * filled + min(row, filled - 1))) * load(table, row)

        def turned(row: int) -> Any:
            return load(work, row) * load(table, 2 * rows + row)

        for block in range(blocks):
            i = order[block]
            n = blocks
            x0 = shifted(i)
            x1 = shifted(i + n)
            x2 = shifted(i + 2 * n)
            x3 = shifted(i + 3 * n)
            x4 = shifted(i + 4 * n)
            x5 = shifted(i + 5 * n)
            x6 = shifted(i + 6 * n)
            x7 = shifted(i + 7 * n)
            y = _fft8(x0, x1, x2, x3, x4, x5, x6, x7, root)
            for k in range(LANES):
                store(work, LANES * block + k, y[k])
        half = LANES
        stride = blocks // 2
        while stride:
            for group in range(stride):
                for k in range(half):
                    i = 2 * half * group + k
                    even = load(work, i)
                    odd = load(work, i + half) * load(table, rows + k * stride)
                    store(work, i, even + odd)
                    store(work, i + half, even - odd)
            half = 2 * half
            stride = stride // 2
        for block in range(blocks):
            i = LANES * block  # rows and lanes are taken in SPLIT_ORDER
            x0 = turned(i)
            x1 = turned(i + 1)
            x2 = turned(i + 4)
            x3 = turned(i + 5)
            x4 = turned(i + 2)
            x5 = turned(i + 3)
            x6 = turned(i + 6)
            x7 = turned(i + 7)
            x = transpose((x0, x1, x2, x3, x4, x5, x6, x7))
            y = _fft8(x[0], x[1], x[4], x[5], x[2], x[3], x[6], x[7], root)
            for k in range(LANES):
                store(out, user * rows + k * blocks + block, interleave(y[k]))


@kernel()
def _draw(channel: Any, table: Any, order: Any, s: float, out: Any, scores: Any, powers: Any) -> None:
    work = np.empty((len(order) * LANES, 2, LANES), table.dtype)
    product = np.zeros(len(scores))
    total = np.zeros(len(scores))
    for k in range(len(channel)):
        _transform(channel[k], table, order, work, out[k])
        accumulate(out[k], s, product, total)
        add_power(out[k], powers)
    finish(product, total, len(channel), scores)
    divide(powers, len(channel))


@threaded
def beamspace(
    begin: int, end: int, channel: Any, table: Any, order: Any, s: float, out: Any, scores: Any, powers: Any
) -> None:
    """Fill ``out`` [draw, subcarrier, user·2·codeword] from ``channel`` [draw, subcarrier, user, 2·antenna].

    ``scores`` [draw, user·codeword] receives the scores at ``s``, unless its second axis is empty. ``powers``, zero on
    entry, receives the mean powers.
    """
    for draw in range(begin, end):
        _draw(channel[draw], table, order, s, out[draw], scores[draw], powers[draw])
