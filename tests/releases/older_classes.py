"""Classes as users wrote them for release 4e737d1. On that release, this file prints the pinned results."""

import json
from dataclasses import replace

import torch

import mmhp

MODEL = mmhp.GeometricChannel(antennas=16, users=4, subcarriers=4, carrier_hz=28e9, bandwidth_hz=2e9)


class Deaf(mmhp.PhaseShifters):
    def sweep(self, batch):
        assert super().sweep(batch) is None
        return batch.exact.beamspace.roll(1, -1)


class Checking(mmhp.PhaseShifters):
    def accept(self, answer):
        answer.batch.require(answer.batch.channel.isfinite(), "The channel is not finite.")
        return mmhp.Selection(analog=super().accept(answer).analog)


class Lossy(mmhp.PhaseShifters):
    def form(self, selection, batch, allows_conflicts):
        source, columns, overlap = super().form(selection, batch, allows_conflicts)
        assert source.shape[2] == batch.setup.users
        return (0.5 * source + 0.1 * batch.noise("leak", source.shape[-1]), columns, overlap)


class Turned(mmhp.PhaseShifters):
    def form(self, s, b, c):
        return super().form(replace(s, analog=s.analog.conj()), batch=b, allows_conflicts=c)


class WeakDelays(mmhp.Delays):
    def sweep(self, batch):
        return super().sweep(batch).roll(1, -1)


class Steer(mmhp.Scheme):
    schedules = True

    def __init__(self, hardware):
        self.hardware = hardware

    def select(self, seen):
        beams = seen.assign(seen.scores[:, : seen.rf_chains])
        served = torch.arange(seen.rf_chains).expand(seen.draws, -1)
        if isinstance(self.hardware, mmhp.Delays):
            return mmhp.Selection(beams, served=served)
        digital = torch.eye(seen.rf_chains).expand(seen.draws, seen.subcarriers, -1, -1)
        return mmhp.Selection(analog=seen.codebook.analog(beams, seen.powers * 1j), digital=digital, served=served)


class WithMethod(mmhp.Scheme):
    def channel_estimator(self, powers):
        return powers.sqrt()

    def select(self, seen):
        return seen.assign(self.channel_estimator(seen.mean_powers))


def results():
    channel = MODEL.draw(6, dtype=torch.complex128)
    kinds = (Deaf(), Checking(), Lossy(), Turned(), WeakDelays(4), mmhp.PhaseShifters())
    schemes = {type(hardware).__name__: Steer(hardware) for hardware in kinds}
    band = {"carrier_hz": 28e9, "bandwidth_hz": 2e9, "subcarrier_order": "fft", "backend": "torch"}
    found = {}
    for chains in (4, 3):
        more = {"WithMethod": WithMethod()} if chains == 4 else {}
        rates = mmhp.evaluate(channel, schemes | more, rf_chains=chains, **band).sum_rate
        found |= {f"{label}, {chains} chains": float(rate.mean()) for label, rate in rates.items()}
    return found


if __name__ == "__main__":
    print(json.dumps(results(), indent=2))
