"""The equations written out one draw at a time, in float64 NumPy. Nothing here comes from mmhp."""

import numpy as np
from scipy.linalg import polar
from scipy.optimize import brentq, linear_sum_assignment


def steering(antennas, sine):
    return np.exp(1j * np.pi * np.arange(antennas) * sine) / np.sqrt(antennas)


def codebook(antennas, oversampling=1):
    size = antennas * oversampling
    return np.stack([steering(antennas, -1 + (2 * n + 1) / size) for n in range(size)], 1)


def pulse(t, roll_off):
    if abs(abs(2 * roll_off * t) - 1) < 1e-9:
        return np.pi / 4 * np.sinc(t)
    return np.sinc(t) * np.cos(np.pi * roll_off * t) / (1 - (2 * roll_off * t) ** 2)


def channel(gain, delay, angle, antennas, subcarriers, taps, losses, roll_off):
    users, paths = gain.shape
    h = np.zeros((subcarriers, users, antennas), complex)
    for k, u, path, d in np.ndindex(subcarriers, users, paths, taps):
        weight = np.sqrt(antennas / (paths * losses[u])) * gain[u, path] * pulse(d - delay[u, path], roll_off)
        h[k, u] += (
            weight * np.exp(-2j * np.pi * k * d / subcarriers) * steering(antennas, np.sin(angle[u, path])).conj()
        )
    return h


def factor(h, snr_db):
    return 10 ** (snr_db / 10) / len(h)


def scores(h, book, snr_db):
    return np.log2(1 + factor(h, snr_db) * np.abs(h @ book) ** 2).mean(0)


def digital(effective, analog, s, kind="mmse"):
    if kind == "mmse":
        raw = effective.conj().T @ np.linalg.inv(s * effective @ effective.conj().T + np.eye(len(effective)))
    else:
        raw = np.linalg.pinv(effective, rtol=1e-6) * effective.any(1)
    norms = np.linalg.norm(analog @ raw, axis=0)
    return raw / np.where(norms > 0, norms, 1)


def rates_of(h, precoders, snr_db):
    """``precoders`` are F_RF F_BB[k], [subcarrier, antenna, user]."""
    s = factor(h, snr_db)
    rates = np.zeros(h.shape[1])
    for k, u in np.ndindex(h.shape[:2]):
        received = np.abs(h[k, u] @ precoders[k]) ** 2
        rates[u] += np.log2(1 + s * received[u] / (s * np.delete(received, u).sum() + 1)) / len(h)
    return rates


def rates(h, analog, snr_db, kind="mmse"):
    return rates_of(h, [analog @ digital(row @ analog, analog, factor(h, snr_db), kind) for row in h], snr_db)


def thresholded(table, candidates):
    floors = [np.sort(row)[-count] for row, count in zip(table, np.broadcast_to(candidates, len(table)), strict=True)]
    return table * (table >= np.array(floors)[:, None])


def algorithm_one(table, candidates):
    """The paper's steps: threshold, drop zero columns, turn into costs, pad to a square. Returns the objective."""
    kept = thresholded(table, candidates)
    users = len(kept)
    live = np.flatnonzero(kept.any(0))
    spare = np.flatnonzero(~kept.any(0))[: max(0, users - len(live))]
    kept = kept[:, np.concatenate([live, spare])]
    cost = np.vstack([kept.max() - kept, np.zeros((kept.shape[1] - users, kept.shape[1]))])
    return kept[np.arange(users), linear_sum_assignment(cost)[1][:users]].sum()


def somp(h, book, chains, snr_db):
    """The chosen codewords and the users' rates."""
    eye = np.eye(h.shape[2])
    targets = np.array([digital(row, eye, factor(h, snr_db)) for row in h])
    residual = targets
    chosen = []
    for _ in range(chains):
        energy = (np.abs(book.conj().T @ residual) ** 2).sum((0, 2))
        energy[chosen] = -1
        chosen.append(int(energy.argmax()))
        fit = book[:, chosen] @ np.linalg.pinv(book[:, chosen]) @ targets
        residual = targets - fit
    return chosen, rates_of(h, fit * np.sqrt(h.shape[1]) / np.linalg.norm(fit, axis=(1, 2), keepdims=True), snr_db)


def capacity(h, analog, snr_db):
    basis = np.linalg.qr(analog)[0]
    return sum(np.linalg.slogdet(np.eye(h.shape[1]) + factor(h, snr_db) * e @ e.conj().T)[1] for e in h @ basis)


def basis(analog):
    left, values, _ = np.linalg.svd(analog, full_matrices=False)
    return left[:, values > 1e-6 * values[0]]


