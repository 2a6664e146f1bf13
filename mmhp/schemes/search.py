"""Selectors that know the complex channel and search the codebook."""

import copy
import itertools
import math

import numpy as np
import torch
from torch import Tensor

from mmhp.base.defaults import CANDIDATES
from mmhp.base.errors import InputError, one_of, whole
from mmhp.engine.assignment import Candidates
from mmhp.engine.observation import FullChannel, chosen_mask
from mmhp.engine.scheme import Scheme
from mmhp.kernels.backend import fused
from mmhp.kernels.dispatch import all_columns, as_array, take_columns
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import INDEPENDENT, GrowingMinor, Span, apply_swaps, swap_gains, swap_pool
from mmhp.schemes.paper import FromHungarian

_TIED = 8  # the most swaps that a report makes equally good, as a rule
_FINALISTS = 3
_ROUNDING = 1e-6  # of a sum-rate: a smaller change does not pass as a gain


def _filled_by_kernel(seen: FullChannel, beams: Tensor, by_trace: bool) -> Tensor:
    from mmhp.kernels.search import fill_chains

    fill_chains(len(beams), as_array(seen.beamspace), seen.s, by_trace, beams.numpy())
    return beams


class InterferenceAware(Scheme):
    """Users without a conflict keep their best beam; the others' are added one by one.

    By Gao's ``rule="trace"``, each added beam most lowers tr (ZZᴴ + εI)⁻¹, Z being all users' channels on the beams
    chosen so far. The wideband extension takes a user's best beam by its mean power, sums the trace over subcarriers,
    and sets ε = 1/s. ``rule="rate"`` adds the beam that gives the largest sum-rate.
    """

    name = "interference-aware"
    observes = "channel"
    reads_only = True
    ranks_equal_values = True
    source = "Gao et al. 2016"
    cost = "K U² N for each user in a conflict"

    def __init__(self, rule: str = "trace") -> None:
        self.rule = one_of("rule", rule, ("trace", "rate"))

    def rates_needed(self, setup: Setup) -> int:
        return setup.codebook.size if self.rule == "rate" else 1

    def select(self, seen: FullChannel) -> Tensor:
        size = seen.codebook.size
        merit = self._trace_drops if self.rule == "trace" else self._rates
        best = seen.mean_powers.argmax(-1)
        beams = best.masked_fill((best[:, :, None] == best[:, None]).sum(-1) > 1, -1)
        if self.rule == "trace" and fused(seen.backend, seen.beamspace):
            return _filled_by_kernel(seen, beams, by_trace=True)
        while len(rows := torch.nonzero((beams < 0).any(1))[:, 0]):
            current = beams[rows]
            added = merit(seen, current, rows).masked_fill(chosen_mask(current, size), -math.inf).argmax(1)
            beams[rows, current.argmin(1)] = added
        return beams

    @staticmethod
    def _trace_drops(seen: FullChannel, current: Tensor, rows: Tensor) -> Tensor:
        """By Sherman and Morrison, a column z lowers tr M⁻¹ by ‖M⁻¹z‖² / (1 + zᴴM⁻¹z)."""
        scaled = seen.beamspace.detach()[rows].to(torch.complex128) * math.sqrt(seen.s)
        held = take_columns(scaled, current.clamp(min=0)) * (current >= 0)[:, None, None]
        solved = torch.linalg.inv_ex(held @ held.mH + torch.eye(seen.users, device=seen.device)).inverse @ scaled
        return (power(solved).sum(2) / (1 + torch.linalg.vecdot(scaled, solved, dim=2).real)).sum(1)

    @staticmethod
    def _rates(seen: FullChannel, current: Tensor, rows: Tensor) -> Tensor:
        chain = current.argmin(1, keepdim=True).expand(-1, seen.codebook.size)
        codewords = torch.arange(seen.codebook.size, device=seen.device).expand_as(chain)
        return seen.sum_rates(apply_swaps(current, chain, codewords), rows)


