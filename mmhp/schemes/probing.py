"""Classical selectors that take a few noisy power readings in place of a sweep.

All turn their readings into expected scores with :class:`Posterior`, and end in an assignment.
"""

import math
from typing import ClassVar

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, one_of, whole
from mmhp.engine.hardware import PhaseShifters
from mmhp.engine.observation import Probing
from mmhp.engine.scheme import Scheme
from mmhp.engine.selection import Selection
from mmhp.physics.codebook import DftCodebook, as_dft
from mmhp.physics.setup import Setup
from mmhp.schemes import probe_design
from mmhp.schemes.posterior import Posterior
from mmhp.schemes.steering import require_plain_dft

_GUESS_WEIGHT = 0.6
_TILT = 1e-6
_SHARPNESS = 20  # of the weights of the directions in a cell


class _ProbingScheme(Scheme):
    """``clutter`` shapes the likelihood. Its defaults, and the probes' design, were chosen on validation draws."""

    observes = "probes"
    cost = "a likelihood on a grid of directions"

    clutters: ClassVar[dict[str, float]]  # by likelihood

    def __init__(
        self, probes: int = defaults.PROBES, clutter: float | None = None, likelihood: str = "snr", prior: str = "flat"
    ) -> None:
        self.likelihood = one_of("likelihood", likelihood, self.clutters)
        self.prior = one_of("prior", prior, ("flat", "uniform-angle"))
        self.clutter = self.clutters[self.likelihood] if clutter is None else clutter
        if not isinstance(self.clutter, int | float) or not 0 < self.clutter < math.inf:
            raise InputError(f"clutter must be a positive number; got {clutter!r}.")
        self.probes = whole("probes", probes, least=2, most=limits.CODEWORDS)

    def posterior(self, seen: Probing) -> Posterior:
        return Posterior(seen, self.clutter, self.likelihood, self.prior)

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if self.prior != "flat" and not isinstance(setup.codebook, DftCodebook):
            raise InputError(f"Scheme '{self.label}' needs a DFT codebook to know the angles; leave out prior=.")
        if not probe_design.is_one_ring(setup.codebook):
            raise InputError(
                f"Scheme '{self.label}' takes neighbours in the list of codewords for neighbours in direction, and the "
                f"{setup.codebook.description} goes through the directions more than once; give it the option "
                "codebook=dft."
            )
        if self.probes > setup.codebook.size:
            raise InputError(
                f"Scheme '{self.label}' has {self.probes} probes for {setup.codebook.size} codewords; lower --probes."
            )

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        """Take the readings, and estimate the scores [draw, user, codeword]."""
        raise NotImplementedError

    def select(self, seen: Probing) -> Tensor | Selection:
        return seen.assign(self.scores(seen, self.posterior(seen)))


class ProbeSubsampled(_ProbingScheme):
    """Reads Q evenly spaced codewords, and places users between them by their side lobes.

    On a planar array they form a lattice. ``spread="by-index"`` spaces their numbers evenly there too, as version 0.2
    did, which can put them all at one elevation.
    """

    name = "probe-subsampled"
    source = "a thinned beam sweep"
    clutters: ClassVar = {"snr": 0.4, "fixed": 0.05}

    def __init__(
        self,
        probes: int = defaults.PROBES,
        clutter: float | None = None,
        likelihood: str = "snr",
        prior: str = "flat",
        spread: str = "lattice",
    ) -> None:
        super().__init__(probes, clutter, likelihood, prior)
        self.spread = one_of("spread", spread, ("lattice", "by-index"))

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        size = seen.codebook.size
        on_lattice = len(getattr(seen.codebook, "grid", ())) > 1 and self.spread == "lattice"
        if on_lattice:
            spaced = probe_design.spread_out(as_dft(seen.codebook), self.probes)
        else:
            spaced = probe_design.evenly_spaced(self.probes, size)
        readings = posterior.measure(probe_design.sectors(seen.codebook, size)[:, spaced])
        if on_lattice or (self.probes == 2 and self.spread == "lattice"):
            # Such probes cannot tell some directions from their mirror images. A tilt decides between them, and double
            # precision keeps the rounding, which depends on the batch size, far below that tilt.
            tilt = 1 + _TILT * torch.arange(size, dtype=torch.float64, device=seen.device)
            scores = posterior.expected_scores(dtype=torch.float64) * tilt
        else:
            scores = posterior.expected_scores()
        if 2 * self.probes < size:
            return scores
        return _with_readings(scores, spaced.to(seen.device).expand_as(readings), readings.to(scores.dtype))


