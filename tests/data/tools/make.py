"""Makes this folder's files with DeepMIMO 4.0.5 and Sionna RT 2.2.0, which are too heavy for the test environment."""

from pathlib import Path

import deepmimo
import numpy as np
from sionna import rt

HERE = Path(__file__).parent


def rays(power_db, azimuth, delay):
    """A DeepMIMO dataset of the given [user, path] rays, in the horizontal plane."""
    users = len(power_db)
    level = np.full_like(azimuth, 90.0)
    fields = {"power": power_db, "phase": 37 * azimuth % 360, "delay": delay, "aod_az": azimuth, "aod_el": level}
    fields |= {"aoa_az": -azimuth, "aoa_el": level, "doppler": 0 * delay, "inter": 0 * delay}
    return deepmimo.Dataset(fields | {"rx_pos": np.zeros((users, 3)), "tx_pos": np.zeros((1, 3))})


def channels(dataset, antennas, subcarriers, frequency_domain=True, **options):
    parameters = deepmimo.ChannelParameters(doppler=True, freq_domain=frequency_domain)
    parameters.bs_antenna.shape = np.array([antennas, 1])
    parameters.ofdm.selected_subcarriers = np.arange(subcarriers)
    return dataset.compute_channels(parameters, **options)


def deepmimo_files():
    random = np.random.default_rng(0)
    users = rays(
        random.uniform(-103, -100, (6, 3)) - [0, 10, 15],
        random.uniform(-60, 60, (6, 3)),
        random.uniform(0, 1e-6, (6, 3)),
    )
    np.save(HERE / "deepmimo.npy", channels(users, 16, 4))
    np.save(HERE / "deepmimo_times.npy", channels(users, 16, 4, times=np.array([0, 1e-3])))
    np.save(HERE / "deepmimo_paths.npy", channels(users, 16, 4, frequency_domain=False))
    # −100 dB, on codeword 96 of 128 or its mirror image
    one = rays(np.full((1, 1), -100.0), np.full((1, 1), np.degrees(np.arcsin(65 / 128))), np.zeros((1, 1)))
    np.save(HERE / "deepmimo_one_path.npy", channels(one, 128, 1))


def sionna_files():
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=16, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("base", [-30, 0, 10]))
    for number, place in enumerate([(-20, 5), (-10, -6), (-22, -4), (0, 3), (10, -2)]):
        scene.add(rt.Receiver(f"user{number}", [*place, 1.5]))
    paths = rt.PathSolver()(scene, max_depth=1, samples_per_src=20_000)
    gains, delays = paths.cir(out_type="numpy")
    np.savez(HERE / "sionna_rt_paths.npz", a=gains, tau=delays)
    np.save(HERE / "sionna_rt.npy", paths.cfr(rt.subcarrier_frequencies(16, 1e6), out_type="numpy"))


if __name__ == "__main__":
    deepmimo_files()
    sionna_files()
