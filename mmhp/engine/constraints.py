"""Holds a scheme's answer to what the scheme declares."""

from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.answers import Answer, repeats
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Hardware
from mmhp.engine.scheme import Scheme
from mmhp.engine.selection import Selection
from mmhp.link.precoding import transmit_power

_POWER_SLACK = 1e-3


def checked(returned: object, scheme: Scheme, hardware: Hardware, batch: Batch) -> Selection:
    """``returned`` as a Selection on the batch's device. Its digital part is left to :func:`checked_digital`."""
    selection = returned if isinstance(returned, Selection) else Selection(beams=returned)  # type: ignore[arg-type]
    setup, answer = batch.setup, _answer(selection, scheme, batch)
    accepted, served = hardware.accept(answer), None
    if selection.served is not None:
        served = answer.indices("served", setup.streams, "stream", setup.users, "a user")
        batch.require(~repeats(served), f"{answer.who} served one user twice.")
    elif setup.users > setup.rf_chains:
        raise InputError(
            f"{answer.who} must choose {setup.streams} of the {setup.users} users: return Selection(..., served=...)."
        )
    return replace(accepted, served=served, digital=selection.digital)


def checked_digital(digital: Tensor, chains: int, overlap: Tensor | None, scheme: Scheme, batch: Batch) -> Tensor:
    setup, answer = batch.setup, _answer(Selection(digital=digital), scheme, batch)
    digital = answer.tensor("digital", (setup.subcarriers, chains, setup.streams), "subcarrier, rf_chain, stream")
    if overlap is None:
        total = torch.linalg.vector_norm(torch.view_as_real(digital.detach().resolve_conj()), dim=(2, 3, 4)).square()
    else:
        total = transmit_power(digital.detach(), overlap.detach()).sum(-1)
    batch.require(
        total <= setup.streams * (1 + _POWER_SLACK),
        f"{answer.who} returned a digital precoder that is not finite or exceeds the power limit; "
        f"scale it so that ‖F_RF F_BB[k]‖² ≤ {setup.streams}.",
    )
    return digital


def _answer(selection: Selection, scheme: Scheme, batch: Batch) -> Answer:
    return Answer(selection, f"Scheme '{scheme.label}'", batch, scheme.allows_conflicts)
