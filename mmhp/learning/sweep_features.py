"""What the sweep network reads: fixed functions of a sweep's powers."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.engine.observation import Sweep, chosen_mask
from mmhp.physics.codebook import DftCodebook, as_dft
from mmhp.physics.rate import scores_of_powers

LOCAL = 14
OVERALL = 5
# The numbers of features that :func:`with_richness` adds.
RICH_LOCAL = 4
RICH_OVERALL = 14
_NOISE_SCORE = 0.86  # E log₂(1 + |n|²) for n ~ CN(0, 1)


class Features(NamedTuple):
    """What the sweep network reads of a sweep."""

    signal: Tensor  # mean powers over the noise, less the noise's own: [draw, user, codeword]
    measured: Tensor  # the scores, less the noise's
    swaps: Tensor  # the guessed gain of moving a user there, from the assignment on ``measured``
    local: Tensor  # [draw, user, codeword, LOCAL]
    overall: Tensor  # [draw, user, OVERALL]; the first is the user's level


def read(seen: Sweep) -> Features:
    """Work the features out from the powers in ``seen``."""
    codebook = as_dft(seen.codebook)
    noise = float(seen.noisy_sweep)
    s = _factor(seen)
    spread = seen.subcarriers**-0.5
    excess = (seen.mean_powers * s - noise).float()
    signal = excess.clamp(min=0)
    scores = seen.scores if s == seen.s else scores_of_powers(seen.powers.clone(), s)
    scores = scores.float() - noise * _NOISE_SCORE
    top, best = signal.max(-1, keepdim=True)
    top = top.clamp(min=1e-20)
    measured = scores.clamp(min=0)
    # A few taps make a path's power swell slowly across the band, which the noise does not.
    turns = torch.arange(seen.subcarriers, device=seen.device) * (2 * math.pi / seen.subcarriers)
    waves = torch.stack([turns.cos(), turns.sin()]) * (s / seen.subcarriers * (seen.subcarriers > 2))
    real, imag = (waves.float() @ seen.powers.flatten(2).float()).view(seen.draws, 2, *signal.shape[1:]).unbind(1)
    swell = (real * real + imag * imag).sqrt()
    alike = (real * real.gather(2, best) + imag * imag.gather(2, best)) / swell.gather(2, best).clamp(min=1e-20)
    share = signal / top
    scale = signal + noise * 2 * spread + 1e-6 * top
    crowd = (signal.sum(1, keepdim=True) - signal).clamp(min=0)
    # Uniform angles crowd the codewords at the array's ends.
    sines = codebook.sines(torch.arange(codebook.size, device=seen.device))[:, codebook.panel_axes[0] :]
    edge = (1.01 - sines.square()).log().sum(-1) / -2
    beams = seen.assign(scores)
    taken = chosen_mask(beams, codebook.size)[:, None]
    clear = (signal - 2 * noise * spread).clamp(min=0)
    swaps = _swap_gains(_stand_in(clear, codebook), beams).masked_fill(taken, 0)
    local = [
        scores.clamp(max=15) / 3,
        share.sqrt() * 2,
        (share + 1e-4).log() / 4 + 1,
        (excess / (4 * spread)).tanh(),
        (signal + 0.3).log().clamp(max=12) / 3,
        3 * (excess * (0.4 / spread**2)).clamp(-30, 30).softmax(-1).sqrt(),
        edge.float(),
        swell / scale,
        alike / scale,
        2 * (crowd / (crowd + top)).sqrt(),
        taken.float(),
        2 * chosen_mask(beams[..., None], codebook.size).float(),
        (swaps / 2).tanh() + ~taken,
        swaps.clamp(0, 3) * 2,
    ]
    constants = (noise, spread, math.log(8 * seen.users / seen.antennas) / 2)
    level = top.log().clamp(-8, 14) / 4
    overall = [level, level - level.mean(1, keepdim=True), *(torch.full_like(level, value) for value in constants)]
    return Features(signal, measured, swaps, torch.stack(torch.broadcast_tensors(*local), -1), torch.cat(overall, -1))


def _factor(seen: Sweep) -> float:
    """The SNR factor that brings the powers into units of the noise, which on a noisy sweep is the readings' own."""
    return seen.sweep_s if seen.noisy_sweep else seen.s


