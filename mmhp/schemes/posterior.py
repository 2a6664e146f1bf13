"""What a few noisy power readings say of where a user is."""

import math

import torch
from torch import Tensor

from mmhp.engine.observation import Probing
from mmhp.physics.codebook import Codebook, as_dft
from mmhp.physics.precoding import power
from mmhp.schemes import probe_design

_GAINS_DB = (-18, 30, 4)  # the hypotheses on a path's SNR at one antenna
_CEILING = 300  # readings this far above the noise are scaled down: the noise no longer matters
_SHARPNESS = 4  # the Gamma shape: below K, as the other paths do not average out over subcarriers
_AROUND_SNR_DB = (-15, 13, 3)  # the same around the SNR, for a likelihood that knows it
_GAIN_SPREAD_DB = 6
_ROUGHNESS = 0.2  # the variance of a reading's root that clutter of unit power adds
_CHUNK_ELEMENTS = 2**20


class Posterior:
    """Each user's posterior over the direction and gain of its strongest path.

    A reading over the noise has the mean 1 + gain·(pattern + clutter), the clutter standing for the other paths. The
    log-likelihood is then a correlation of the readings with each hypothesis's template.

    Args:
        seen: the observation.
        clutter: the other paths' power, over that of the strongest.
        likelihood: "snr" takes a reading's root as Gaussian, with the variance that the noise leaves after K
            subcarriers plus that of the clutter, and expects gains near the SNR. "fixed" takes it as
            Gamma-distributed with one shape at all SNRs, and all gains as equally likely.
        prior: "flat" for directions that are uniform in sin θ, or "uniform-angle" for the ``paper`` preset's.
    """

    def __init__(self, seen: Probing, clutter: float, likelihood: str, prior: str) -> None:
        self.seen = seen
        self.clutter = clutter
        self.knows_snr = likelihood == "snr"
        self.grid = probe_design.directions(seen.codebook)
        gains_db = torch.arange(*_GAINS_DB, device=seen.device)[:, None, None]
        self._prior = torch.zeros(len(gains_db), self.grid.size, device=seen.device)
        if self.knows_snr:
            gains_db = torch.arange(*_AROUND_SNR_DB, device=seen.device)[:, None, None]
            self._prior = (-0.5 * (gains_db[:, 0] / _GAIN_SPREAD_DB) ** 2).expand(-1, self.grid.size)
            gains_db = gains_db + 10 * math.log10(min(seen.sweep_s, _CEILING / 10))
        if prior != "flat":
            grid = as_dft(self.grid)
            sines = grid.sines(torch.arange(grid.size, device=seen.device))[:, grid.panel_axes]
            self._prior = self._prior - 0.5 * (1 - sines.square()).log().sum(-1).float()
        self.gains = 10 ** (gains_db / 10)
        self._evidence: list[Tensor] = []
        self._templates: list[Tensor] = []
        self._scale: Tensor | None = None

    def measure(self, beams: Tensor, pick: Tensor | None = None) -> Tensor:
        """Take readings into account, and return them over the noise power."""
        readings = (self.seen.measure(beams, pick) * self.seen.sweep_s).float()
        if self._scale is None:
            self._scale = (readings.mean(-1, keepdim=True) / _CEILING).clamp(min=1)
        values = readings / self._scale
        heard = torch.ones_like(values)
        if pick is not None:
            blank = values.new_zeros(*values.shape[:2], beams.shape[1])
            values = blank.scatter(2, pick, values)
            heard = blank.scatter(2, pick, heard)
        mean = 1 + self.gains * (self._pattern(beams) + self.clutter)
        if self.knows_snr:
            mean = mean.sqrt()
            variance = 0.5 / self.seen.subcarriers + _ROUGHNESS * self.clutter * self.gains
            self._evidence += [values, values.sqrt(), heard]
            constant = -0.5 * (mean.square() / variance + variance.log())
            terms = [-0.5 / variance.expand_as(mean), mean / variance, constant]
        else:
            shape = min(self.seen.subcarriers, _SHARPNESS)
            self._evidence += [values, heard]
            terms = [-shape / mean, -shape * mean.log()]
        self._templates += [term.flatten(0, 1) for term in terms]
        return readings

    def expected_scores(self, codebook: Codebook | None = None, dtype: torch.dtype = torch.float32) -> Tensor:
        """The mean interference-free scores [draw, user, codeword], by default on the run's codebook."""
        scores = torch.log1p(self.gains * self._pattern((codebook or self.seen.codebook).matrix)) / math.log(2)
        return self._mean(scores.flatten(0, 1).to(dtype))

    def sector_masses(self, count: int) -> Tensor:
        """The probability that the path lies in each of ``count`` sectors: [draw, user, sector]."""
        owner = torch.arange(self.grid.size, device=self.seen.device) * count // self.grid.size
        return self._mean(torch.nn.functional.one_hot(owner, count).float().repeat(len(self.gains), 1))

    def _mean(self, table: Tensor) -> Tensor:
        evidence, templates = (torch.cat(parts, -1).to(table.dtype) for parts in (self._evidence, self._templates))
        means = []
        for rows in evidence.flatten(0, 1).split(max(16, _CHUNK_ELEMENTS // len(table))):
            likelihood = torch.addmm(self._prior.flatten().to(table.dtype), rows, templates.mT)
            # The floor keeps denormal numbers, which are very slow, out of the product.
            weights = (likelihood - likelihood.amax(1, keepdim=True)).clamp_(min=-40).exp_()
            means.append(weights @ table / weights.sum(1, keepdim=True))
        return torch.cat(means).unflatten(0, evidence.shape[:2])

    def _pattern(self, beams: Tensor) -> Tensor:
        """[direction, beam], with mean 1 over directions."""
        beams = beams.to(self.seen.device, torch.complex64)
        return power(self.grid.project(beams.mH)).mT * self.seen.antennas
