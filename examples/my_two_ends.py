import torch

import mmhp


class SingularPhases(mmhp.Scheme):
    """Both ends take the phases of each user's strongest singular vectors, on the first subcarrier."""

    name = "singular-phases"
    observes = "both-ends"
    hardware = "off-codebook"

    def select(self, seen: mmhp.BothEnds) -> mmhp.Selection:
        left, _, right = torch.linalg.svd(seen.channel[:, 0], full_matrices=False)  # of each user's matrix
        combiners = left[..., : seen.user_chains].sgn() / seen.user_antennas**0.5
        beams = right[:, :, : seen.streams].flatten(1, 2).mH  # [draw, antenna, rf_chain]
        return mmhp.Selection(analog=beams.sgn() / seen.antennas**0.5, combiners=combiners)
