"""Tiny recipes, and what their trainings write."""

import json
from pathlib import Path

import torch

from mmhp.learning import checkpoint

TINY = {
    "network": "probe",
    "options": {"probes": 6, "width": 32, "depth": 1},
    "antennas": 16,
    "users": 3,
    "subcarriers": 4,
    "steps": 10,
    "batch_size": 8,
    "validate_every": 4,
    "validation_draws": 64,
    "test_draws": 64,
}


def recipe(**changes):
    Path("tiny.yaml").write_text(json.dumps(TINY | changes))
    return "tiny.yaml"


def card(folder):
    return checkpoint.read(Path(folder, "best.safetensors"))[1]


def last_weights(folder):
    return torch.load(Path(folder, "last.ckpt"), weights_only=True)["state_dict"]


OWN = """
import torch, mmhp

class Phases(mmhp.Network):
    observes = "channel"
    hardware = mmhp.PhaseShifters(bits=4)

    def __init__(self):
        super().__init__()
        self.weight, self.dropout = torch.nn.Parameter(torch.tensor(0.5)), torch.nn.Dropout(0.2)

    def forward(self, seen):
        return -self.weight * self.dropout(seen.channel[:, 0].mT.angle())

class Undeclared(Phases):
    hardware = "codebook"

class Delayed(Phases):
    hardware = mmhp.Delays(2)

    def forward(self, seen):
        delays = torch.zeros(seen.draws, 2, seen.users)
        return mmhp.Selection(analog=self.hardware.analog(super().forward(seen)), delays=delays)
"""
