"""The second step: the channel as it was at the moments at which it is measured."""

from dataclasses import dataclass

from torch import Tensor

from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Hardware, swept
from mmhp.engine.responses import Responses
from mmhp.engine.snapshots import OBSERVED, PRESENT, Snapshots
from mmhp.engine.step import Mark, Step
from mmhp.kernels import dispatch
from mmhp.physics.checks import require_finite
from mmhp.physics.precoding import power
from mmhp.physics.setup import Setup


@dataclass(frozen=True)
class Age(Step):
    """Gives the users' exact responses h·f to every codeword f, at each of some moments.

    Attributes:
        moments: the newest first.
        bits: the codewords' phases are rounded to so many bits. None leaves them as they are.
        hardware: it forms the codewords, if it does so in a way of its own, as true time delays do.
    """

    moments: tuple[str, ...] = (PRESENT,)
    bits: int | None = None
    hardware: Hardware | None = None

    def __call__(self, channels: Snapshots, batch: Batch, s: float) -> list[Responses]:
        return [self._responses(moment, channels[moment], batch) for moment in self.moments]

    def _responses(self, moment: str, channel: Tensor, batch: Batch) -> Responses:
        setup = batch.setup.with_phase_bits(self.bits)
        if self.hardware is not None:
            through_hardware = swept(self.hardware, Responses(setup, batch.draws, channel=channel.detach()))
            if through_hardware is not None:
                return Responses(setup, beamspace=through_hardware)
        newest_sweep = OBSERVED if setup.sees_other else PRESENT
        scored_at = batch.scored_at if moment == newest_sweep else None
        beamspace, scores, mean_powers = dispatch.beamspace(channel, setup.codebook, scored_at, setup.backend)
        # One NaN or Inf in a user's channel spreads to all of that user's codewords, so one codeword tells.
        first_codeword = power(beamspace.detach()[..., 0]) if scores is None else scores[..., 0]
        require_finite(channel, first_codeword, batch.draws)
        responses = Responses(setup, batch.draws, channel=channel, beamspace=beamspace, mean_powers=mean_powers)
        if scored_at is not None and scores is not None:
            responses.scored = (scored_at, scores)
        return responses

    @property
    def limit(self) -> str:
        return "" if self.moments[0] == PRESENT else "the old or estimated channel"

    def bypassed(self, setup: Setup) -> Mark | None:
        if setup.pilots_see_other:
            return None
        remedy = "That is an advantage. Add --pilot-age-ms (in Python, pilot_channel=) to limit its digital stage too."
        return Mark("the present channel, not the old or estimated one", remedy)
