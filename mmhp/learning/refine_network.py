"""The network behind ``learned-refined``: gradient ascent on the phases, unfolded into a few steps.

Small networks choose the start, how much of the channel to believe, and each step's size and assumed SNR. They read
one user, or one user's codeword, at a time, so one set of weights serves any N, U and K.
"""

import math

import torch
from torch import Tensor, nn

from mmhp.base.errors import whole
from mmhp.engine.observation import FullChannel, chosen_mask
from mmhp.estimators.interface import Readings
from mmhp.estimators.wiener import Wiener
from mmhp.kernels.rates import rates
from mmhp.learning.network import Network
from mmhp.physics.codebook import as_dft
from mmhp.physics.precoding import power
from mmhp.physics.rate import effective_channel
from mmhp.physics.setup import Setup
from mmhp.schemes.steering import require_plain_dft

_OF_A_USER, _OF_A_CODEWORD = 13, 7  # features
_RIDGE = 1e-4  # keeps the beams' Gram matrix invertible in single precision
_TINY = 1e-20


class RefineNetwork(Network):
    """From the paper's codewords, turned towards each user's channel, it takes ``steps`` along the rate's gradient."""

    observes = "channel"
    hardware = "off-codebook"

    def __init__(self, steps: int = 10, width: int = 32) -> None:
        super().__init__()
        self.steps = whole("steps", steps, most=64)
        self.user = nn.Sequential(nn.Linear(2 * _OF_A_USER, whole("width", width, most=1024)), nn.SiLU())
        self.codeword, self.shift = nn.Linear(_OF_A_CODEWORD, 16), nn.Linear(width, 16)
        self.trust, self.schedule = nn.Linear(16, 3), nn.Linear(width, 3 * steps)
        for layer in (self.trust, self.schedule):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def check(self, setup: Setup) -> None:
        require_plain_dft(setup, "its network")

    def forward(self, seen: FullChannel) -> Tensor:
        """Phases [draw, antenna, user]"""
        codebook, beamspace = as_dft(seen.codebook), _filtered(seen) * seen.s**0.5
        powers = power(beamspace).mean(1)
        beams = seen.assign(powers.detach().log1p() if _is_noisy(seen) else seen.scores)
        own = chosen_mask(beams[..., None], codebook.size)
        rows = beamspace.transpose(1, 2)
        first = _unit(_correlated(rows, own.to(rows.dtype)))
        second = _unit(_correlated(rows, first))
        of_users, of_codewords = (part.to(self.trust.weight.dtype) for part in _read(seen, powers, beams, own, first))
        user = self.user(of_users)
        hidden = nn.functional.silu(self.codeword(of_codewords) + self.shift(user)[:, :, None])
        believed, *shares = self.trust(hidden).to(powers.dtype).unbind(-1)
        start = 0.3 * own + (0.5 + shares[0]) * first + (0.2 + shares[1]) * second
        channel = codebook.reconstruct_by_fft(beamspace * believed.clamp(max=3).exp()[:, None])
        schedule = self.schedule(user).to(powers.dtype).mT.unflatten(1, (self.steps, 3, 1)).permute(1, 2, 0, 3, 4)

        beam = _on_circle(codebook.reconstruct_by_fft(start.conj()).mH)
        move = torch.zeros_like(beam)
        for step, (size, momentum, snr) in enumerate(schedule):
            pull = _gradient(channel, beam, snr.clamp(-5, 3).exp().mT[:, None], seen)
            pull = pull * (power(pull).mean(1, keepdim=True) + _TINY).rsqrt()
            length = 0.4 * (1 - step / self.steps / 1.2) * size.exp()
            moved = _on_circle(beam + length * pull + (0.5 + momentum) * move)
            beam, move = moved, moved - beam
        return beam.angle()


def _is_noisy(seen: FullChannel) -> bool:
    return seen.noisy_sweep and seen.feedback_bits is None


