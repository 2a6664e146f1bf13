"""The equations for several streams in NumPy, for one draw ``h`` [subcarrier, user, user_antenna, antenna]."""

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import brentq


def user_rates(h, combiners, precoders, snr_db):
    """``precoders`` are F_RF F_BB[k], and ``combiners`` [user, user_antenna, user_chain]."""
    subcarriers, users = h.shape[:2]
    s = 10 ** (snr_db / 10) / subcarriers
    rates = np.zeros(users)
    for k in range(subcarriers):
        for u, w in enumerate(combiners):
            g = w.conj().T @ h[k, u] @ precoders[k]
            own = np.split(g, users, 1)[u]
            everything = s * g @ g.conj().T + w.conj().T @ w
            rates[u] += np.log2(
                np.linalg.det(everything).real / np.linalg.det(everything - s * own @ own.conj().T).real
            )
    return rates / subcarriers


def eigen(h, chains):
    vectors = np.linalg.eigh(np.einsum("kurn,kuqn->urq", h, h.conj()))[1][..., ::-1][..., :chains]
    return np.exp(1j * (np.angle(vectors) - np.angle(vectors[:, :1]))) / np.sqrt(h.shape[2])


def layers(h, combiners, streams):
    """[subcarrier, layer, antenna]"""
    rows = []
    for u, w in enumerate(combiners):
        basis = []
        for column in w.T[:streams]:
            for earlier in basis:
                column = column - earlier * np.vdot(earlier, column)
            basis.append(column / np.linalg.norm(column))
            rows.append(basis[-1].conj() @ h[:, u])
    return np.stack(rows, 1)


def water_filling(gains, total):
    level = brentq(lambda level: np.maximum(0, level - 1 / gains).sum() - total, 0, total + 2 / gains.min(), xtol=1e-14)
    return np.maximum(0, level - 1 / gains)


def block_diagonal(rows, analog, streams, s):
    """F_RF F_BB for the layers ``rows`` [layer, antenna] of one subcarrier."""
    basis = orth(analog)
    blocks = np.split(rows @ basis, len(rows) // streams)
    beams = []
    gains = []
    for u, own in enumerate(blocks):
        others = blocks[:u] + blocks[u + 1 :]
        free = null_space(np.concatenate(others)) if others else np.eye(basis.shape[1])
        _, values, right = np.linalg.svd(own @ free)
        beams.append(basis @ free @ right[:streams].conj().T)
        gains += list(s * values[:streams] ** 2)
    return np.concatenate(beams, 1) * np.sqrt(water_filling(np.array(gains), len(blocks)))