class ProbeMatched(_ProbingScheme):
    """Reads Q fixed beams, and correlates the readings with each direction's template."""

    name = "probe-matched"
    source = "non-coherent compressive beam alignment"
    clutters: ClassVar = {"snr": 0.6, "fixed": 0.5}

    def beams(self, seen: Probing) -> Tensor:
        """The probes, [antenna, probe]."""
        return probe_design.tagged_sectors(seen.codebook, self.probes)

    def scores(self, seen: Probing, posterior: Posterior) -> Tensor:
        posterior.measure(self.beams(seen))
        return posterior.expected_scores()


class ProbeHierarchical(_ProbingScheme):
    """Reads wide beams with all users, then narrower ones for each user where it most likely is.

    Each user takes Q readings. Only the wide beams are shared, so far more than Q are transmitted. A
    middle level is used unless half the readings can cover two sectors with codewords.
    """

    name = "probe-hierarchical"
    source = "hierarchical beam search"
    cost = "a likelihood for each level"
    clutters: ClassVar = {"snr": 2.0, "fixed": 1.5}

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


class ProbeSteering(ProbeMatched):
    """The readings and the posterior of ``probe-matched``, with each beam steered to where its user most likely is.

    Codewords are assigned by the best expected score within their cells. Each beam then moves to the mean of the
    directions nearby, weighted sharply by their expected scores.
    """

    name = "probe-steering"
    hardware: PhaseShifters = PhaseShifters()
    source = "Bayesian direction finding"

    def __init__(
        self,
        probes: int = defaults.PROBES,
        clutter: float | None = None,
        likelihood: str = "snr",
        prior: str = "flat",
        bits: int | None = None,
    ) -> None:
        super().__init__(probes, clutter, likelihood, prior)
        self.hardware = PhaseShifters(bits=bits)
        self.bits = bits

    def check(self, setup: Setup) -> None:
        super().check(setup)
        require_plain_dft(setup, f"Scheme '{self.label}'")

    def select(self, seen: Probing) -> Selection:
        posterior = self.posterior(seen)
        codebook = as_dft(seen.codebook)
        fine = as_dft(posterior.grid)
        posterior.measure(self.beams(seen))
        # [codeword, point, axis]: from each codeword to the fine directions in its cell, in spacings
        sines = (book.sines(torch.arange(book.size, device=seen.device)) for book in (codebook, fine))
        apart = (
            (next(sines)[:, None] - next(sines)) * torch.tensor(codebook.grid).to(seen.device, non_blocking=True) / -2
        )
        cells = apart.abs().amax(-1).topk(fine.size // codebook.size, largest=False).indices
        offsets = apart.gather(1, cells[..., None].expand(-1, -1, apart.shape[-1]))
        scores = posterior.expected_scores(fine)[..., cells]
        beams = seen.assign(scores.amax(-1))
        own = scores.gather(2, beams[..., None, None].expand(-1, -1, 1, cells.shape[1]))[:, :, 0].double()
        weights = (_SHARPNESS * own / own.amax(-1, keepdim=True).clamp(min=1e-30)).softmax(-1)
        steered = (weights[..., None] * offsets[beams]).sum(2)
        return Selection(analog=self.hardware.analog(codebook.phases(beams, steered)))