def _filtered(seen: FullChannel) -> Tensor:
    """The beamspace. A base station that is handed noisy readings can run ``wiener`` itself."""
    if not _is_noisy(seen):
        return seen.beamspace
    codebook, values = as_dft(seen.codebook), seen.beamspace[:, None]
    heard = Readings(values, codebook.columns(values).mT, 1 / seen.s, array_shape=codebook.shape, codebook=codebook)
    return codebook.project(Wiener()(heard))


def _correlated(rows: Tensor, weights: Tensor) -> Tensor:
    """Each user's covariance times its ``weights`` [draw, user, codeword]: a step towards its top eigenvector."""
    return ((rows @ weights[..., None]).mH @ rows)[:, :, 0].conj()


def _unit(vectors: Tensor) -> Tensor:
    return vectors * (power(vectors).sum(-1, keepdim=True) + _TINY).rsqrt()


def _on_circle(values: Tensor) -> Tensor:
    return (values + _TINY**0.5).sgn()


def _read(seen: FullChannel, powers: Tensor, beams: Tensor, own: Tensor, first: Tensor) -> tuple[Tensor, Tensor]:
    """The features [draw, user, feature], with their means over the users, and [draw, user, codeword, feature]."""
    codebook = as_dft(seen.codebook)
    total = powers.sum(-1, keepdim=True) + _TINY
    share, others = powers / total, (powers.sum(1, keepdim=True) - powers).clamp(min=0)
    crowded = others / (others + powers + 0.1)
    sines = codebook.sines(torch.arange(codebook.size, device=seen.device)).to(powers.dtype)
    gaps = ((sines - sines[beams][:, :, None] + 1) % 2 - 1).abs().unbind(-1)
    away = torch.stack([gap * (size / 2) for gap, size in zip(gaps, codebook.grid, strict=True)]).sum(0)  # codewords
    of_codewords = [(share + 1e-4).log() / 3 + 2, (powers + 1e-3).log().clamp(max=12) / 3]
    of_codewords += [3 * (power(first) + 1e-6).sqrt(), 2 * crowded, away.log1p() - 1]
    of_codewords += [own, own.any(1, keepdim=True).expand_as(own)]
    focus = share.square().sum(-1, keepdim=True)
    of_users = [(total + 1e-2).log().clamp(max=14) / 3 - 1, (focus + 1e-3).log() / 2 + 1]
    of_users += [3 * (share * part).sum(-1, keepdim=True) for part in (own, crowded, power(first))]
    age, predicted = math.log1p(min(seen.measured_ms[0], 20)) / 2, len(seen.measured_ms) > 1
    of_the_link = [seen.noisy_sweep, seen.is_estimate, age, predicted, len(codebook.panel) > 1, seen.subcarriers**-0.5]
    of_the_link += [seen.feedback_bits is not None, math.log(8 * seen.users / seen.antennas) / 2]
    users = torch.cat(of_users + [torch.full_like(total, value) for value in of_the_link], -1)
    return torch.cat([users, users.mean(1, keepdim=True).expand_as(users)], -1), torch.stack(of_codewords, -1)


def _gradient(channel: Tensor, beam: Tensor, gains: Tensor, seen: FullChannel) -> Tensor:
    """Of the sum-rate behind whitened MMSE, by the ``beam``. In training it has a gradient itself."""
    learning = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.enable_grad():
        trial = beam if beam.requires_grad else beam.clone().requires_grad_()
        channel, gains = (part.clone() if part.is_inference() else part for part in (channel, gains))
        ridge = _RIDGE * seen.antennas * torch.eye(seen.users, device=seen.device)
        basis = trial @ torch.linalg.inv_ex(torch.linalg.cholesky_ex(trial.mH @ trial + ridge).L).inverse.mH
        total = rates(effective_channel(channel, basis) * gains, None, None, [1.0], "mmse", seen.backend).sum()
        return torch.autograd.grad(total, trial, create_graph=learning)[0]
