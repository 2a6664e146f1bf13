"""The network of ``learned-probe-steering``: that of ``learned-probe``, with beams between the codewords."""

import functools

import torch
from torch import Tensor, nn

from mmhp.engine.observation import FullChannel, Probing
from mmhp.learning.network import choice_loss, rate_changes, score_cross_entropy, swap_choices
from mmhp.learning.probe_network import Belief, ProbeNetwork
from mmhp.learning.steering_head import WINDOW, SteeringHead, window
from mmhp.physics.codebook import DftCodebook, as_dft
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.schemes.steering import interpolated_offsets, require_plain_dft

_NOTES = 2  # numbers that the scorer leaves at each codeword for the steering
_STEPS = (-0.5, -0.25, 0.0, 0.25, 0.5)  # of a spacing: where the readings are matched with one path's


class ProbeSteeringNetwork(ProbeNetwork):
    """The probes, the scorer and the steering are trained together, so the probes learn to tell offsets too."""

    hardware = "off-codebook"

    def __init__(
        self, antennas: int, codewords: int, probes: int = 32, width: int = 192, depth: int = 3, wary: bool = False
    ) -> None:
        super().__init__(antennas, codewords, probes, width, depth)
        self.notes = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, _NOTES * codewords))
        self.steering = SteeringHead(WINDOW * (_NOTES + 4) + 2 * len(_STEPS) + 2, wary)

    def check(self, setup: Setup) -> None:
        require_plain_dft(setup, "its network")

    def forward(self, seen: Probing) -> Tensor:
        """Phases [draw, antenna, user]."""
        belief = self.believe(seen)
        return self._steer(seen, belief, seen.assign(self.weigh(seen, belief)))

    def supervised_loss(self, seen: Probing, truth: FullChannel) -> Tensor:
        """The beliefs learn from the true scores, and everything from the rate, at the beams that are assigned."""
        belief = self.believe(seen)
        with torch.no_grad():
            beams = seen.assign(self.weigh(seen, belief))
        return self._joint_loss(seen, truth, belief, beams)

    def rate_loss(self, seen: Probing, truth: FullChannel) -> Tensor:
        """Minus the true sum-rate. It also trains the weighing of the users' beliefs, on the rates of single swaps."""
        belief = self.believe(seen)
        choices = swap_choices(self.weigh(seen, belief), seen)
        swapping = choice_loss(choices, rate_changes(choices, truth), self.temperature)
        return self._joint_loss(seen, truth, belief, choices.sets[:, 0, 0]) + swapping

    def _joint_loss(self, seen: Probing, truth: FullChannel, belief: Belief, beams: Tensor) -> Tensor:
        rate = self.true_rate(self._steer(seen, belief, beams), truth).mean() / seen.users
        return 0.2 * score_cross_entropy(belief.log_chances, truth) - rate

    def _steer(self, seen: Probing, belief: Belief, beams: Tensor) -> Tensor:
        codebook = as_dft(seen.codebook)
        chance = belief.log_chances.exp()
        strength = torch.log1p(seen.antennas * (belief.level - 1).clamp(min=0.05)) / 5
        claim = (belief.log_chances / 2).exp() * strength
        others = claim.sum(1, keepdim=True) - claim
        marks = torch.stack([belief.log_chances.clamp(min=-12) / 6, 2 * chance, claim, others], -1)
        marks = torch.cat([marks, self.notes(belief.hidden).unflatten(-1, (-1, _NOTES))], -1)
        match = self._match(belief.shares, beams, codebook)
        overall = torch.cat([strength, strength - strength.mean(1, keepdim=True)], -1)[:, :, None]
        parts = [window(marks, beams, codebook), 20 * (match - match.mean(-1, keepdim=True)), 3 * (match - 0.8)]
        local = torch.cat([*parts, overall.expand(-1, -1, len(codebook.panel), -1)], -1)
        offsets = 0.5 * interpolated_offsets(chance.detach(), beams, codebook).to(local.dtype)
        return self.steering(local, offsets, beams, codebook).phases

    def _match(self, shares: Tensor, beams: Tensor, codebook: DftCodebook) -> Tensor:
        """How well one path at each step from a user's codeword explains its readings: [draw, user, axis, step]."""
        probes = self.beams()
        shifted = probes.mH[:, None, None] * _shifts(codebook, probes.device)
        pattern = power(codebook.project(shifted)) * len(probes) + 0.5
        templates = (pattern / pattern.sum(0)).sqrt().permute(3, 1, 2, 0).to(shares.dtype)
        own = templates.flatten(1).index_select(0, beams.flatten()).view(*beams.shape, *templates.shape[1:])
        return (own * (shares / self.probes).sqrt()[:, :, None, None]).sum(-1)


@functools.lru_cache(maxsize=8)
def _shifts(codebook: DftCodebook, device: torch.device) -> Tensor:
    """The phase ramps that steer a codeword by each step along each axis: [axis, step, antenna]."""
    with torch.inference_mode(False):
        positions = codebook.positions(torch.device("cpu"))[:, codebook.panel_axes]
        phases = 2 * torch.pi * (positions / (positions[-1] + 1)).mT[:, None] * torch.tensor(_STEPS)[:, None]
        return torch.exp(1j * phases).to(device, torch.complex64)
