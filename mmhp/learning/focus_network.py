"""The network of ``learned-focusing``: it steers each beam in angle and distance, from a DFT sweep's powers alone.

It counts angles in codewords and distances in rings, so one set of weights serves any array, carrier and distance.
"""

from typing import Any

import torch
from torch import Tensor, nn

from mmhp.base.errors import whole
from mmhp.engine.hardware import PhaseShifters
from mmhp.engine.observation import FullChannel, Sweep
from mmhp.kernels.rates import rates
from mmhp.learning.focus_features import FEATURES, PATHS, find_paths
from mmhp.learning.network import Network
from mmhp.physics import rate
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import apply_swaps
from mmhp.schemes.focusing import require_line

_OF_A_RIVAL = 7  # features of the other user's beam that is most like a path's
_GAIN_WEIGHT = 0.3  # in the loss, of each path's own beam gain


class FocusNetwork(Network):
    """Finds three paths of each user, moves each one's focus off the grid, and picks one.

    A first pass looks at each user alone. A second one sees the other users' first choices, and keeps beams apart.
    """

    hardware = "off-codebook"

    def __init__(self, width: int = 96) -> None:
        super().__init__()
        whole("width", width, most=1024)
        self.of_a_path = _layers(FEATURES, width, width)
        self.of_a_user = _layers(2 * width, width, width)
        self.alone = nn.Linear(width, 3)
        correction = nn.Linear(width, 3)
        self.together = nn.Sequential(_layers(width + _OF_A_RIVAL, width, width), correction)
        for last in (self.alone, correction):
            nn.init.zeros_(last.weight)
            nn.init.zeros_(last.bias)

    def check(self, setup: Setup) -> None:
        require_line(setup, "its network")

    def forward(self, seen: Sweep) -> Tensor:
        """The phases [draw, antenna, user]."""
        merits, phases = self._passes(seen)[-1]
        return _picked(phases, merits).mT

    def _passes(self, seen: Sweep) -> list[tuple[Tensor, Tensor]]:
        """After each pass, the paths' merits [draw, user, path] and their beams' phases [draw, user, path, antenna]."""
        found = find_paths(seen)
        dtype = self.alone.weight.dtype
        hidden = self.of_a_path(found.features.to(dtype))
        hidden = hidden + self.of_a_user(torch.cat([hidden, hidden.mean(2, keepdim=True).expand_as(hidden)], -1))
        start = torch.stack([4 * found.log_powers.to(dtype), found.angles, found.rings], -1)
        first = start + self.alone(hidden)
        phases = seen.polar.phases(first[..., 1], first[..., 2])
        rival = _of_the_rival(first.detach(), phases.detach(), found.log_powers).to(dtype)
        second = first + self.together(torch.cat([hidden, rival], -1))
        return [(first[..., 0], phases), (second[..., 0], seen.polar.phases(second[..., 1], second[..., 2]))]

    def rate_loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        """The first pass learns from each beam's own gain. The second learns from the rate, and from single swaps."""
        (first_merits, first_phases), (merits, phases) = self._passes(seen)
        beams = PhaseShifters().analog(first_phases.mT).to(truth.channel.dtype)  # [draw, user, antenna, path]
        own_rates = (truth.s * power(truth.channel.transpose(1, 2) @ beams)).log1p().mean(2)
        labels = (4 * own_rates.detach()).softmax(-1)
        alone = -(labels * first_merits.log_softmax(-1)).sum(-1).mean() - ((labels + 0.1) * own_rates).sum(-1).mean()
        chances = merits.log_softmax(-1)
        changes = _swapped_rates(phases.detach(), merits.argmax(-1), truth)
        swapping = -(chances.exp() * (changes - self.temperature * chances)).sum(-1).mean()
        sum_rate = self.true_rate(_picked(phases, merits).mT, truth).mean()
        return _GAIN_WEIGHT * alone + swapping - sum_rate / seen.users

    def supervised_loss(self, seen: Sweep, truth: Any) -> Tensor:
        return self.rate_loss(seen, truth)


def _layers(inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs), nn.SiLU())


def _picked(values: Tensor, merits: Tensor) -> Tensor:
    """``values`` [draw, user, path, entry] of each user's best path: [draw, user, entry]."""
    return values.take_along_dim(merits.argmax(-1)[..., None, None], 2)[:, :, 0]


def _of_the_rival(paths: Tensor, phases: Tensor, log_powers: Tensor) -> Tensor:
    """For each path, what the other user's beam that is most like its own is: [draw, user, path, feature].

    ``paths`` has the merit, the angle and the ring on its last axis.
    """
    draws, users, _, _ = paths.shape
    merits = paths[..., 0]
    beams = PhaseShifters().analog(phases.float().mT).mT
    likeness = power(beams.flatten(1, 2) @ _picked(beams, merits).mH).view(draws, users, PATHS, users)
    likeness = likeness * (1 - torch.eye(users, device=paths.device))[:, None]
    closest, who = likeness.max(-1)
    best, second = merits.topk(2).values.unbind(-1)
    of_users = torch.stack([best - second, log_powers.amax(-1)], -1)
    theirs = torch.cat([_picked(paths, merits), of_users], -1).gather(1, who.flatten(1)[..., None].expand(-1, -1, 5))
    _, angle, ring, lead, log_power = theirs.view(draws, users, PATHS, 5).unbind(-1)
    nearness = closest.sqrt()
    features = [
        2 * nearness,
        -(1.01 - closest).log() / 2,
        likeness.sum(-1) - closest,
        2 * nearness * (4 * (angle - paths[..., 1])).tanh(),
        2 * nearness * (2 * (ring - paths[..., 2])).tanh(),
        nearness * (log_power - log_powers),
        nearness * ((best - second)[..., None] - lead).clamp(-12, 12) / 4,  # who can better afford to give way
    ]
    return torch.stack([feature.float() for feature in features], -1)


@torch.no_grad()
def _swapped_rates(phases: Tensor, picks: Tensor, truth: FullChannel) -> Tensor:
    """How the true sum-rate changes if one user takes another of its paths: [draw, user, path]."""
    draws, users, _, _ = phases.shape
    analog = PhaseShifters().analog(phases.flatten(1, 2).mT).to(truth.channel.dtype)
    places = torch.arange(users * PATHS, device=picks.device).expand(draws, -1)
    sets = apply_swaps(PATHS * places[:, :users] + picks, places // PATHS, places)
    rows = torch.arange(draws, device=picks.device)[:, None, None, None]
    overlap = rate.analog_overlap(analog)[rows, sets[..., None], sets[..., None, :]]
    effective = rate.effective_channel(truth.channel, analog)
    totals = rates(effective, sets, overlap, [truth.s], truth.precoder, truth.backend)[0].sum(-1).view(draws, users, -1)
    return totals - totals.gather(2, picks[..., None])
