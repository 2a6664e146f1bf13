"""The network of ``learned``: it scores swaps of one beam, from the powers of a sweep alone.

A swap is tried on stand-ins for the complex channel (:mod:`mmhp.learning.stand_in`), which are wrong wherever
paths overlap. The network learns how far to trust them: from each user's scores and stand-in rates, pooled
over users, it predicts what the swap does to the true sum-rate.
"""

from dataclasses import dataclass, fields

import torch
from torch import Tensor, nn

from mmhp.base.defaults import CANDIDATES
from mmhp.base.errors import InputError, whole
from mmhp.engine.observation import FullChannel, Sweep, chosen_mask
from mmhp.kernels.rates import rates
from mmhp.learning.network import Choices, Network, rate_changes
from mmhp.learning.stand_in import StandIn
from mmhp.physics.codebook import DftCodebook
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import apply_swaps, swap_gains, swap_pool
from mmhp.schemes.steering import require_orthogonal_dft

_POOL = 3  # codewords in play, for each user
_LARGEST = 3.0  # bit/s/Hz; a greater change is clipped, as only its sign matters
_MARGIN = 0.01  # the least predicted gain, in bit/s/Hz, for which a swap is made


@dataclass
class _State:
    """A search in progress, on a pool of codewords that begins with the paper's choice."""

    pool: Tensor  # [draw, place]: the codeword at each place
    scores: Tensor  # [draw, user, place]
    mean: Tensor  # the stand-in of the whole band, times √s: [draw, 1, user, place]
    sampled: Tensor  # the stand-ins of a few subcarriers, times √s: [draw, subcarrier, user, place]
    places: Tensor  # [draw, rf_chain]: the places in use
    barred: Tensor  # [draw, place]: in use now or before, so that the search cannot go back and forth

    def take(self, rows: Tensor) -> "_State":
        return _State(*(getattr(self, field.name)[rows] for field in fields(self)))