def with_richness(seen: Sweep, features: Features) -> Features:
    """Add the features that tell one path from many: how widely a user's power spreads, and how it fades in the band.

    Where many paths share a beam, the powers do not tell on which side of a codeword to steer.
    """
    codebook = as_dft(seen.codebook)
    signal = features.signal
    amplitudes = (seen.powers.float() * _factor(seen)).sqrt()
    mean = amplitudes.mean(1)
    size = amplitudes.square().mean(1).sqrt().clamp(min=1e-15)
    fading = (1 - (mean / size).square()).clamp(1e-4, 1)  # 0 for a level power; 0.21 for Rayleigh's fading, or noise
    places = torch.arange(codebook.size, device=seen.device)
    apart = []
    together = []
    for axis in codebook.panel_axes:
        before = codebook.moved(places, axis, -1)
        # One path makes neighbouring codewords rise and fall together.
        cosine = (amplitudes * amplitudes[..., before]).mean(1) / (size * size[..., before])
        apart.append(((1 - cosine).clamp(min=0) + 1e-4).log() / 3 + 1)
        product = mean * mean[..., before] / (size * size[..., before])
        together.append((cosine - product) / (fading * fading[..., before]).sqrt())
    local = torch.stack([2 * fading.sqrt(), apart[0], apart[-1] if len(apart) > 1 else together[0], together[-1]], -1)

    clear = (signal - 2 * seen.noisy_sweep * seen.subcarriers**-0.5).clamp(min=0)
    share = clear / clear.sum(-1, keepdim=True).clamp(min=1e-20)
    strongest = share.topk(min(8, codebook.size)).values.cumsum(-1)
    spread = [strongest[..., min(count, codebook.size) - 1] * 4 - 3 for count in (2, 8)]
    spread += [torch.special.entr(share).sum(-1) - 1.5, 4 * (share * fading.sqrt()).sum(-1) - 1]
    spread += [(share * (apart[0] + apart[-1])).sum(-1), strongest[..., 0] * 4 - 2]
    own = torch.stack(spread, -1)
    # Squint moves a beam by up to N·B / (4·f_c) spacings.
    squint = 0 if seen.band is None else max(codebook.panel) * seen.band.bandwidth_hz / (4 * seen.band.carrier_hz)
    told = [torch.full_like(own[..., :1], value) for value in (math.tanh(squint), seen.feedback_bits is not None)]
    overall = [features.overall, own, own.mean(1, keepdim=True).expand_as(own), *told]
    return features._replace(local=torch.cat([features.local, local], -1), overall=torch.cat(overall, -1))


def _stand_in(powers: Tensor, codebook: DftCodebook) -> Tensor:
    """A real channel with these powers. Along a line of codewords, one path's response changes sign at its peak."""
    amplitudes = powers.double().clamp(max=1e8).sqrt()
    if len(codebook.panel) > 1:
        return amplitudes
    powers = powers.unflatten(-1, (codebook.co_phases, -1))  # Each co-phase has a ring of codewords of its own.
    falling = powers.roll(1, -1) > powers.roll(-1, -1)
    flips = (falling & ~falling.roll(1, -1)).cumsum(-1)
    # The ring of codewords is opened at the user's weakest, and closing it holds half a turn more.
    past = torch.arange(powers.shape[-1], device=powers.device) >= powers.argmin(-1, keepdim=True)
    return amplitudes * (1 - 2 * ((flips + past * (flips[..., -1:] + 1)) & 1)).flatten(-2)


def _swap_gains(channel: Tensor, beams: Tensor) -> Tensor:
    """How −Σ_u log₂ B_uu, with B = (I + ZZᵀ)⁻¹ on ``beams``, changes if one chain takes another codeword.

    That is the sum-rate of linear MMSE in the dual uplink. ``channel`` is [draw, user, codeword], and so is the result,
    whose second axis is the chain. Dropping a column and adding one are two rank-one updates of B.
    """
    held = channel.gather(2, beams[:, None].expand(-1, channel.shape[1], -1))
    inverse = torch.linalg.inv_ex(held @ held.mT + torch.eye(held.shape[1], device=held.device)).inverse
    solved = inverse @ channel
    own = inverse.diagonal(dim1=1, dim2=2)[:, None]
    dropped = (inverse @ held).mT  # [draw, chain, user]
    dropped = dropped * (1 - (dropped * held.mT).sum(-1, keepdim=True)).clamp(min=1e-12).rsqrt()
    across = dropped @ channel
    room = (1 + (channel * solved).sum(1, keepdim=True) + across.square()).float()
    unit = own.rsqrt()
    dropped = (dropped * unit).float()[..., None]
    solved = (solved * unit.mT).float()[:, None]
    ratios = torch.addcmul(solved, dropped, across.float()[:, :, None]).square_().div_(-room[:, :, None])
    return -ratios.add_(1 + dropped.square()).clamp_(min=1e-4).log2_().sum(2).nan_to_num(-10).clamp(-10, 10)
