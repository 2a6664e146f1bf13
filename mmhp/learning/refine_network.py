"""The network of ``learned-refined``: gradient ascent on the phases, unfolded into a few steps.

Small networks choose the start, how much of the channel to believe, and each step's size and assumed SNR. They read
one user, or one user's codeword, at a time, so one set of weights serves any N, U and K.
"""

import math
from typing import NamedTuple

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

_OF_A_USER = 13  # features: five of its own, and eight of the link
_OF_A_CODEWORD = 7  # features
_RIDGE = 1e-4  # keeps the beams' Gram matrix invertible in single precision
_TINY = 1e-20


class RefineNetwork(Network):
    """Starts from the paper's codewords, turned towards each user's channel, and climbs the sum-rate's gradient.

    Args:
        steps: the number of steps along the gradient.
        width: the number of hidden values that describe a user.
    """

    observes = "channel"
    hardware = "off-codebook"

    def __init__(self, steps: int = 10, width: int = 32) -> None:
        super().__init__()
        self.steps = whole("steps", steps, most=64)
        self.user = nn.Sequential(nn.Linear(2 * _OF_A_USER, whole("width", width, most=1024)), nn.SiLU())
        self.codeword = nn.Linear(_OF_A_CODEWORD, 16)
        self.shift = nn.Linear(width, 16)
        self.trust = nn.Linear(16, 3)
        self.schedule = nn.Linear(width, 3 * steps)
        for layer in (self.trust, self.schedule):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def check(self, setup: Setup) -> None:
        require_plain_dft(setup, "its network")

    def forward(self, seen: FullChannel) -> Tensor:
        """The phases of the beams: [draw, antenna, user]."""
        codebook = as_dft(seen.codebook)
        beamspace = _filtered(seen) * seen.s**0.5  # Its powers are now in units of the noise.
        powers = power(beamspace).mean(1)
        beams = seen.assign(powers.detach().log1p() if _is_noisy(seen) else seen.scores)
        own = chosen_mask(beams[..., None], codebook.size)
        # Two steps of the power method, from a user's codeword towards the top eigenvector of its covariance.
        rows = beamspace.transpose(1, 2)
        first = _unit(_correlated(rows, own.to(rows.dtype)))
        second = _unit(_correlated(rows, first))

        spectrum = _Spectrum.of(powers, own, first)
        weights_dtype = self.trust.weight.dtype
        user = self.user(_user_features(seen, spectrum).to(weights_dtype))
        codeword = self.codeword(_codeword_features(seen, spectrum, beams).to(weights_dtype))
        hidden = nn.functional.silu(codeword + self.shift(user)[:, :, None])
        log_belief, first_share, second_share = self.trust(hidden).to(powers.dtype).unbind(-1)
        # The constants are the mixture that the untrained network starts from.
        start = 0.3 * own + (0.5 + first_share) * first + (0.2 + second_share) * second
        channel = codebook.reconstruct_by_fft(beamspace * log_belief.clamp(max=3).exp()[:, None])
        # For each step: its size, its momentum and the SNR that it assumes, each [draw, 1, user].
        schedule = self.schedule(user).to(powers.dtype).mT.unflatten(1, (self.steps, 3, 1)).permute(1, 2, 0, 3, 4)

        beam = _on_circle(codebook.reconstruct_by_fft(start.conj()).mH)
        move = torch.zeros_like(beam)
        for step, (log_size, momentum, log_gain) in enumerate(schedule):
            pull = _gradient(channel, beam, log_gain.clamp(-5, 3).exp().mT[:, None], seen)
            pull = pull * (power(pull).mean(1, keepdim=True) + _TINY).rsqrt()
            length = 0.4 * (1 - step / self.steps / 1.2) * log_size.exp()  # Untrained steps shrink from 0.4 rad.
            moved = _on_circle(beam + length * pull + (0.5 + momentum) * move)
            move = moved - beam
            beam = moved
        return beam.angle()


def _is_noisy(seen: FullChannel) -> bool:
    return seen.noisy_sweep and seen.feedback_bits is None


def _filtered(seen: FullChannel) -> Tensor:
    """The beamspace. A base station that is handed noisy readings can run ``wiener`` itself."""
    if not _is_noisy(seen):
        return seen.beamspace
    codebook = as_dft(seen.codebook)
    values = seen.beamspace[:, None]
    heard = Readings(values, codebook.columns(values).mT, 1 / seen.sweep_s, codebook=codebook, array=seen.array)
    return codebook.project(Wiener()(heard))


def _correlated(rows: Tensor, weights: Tensor) -> Tensor:
    """Each user's covariance times its ``weights`` [draw, user, codeword]: a step towards its top eigenvector."""
    return ((rows @ weights[..., None]).mH @ rows)[:, :, 0].conj()


def _unit(vectors: Tensor) -> Tensor:
    """``vectors``, each scaled to the length 1."""
    return vectors * (power(vectors).sum(-1, keepdim=True) + _TINY).rsqrt()


def _on_circle(values: Tensor) -> Tensor:
    """``values``, each scaled to the modulus 1."""
    return (values + _TINY**0.5).sgn()


