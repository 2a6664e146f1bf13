"""Makes quadriga_panels.npz with quadriga-lib 0.12.2, the C++ library of QuaDRiGa's authors."""

from pathlib import Path

import numpy as np
from quadriga_lib import arrayant

CARRIER_HZ = 28e9
AZIMUTHS = np.radians([-50, -20, -5, 15, 30, 55])
ELEVATIONS = np.radians([-20, 10, -35, 25, 5, -10])

# Two panels side by side, each of 2 rows and 4 columns of ±45° pairs. The panels abut.
station = arrayant.generate("3GPP", freq=CARRIER_HZ, M=2, N=4, pol=3, Ng=2, dgh=2.0)
user = arrayant.generate("omni", freq=CARRIER_HZ)
origin = np.zeros(3)
one = np.ones(1)
coupling = np.array([[1.0], [0], [0], [0], [0], [0], [-1.0], [0]])
users = []
for azimuth, elevation in zip(AZIMUTHS, ELEVATIONS, strict=True):
    angles = (azimuth * one, elevation * one, np.pi * one, 0 * one)
    places = (origin, origin, np.array([50.0, 0, 0]), origin)
    real, imag, *_ = arrayant.get_channels_planar(station, user, *angles, one, 60 * one, coupling, *places, CARRIER_HZ)
    users.append(real + 1j * imag)
# [rx antenna, antenna, subcarrier, time step, user]
channel = np.stack(users, -1)[:, :, :, None].astype(np.complex64)
np.savez(Path(__file__).with_name("quadriga_panels.npz"), H=channel, azimuth=AZIMUTHS, elevation=ELEVATIONS)
