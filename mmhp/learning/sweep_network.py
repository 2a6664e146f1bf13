"""The network of ``learned-sweep`` and ``learned-steering``: it reads the powers of a sweep, noisy or not.

Its convolutions go round the codebook, and users meet only through sums, so one set of weights serves any N, U and K,
in any order of users, with one polarisation or two.
"""

import torch
from torch import Tensor, nn

from mmhp.base.errors import InputError, whole
from mmhp.engine.hardware import PhaseShifters
from mmhp.engine.observation import FullChannel, Sweep
from mmhp.kernels.rates import rates
from mmhp.learning import sweep_features
from mmhp.learning.network import Choices, Network, choice_loss, rate_changes, swap_choices
from mmhp.learning.steering_head import WINDOW, Steered, SteeringHead, window
from mmhp.learning.sweep_features import LOCAL, OVERALL, RICH_LOCAL, RICH_OVERALL, Features
from mmhp.physics import rate
from mmhp.physics.codebook import as_dft
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import apply_swaps
from mmhp.schemes.steering import interpolated_offsets, require_plain_dft

_HEARD = 4  # features that go from each user to the others


class SweepNetwork(Network):
    """Denoises and corrects the codewords' scores, and assigns them.

    With ``steer`` it moves each beam off its codeword. With ``wary`` it also reads how rich each user's channel is,
    and decides how far to steer, if at all.
    """

    def __init__(
        self, array_axes: int = 1, width: int = 16, depth: int = 3, steer: bool = False, wary: bool = False
    ) -> None:
        super().__init__()
        self.wary = wary
        local = LOCAL + wary * RICH_LOCAL
        overall = OVERALL + wary * RICH_OVERALL
        self.axes = whole("array_axes", array_axes, most=2)
        self.radius = whole("depth", depth, most=16) + 1
        size = (1, 3) if array_axes == 1 else (3, 3)
        self.first = nn.Conv2d(local, whole("width", width, least=_HEARD, most=1024), size)
        self.overall = nn.Sequential(nn.Linear(overall, 32), nn.SiLU(), nn.Linear(32, width * (depth + 1)))
        self.blocks = nn.ModuleList(nn.Conv2d(width + _HEARD, width, size) for _ in range(depth))
        self.score = nn.Linear(width, 5)
        nn.init.zeros_(self.score.weight)
        nn.init.zeros_(self.score.bias)
        self.steering = SteeringHead(WINDOW * (width + local) + overall, wary) if steer else None
        self.hardware = "off-codebook" if steer else "codebook"

    def check(self, setup: Setup) -> None:
        require_plain_dft(setup, "its network")
        if len(setup.array.panel) != self.axes:
            kinds = ("linear", "planar")
            recipe = "learned-sweep" if self.steering is None else "learned-steering"
            raise InputError(
                f"its weights are for a {kinds[self.axes - 1]} array; take learned-steering(weights=broad), or train "
                f"them for this {kinds[2 - self.axes]} one with `mmhp train {recipe}` and the array's flags."
            )

    def forward(self, seen: Sweep) -> Tensor:
        """Scores [draw, user, codeword]; with ``steer``, phases [draw, antenna, user]."""
        features, hidden = self._read(seen)
        scores = self._scores(seen, features, hidden)[0]
        return scores if self.steering is None else self._steer(seen, seen.assign(scores), features, hidden).phases

    def rate_loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        """The denoising learns from the true scores, the scores from single swaps, and the steering from its rate."""
        features, hidden = self._read(seen)
        scores, estimate = self._scores(seen, features, hidden)
        choices = swap_choices(scores, seen)
        true = truth.scores.to(estimate.dtype)
        denoising = (estimate - true).square().sum(-1).mean() / true.amax(-1).mean().clamp(0.1, 1)
        if self.steering is None:
            return 0.3 * denoising + choice_loss(choices, rate_changes(choices, truth), self.temperature)
        phases, boldness = self._steer(seen, choices.sets[:, 0, 0], features, hidden)
        swapping = choice_loss(choices, _steered_changes(choices, features, boldness, truth), self.temperature)
        return 0.3 * denoising + swapping - self.true_rate(phases, truth).mean() / seen.users

    def supervised_loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        return self.rate_loss(seen, truth)

    def _read(self, seen: Sweep) -> tuple[Features, Tensor]:
        features = sweep_features.read(seen)
        features = sweep_features.with_richness(seen, features) if self.wary else features
        features = Features(*(part.to(self.score.weight.dtype) for part in features))
        codebook = as_dft(seen.codebook)
        grid = (1, *codebook.panel)[-2:]
        # With two polarisations, the codewords of each co-phase are read as a panel of their own.
        hidden = features.local.reshape(-1, *grid, features.local.shape[-1])
        for axis in range(3 - self.axes, 3):  # wrapped once, by as much as all layers take off
            places = torch.arange(-self.radius, grid[axis - 1] + self.radius, device=seen.device)
            hidden = hidden.index_select(axis, places % grid[axis - 1])
        of_panels = self.overall(features.overall).flatten(0, 1).repeat_interleave(codebook.co_phases, 0)
        shifts = of_panels[:, None, None].chunk(self.radius, -1)
        hidden = (_convolved(self.first, hidden) + shifts[0]).relu_()
        for block, shift in zip(self.blocks, shifts[1:], strict=True):
            said = hidden[..., :_HEARD].unflatten(0, (seen.draws, seen.users, -1)).square()
            others = (said.sum(1, keepdim=True) - said).clamp(min=0).add_(1e-2).sqrt().flatten(0, 2)
            kept = hidden[:, :, 1:-1] if self.axes == 1 else hidden[:, 1:-1, 1:-1]
            hidden = kept + (_convolved(block, torch.cat([hidden, others], -1)) + shift).relu_()
        return features, hidden.reshape(*features.signal.shape, -1)

    def _scores(self, seen: Sweep, features: Features, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """The scores to assign, and the estimate of the noiseless interference-free ones."""
        trust, guess, sharing, swapping, correction = self.score(hidden).movedim(-1, 0).contiguous()
        estimate = features.measured
        if seen.noisy_sweep:
            clear = (features.signal * seen.subcarriers**0.5 - 3).clamp(max=6)
            estimate = estimate * (2 * (trust + clear)).sigmoid() + 0.03 * nn.functional.softplus(4 * guess - 1)
        # At low SNR a beam serves every user who hears it, so the others' scores count too.
        level = features.overall[..., :1].mean(1, keepdim=True)
        own = estimate.detach()
        lonely = 0 if seen.noisy_sweep else 1 if self.steering is None else 4
        others = (own.sum(1, keepdim=True) - own) * (2 * sharing - 3 * level - lonely).sigmoid()
        reach = own.amax((1, 2), keepdim=True).clamp(max=2)  # where every rate is small, so must the corrections be
        hint = features.swaps.clamp(0, 3) * (2 * swapping + 0.5)
        return (own + others + hint + 0.3 * reach * correction) / self.temperature, estimate

    def _steer(self, seen: Sweep, beams: Tensor, features: Features, hidden: Tensor) -> Steered:
        codebook = as_dft(seen.codebook)
        assert self.steering is not None
        overall = features.overall[:, :, None].expand(-1, -1, self.axes, -1)
        local = torch.cat([window(hidden, beams, codebook), window(features.local, beams, codebook), overall], -1)
        offsets = interpolated_offsets(features.signal, beams, codebook).to(hidden.dtype)
        return self.steering(local, offsets, beams, codebook)


def _convolved(layer: nn.Module, hidden: Tensor) -> Tensor:
    """Features stay on the last axis, which is also the fastest layout for the convolution."""
    return layer(hidden.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


@torch.no_grad()
def _steered_changes(choices: Choices, features: Features, boldness: Tensor, truth: FullChannel) -> Tensor:
    """:func:`rate_changes` with the fixed rule, times each user's ``boldness``, standing in for the steering head."""
    codebook = as_dft(truth.codebook)
    (draws, users, count) = choices.logits.shape
    codewords = choices.sets.diagonal(dim1=1, dim2=3)  # [draw, choice, user]
    heard = features.signal + 0.1 * features.signal.sum(1, keepdim=True)
    boldness = nn.functional.pad(boldness, (codebook.panel_axes[0], 0), value=1.0)  # A co-phase is turned fully.
    offsets = torch.cat([boldness * interpolated_offsets(heard, some, codebook) for some in codewords.unbind(1)], 1)
    analog = PhaseShifters().analog(codebook.phases(codewords.flatten(1), offsets).float())
    places = torch.arange(users * count, device=truth.device).expand(draws, -1)
    swapped = apply_swaps(places[:, :users], places[:, users:] % users, places[:, users:])
    sets = torch.cat([places[:, None, :users], swapped], 1)
    overlap = rate.analog_overlap(analog)[:, sets[0, :, :, None], sets[0, :, None]]
    effective = rate.effective_channel(truth.channel, analog.to(truth.channel.dtype))
    totals = rates(effective, sets, overlap, [truth.s], truth.precoder, truth.backend)[0].sum(-1)
    changes = (totals[:, 1:] - totals[:, :1]).reshape(draws, count - 1, users).mT
    return nn.functional.pad(changes, (1, 0))
