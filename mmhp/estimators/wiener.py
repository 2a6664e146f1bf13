"""The readings as they are, and after a Wiener filter."""

from torch import Tensor

from mmhp.base.memory import in_pieces
from mmhp.estimators.bins import Bins
from mmhp.estimators.interface import Estimator, Readings
from mmhp.physics.precoding import power

_MARGIN = 1.0  # noise variances; chosen on training draws of UMi, CDL-C and the paper's channel


class Raw(Estimator):
    """Undoes the codebook and no more, so it shows the NMSE of the raw readings."""

    name = "raw"
    uses_history = False
    keeps_users_apart = True
    leaves_noise = True

    def forward(self, heard: Readings) -> Tensor:
        return heard.undone(heard.values[:, 0])


class Wiener(Estimator):
    """Scales each delay and angle of the newest sweep by p / (p + v): its estimated power over that and the noise."""

    name = "wiener"
    uses_history = False
    keeps_users_apart = True
    leaves_noise = False

    def forward(self, heard: Readings) -> Tensor:
        if not heard.noise_variance:
            return heard.undone(heard.values[:, 0])
        bins = Bins(heard)

        def filtered(readings: Tensor) -> Tensor:
            values = bins.of(readings)
            ratios = signal_to_noise(power(values) / bins.noise, bins)
            return bins.back(values * (ratios / (ratios + 1)))

        return in_pieces(filtered, heard.values[:, 0])


def signal_to_noise(powers: Tensor, bins: Bins) -> Tensor:
    """Each bin's p / v, from its noisy ``powers`` over v.

    A bin's neighbourhood often rises above the noise by chance, so a margin is taken off too. It falls where the user's
    power at that angle, and at that delay, lets one expect a ray.
    """
    local = bins.smoothed(powers)
    by_angle = (local.mean(bins.delay, keepdim=True) - 1).clamp(min=0)
    by_delay = (local.mean(bins.angles, keepdim=True) - 1).clamp(min=1e-3)
    expected = by_angle * (by_delay / by_delay.mean(bins.delay, keepdim=True))
    return (local - 1 - _MARGIN / (1 + expected)).clamp(min=0)