class SwapNetwork(Network):
    """Makes the swap with the best predicted gain, from ``hungarian`` on, until none promises any."""

    def __init__(self, width: int = 32, shortlist: int = 12) -> None:
        super().__init__()
        self.shortlist = whole("shortlist", shortlist)
        self.user = nn.Sequential(nn.Linear(10, whole("width", width, most=4096)), nn.SiLU(), nn.Linear(width, width))
        self.stand_in = StandIn()
        last = nn.Linear(2 * width, 1)
        wide = 2 * width
        self.swap = nn.Sequential(nn.Linear(wide + 7, wide), nn.SiLU(), nn.Linear(wide, wide), nn.SiLU(), last)
        # Untrained, the network predicts no gain, and so equals hungarian.
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)

    def check(self, setup: Setup) -> None:
        codebook = setup.codebook
        if not (isinstance(codebook, DftCodebook) and len(codebook.panel) == 1 and codebook.oversampling == 1):
            raise InputError(
                f"its network needs the plain DFT codebook of a linear array, not the {codebook.description}; "
                "use swap-search, or leave out --array, --oversampling and --codebook."
            )
        require_orthogonal_dft(setup, "its network")

    def forward(self, seen: Sweep) -> Tensor:
        """The predicted gain [draw, user, codeword] of moving a user from its ``hungarian`` beam to a codeword."""
        state = self._start(seen)
        gains, chain, place = self._score(state, seen.backend)
        size = seen.codebook.size
        scores = gains.new_full((seen.draws, seen.users * size), -_LARGEST)
        scores = scores.scatter(1, chain * size + state.pool.gather(1, place), gains).unflatten(1, (seen.users, size))
        return scores.scatter(2, state.pool[:, : seen.users, None], 0)

    def select(self, seen: Sweep) -> Tensor:
        state = self._start(seen)
        self._search(state, torch.full((seen.draws,), seen.users, device=seen.device), seen.backend)
        return state.pool.gather(1, state.places)

    def choices(self, seen: Sweep) -> Choices:
        """The swaps at a state that the network's own search reaches, so that training covers every round."""
        state = self._start(seen)
        with torch.no_grad():
            self._search(state, (seen.uniform(1)[:, 0] ** 2 * (1 + seen.users / 5)).long(), seen.backend)
        gains, chain, place = self._score(state, seen.backend)
        beams = state.pool.gather(1, state.places)
        sets = torch.cat([beams[:, None], apply_swaps(beams, chain, state.pool.gather(1, place))], 1)
        return Choices(nn.functional.pad(gains / self.temperature, (1, 0))[:, None], sets[:, None])

    def supervised_loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        """The squared error of the predicted gains, with little weight on swaps that are plainly bad."""
        choices = self.choices(seen)
        true = rate_changes(choices, truth)[..., 1:].clamp(-_LARGEST, _LARGEST)
        predicted = choices.logits[..., 1:] * self.temperature
        weight = torch.sigmoid(4 * predicted.detach() + 1) + 0.05
        return ((predicted - true).square() * weight).mean() + self.stand_in.loss(seen, truth)

    def rate_loss(self, seen: Sweep, truth: FullChannel) -> Tensor:
        """No gradient of the rate reaches the stand-ins, so they keep their own loss."""
        return super().rate_loss(seen, truth) + self.stand_in.loss(seen, truth)

    def predict(self, users: Tensor, swaps: Tensor) -> Tensor:
        """Gains [draw, swap] from the features of users [draw, swap, user, 10] and of swaps [draw, swap, 7]."""
        # A user whom the swap does not touch fades out, so the pooling means the same at any U.
        changed = users[..., :2].abs().sum(-1, keepdim=True)
        touched = torch.tanh(4 * changed + users[..., 2:4].square().sum(-1, keepdim=True))
        each = self.user(users) * touched
        return self.swap(torch.cat([each.sum(2), each.amax(2), swaps], -1))[..., 0]

    def _start(self, seen: Sweep) -> _State:
        scores = seen.scores
        pool = swap_pool(scores, seen.assign(scores, CANDIDATES), max(_POOL * seen.users, 24))
        places = torch.arange(seen.users, device=seen.device).repeat(seen.draws, 1)
        mean, sampled = self.stand_in(seen, pool)
        return _State(pool, _at(scores, pool), mean, sampled, places, chosen_mask(places, pool.shape[1]))

    def _search(self, state: _State, rounds: Tensor, backend: str) -> None:
        """Advance each draw of ``state``, in place, by at most its ``rounds`` swaps."""
        rows = torch.nonzero(rounds > 0)[:, 0]
        done = 0
        while len(rows) and state.pool.shape[1] > state.places.shape[1]:
            part = state.take(rows)
            gains, chain, place = self._score(part, backend)
            best, which = gains.masked_fill(part.barred.gather(1, place), -torch.inf).max(1, keepdim=True)
            go = best[:, 0] > _MARGIN
            rows = rows[go]
            chain = chain.gather(1, which)[go, 0]
            place = place.gather(1, which)[go, 0]
            state.places[rows, chain] = place
            state.barred[rows, place] = True
            done += 1
            rows = rows[rounds[rows] > done]

    def _score(self, state: _State, backend: str) -> tuple[Tensor, Tensor, Tensor]:
        """The shortlisted swaps' predicted gains, chains and new places, each [draw, swap]."""
        places = state.places
        width = state.pool.shape[1]
        volume = swap_gains(state.mean.real.double(), places, None).nan_to_num(-1e9)
        in_use = chosen_mask(places, width)[:, None]
        volume = volume.masked_fill(state.barred[:, None], -1e9).masked_fill(in_use, -torch.inf)
        volume, swaps = volume.flatten(1).topk(min(self.shortlist, places.shape[1] * (width - places.shape[1])))
        chain = swaps // width
        place = swaps % width
        sets = torch.cat([places[:, None], apply_swaps(places, chain, place)], 1)
        mean, sampled = (rates(z, sets, None, [1.0], "mmse", backend)[0] for z in (state.mean, state.sampled))

        dropped, added, held = (_at(state.scores, index).mT for index in (places.gather(1, chain), place, places))
        top = nn.functional.pad(held, (0, 0, 0, 1)).topk(2, dim=1).values
        first = top[:, :1]
        second = top[:, 1:]
        rate = sampled[:, :1]
        changes = [mean[:, 1:] - mean[:, :1], sampled[:, 1:] - rate]
        relative = [dropped - first, added - first, second - first, rate - first]
        users = [
            *(change.clamp(-_LARGEST, _LARGEST) for change in changes),
            *(torch.log1p(score) for score in (dropped, added, first, rate)),
            *(torch.asinh(difference) for difference in relative),
        ]
        distance = (state.pool.gather(1, place) - state.pool.gather(1, places.gather(1, chain))).abs()
        totals = [change.sum(-1) for change in changes] + [volume, added.amax(-1) - dropped.amax(-1)]
        overall = [
            *(total.clamp(-_LARGEST, _LARGEST) for total in totals),
            *(torch.tanh(8 * total) for total in totals[:2]),
            (distance == 1).to(volume.dtype),
        ]
        dtype = next(self.parameters()).dtype
        features = (
            torch.stack([part.to(dtype) for part in torch.broadcast_tensors(*parts)], -1) for parts in (users, overall)
        )
        return self.predict(*features), chain, place


def _at(values: Tensor, index: Tensor) -> Tensor:
    """[draw, user, place] at [draw, choice] → [draw, user, choice]."""
    return values.gather(2, index[:, None].expand(-1, values.shape[1], -1))