def staged(row, analog, s, stage, rounds=60):
    """F_RF F_BB of one subcarrier, [antenna, user], behind the stages that work on F_RF's span."""
    users = len(row)
    span = basis(analog)
    e = row @ span
    if stage == "zf-waterfilling":
        beams = np.linalg.pinv(e)
        beams /= np.linalg.norm(beams, axis=0)
        floors = 1 / (s * np.abs(np.diag(e @ beams)) ** 2)
        level = brentq(
            lambda level: np.maximum(level - floors, 0).sum() - users, 0, floors.min() + users + 1, xtol=1e-13
        )
        return span @ beams * np.sqrt(np.maximum(level - floors, 0))
    effective = row @ analog
    start = analog @ np.linalg.pinv(s * effective.conj().T @ effective + analog.conj().T @ analog) @ effective.conj().T
    d = span.conj().T @ start / np.linalg.norm(start, axis=0)
    for _ in range(rounds if stage == "wmmse" else 0):
        g = e @ d
        total = (np.abs(g) ** 2).sum(1) + 1 / s
        c = np.diag(g) / total
        w = total / (total - np.abs(np.diag(g)) ** 2)
        weight = w * np.abs(c) ** 2
        d = np.linalg.solve(
            e.conj().T * weight @ e + weight.sum() / (s * users) * np.eye(e.shape[1]), e.conj().T * (w * c)
        )
        d *= np.sqrt(users) / np.linalg.norm(d)
    return span @ d


def pe_altmin(h, analog, snr_db, rounds):
    targets = [digital(row, np.eye(h.shape[2]), factor(h, snr_db)) for row in h]
    for _ in range(rounds):
        factors = [polar(analog.conj().T @ target)[0] for target in targets]
        analog = np.exp(1j * np.angle(sum(t @ d.conj().T for t, d in zip(targets, factors, strict=True))))
    return analog / np.sqrt(len(analog))


def sohrabi_yu(h, chains, snr_db, passes):
    antennas = h.shape[2]
    r = sum(row.conj().T @ row for row in h) / len(h)
    g = h.shape[1] * factor(h, snr_db) / (antennas * chains)
    f = np.ones((antennas, chains), complex)
    for _, j in np.ndindex(passes, chains):
        rest = np.delete(f, j, 1)
        inner = np.linalg.inv(np.eye(chains - 1) + g * rest.conj().T @ r @ rest)
        matrix = g * r - g**2 * r @ rest @ inner @ rest.conj().T @ r
        for i in range(antennas):
            f[i, j] = np.exp(1j * np.angle(matrix[i] @ f[:, j] - matrix[i, i] * f[i, j]))
    return f / np.sqrt(antennas)


def rounded_db(value, step):
    return step * np.round(10 * np.log10(value) / step)


def rsrp(readings, beams):
    """The powers [codeword] that the base station has of one user's ``readings`` [subcarrier, codeword]."""
    powers = (np.abs(readings) ** 2).mean(0)
    found = np.zeros(len(powers))
    for n in np.argsort(-powers)[:beams]:
        found[n] = 10 ** ((rounded_db(powers.max(), 1) - min(rounded_db(powers.max() / powers[n], 2), 30)) / 10)
    return found


def type2(readings, beams):
    """The complex readings [codeword] that it has."""
    chosen = np.argsort(-(np.abs(readings) ** 2).mean(0))[:beams]
    values, vectors = np.linalg.eigh(np.mean([np.outer(g.conj(), g) for g in readings[:, chosen]], 0))
    v = vectors[:, -1] / vectors[np.abs(vectors[:, -1]).argmax(), -1]
    levels = [2 ** (-i / 2) for i in range(8)]
    nearest = [min(levels, key=lambda level: abs(np.log(level / modulus))) for modulus in np.abs(v)]
    v = np.array([level * (level > levels[7]) for level in nearest]) * np.exp(
        1j * np.pi / 4 * np.round(np.angle(v) * 4 / np.pi)
    )
    found = np.zeros(readings.shape[1], complex)
    found[chosen] = 10 ** (rounded_db(values[-1], 1) / 20) * v.conj() / np.linalg.norm(v)
    return found


def nmse(estimate, channel):
    """Of one user's [subcarrier, antenna]."""
    return (np.abs(estimate - channel) ** 2).sum() / (np.abs(channel) ** 2).sum()


def sgcs(estimate, channel):
    one, other = (np.linalg.eigh(sum(np.outer(row.conj(), row) for row in h))[1][:, -1] for h in (estimate, channel))
    return abs(one.conj() @ other) ** 2
