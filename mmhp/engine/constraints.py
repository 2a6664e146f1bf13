"""The evaluator's checks on what a scheme returns."""

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError, one_of
from mmhp.engine.batch import Batch
from mmhp.engine.scheme import HARDWARE, OBSERVATIONS, Scheme, Selection
from mmhp.engine.setup import Setup
from mmhp.link.codebook import constant_modulus
from mmhp.link.precoding import transmit_power

_POWER_SLACK = 1e-3


def check_scheme(scheme: Scheme, setup: Setup) -> None:
    scheme.observes = one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)
    scheme.hardware = one_of(f"hardware of scheme '{scheme.label}':", scheme.hardware, HARDWARE)
    scheme.check(setup)


def checked(answer: object, scheme: Scheme, batch: Batch) -> Selection:
    """``answer`` as a Selection on the batch's device, if it keeps to what the scheme declares."""
    setup, draws, who = batch.setup, len(batch.channel), f"Scheme '{scheme.label}'"
    selection = answer if isinstance(answer, Selection) else Selection(beams=answer)  # type: ignore[arg-type]

    def tensor(value: object, what: str, shape: tuple[int | None, ...], axes: str, indices: bool = False) -> Tensor:
        """None in ``shape`` is any number of RF chains up to the limit."""
        if not isinstance(value, Tensor | np.ndarray):
            raise InputError(f"{who} must return {what} as a tensor {axes}; got {type(value).__name__}.")
        found = torch.as_tensor(value)
        pairs = zip(found.shape, shape, strict=False)
        if found.ndim != len(shape) or any(
            have != want if want else not 0 < have <= setup.rf_chains for have, want in pairs
        ):
            wanted = ", ".join(str(size or setup.rf_chains) for size in shape)
            raise InputError(f"{who} must return {what} {axes} of shape ({wanted}); got {tuple(found.shape)}.")
        if indices and (found.is_floating_point() or found.is_complex() or found.dtype == torch.bool):
            raise InputError(f"{who} must return {what} as integer indices; got {found.dtype}.")
        return found.to(batch.channel.device, torch.long if indices else batch.channel.dtype)

    def within(indices: Tensor, count: int, what: str) -> Tensor:
        batch.require(
            (indices >= 0) & (indices < count), f"{who} chose {what} outside 0 to {count - 1}; indices are zero-based."
        )
        return indices.clamp(0, count - 1)

    given = [name for name in ("beams", "analog") if getattr(selection, name) is not None]
    expected = {"codebook": ["beams"], "off-codebook": ["analog"], "digital": []}[scheme.hardware]
    if given != expected:
        raise InputError(
            f"{who} declares hardware = '{scheme.hardware}', so it must return "
            f"{' and '.join(expected) or 'no analog stage'}; "
            f"it returned {' and '.join(given) or 'neither beams nor analog'}."
        )
    beams = analog = digital = served = None
    chains = setup.antennas
    if selection.beams is not None:
        beams = tensor(selection.beams, "beams", (draws, None), "[draw, rf_chain]", indices=True)
        beams, chains = within(beams, setup.codebook.size, "a codeword"), beams.shape[1]
        if not scheme.allows_conflicts:
            remedy = "choose distinct beams (mmhp.assign does), or set allows_conflicts = True"
            batch.require(~repeats(beams), f"{who} gave two RF chains one codeword; {remedy}.")
    if selection.analog is not None:
        analog = tensor(selection.analog, "analog", (draws, setup.antennas, None), "[draw, antenna, rf_chain]")
        chains = analog.shape[2]
        batch.require(constant_modulus(analog), f"{who} returned analog entries whose modulus is not 1/√N.")
    if selection.served is not None:
        served = tensor(selection.served, "served", (draws, setup.streams), "[draw, stream]", indices=True)
        served = within(served, setup.users, "a user")
        batch.require(~repeats(served), f"{who} served one user twice.")
    elif setup.users > setup.rf_chains:
        raise InputError(
            f"{who} must choose {setup.streams} of the {setup.users} users: return Selection(..., served=...)."
        )
    if selection.digital is not None:
        shape = (draws, setup.subcarriers, chains, setup.streams)
        digital = tensor(selection.digital, "digital", shape, "[draw, subcarrier, rf_chain, stream]")
    return Selection(beams, analog, digital, served)


def check_power(digital: Tensor, overlap: Tensor | None, scheme: Scheme, batch: Batch) -> None:
    total = transmit_power(digital.detach(), None if overlap is None else overlap.detach()[:, None]).sum(-1)
    batch.require(
        total <= batch.setup.streams * (1 + _POWER_SLACK),
        f"Scheme '{scheme.label}' returned a digital precoder that is not finite or exceeds the power limit; "
        f"scale it so that ‖F_RF F_BB[k]‖² ≤ {batch.setup.streams}.",
    )


def repeats(indices: Tensor) -> Tensor:
    """Whether two entries along the last axis are equal."""
    return (indices.sort(-1).values.diff(dim=-1) == 0).any(-1)
