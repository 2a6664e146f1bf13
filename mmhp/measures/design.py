"""The recordings of what a scheme chose, and of the draws on which it did."""

import functools
import math

import torch
from torch import Tensor

from mmhp.engine.outcome import Outcome
from mmhp.measures.kinds import OverSlots, Recording


def _beams(outcome: Outcome) -> Tensor | None:
    return None if outcome.sent is None else outcome.sent.design.beams


def _served(outcome: Outcome) -> Tensor | None:
    return None if outcome.sent is None else outcome.sent.design.served


def _analog(outcome: Outcome) -> Tensor | None:
    """F_RF. For a scheme that chose codewords, it is made of those."""
    if outcome.sent is None:
        return None
    design = outcome.sent.design
    users = outcome.sent.users
    if design.analog is None and design.beams is not None:
        return users.setup.codebook.analog(design.beams, users.channel)
    return design.analog


def _digital(outcome: Outcome) -> Tensor | None:
    """F_BB as it is sent, so that a user's streams share the power 1."""
    if outcome.sent is None:
        return None
    precoders = torch.stack(outcome.sent.precoders) / math.sqrt(outcome.batch.setup.user_streams)
    return precoders.to(outcome.sent.users.channel.dtype)


def _delays(outcome: Outcome) -> Tensor | None:
    return None if outcome.sent is None else outcome.sent.design.delays


def _combiners(outcome: Outcome) -> Tensor | None:
    """W. It has a last axis for the user's chains only if there are several."""
    combiners = outcome.combined.value.combiners
    return None if combiners is None or outcome.batch.setup.user_shape is None else combiners.squeeze(-1)


def _channel_mark(outcome: Outcome) -> Tensor:
    return outcome.batch.mark


def _served_share(outcome: Outcome) -> Tensor | None:
    """1 for each user who is served in this slot. Its mean is the share of the slots."""
    if outcome.sent is None or not (outcome.batch.setup.slots or outcome.link.scheduling.scheduler):
        return None
    return outcome.sent.of_all_users(torch.ones_like(outcome.sent.user_rates))


_of_one_slot = functools.partial(Recording, in_results_file=True, over_slots=OverSlots.LEFT_OUT)

BEAMS = _of_one_slot("beams", "draw, rf_chain", _beams)
SERVED = _of_one_slot("served", "draw, stream", _served)
ANALOG = _of_one_slot("analog", "draw, antenna, rf_chain", _analog, on_request=True)
DIGITAL = _of_one_slot("digital", "draw, subcarrier, rf_chain, stream", _digital, by_snr=True, on_request=True)
DELAYS = _of_one_slot("delays", "draw, delay, rf_chain", _delays, on_request=True)
USER_COMBINERS = _of_one_slot("combiners", "draw, user, user_antenna", _combiners)
SERVED_SHARE = Recording("served_share", "draw, user", _served_share, by_snr=True, over_slots=OverSlots.EACH_USER)
CHANNEL_MARK = Recording("channel_mark", "draw", _channel_mark)

ALL = (BEAMS, SERVED, ANALOG, DIGITAL, DELAYS, USER_COMBINERS, SERVED_SHARE, CHANNEL_MARK)
