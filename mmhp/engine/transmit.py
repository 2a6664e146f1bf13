"""The second half of the chain: from a scheme's answer to the users' rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.engine.answers import Answer
from mmhp.engine.batch import Signal
from mmhp.engine.digital import DigitalStep, built_in_rates
from mmhp.engine.hardware import Beamformed, accepted, formed
from mmhp.engine.pilots import PilotError
from mmhp.engine.responses import Responses
from mmhp.engine.scheme import EffectiveChannel, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.wiring import Link
from mmhp.kernels import rates as fast
from mmhp.physics.stages import STAGES


def transmit(
    link: Link, answer: Answer, users: Responses, factors: Sequence[float], combined: Signal[Snapshots] | None = None
) -> "Transmission":
    """Build ``answer`` on the hardware of ``link``, and send the users' streams through it.

    Args:
        link: the hardware, the pilots and the digital stage.
        answer: what the scheme returned.
        users: the channel on which the rates are computed.
        factors: the SNR factors at which they are computed.
        combined: the channels that the pilots meet. Without it, the digital stage knows ``users`` exactly.
    """

    def through_beams(channel: Responses) -> Beamformed:
        return formed(link.hardware, design, answer.allows_conflicts, channel)

    design = accepted(link.hardware, answer)
    effective = through_beams(users)
    error = PilotError() if combined is None else link.pilots(effective, through_beams, combined)
    digital = link.digital.decided_by(design, link.scheme)
    return Transmission(link.scheme, answer.name, design, users, effective, error, digital, factors)


@dataclass(frozen=True)
class Transmission:
    """A design that the hardware has accepted, and what the users get from it.

    Attributes:
        scheme: it is asked for its digital precoder, if it designs one after the pilots.
        maker: what errors call the maker of the design.
        design: the checked answer.
        users: the channel on which the rates are computed.
        effective: the effective channel H F_RF of the served users.
        error: how far the digital stage's estimate of ``effective`` is off.
        digital: the digital stage.
        factors: the SNR factors s = SNR / K.
    """

    scheme: Scheme
    maker: str
    design: Selection
    users: Responses
    effective: Beamformed
    error: PilotError
    digital: DigitalStep
    factors: Sequence[float]

    @cached_property
    def rates(self) -> Tensor:
        """mean_k log₂(1 + SINR) of each stream, in bit/s/Hz: [snr, draw, stream]."""
        backend = self.users.setup.backend
        effective = self.effective
        if self.digital.takes_own:
            pairs = zip(self.precoders, self.factors, strict=True)
            return torch.stack(
                [fast.given_rates(effective.source, effective.columns, digital, s, backend) for digital, s in pairs]
            )
        # A built-in stage gives its rates without forming F_BB, and with an exact channel for all SNRs in one pass.
        stage = self.digital.built_in
        if self.error.is_zero:
            return built_in_rates(stage, effective, None, self.factors, backend)
        return torch.cat([built_in_rates(stage, effective, self.error.at(s), [s], backend) for s in self.factors])

    @cached_property
    def precoders(self) -> list[Tensor]:
        """F_BB [draw, subcarrier, rf_chain, stream] at each SNR. A scheme's own is held to the power limit."""
        design_at = self._own_precoder if self.digital.takes_own else self._built_in_precoder
        return [design_at(s) for s in self.factors]

    @cached_property
    def amplitudes(self) -> Tensor:
        """H F_RF F_BB: complex [snr, draw, subcarrier, stream, stream].

        Entry (i, j) is the amplitude with which stream j reaches the user of stream i. The diagonal is what each user
        wants, the rest of its row is interference, and the noise has the variance 1/s.
        """
        channel = self.effective.channel
        return torch.stack([channel.to(precoder.dtype) @ precoder for precoder in self.precoders])

    def _estimate(self, s: float) -> Tensor:
        """The effective channel as the digital stage knows it: [draw, subcarrier, stream, rf_chain]."""
        return fast.estimate(self.effective.channel, self.error.at(s))

    def _built_in_precoder(self, s: float) -> Tensor:
        return STAGES[self.digital.built_in].design(self._estimate(s), s, self.effective.overlap)

    def _own_precoder(self, s: float) -> Tensor:
        digital = self.design.digital
        if digital is None:
            known = self._known_to_scheme(s)
            with blamed(self.scheme):
                digital = self.scheme.design_digital(known)
        answer = Answer(Selection(digital=digital), self.maker, self.users, self.scheme.allows_conflicts)
        return answer.digital(self.effective.chains, self.effective.overlap)

    def _known_to_scheme(self, s: float) -> EffectiveChannel:
        estimate = self._estimate(s)
        if not self.users.channel.requires_grad:
            # The gradient of the estimate by the scheme's own beams would show it the true channel.
            estimate = estimate.detach()
        overlap = self.effective.overlap
        if overlap is None:
            identity = torch.eye(self.effective.chains, dtype=estimate.dtype, device=estimate.device)
            overlap = identity.expand(len(estimate), 1, -1, -1)
        return EffectiveChannel(estimate, overlap.clone(), s, self.users.setup.pilots)
