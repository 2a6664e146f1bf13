"""Checks on the single tensors of a scheme's answer."""

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.batch import Batch
from mmhp.engine.selection import Selection
from mmhp.link.precoding import power

_MODULUS_SLACK = 1e-3


class Answer:
    """What ``who`` returned for ``batch``. Each method hands out one part, checked and on the batch's device."""

    def __init__(self, selection: Selection, who: str, batch: Batch, allows_conflicts: bool) -> None:
        self.selection, self.who, self.batch, self.allows_conflicts = selection, who, batch, allows_conflicts
        self.setup = batch.setup

    def require_parts(self, hardware: str, *options: tuple[str, ...]) -> None:
        given = tuple(name for name in ("beams", "analog", "delays") if getattr(self.selection, name) is not None)
        if given not in options:
            wanted = ", or ".join(" and ".join(option) or "no analog stage" for option in options)
            raise InputError(
                f"{self.who} declares hardware = '{hardware}', so it must return {wanted}; "
                f"it returned {' and '.join(given) or 'neither beams nor analog'}."
            )

    def tensor(self, what: str, shape: tuple[int | None, ...], axes: str, dtype: torch.dtype | None = None) -> Tensor:
        """The part ``what``, [draw, *shape]. None in ``shape`` is any number of RF chains up to the limit."""
        value, shape, axes = getattr(self.selection, what), (len(self.batch.channel), *shape), f"[draw, {axes}]"
        if not isinstance(value, Tensor | np.ndarray):
            raise InputError(f"{self.who} must return {what} as a tensor {axes}; got {type(value).__name__}.")
        found, chains = torch.as_tensor(value), self.setup.rf_chains
        pairs = zip(found.shape, shape, strict=False)
        if found.ndim != len(shape) or any(have != want if want else not 0 < have <= chains for have, want in pairs):
            wanted = ", ".join(str(size or chains) for size in shape)
            raise InputError(f"{self.who} must return {what} {axes} of shape ({wanted}); got {tuple(found.shape)}.")
        if dtype == torch.long and (found.is_floating_point() or found.is_complex() or found.dtype == torch.bool):
            raise InputError(f"{self.who} must return {what} as integer indices; got {found.dtype}.")
        if dtype == torch.float64 and found.is_complex():
            raise InputError(f"{self.who} must return {what} as real numbers; got {found.dtype}.")
        return found.to(self.batch.channel.device, dtype or self.batch.channel.dtype)

    def indices(self, what: str, size: int | None, axis: str, count: int, item: str) -> Tensor:
        found = self.tensor(what, (size,), axis, torch.long)
        message = f"{self.who} chose {item} outside 0 to {count - 1}; indices are zero-based."
        self.batch.require((found >= 0) & (found < count), message)
        return found.clamp(0, count - 1)

    def beams(self) -> Tensor:
        beams = self.indices("beams", None, "rf_chain", self.setup.codebook.size, "a codeword")
        if not self.allows_conflicts:
            remedy = "choose distinct beams (mmhp.assign does), or set allows_conflicts = True"
            self.batch.require(~repeats(beams), f"{self.who} gave two RF chains one codeword; {remedy}.")
        return beams

    def analog(self, modulus: Tensor | float, rule: str, bits: int | None, chains: int | None = None) -> Tensor:
        """F_RF, whose entries must have ``modulus`` and, with ``bits``, phases on their grid."""
        analog = self.tensor("analog", (self.setup.antennas, chains), "antenna, rf_chain")
        check_modulus(analog, modulus, self.batch, f"{self.who} returned analog entries whose modulus is not {rule}")
        if bits is not None:
            steps = analog.detach().angle() * (2**bits / (2 * torch.pi))
            self.batch.require(
                ((steps - steps.round()).abs() < 1e-3 + 2**bits * 1e-6) | (analog.detach() == 0),
                f"{self.who} declares {bits}-bit phase shifters, but returned other phases; "
                f"round them to multiples of 2π/{2**bits}.",
            )
        return analog


def check_modulus(values: Tensor, modulus: Tensor | float, batch: Batch, complaint: str) -> None:
    found = power(values.detach()).sqrt()
    wanted = modulus.expand_as(found) if isinstance(modulus, Tensor) else torch.full_like(found, modulus)
    errors = (found - wanted).abs().nan_to_num(torch.inf).flatten()
    have, want = (part.flatten().gather(0, errors.argmax()[None]) for part in (found, wanted))
    batch.require(
        errors.amax() < _MODULUS_SLACK * wanted.amax(),
        lambda: f"{complaint}: found {float(have):.6g} in place of {float(want):.6g}.",
    )


def repeats(indices: Tensor) -> Tensor:
    """Whether two entries along the last axis are equal."""
    return (indices.sort(-1).values.diff(dim=-1) == 0).any(-1)
