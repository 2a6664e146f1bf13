"""The paper's scheme as a capable user would write it without mmhp: channels in, per-draw sum-rates out."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from sionna.phy.mimo import rzf_precoding_matrix
from torch import Tensor

CANDIDATES = 4


def _beams(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    users, beams = linear_sum_assignment(kept, maximize=True)
    placed = kept[users, beams] > 0
    if not placed.all():
        free = np.setdiff1d(np.arange(scores.shape[1]), beams[placed])
        beams[~placed] = free[linear_sum_assignment(scores[~placed][:, free], maximize=True)[1]]
    return beams


@torch.inference_mode()
def peer(channel: Tensor, codebook: Tensor, s: float, batch_size: int) -> Tensor:
    """A batched matmul, SciPy's assignment and Sionna's precoder."""
    rates = []
    for batch in channel.split(batch_size):
        beamspace = batch @ codebook
        scores = torch.log1p(s * (beamspace.real**2 + beamspace.imag**2)).mean(1)
        kept = scores * (scores >= scores.topk(CANDIDATES).values[..., -1:])
        chosen = np.stack([_beams(*pair) for pair in zip(scores.cpu().numpy(), kept.cpu().numpy(), strict=True)])
        beams = torch.from_numpy(chosen).to(batch.device)
        effective = beamspace.gather(3, beams[:, None, None].expand(*batch.shape[:3], -1))
        rates.append(_rates(effective @ rzf_precoding_matrix(effective, alpha=1 / s), s))
    return torch.cat(rates)


def numpy_loop(channel: np.ndarray, codebook: np.ndarray, s: float) -> Tensor:
    """One draw and one subcarrier at a time, as a MATLAB script goes."""
    rates = np.zeros(len(channel))
    for draw, h in enumerate(channel):
        beamspace = h @ codebook
        scores = np.log2(1 + s * np.abs(beamspace) ** 2).mean(0)
        beams = _beams(scores, scores * (scores >= np.sort(scores)[:, -CANDIDATES, None]))
        for effective in beamspace[:, :, beams]:
            precoder = effective.conj().T @ np.linalg.inv(s * effective @ effective.conj().T + np.eye(len(beams)))
            powers = np.abs(effective @ (precoder / np.linalg.norm(precoder, axis=0))) ** 2
            signal = powers.diagonal()
            rates[draw] += np.log2(1 + s * signal / (s * (powers.sum(1) - signal) + 1)).sum() / len(h)
    return torch.from_numpy(rates)


def _rates(received: Tensor, s: float) -> Tensor:
    powers = received.real**2 + received.imag**2
    signal = powers.diagonal(dim1=-2, dim2=-1)
    return torch.log2(1 + s * signal / (s * (powers.sum(-1) - signal) + 1)).mean(1).sum(-1)


def peer_rate(channel: Tensor, analog: Tensor, s: float) -> Tensor:
    """Sionna's precoder after any analog one, each stream at unit power; for autograd."""
    effective = (channel.flatten(1, 2) @ analog).unflatten(1, channel.shape[1:3])
    digital = rzf_precoding_matrix(effective, alpha=1 / s)
    spent = (digital.conj() * ((analog.mH @ analog)[:, None] @ digital)).real.sum(-2, keepdim=True)
    return _rates(effective @ (digital * spent.rsqrt()), s)


@torch.inference_mode()
def plain_wmmse(effective: Tensor, s: float, rounds: int) -> Tensor:
    """The textbook iteration on orthonormal beams, batched, in the input's precision."""
    users = effective.shape[-2]
    digital = rzf_precoding_matrix(effective, alpha=1 / s)
    identity = torch.eye(effective.shape[-1], device=effective.device)
    for _ in range(rounds):
        received = effective @ digital
        own = received.diagonal(dim1=-2, dim2=-1)
        total = (received.real**2 + received.imag**2).sum(-1) + 1 / s
        gain = own / total
        weight = total / (total - own.abs() ** 2)
        load = weight * gain.abs() ** 2
        system = effective.mH @ (load[..., None] * effective) + load.sum(-1)[..., None, None] / (s * users) * identity
        digital = torch.linalg.solve(system, effective.mH * (weight * gain)[..., None, :])
        digital = digital * (users / (digital.real**2 + digital.imag**2).sum((-2, -1), keepdim=True)).sqrt()
    return _rates(effective @ digital, s)


def _pe_altmin(target: np.ndarray, rounds: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    analog = np.exp(2j * np.pi * random.random(target.shape))
    for _ in range(rounds):
        left, _, right = np.linalg.svd(target.conj().T @ analog)
        digital = (left @ right).conj().T
        analog = np.exp(1j * np.angle(target @ digital.conj().T))
    return analog, digital


def pe_altmin_loop(channel: np.ndarray, streams: int, s: float, rounds: int) -> Tensor:
    """PE-AltMin at both ends, for one user on one subcarrier, draw by draw. It follows the paper of Yu et al."""
    random = np.random.default_rng(0)
    rates = np.zeros(len(channel))
    for draw, h in enumerate(channel[:, 0, 0]):
        left, _, right = np.linalg.svd(h, full_matrices=False)
        precoder = np.matmul(*_pe_altmin(right[:streams].conj().T, rounds, random))
        combiner = np.matmul(*_pe_altmin(left[:, :streams], rounds, random))
        received = h @ precoder / np.linalg.norm(precoder)
        system = np.eye(streams) + s * np.linalg.pinv(combiner) @ received @ received.conj().T @ combiner
        rates[draw] = np.log2(np.linalg.det(system).real)
    return torch.from_numpy(rates)
