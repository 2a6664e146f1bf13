"""Channels and schemes for tests that take every scheme through a condition."""

import torch

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN

QUICK = {"phase-refined": "(steps=2)", "mo-altmin": "(rounds=2)", "pe-altmin": "(rounds=2)", "sohrabi-yu": "(passes=1)"}
EVERY = [name + QUICK.get(name, "") for name in BUILT_IN if not name.startswith("learned-probe")]
OPTIONS = {"probes": 6, "carrier_hz": 28e9, "bandwidth_hz": 1e9, "keep_precoders": True}


def several(draws=4, user_antennas=4, seed=0, **more):
    model = mmhp.GeometricChannel(16, 3, 2, user_antennas=user_antennas, **more)
    return model.draw(draws, seed, dtype=torch.complex128)
