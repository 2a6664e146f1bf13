"""NumPy's Philox 4×64 generator, bit for bit, with the draws shared out among threads."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mmhp.kernels.jit import kernel, threaded

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)


@intrinsic
def _high(typing: Any, a: Any, b: Any) -> Any:
    """The upper half of the 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in args))
        return builder.trunc(builder.lshr(product, wide(64)), args[0].type)

    return types.uint64(types.uint64, types.uint64), generate


@kernel()
def _draw(tag: Any, seed: Any, first: int, tail: Any, phase: Any) -> None:
    size = len(tail)
    bits = np.empty(2 * size + 2, np.uint64)
    for block in range((size + 1) // 2):
        a = np.uint64(first + block + 1)
        b = np.uint64(0)
        c = np.uint64(0)
        d = np.uint64(0)
        low = tag
        high = seed
        for _ in range(10):
            m, n = _MULTIPLIERS
            a, b, c, d = _high(n, c) ^ b ^ low, n * c, _high(m, a) ^ d ^ high, m * a
            low = low + _KEY_STEPS[0]
            high = high + _KEY_STEPS[1]
        at = np.uintp(4 * block)
        bits[at] = a
        bits[at + np.uintp(1)] = b
        bits[at + np.uintp(2)] = c
        bits[at + np.uintp(3)] = d
    later = bits[size:]
    for i in range(size):
        tail[i] = 1 - np.int64(bits[i] >> np.uint64(11)) * 2.0**-53
        phase[i] = 2 * math.pi * (np.int64(later[i] >> np.uint64(11)) * 2.0**-53)


@threaded
def polar_uniforms(begin: int, end: int, tag: Any, seed: Any, start: int, tail: Any, phase: Any) -> None:
    """Fill ``tail`` and ``phase`` [draw, value] with what :meth:`Draws.normal` hands to the Box–Muller transform."""
    for draw in range(begin, end):
        _draw(tag, seed, (start + draw) * ((tail.shape[1] + 1) // 2), tail[draw], phase[draw])