class Greedy(Scheme):
    """Adds the codeword that most raises the log-determinant, once for each RF chain."""

    name = "greedy"
    observes = "channel"
    reads_only = True
    ranks_equal_values = True
    source = "greedy capacity maximisation"
    cost = "S rank-one updates of K U N"

    def select(self, seen: FullChannel) -> Tensor:
        codebook = seen.codebook
        if codebook.orthonormal and fused(seen.backend, seen.beamspace):
            return _filled_by_kernel(seen, torch.full((seen.draws, seen.rf_chains), -1), by_trace=False)
        scaled = seen.beamspace.to(torch.complex128) * math.sqrt(seen.s)
        minor = GrowingMinor(power(scaled).sum(2) + 1)
        span = None if codebook.orthonormal else Span(codebook.gram(seen.device), seen.draws)
        beams = torch.empty(seen.draws, 0, dtype=torch.long, device=seen.device)
        for _ in range(seen.rf_chains):
            gain = minor.remaining.clamp(min=INDEPENDENT).log().mean(1)
            if span is not None:
                gain = torch.where(span.remaining > INDEPENDENT, gain - span.remaining.log(), -1e9)
            best = gain.masked_fill(chosen_mask(beams, codebook.size), -math.inf).argmax(1)
            column = scaled.gather(3, best[:, None, None, None].expand(*scaled.shape[:3], 1))
            row = (column.mH @ scaled)[:, :, 0]
            if span is not None:
                row = row + span.gram[best][:, None]
                span.add(best)
            minor.extend(best, row)
            beams = torch.cat([beams, best[:, None]], 1)
        return beams


