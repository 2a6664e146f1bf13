"""The network of ``learned-probe``: probing beams and a scorer, trained together."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mmhp.base import limits
from mmhp.base.errors import whole
from mmhp.engine.observation import FullChannel, Probing
from mmhp.learning.network import Network, score_cross_entropy
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.schemes import probe_design

# Phases are stored over this factor, so that at one learning rate they move faster than the weights.
_PHASE_SPEED = 30.0
_CONTEXT_SPEED = 20.0  # likewise for the second stage, which learns late, when the rate is small
_CEILING = 1e4  # readings this far above the noise are scaled down: the noise no longer matters


class Belief(NamedTuple):
    """What a user's readings say. Each is [draw, user, ...]."""

    log_chances: Tensor  # of each codeword being its best
    level: Tensor  # its mean reading over the noise
    shares: Tensor  # its readings over their mean
    hidden: Tensor


class _GatedBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        inner = math.ceil(2 * width / 3)
        self.expand = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * inner))
        self.contract = nn.Linear(inner, width)

    def forward(self, hidden: Tensor) -> Tensor:
        gate, value = self.expand(hidden).chunk(2, -1)
        return hidden + self.contract(nn.functional.silu(gate) * value)


class ProbeNetwork(Network):
    """Q constant-modulus beams, the same for all users, and a scorer in two stages.

    An MLP turns one user's readings, and their match with each direction's pattern, into a belief over its best
    codeword. The rate depends on the set of beams, so a second stage weighs that belief against the other
    users': a user who was barely heard does better to take a beam that a strong user may need.
    """

    observes = "probes"
    temperature = 0.4

    def __init__(self, antennas: int, codewords: int, probes: int = 32, width: int = 192, depth: int = 3) -> None:
        super().__init__()
        self.probes = whole("probes", probes, least=2, most=whole("codewords", codewords, most=limits.CODEWORDS))
        self.phases = nn.Parameter(torch.zeros(whole("antennas", antennas, most=limits.ANTENNAS), probes))
        self.embed = nn.Sequential(nn.Linear(3 * probes + 2, whole("width", width, most=4096)), nn.SiLU())
        self.embed_match = nn.Linear(2 * codewords, width)
        self.match_weights = nn.Parameter(torch.tensor([1.0, 0.5]))  # into the MLP, and past it
        self.blocks = nn.Sequential(*(_GatedBlock(width) for _ in range(whole("depth", depth, most=64))))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, codewords))
        last = nn.Linear(16, 1, bias=False)
        nn.init.zeros_(last.weight)
        self.context = nn.Sequential(nn.Linear(8, 16), nn.ReLU(inplace=True), last)

    def prepare(self, setup: Setup) -> None:
        self.phases.data.copy_(probe_design.tagged_sectors(setup.codebook, self.probes).angle() / _PHASE_SPEED)

    def beams(self) -> Tensor:
        """The probing beams, [antenna, probe]."""
        phases = _PHASE_SPEED * self.phases.to(torch.promote_types(self.phases.dtype, torch.float32))
        return torch.complex(phases.cos(), phases.sin()) / math.sqrt(len(phases))

    def forward(self, seen: Probing) -> Tensor:
        return self.weigh(seen, self.believe(seen))

    def weigh(self, seen: Probing, found: Belief) -> Tensor:
        """Scores [draw, user, codeword]."""
        belief = found.log_chances
        level = found.level
        strength = torch.log1p(seen.antennas * (level - 1).clamp(min=0.05)) / 5
        chance = belief.exp()
        claim = (belief / 2).exp() * strength
        wanted, taken = (part.sum(1, keepdim=True) - part for part in (claim, chance))
        beside = taken.roll(1, -1) + taken.roll(-1, -1)
        sure = chance.amax(-1, keepdim=True)
        parts = (claim, wanted, chance, taken, beside, belief.clamp(min=-12) / 6, strength, sure)
        correction = self.context(torch.stack(torch.broadcast_tensors(*parts), -1))[..., 0]
        return _CONTEXT_SPEED * correction + 8 * (claim + 0.2 * wanted) + 0.1 * belief

    def supervised_loss(self, seen: Probing, truth: FullChannel) -> Tensor:
        """Trains the probes and the beliefs. The second stage learns from the rate loss alone."""
        return score_cross_entropy(self.believe(seen).log_chances, truth)

    def believe(self, seen: Probing) -> Belief:
        beams = self.beams()
        dtype = self.phases.dtype
        readings = (seen.measure(beams) * seen.sweep_s).clamp(min=1e-6)
        level = readings.mean(-1, keepdim=True)
        shares = (readings / level).to(dtype)
        level = level.clamp(max=_CEILING).to(dtype)
        snr = torch.full_like(level, math.log(min(seen.sweep_s, _CEILING)) / 3)
        features = torch.cat([shares.log(), shares.sqrt() - 1, shares - 1, level.log() - 1, snr], -1)
        match = (shares / self.probes).sqrt() @ _templates(beams, seen.codebook).to(dtype)
        match = 30 * (match - match.detach().amax(-1, keepdim=True))
        hidden = self.embed(features) + self.embed_match(8 * (self.match_weights[0] * match).softmax(-1))
        hidden = self.blocks(hidden)
        logits = self.head(hidden) + self.match_weights[1] * match.unflatten(-1, (-1, 2)).logsumexp(-1)
        return Belief(logits.log_softmax(-1).clamp(min=-60), level, shares, hidden)


def _templates(beams: Tensor, codebook: Codebook) -> Tensor:
    """The amplitudes [probe, 2·codeword] that one path would give, for two directions in each codeword's beam."""
    grid = _halves(codebook)
    pattern = power(grid.project(beams.mH)) * len(beams) + 0.5  # the floor stands for noise and other paths
    return (pattern / pattern.sum(0)).sqrt().repeat_interleave(2 * codebook.size // grid.size, 1)


@functools.lru_cache(maxsize=8)
def _halves(codebook: Codebook) -> Codebook:
    """A linear array's codebook twice as fine. Any other has only its own codewords to offer."""
    if isinstance(codebook, DftCodebook) and len(codebook.shape) == 1:
        return DftCodebook(codebook.shape, 2 * codebook.oversampling)
    return codebook
