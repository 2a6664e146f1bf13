"""Sionna's own channels, to compare ours with."""

import torch
from sionna.phy import channel

from mmhp.physics import rays
from mmhp.physics.randomness import Draws

MODELS = channel.tr38901
SIZES = {"antennas": 8, "users": 3, "subcarriers": 4}


def sionnas(model, age_ms=0, stretch=1.0, steps=None):
    """Sionna's own response to the rays and phases of the first block: [draw, subcarrier, user, rx, tx]."""
    drop = rays.drop(model.environment, Draws(1))
    carrier = model.carrier_hz
    for part in (drop.clusters, drop.topology):
        vars(part).update({k: v.double() for k, v in vars(part).items() if getattr(v, "dtype", None) == torch.float32})
    drop.topology.velocities *= -(model.speed_kmh or 0) / 3.6  # Sionna's time runs forwards

    def array(panel, pattern, spacing, polarizations=1):
        kind = ("dual", "cross") if polarizations == 2 else ("single", "V")
        return MODELS.AntennaArray(*panel, *kind, pattern, carrier, spacing, spacing, precision="double")

    user = model.user_antennas if isinstance(model.user_antennas, tuple) else (1, model.user_elements)
    ends = (
        array(model.array or (1, model.antennas), "38.901", model.spacing * stretch, model.polarizations),
        array(user, "omni", stretch / 2),
    )
    spread = drop.cluster_delay_spread
    generator = MODELS.ChannelCoefficientsGenerator(carrier, *ends, spread is not None, precision="double")
    a, tau = generator(steps or 2, 1000 / (age_ms or 1), drop.k_factor.double(), drop.clusters, drop.topology, spread)
    frequencies = torch.fft.fftfreq(model.subcarriers, dtype=torch.float64) * model.bandwidth_hz
    h = channel.cir_to_ofdm_channel(frequencies, a.permute(0, 2, 4, 1, 5, 3, 6), tau.permute(0, 2, 1, 3))
    h = h.reshape(16, model.users, model.user_elements, -1, steps or 2, model.subcarriers).permute(4, 0, 5, 1, 2, 3)
    gain = h[0].abs().square().mean((1, 3, 4), keepdim=True)
    scale = 10 ** (drop.path_gain_db.reshape(gain.shape) / 20) if model.true_gains else gain.rsqrt()
    return (h if steps else h[int(age_ms > 0)]) * scale


def assert_near(found, expected):
    errors = (found.reshape(expected.shape) - expected).abs().square().mean((1, 3, 4)) / expected.abs().square().mean(
        (1, 3, 4)
    )
    assert errors.sqrt().max() < 1e-4