class SwapSearch(FromHungarian):
    """From ``hungarian``, makes the best swap of one beam for as long as the true sum-rate rises.

    Each round ranks the swaps by their log-determinant and rates the best ``shortlist`` exactly. A swap
    may bring in any of the ``pool`` × U codewords that score highest for some user. ``shortlist=None``
    rates every swap with every codeword, and so ends in a true local optimum.
    """

    name = "swap-search"
    observes = "channel"
    reads_only = True
    source = "local search from hungarian"
    cost = "K U² N and 64 rates for each swap"

    def __init__(self, candidates: Candidates = CANDIDATES, shortlist: int | None = 64, pool: int = 5) -> None:
        super().__init__(candidates)
        self.shortlist = None if shortlist is None else whole("shortlist", shortlist)
        self.pool = whole("pool", pool, least=2)

    def rates_needed(self, setup: Setup) -> int:
        return 2 * (self.shortlist or setup.users * setup.codebook.size)

    def select(self, seen: FullChannel) -> Tensor:
        beams = seen.assign(seen.scores, self.candidates)
        size = seen.codebook.size
        chains = seen.users
        if size == chains:
            return beams
        spread = max(1, size // seen.antennas)
        width = size if self.shortlist is None else min(size, max(self.pool * chains, 32) * spread)
        pool = swap_pool(seen.scores, beams, width)
        source = take_columns(seen.beamspace.detach(), pool)
        count = min(chains * (width - chains), (self.shortlist or size * size) * spread)
        swaps = _Swaps(seen, pool, source, count)

        places = torch.arange(chains, device=seen.device).repeat(seen.draws, 1)
        rate = seen.sum_rates(beams[:, None])[:, 0]
        rows = torch.arange(seen.draws, device=seen.device)
        while len(rows):
            best, swapped = swaps.best(places[rows], rows, rate[rows])
            better = best > rate[rows] * (1 + _ROUNDING)
            rows = rows[better]
            places[rows] = swapped[better]
            rate[rows] = best[better]
        return pool.gather(1, places)


class _Swaps:
    """The swaps within a ``pool`` [draw, place] of codewords, whose responses are ``source``.

    The ``count`` swaps with the largest log-determinant are rated.
    """

    def __init__(self, seen: FullChannel, pool: Tensor, source: Tensor, count: int) -> None:
        self.seen = seen
        self.pool = pool
        self.source = source
        self.count = count
        self.gram = None if seen.codebook.orthonormal else seen.codebook.overlap(pool)

    def best(self, places: Tensor, rows: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        """The sum-rate and the places after the best swap, in the draws ``rows``, which now have that ``rate``."""
        seen = self.seen
        source = self.source[rows]
        by_kernels = self.gram is None and fused(seen.backend, source)
        swaps = self._gains(places, rows, by_kernels).topk(self.count).indices
        if by_kernels and seen.precoder in ("mmse", "mmse-whitened") and self.count > _FINALISTS:
            swaps = _finalists(source, places, swaps, seen.s)
        rates, swapped = self._rated(seen, places, rows, swaps)
        best = rates.amax(1)
        if seen.feedback_bits is not None and seen.backend != "torch":
            # A report's steps can make two swaps equally good, and rounding then picks one. Torch does that for both
            # back ends, so that they agree.
            is_tied = (rates >= best[:, None] * (1 - 10 * _ROUNDING)).sum(1) > 1
            tied = torch.nonzero(is_tied & (best > rate * (1 + _ROUNDING)))[:, 0]
            if len(tied):
                swapped[tied] = self._by_torch(places[tied], rows[tied])
        return best, swapped

    def _by_torch(self, places: Tensor, rows: Tensor) -> Tensor:
        """The places after the swap that the torch back end would make. The kernels only rule the poor swaps out."""
        swaps = self._gains(places, rows, by_kernels=False).topk(self.count).indices
        rates, _ = self._rated(self.seen, places, rows, swaps)
        contenders = rates.topk(min(_TIED, self.count)).indices.sort().values
        by_torch = copy.copy(self.seen)
        by_torch.backend = "torch"
        return self._rated(by_torch, places, rows, swaps.gather(1, contenders))[1]

    def _gains(self, places: Tensor, rows: Tensor, by_kernels: bool) -> Tensor:
        """How much each swap raises the log-determinant: [draw, rf_chain × place]."""
        source = self.source[rows]
        if by_kernels:
            gains = _gains_by_kernel(source, places, self.seen.s)
        else:
            scaled = source.to(torch.complex128) * math.sqrt(self.seen.s)
            gains = swap_gains(scaled, places, None if self.gram is None else self.gram[rows])
        is_chosen = chosen_mask(places, source.shape[-1])[:, None]
        return gains.nan_to_num(-1e9).masked_fill(is_chosen, -math.inf).flatten(1)

    def _rated(self, seen: FullChannel, places: Tensor, rows: Tensor, swaps: Tensor) -> tuple[Tensor, Tensor]:
        """The sum-rates [draw, swap] of ``swaps``, and the places [draw, rf_chain] after the best of them."""
        width = self.source.shape[-1]
        sets = apply_swaps(places, swaps // width, swaps % width)
        rates = seen.sum_rates(self.pool[rows].gather(1, sets.flatten(1)).view_as(sets), rows)
        return rates, sets[torch.arange(len(rows), device=rows.device), rates.max(1).indices]


def _gains_by_kernel(source: Tensor, places: Tensor, s: float) -> Tensor:
    from mmhp.kernels import search

    gains = np.zeros((*places.shape, source.shape[-1]))
    chains = as_array(places[:, None])
    search.swap_gains(len(gains), as_array(source), chains, all_columns(source), s, INDEPENDENT, gains)
    return torch.from_numpy(gains)


def _finalists(source: Tensor, places: Tensor, swaps: Tensor, s: float) -> Tensor:
    """The few ``swaps`` [draw, swap] whose estimated rates are highest."""
    from mmhp.kernels.search import swap_estimates

    # Sorted, the swaps of one chain follow each other, and share an update.
    swaps = swaps.sort().values
    width = source.shape[-1]
    rates = np.zeros((swaps.shape[1], len(source), source.shape[2]))
    parts = (source, places[:, None], swaps // width, swaps[:, None] % width)
    swap_estimates(len(source), *map(as_array, parts), s, rates)
    return swaps.gather(1, torch.from_numpy(rates).sum(-1).T.nan_to_num(0).topk(_FINALISTS).indices)


class Exhaustive(Scheme):
    """Rates every set of U distinct codewords: the optimum of the paper's problem."""

    name = "exhaustive"
    observes = "channel"
    ranks_equal_values = True
    source = "brute force"
    cost = "C(N, U) rates"

    def __init__(self, limit: int = 1_000_000) -> None:
        self.limit = whole("limit", limit)

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if setup.rf_chains != setup.users:
            raise InputError(f"Scheme '{self.label}' needs one RF chain for each user; set --rf-chains {setup.users}.")
        count = math.comb(setup.codebook.size, setup.users)
        if count > self.limit:
            shown = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
            raise InputError(
                f"Scheme '{self.label}' would rate {shown} sets of {setup.users} out of {setup.codebook.size} codewords"
                f" for each draw, beyond its limit of {self.limit:,}; use fewer antennas or users, or swap-search."
            )

    def rates_needed(self, setup: Setup) -> int:
        return min(self.limit, math.comb(setup.codebook.size, setup.users))

    def select(self, seen: FullChannel) -> Tensor:
        combinations = itertools.combinations(range(seen.codebook.size), seen.users)
        step = max(1, 2**21 // (seen.draws * seen.users**2))
        beams = torch.zeros(seen.draws, seen.users, dtype=torch.long, device=seen.device)
        rate = torch.full((seen.draws,), -math.inf, dtype=torch.float64, device=seen.device)
        while chunk := list(itertools.islice(combinations, step)):
            sets = torch.tensor(chunk, device=seen.device)
            best, which = seen.sum_rates(sets.expand(seen.draws, -1, -1)).max(1)
            beams = torch.where((best > rate)[:, None], sets[which], beams)
            rate = torch.maximum(best, rate)
        return beams
