"""Classical selectors that take a few noisy power readings in place of a sweep.

All three turn their readings into expected scores with :class:`Posterior`, and end in an assignment.
"""

import math

import torch
from torch import Tensor

from mmhp.base import limits
from mmhp.base.errors import InputError, whole
from mmhp.engine.observation import Probing
from mmhp.engine.scheme import Scheme
from mmhp.engine.setup import Setup
from mmhp.link.precoding import power
from mmhp.schemes import probe_design

_GAINS_DB = (-18, 30, 4)  # the hypotheses on a path's SNR at one antenna
_CEILING = 300  # readings this far above the noise are scaled down: the noise no longer matters
_SHARPNESS = 4  # the Gamma shape: below K, as the other paths do not average out over subcarriers
_GUESS_WEIGHT = 0.6
_CHUNK_ELEMENTS = 2**20


class Posterior:
    """Each user's posterior over the direction and gain of its strongest path.

    A reading over the noise is modelled as Gamma-distributed with mean 1 + gain·(pattern + clutter), the
    clutter standing for the other paths. The log-likelihood is then a correlation of the readings with
    each hypothesis's template.
    """

    def __init__(self, seen: Probing, clutter: float) -> None:
        self.seen = seen
        self.clutter = clutter
        self.shape = min(seen.subcarriers, _SHARPNESS)
        self.grid = probe_design.directions(seen.codebook)
        self.gains = 10 ** (torch.arange(*_GAINS_DB, device=seen.device)[:, None, None] / 10)
        self._evidence: list[Tensor] = []
        self._templates: list[Tensor] = []
        self._scale: Tensor | None = None

    def measure(self, beams: Tensor, pick: Tensor | None = None) -> Tensor:
        """Take readings into account, and return them over the noise power."""
        readings = (self.seen.measure(beams, pick) * self.seen.s).float()
        if self._scale is None:
            self._scale = (readings.mean(-1, keepdim=True) / _CEILING).clamp(min=1)
        values = readings / self._scale
        heard = torch.ones_like(values)
        if pick is not None:
            blank = values.new_zeros(*values.shape[:2], beams.shape[1])
            values, heard = blank.scatter(2, pick, values), blank.scatter(2, pick, heard)
        mean = 1 + self.gains * (self._pattern(beams) + self.clutter)
        self._evidence += [values, heard]
        self._templates += [-self.shape / mean.flatten(0, 1), -self.shape * mean.log().flatten(0, 1)]
        return readings

    def expected_scores(self) -> Tensor:
        """The posterior mean of the interference-free scores: [draw, user, codeword]."""
        return self._mean(
            torch.log1p(self.gains * self._pattern(self.seen.codebook.matrix)).flatten(0, 1) / math.log(2)
        )

    def sector_masses(self, count: int) -> Tensor:
        """The probability that the path lies in each of ``count`` sectors: [draw, user, sector]."""
        owner = torch.arange(self.grid.size, device=self.seen.device) * count // self.grid.size
        return self._mean(torch.nn.functional.one_hot(owner, count).float().repeat(len(self.gains), 1))

    def _mean(self, table: Tensor) -> Tensor:
        evidence, templates = torch.cat(self._evidence, -1), torch.cat(self._templates, -1)
        means = []
        for rows in evidence.flatten(0, 1).split(max(16, _CHUNK_ELEMENTS // len(table))):
            likelihood = rows @ templates.mT
            # The floor keeps denormal numbers, which are very slow, out of the product.
            weights = (likelihood - likelihood.amax(1, keepdim=True)).clamp_(min=-40).exp_()
            means.append(weights @ table / weights.sum(1, keepdim=True))
        return torch.cat(means).unflatten(0, evidence.shape[:2])

    def _pattern(self, beams: Tensor) -> Tensor:
        """[direction, beam], with mean 1 over directions."""
        beams = beams.to(self.seen.device, torch.complex64)
        return power(self.grid.project(beams.mH)).mT * self.seen.antennas


class _ProbingScheme(Scheme):
    """``clutter`` shapes the likelihood. Its defaults, and the probes' design, were chosen on validation draws."""

    observes = "probes"
    cost = "a likelihood on a grid of directions"

    def __init__(self, probes: int, clutter: float) -> None:
        if not isinstance(clutter, int | float) or not 0 < clutter < math.inf:
            raise InputError(f"clutter must be a positive number; got {clutter!r}.")
        self.probes = whole("probes", probes, least=2, most=limits.CODEWORDS)
        self.clutter = clutter

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if self.probes > setup.codebook.size:
            raise InputError(
                f"Scheme '{self.label}' has {self.probes} probes for {setup.codebook.size} codewords; lower --probes."
            )

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        """Take the readings, and estimate the scores [draw, user, codeword]."""
        raise NotImplementedError

    def select(self, seen: Probing) -> Tensor:
        return seen.assign(self.scores(seen, Posterior(seen, self.clutter)))


class ProbeSubsampled(_ProbingScheme):
    """Reads Q evenly spaced codewords, and places users between them by their side lobes."""

    name = "probe-subsampled"
    source = "a thinned beam sweep"

    def __init__(self, probes: int = 32, clutter: float = 0.05) -> None:
        super().__init__(probes, clutter)

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        size = seen.codebook.size
        spaced = (2 * torch.arange(self.probes) + 1) * size // (2 * self.probes)
        readings = posterior.measure(probe_design.sectors(seen.codebook, size)[:, spaced])
        if 2 * self.probes < size:
            return posterior.expected_scores()
        return _with_readings(posterior.expected_scores(), spaced.to(seen.device).expand_as(readings), readings)


class ProbeMatched(_ProbingScheme):
    """Reads Q fixed beams, and correlates the readings with each direction's template."""

    name = "probe-matched"
    source = "non-coherent compressive beam alignment"

    def __init__(self, probes: int = 32, clutter: float = 0.5) -> None:
        super().__init__(probes, clutter)

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        posterior.measure(probe_design.tagged_sectors(seen.codebook, self.probes))
        return posterior.expected_scores()


class ProbeHierarchical(_ProbingScheme):
    """Reads wide beams with all users, then narrower ones for each user where it most likely is.

    Each user takes Q readings. Only the wide beams are shared, so far more than Q are transmitted. A
    middle level is used unless half the readings can cover two sectors with codewords.
    """

    name = "probe-hierarchical"
    source = "hierarchical beam search"
    cost = "a likelihood for each level"

    def __init__(self, probes: int = 32, clutter: float = 1.5) -> None:
        super().__init__(probes, clutter)

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        size = seen.codebook.size
        levels = 1 if self.probes**2 >= 8 * size or self.probes < 6 else 2
        wide = self.probes // 2 if levels == 1 else 3 * self.probes // 8
        posterior.measure(probe_design.sectors(seen.codebook, wide))
        left = self.probes - wide
        for level in range(1, levels + 1):
            count = round(wide * (size / wide) ** (level / levels))
            pick = posterior.sector_masses(count).topk(min(count, left // (levels - level + 1))).indices
            readings = posterior.measure(probe_design.sectors(seen.codebook, count), pick)
            left -= pick.shape[-1]
        return _with_readings(posterior.expected_scores(), pick, readings)


def _with_readings(scores: Tensor, codewords: Tensor, readings: Tensor) -> Tensor:
    """A codeword that was read is scored by its reading, which shows every path; a guess counts for less."""
    return (_GUESS_WEIGHT * scores).scatter(2, codewords, readings.clamp(min=1).log2())
