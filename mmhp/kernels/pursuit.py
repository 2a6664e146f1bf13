"""The fused kernel of SOMP on orthonormal codewords, in the channel's own precision. Lanes run along the codewords."""

from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded
from mmhp.kernels.lanes import LANES, SPLIT_ORDER, add_inner, deinterleave, load, store

_ROWS = 4  # of XᴴZ that share each load of Z


@kernel()
def _coordinates(z: Any, x: Any, users: int, blocks: int, out: Any, energy: Any) -> None:
    """``out`` = XᴴZ, with each entry of X in all lanes. Its squared moduli are added to ``energy`` [block]."""
    zero = load(energy, blocks)
    for block in range(blocks):
        total = load(energy, block)
        for j in range(0, len(x) // users, _ROWS):
            p = q = r = s = zero
            for i in range(users):
                row = load(z, block * users + i)
                at = j * users + _ROWS * i
                p = add_inner(p, row, load(x, at))
                q = add_inner(q, row, load(x, at + 1))
                r = add_inner(r, row, load(x, at + 2))
                s = add_inner(s, row, load(x, at + 3))
            for step, value in enumerate((p, q, r, s)):
                store(out, block * (len(x) // users) + j + step, value)
                total = add_inner(total, value, value)
        store(energy, block, total)


@kernel()
def _aligned(rows: int, like: Any) -> Any:
    raw = np.zeros((rows + 2) * 2 * LANES, like.dtype)
    skip = (-np.intp(raw.ctypes.data) % 64) // raw.itemsize
    return raw[skip : skip + rows * 2 * LANES].reshape(rows, 2, LANES)


@threaded
def strongest_fit(begin: int, end: int, beamspace: Any, mixing: Any, beams: Any, digital: Any) -> None:
    """Fill ``beams`` [draw, rf_chain] with the codewords on which the precoders HᴴX have most energy.

    ``digital`` [draw, subcarrier, rf_chain, user] receives their coordinates there, at full power. ``beamspace`` is
    [draw, subcarrier, user, 2·codeword], and ``mixing`` is X, [draw, subcarrier, user, user].
    """
    _, subcarriers, users, width = beamspace.shape
    blocks = width // (2 * LANES)
    padded = -(-users // _ROWS) * _ROWS
    z = _aligned(blocks * users, beamspace)
    x = _aligned(padded * users, beamspace)
    energy = _aligned(blocks + 1, beamspace)
    found = _aligned(subcarriers * blocks * padded, beamspace).reshape(subcarriers, blocks * padded, 2, LANES)
    for draw in range(begin, end):
        energy[:] = 0
        for k in range(subcarriers):
            rows = beamspace[draw, k]
            for i in range(users):
                for block in range(blocks):
                    store(z, block * users + i, deinterleave(load(rows, i * blocks + block)))
                for j in range(users):
                    at = np.uintp((j - j % _ROWS) * users + _ROWS * i + j % _ROWS)
                    value = mixing[draw, k, i, j]
                    for lane in range(LANES):
                        x[at, 0, lane] = value.real
                        x[at, 1, lane] = value.imag
            _coordinates(z, x, users, blocks, found[k], energy)
        for chain in range(beams.shape[1]):
            best = 0
            for n in range(blocks * LANES):
                if energy[n // LANES, 0, SPLIT_ORDER[n % LANES]] > energy[best // LANES, 0, SPLIT_ORDER[best % LANES]]:
                    best = n
            beams[draw, chain] = best
            energy[best // LANES, 0, SPLIT_ORDER[best % LANES]] = -1
        for k in range(subcarriers):
            out = digital[draw, k]
            spent = 0.0
            for chain in range(beams.shape[1]):
                first = beams[draw, chain] // LANES * padded
                spot = np.uintp(SPLIT_ORDER[beams[draw, chain] % LANES])
                for j in range(users):
                    real = found[k, np.uintp(first + j), 0, spot]
                    imag = found[k, np.uintp(first + j), 1, spot]
                    out[chain, 2 * j] = real
                    out[chain, 2 * j + 1] = -imag
                    spent += np.float64(real) ** 2 + np.float64(imag) ** 2
            factor = np.sqrt(users / spent) if spent > 0 else 0.0
            for chain in range(beams.shape[1]):
                for j in range(2 * users):
                    out[chain, j] *= factor
