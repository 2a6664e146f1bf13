"""Turns assigned codewords into constant-modulus beams between them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mmhp.physics.codebook import DftCodebook

REACH = 2  # codewords looked at on each side of a beam
WINDOW = 2 * REACH + 1
_MESSAGE = 8
_SHAPES = 6
_BOLD = 2.0  # an untrained wary head steers sigmoid(2) = 88% of the way


class Steered(NamedTuple):
    """The phases of the steered beams, and how boldly the head has steered them."""

    phases: Tensor  # [draw, antenna, user]
    boldness: Tensor  # [draw, user, axis of the panel]: 0 leaves a beam on its codeword, and 1 steers it fully


def window(values: Tensor, beams: Tensor, codebook: DftCodebook, reach: int = REACH) -> Tensor:
    """``values`` [draw, user, codeword, feature] around ``beams``, along each axis of the panel.

    The result is [draw, user, axis, place·feature].
    """
    places = _places(beams, codebook, reach)
    taken = values.gather(2, places.flatten(2)[..., None].expand(-1, -1, -1, values.shape[-1]))
    return taken.reshape(*places.shape[:3], -1)


def _places(beams: Tensor, codebook: DftCodebook, reach: int) -> Tensor:
    steps = torch.arange(-reach, reach + 1, device=beams.device)
    return torch.stack([codebook.moved(beams[..., None], axis, steps) for axis in codebook.panel_axes], 2)


class SteeringHead(nn.Module):
    """Along each axis of the array, a beam gets an offset and a few harmonics of phase across the aperture.

    The offset points it at its user. The harmonics move power between its flanks, away from the beams next to it,
    whose intentions a second pass sees. Untrained, it gives the offsets that it is handed. A ``wary`` head scales all
    of that by a boldness, so that it can decide not to steer.
    """

    def __init__(self, features: int, wary: bool = False, width: int = 96) -> None:
        super().__init__()
        inputs = features + 1 + WINDOW
        self.alone = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.message = nn.Linear(width, _MESSAGE)
        last = nn.Linear(width, _SHAPES)
        last.weight.data.mul_(0.02)  # not zero, where the cosines' gradient vanishes by symmetry
        nn.init.zeros_(last.bias)
        heard = width + WINDOW * (_MESSAGE + 1)
        self.together = nn.Sequential(nn.Linear(heard, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)
        self.caution = nn.Linear(width, 1) if wary else None
        if self.caution is not None:
            nn.init.zeros_(self.caution.weight)
            nn.init.zeros_(self.caution.bias)

    def forward(self, local: Tensor, offsets: Tensor, beams: Tensor, codebook: DftCodebook) -> Steered:
        """Steer each user's beam, from its features ``local`` [draw, user, axis of the panel, feature].

        ``offsets`` [draw, user, axis] are those of a fixed rule. With two polarisations, the first of them turns the
        co-phase, and is taken as it is.
        """
        of_the_panel = codebook.panel_axes[0]
        co_phase_only = nn.functional.pad(offsets[..., :of_the_panel], (0, len(codebook.panel)))
        offsets = offsets[..., of_the_panel:]
        # [draw, user, axis, place, other user]: who holds each codeword nearby
        holders = (_places(beams, codebook, REACH)[..., None] == beams[:, None, None, None]).to(local.dtype)
        hidden = self.alone(torch.cat([local, 2 * offsets[..., None], holders.sum(-1)], -1))
        said = torch.cat([self.message(hidden), 2 * offsets[..., None]], -1)
        heard = torch.einsum("duapv,dvam->duapm", holders, said)
        shape = self.together(torch.cat([hidden, heard.flatten(-2)], -1))
        boldness = (
            torch.ones_like(offsets) if self.caution is None else (_BOLD - self.caution(hidden)[..., 0]).sigmoid()
        )
        shape = shape * boldness[..., None]
        offsets = offsets * boldness
        positions = codebook.positions(beams.device)[:, of_the_panel:]
        turn = (2 * math.pi * ((positions + 0.5) / (positions[-1] + 1) - 0.5)).to(local.dtype)
        basis = torch.stack([turn, turn.sin(), (2 * turn).sin(), (3 * turn).sin(), turn.cos(), (2 * turn).cos()], -1)
        own = torch.einsum("nab,duab->dnu", basis, 0.3 * shape) + torch.einsum("na,dua->dnu", turn, offsets)
        return Steered(codebook.phases(beams, co_phase_only).remainder(2 * math.pi).to(own.dtype) + own, boldness)