class _Spectrum(NamedTuple):
    """How each user's power lies over the codewords. All but ``total`` are [draw, user, codeword].

    Attributes:
        powers: the mean power, in units of the noise.
        total: their sum over the codewords, [draw, user, 1].
        share: each codeword's share of that sum.
        crowding: the share of all users' power on a codeword that is the other users'.
        own: whether the codeword is the one assigned to the user.
        leading: the power of the user's nearly top eigenvector on the codeword.
    """

    powers: Tensor
    total: Tensor
    share: Tensor
    crowding: Tensor
    own: Tensor
    leading: Tensor

    @classmethod
    def of(cls, powers: Tensor, own: Tensor, eigenvector: Tensor) -> "_Spectrum":
        total = powers.sum(-1, keepdim=True) + _TINY
        of_others = (powers.sum(1, keepdim=True) - powers).clamp(min=0)
        crowding = of_others / (of_others + powers + 0.1)
        return cls(powers, total, powers / total, crowding, own, power(eigenvector))


# The factors and offsets in the features only bring each to a size near 1. The shipped weights were trained with these
# values, and with the features in this order.


def _codeword_features(seen: FullChannel, spectrum: _Spectrum, beams: Tensor) -> Tensor:
    """What the network reads of each user's codewords: [draw, user, codeword, feature]."""
    log_share = (spectrum.share + 1e-4).log() / 3 + 2
    log_power = (spectrum.powers + 1e-3).log().clamp(max=12) / 3
    eigenvector_modulus = 3 * (spectrum.leading + 1e-6).sqrt()
    crowding = 2 * spectrum.crowding
    log_distance = _distances(seen, beams, spectrum.powers.dtype).log1p() - 1
    is_own = spectrum.own
    is_taken = is_own.any(1, keepdim=True).expand_as(is_own)
    return torch.stack([log_share, log_power, eigenvector_modulus, crowding, log_distance, is_own, is_taken], -1)


def _distances(seen: FullChannel, beams: Tensor, dtype: torch.dtype) -> Tensor:
    """How many steps of the codebook's grid lie between each codeword and the user's own: [draw, user, codeword]."""
    codebook = as_dft(seen.codebook)
    sines = codebook.sines(torch.arange(codebook.size, device=seen.device)).to(dtype)
    gaps = ((sines - sines[beams][:, :, None] + 1) % 2 - 1).abs()  # The grid closes on itself at a sine of ±1.
    return torch.stack([gap * (size / 2) for gap, size in zip(gaps.unbind(-1), codebook.grid, strict=True)]).sum(0)


def _user_features(seen: FullChannel, spectrum: _Spectrum) -> Tensor:
    """What the network reads of each user, followed by the mean of that over all users: [draw, user, feature]."""

    def weighted_by_power(values: Tensor) -> Tensor:
        return (spectrum.share * values).sum(-1, keepdim=True)

    log_total = (spectrum.total + 1e-2).log().clamp(max=14) / 3 - 1
    log_focus = (weighted_by_power(spectrum.share) + 1e-3).log() / 2 + 1  # largest if one codeword has all the power
    on_own_codeword = 3 * weighted_by_power(spectrum.own)
    on_crowded_codewords = 3 * weighted_by_power(spectrum.crowding)
    along_eigenvector = 3 * weighted_by_power(spectrum.leading)
    of_the_user = [log_total, log_focus, on_own_codeword, on_crowded_codewords, along_eigenvector]
    of_the_link = [torch.full_like(log_total, value) for value in _link_features(seen)]
    features = torch.cat(of_the_user + of_the_link, -1)
    return torch.cat([features, features.mean(1, keepdim=True).expand_as(features)], -1)


def _link_features(seen: FullChannel) -> list[float]:
    """What the network reads of the conditions, which are the same for all users."""
    log_age = math.log1p(min(seen.measured_ms[0], 20)) / 2
    is_predicted = len(seen.measured_ms) > 1
    narrowness = seen.subcarriers**-0.5
    is_reported = seen.feedback_bits is not None
    log_load = math.log(8 * seen.users / seen.antennas) / 2  # 0 at the paper's eight antennas for each user
    return [
        seen.noisy_sweep,
        seen.is_estimate,
        log_age,
        is_predicted,
        seen.array.is_planar,
        narrowness,
        is_reported,
        log_load,
    ]


def _gradient(channel: Tensor, beam: Tensor, gains: Tensor, seen: FullChannel) -> Tensor:
    """The gradient of the sum-rate with whitened MMSE, by the ``beam``. In training it has a gradient itself."""
    learning = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.enable_grad():
        trial = beam if beam.requires_grad else beam.clone().requires_grad_()
        channel, gains = (part.clone() if part.is_inference() else part for part in (channel, gains))
        ridge = _RIDGE * seen.antennas * torch.eye(seen.users, device=seen.device)
        basis = trial @ torch.linalg.inv_ex(torch.linalg.cholesky_ex(trial.mH @ trial + ridge).L).inverse.mH
        total = rates(effective_channel(channel, basis) * gains, None, None, [1.0], "mmse", seen.backend).sum()
        return torch.autograd.grad(total, trial, create_graph=learning)[0]
