"""The four schemes that Sun and Qi compare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base.defaults import CANDIDATES
from mmhp.base.errors import whole
from mmhp.engine.assignment import Candidates, candidate_counts
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.observation import FullChannel, Sweep, chosen_mask
from mmhp.engine.scheme import Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.step import Mark
from mmhp.kernels.dispatch import strongest_fit, take_columns
from mmhp.physics.combining import best_codewords, strongest_directions
from mmhp.physics.precoding import at_full_power, mmse_precoder, power
from mmhp.physics.setup import Setup
from mmhp.schemes.determinants import INDEPENDENT, Span
from mmhp.schemes.ends import ONE, layers_to_fit, observation_for, singular_vectors, with_combiners


class FromHungarian(Scheme):
    """A scheme that starts from the paper's assignment, with ``candidates`` (M_u) codewords for each user."""

    def __init__(self, candidates: Candidates = CANDIDATES) -> None:
        for count in [] if candidates is None else np.ravel(candidates).tolist():
            whole("candidates", count)
        self.candidates = candidates

    def check(self, setup: Setup) -> None:
        super().check(setup)
        candidate_counts(self.candidates, setup.users, setup.codebook.size)

    def run_marks(self, setup: Setup, options: Mapping[str, Any]) -> list[Mark]:
        if options.get("candidates") in (None, np.ravel(self.candidates or []).tolist()):
            return []
        return [Mark.kept("its own candidates", "candidates", "leave out its option candidates")]


class Hungarian(FromHungarian):
    """Assigns distinct codewords for the largest interference-free sum-rate.

    With more users than RF chains, the one assignment also picks the users. The candidate threshold is
    then off, because it would cost that choice its optimality.
    """

    name = "hungarian"
    schedules = True
    source = "Sun and Qi 2019"
    cost = "one U × N assignment"

    def select(self, seen: Sweep) -> Tensor | Selection:
        if seen.users <= seen.rf_chains:
            return seen.assign(seen.scores, self.candidates)
        return seen.schedule(seen.scores)

    def run_marks(self, setup: Setup, options: Mapping[str, Any]) -> list[Mark]:
        if setup.users <= setup.rf_chains:
            return super().run_marks(setup, options)
        if not options.get("candidates") and np.ravel(self.candidates or []).tolist() in ([], [CANDIDATES]):
            return []
        remedy = "Leave out the candidates, or take strongest-users, which picks the users first."
        return [Mark("keeps all codewords as candidates while it picks the users", remedy)]


class TwoStage(Scheme):
    """Each user takes its strongest codeword, taken or not."""

    name = "two-stage"
    allows_conflicts = True
    uses_snr = False
    source = "Alkhateeb, Leus and Heath 2015"
    cost = "U maxima"

    def select(self, seen: Sweep) -> Tensor:
        return seen.mean_powers.argmax(-1)


class FullyDigital(Scheme):
    """The digital precoder on all antennas: a reference, not a strict bound.

    With ``ends="both"``, a user needs no phase shifters either, and takes its strongest directions as they are.
    """

    name = "fully-digital"
    observes = "channel"
    hardware = "digital"
    uses_snr = False
    source = "MMSE precoding on H[k]"
    cost = "K U² N"

    def __init__(self, ends: str = ONE) -> None:
        self.observes = observation_for(ends)

    def select(self, seen: FullChannel | BothEnds) -> Selection:
        if isinstance(seen, BothEnds):
            return Selection(combiners=strongest_directions(seen.channel.detach(), seen.user_chains))
        return Selection()


class Somp(Scheme):
    """Approximates the fully digital MMSE precoders of all subcarriers with S codewords.

    With ``ends="both"``, each user likewise approximates its left singular vectors with its own DFT codewords.
    """

    name = "somp"
    observes = "channel"
    reads_only = True
    ranks_equal_values = True
    source = "El Ayach et al. 2014"
    cost = "K U² N"

    def __init__(self, ends: str = ONE) -> None:
        self.observes = observation_for(ends)

    def select(self, seen: FullChannel | BothEnds) -> Selection:
        if isinstance(seen, BothEnds):
            ideal = singular_vectors(seen)
            matches = power(seen.user_codebook.project(ideal.mH)).sum((1, 3))
            combiners = best_codewords(seen.user_codebook, matches, seen.user_chains, like=ideal)
            return with_combiners(self.select(layers_to_fit(seen, ideal, combiners)), combiners, seen.streams)
        if seen.codebook.orthonormal:  # such codewords leave each other's correlations unchanged: one ranking does it
            beams, digital = strongest_fit(seen.beamspace, seen.mixing, seen.rf_chains, seen.backend)
            return Selection(beams, digital=digital)
        beams, digital = self._pursue(seen)
        return Selection(beams, digital=at_full_power(digital, seen.codebook.overlap(beams)[:, None]))

    @staticmethod
    def _pursue(seen: FullChannel) -> tuple[Tensor, Tensor]:
        codebook = seen.codebook
        target = mmse_precoder(seen.channel.to(torch.complex128), seen.s)
        correlation = codebook.project(target.mH).conj()  # fᴴt, [draw, subcarrier, user, codeword]
        residual = correlation.detach().flatten(1, 2).clone()
        span = Span(codebook.gram(seen.device), seen.draws)
        beams = torch.empty(seen.draws, 0, dtype=torch.long, device=seen.device)
        for _ in range(seen.rf_chains):
            energy = power(residual).sum(1) * (span.remaining > INDEPENDENT)
            best = energy.masked_fill(chosen_mask(beams, codebook.size), -1).argmax(1)
            length = span.remaining.gather(1, best[:, None]).clamp(min=INDEPENDENT).sqrt()
            along = residual.gather(2, best[:, None, None].expand(-1, residual.shape[1], 1)) / length[..., None]
            residual -= along * span.add(best).conj()[:, None]
            beams = torch.cat([beams, best[:, None]], 1)
        fit = torch.linalg.pinv(codebook.overlap(beams), hermitian=True)[:, None]
        return beams, fit @ take_columns(correlation, beams).mT
