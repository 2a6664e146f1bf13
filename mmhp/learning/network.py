"""The interface of a trainable selector, and the two losses."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from mmhp.base import defaults
from mmhp.base.errors import InputError
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.hardware import Codewords, Hardware, PhaseShifters, hardware_of
from mmhp.engine.observation import FullChannel, Probing, chosen_mask
from mmhp.engine.selection import Selection
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import apply_swaps
from mmhp.schemes.search import SwapSearch

_ALTERNATIVES = 3  # free codewords that the rate loss weighs against each user's own
_LABEL_SHARPNESS = 0.8  # per bit of score, in the soft labels of a probing network


class Choices(NamedTuple):
    """Groups of alternative beam sets, and the network's preference within each group.

    ``logits`` is [draw, group, choice] and ``sets`` [draw, group, choice, rf_chain]. Choice 0 of every group
    is the set that the network holds now.
    """

    logits: Tensor
    sets: Tensor


class Network(nn.Module):
    """A trainable scheme. Subclass this and write ``forward(seen)``, which returns scores [draw, user, codeword].

    ``seen`` is what a :class:`mmhp.Scheme` with the same ``observes`` is handed. An assignment on the scores
    gives distinct beams. With ``hardware`` off the codebook, ``forward`` returns phases [draw, antenna, rf_chain]
    or F_RF itself. On any hardware it may return a :class:`mmhp.Selection`. Those train on their true rate.

    Keep parameters and buffers real. A constructor that takes ``antennas`` or ``codewords`` is given them, and its
    checkpoint then serves that array and codebook alone. ``array_axes`` is given too: 1, or 2 for a planar array.

    Attributes:
        observes: "probes", "sweep", "channel" or "both-ends". The last returns a Selection with combiners.
        probes: the readings that each user may take, for ``observes = "probes"``.
        hardware: as for a scheme.
        schedules: as for a scheme.
        uses_history: as for a scheme.
        picked_by: the measure whose best validation picks the checkpoint: "sum_rate", "fair_rate", "min_rate",
            "fairness", "beam_loss_db", "best_beam_pct" or "within_1db_pct".
        temperature: the bit/s/Hz that one unit of score stands for, in the rate loss.
    """

    observes: str = "sweep"
    probes: int = defaults.PROBES
    hardware: str | Hardware = "codebook"
    schedules: bool = False
    uses_history: bool = False
    picked_by: str = "sum_rate"
    temperature: float = 0.1

    def check(self, setup: Setup) -> None:
        """Raise :class:`mmhp.InputError` if the weights cannot serve ``setup``."""

    def prepare(self, setup: Setup) -> None:
        """Set starting weights that depend on ``setup``. Called once, before training."""

    def select(self, seen: Any) -> Tensor | Selection:
        """Run the network on ``seen``, and turn its output into a scheme's answer."""
        output = self(seen)
        return seen.assign(output) if self._is_scores(output, seen) else self._selection(output)

    def choices(self, seen: Any) -> Choices:
        """For each user, its assigned codeword and its best free ones, the other users held fixed."""
        return swap_choices(self(seen), seen)

    def true_rate(self, output: Tensor | Selection, truth: FullChannel | BothEnds) -> Tensor:
        """The sum-rate [draw] of what ``forward`` returned, held to the hardware; differentiable."""
        return truth.sum_rate(self._selection(output), self.hardware, type(self).__name__)

    def supervised_loss(self, seen: Any, truth: Any) -> Tensor:
        """Cross-entropy: to the true scores for a probing network, to ``swap-search`` for the others.

        Beams and precoders have no labels, so they take the rate loss.
        """
        if not self._is_scores(output := self(seen), seen):
            return -self.true_rate(output, truth).mean()
        if isinstance(seen, Probing):
            return score_cross_entropy(output, truth)
        return cross_entropy(output.flatten(0, 1), SwapSearch().select(truth).flatten())

    def rate_loss(self, seen: Any, truth: Any) -> Tensor:
        """Minus the true sum-rate; for scores, with the assignment relaxed as in :func:`choice_loss`."""
        if type(self).choices is not Network.choices:
            choices = self.choices(seen)
        elif self._is_scores(output := self(seen), seen):
            choices = swap_choices(output, seen)
        else:
            return -self.true_rate(output, truth).mean()
        return choice_loss(choices, rate_changes(choices, truth), self.temperature)

    def _is_scores(self, output: Any, seen: Any) -> bool:
        if isinstance(output, Selection) or not isinstance(hardware_of(self.hardware, type(self).__name__), Codewords):
            return False
        wanted = (seen.draws, seen.users, seen.codebook.size)
        if not isinstance(output, Tensor) or output.shape != wanted or output.is_complex():
            got = f"{output.dtype} {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
            raise InputError(
                f"The network {type(self).__name__} must return real scores [draw, user, codeword] {wanted}; got "
                f'{got}. If it returns phases, set hardware = "off-codebook".'
            )
        return True

    def _selection(self, output: Tensor | Selection) -> Selection:
        hardware = hardware_of(self.hardware, type(self).__name__)
        if isinstance(output, Selection):
            return output
        if not isinstance(output, Tensor) or output.ndim != 3 or not isinstance(hardware, PhaseShifters):
            raise InputError(
                f"The network {type(self).__name__} must return phases [draw, antenna, rf_chain], or a Selection."
            )
        return Selection(analog=output if output.is_complex() else hardware.analog(output))


def swap_choices(scores: Tensor, seen: Any) -> Choices:
    """A group for each user: its assigned codeword, and the free ones of best ``scores`` [draw, user, codeword]."""
    beams = seen.assign(scores)
    size = scores.shape[-1]
    free = scores.detach().masked_fill(chosen_mask(beams, size)[:, None], -torch.inf)
    codewords = torch.cat([beams[..., None], free.topk(min(_ALTERNATIVES, size - seen.users)).indices], 2)
    chains = torch.arange(seen.users, device=seen.device)[:, None].expand_as(codewords)
    sets = apply_swaps(beams, chains.flatten(1), codewords.flatten(1))
    return Choices(scores.gather(2, codewords), sets.unflatten(1, codewords.shape[1:]))


def choice_loss(choices: Choices, changes: Tensor, temperature: float) -> Tensor:
    """Minus the sum-rate gained, by its ``changes``, when the assignment is relaxed to a softmax over each group.

    A bonus for entropy keeps the softmax from settling on one choice before the others are learnt.
    """
    chances = choices.logits.log_softmax(-1)
    return -(chances.exp() * (changes - temperature * chances)).sum(-1).mean()


def score_cross_entropy(logits: Tensor, truth: FullChannel) -> Tensor:
    """The cross-entropy of ``logits`` [draw, user, codeword] against a softmax of the true scores."""
    labels = (_LABEL_SHARPNESS * truth.scores).softmax(-1)
    return cross_entropy(logits.flatten(0, 1), labels.flatten(0, 1).to(logits.dtype))


def rate_changes(choices: Choices, truth: FullChannel) -> Tensor:
    """The true sum-rate of each choice, less that of the set held now: [draw, group, choice]."""
    others = choices.sets[:, :, 1:]
    rates = truth.sum_rates(torch.cat([choices.sets[:, :1, 0], others.flatten(1, 2)], 1))
    changes = (rates[:, 1:] - rates[:, :1]).reshape(others.shape[:3])
    return nn.functional.pad(changes, (1, 0)).to(choices.logits.dtype)
