"""The shipped schemes with fixed rules in place of their networks, to show what the learning itself adds."""

import torch
from torch import Tensor

from mmhp.engine.observation import Probing
from mmhp.learning.probe_network import ProbeNetwork
from mmhp.learning.scheme import LearnedProbe, LearnedProbeSteering, NetworkScheme
from mmhp.learning.stand_in import StandIn
from mmhp.learning.swap_network import SwapNetwork
from mmhp.learning.sweep_network import SweepNetwork
from mmhp.schemes.probing import ProbeMatched, ProbeSteering


class _Rule(StandIn):
    def cosines(self, amplitudes: Tensor, subcarriers: int) -> Tensor:
        """Half a turn over a peak, a quarter through a dip, and none elsewhere."""
        powers = amplitudes.square().mean(1)
        falling = powers.roll(1, -1) > powers.roll(-1, -1)
        return torch.where(falling == falling.roll(1, -1), 1.0, -falling.float())


class _Trusting(SwapNetwork):
    def predict(self, users: Tensor, swaps: Tensor) -> Tensor:
        """The change of the stand-ins' sum-rate, taken at its word."""
        return swaps[..., 1]


class Unlearned(NetworkScheme):
    name = "unlearned"

    def __init__(self) -> None:
        network = _Trusting()
        network.stand_in = _Rule()
        super().__init__(network)


class UnlearnedSweep(NetworkScheme):
    """The sweep network with its outputs at zero: a fixed threshold, fixed weights, and the interpolated offset."""

    def __init__(self, steer: bool = False) -> None:
        network = SweepNetwork(steer=steer)
        if network.steering is not None:
            torch.nn.init.zeros_(list(network.steering.parameters())[-2])
        super().__init__(network)


class UnlearnedProbe(ProbeMatched):
    """The probes of ``learned-probe``, read by the classical posterior with the angle prior."""

    shipped: type[LearnedProbe | LearnedProbeSteering] = LearnedProbe

    def __init__(self, probes: int = 32) -> None:
        super().__init__(probes, prior="uniform-angle")
        network = self.shipped(probes).network
        assert isinstance(network, ProbeNetwork)
        self.learned = network.beams()

    def beams(self, seen: Probing) -> Tensor:
        return self.learned


class UnlearnedProbeSteering(UnlearnedProbe, ProbeSteering):
    """The same for ``learned-probe-steering``."""

    shipped = LearnedProbeSteering
