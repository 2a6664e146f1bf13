"""Holds a scheme's answer to what the scheme declares."""

import math

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.older_hardware import OlderBatch
from mmhp.engine.responses import Responses
from mmhp.engine.selection import Selection
from mmhp.physics.checks import require, require_modulus
from mmhp.physics.precoding import transmit_power

_POWER_SLACK = 1e-3


class Answer:
    """What the scheme ``name`` returned for ``users``. Each method hands out one part, checked and on their device."""

    def __init__(self, returned: Tensor | Selection, name: str, users: Responses, allows_conflicts: bool) -> None:
        self.selection = returned if isinstance(returned, Selection) else Selection(beams=returned)
        self.name = name
        self.who = f"Scheme '{name}'"
        self.allows_conflicts = allows_conflicts
        self.setup = users.setup
        self.channel = users.channel
        self.users = users

    @property
    def batch(self) -> OlderBatch:
        """The channel and the set-up, as hardware that was written for mmhp 0.3 asks for them."""
        return OlderBatch(self.users)

    def require_parts(self, hardware: str, *options: tuple[str, ...]) -> None:
        """Refuse an answer whose analog parts are none of the ``options`` that ``hardware`` can form."""
        given = tuple(name for name in ("beams", "analog", "delays") if getattr(self.selection, name) is not None)
        if given not in options:
            wanted = ", or ".join(" and ".join(option) or "no analog stage" for option in options)
            raise InputError(
                f"{self.who} declares hardware = '{hardware}', so it must return {wanted}; "
                f"it returned {' and '.join(given) or 'neither beams nor analog'}."
            )

    def tensor(self, what: str, shape: tuple[int | None, ...], axes: str, dtype: torch.dtype | None = None) -> Tensor:
        """The part ``what``, [draw, *shape]. None in ``shape`` is any number of RF chains up to the limit."""
        value = getattr(self.selection, what)
        shape = (len(self.channel), *shape)
        axes = f"[draw, {axes}]"
        if not isinstance(value, Tensor | np.ndarray):
            raise InputError(f"{self.who} must return {what} as a tensor {axes}; got {type(value).__name__}.")
        found = torch.as_tensor(value)
        chains = self.setup.rf_chains
        pairs = zip(found.shape, shape, strict=False)
        if found.ndim != len(shape) or any(have != want if want else not 0 < have <= chains for have, want in pairs):
            wanted = ", ".join(str(size or chains) for size in shape)
            raise InputError(f"{self.who} must return {what} {axes} of shape ({wanted}); got {tuple(found.shape)}.")
        if dtype == torch.long and (found.is_floating_point() or found.is_complex() or found.dtype == torch.bool):
            raise InputError(f"{self.who} must return {what} as integer indices; got {found.dtype}.")
        if dtype == torch.float64 and found.is_complex():
            raise InputError(f"{self.who} must return {what} as real numbers; got {found.dtype}.")
        return found.to(self.channel.device, dtype or self.channel.dtype)

    def indices(self, what: str, size: int | None, axis: str, count: int, item: str) -> Tensor:
        """The part ``what``, [draw, size], whose entries each name one of ``count`` things."""
        found = self.tensor(what, (size,), axis, torch.long)
        message = f"{self.who} chose {item} outside 0 to {count - 1}; indices are zero-based."
        require((found >= 0) & (found < count), message)
        return found.clamp(0, count - 1)

    def beams(self) -> Tensor:
        """The chosen codewords, [draw, rf_chain]."""
        beams = self.indices("beams", None, "rf_chain", self.setup.codebook.size, "a codeword")
        if not self.allows_conflicts:
            remedy = "choose distinct beams (mmhp.assign does), or set allows_conflicts = True"
            require(~repeats(beams), f"{self.who} gave two RF chains one codeword; {remedy}.")
        return beams

    def analog(self, modulus: Tensor | float, rule: str, bits: int | None, chains: int | None = None) -> Tensor:
        """F_RF, whose entries must have ``modulus`` and, with ``bits``, phases on their grid."""
        analog = self.tensor("analog", (self.setup.antennas, chains), "antenna, rf_chain")
        require_modulus(analog, modulus, f"{self.who} returned analog entries whose modulus is not {rule}")
        if bits is not None:
            steps = analog.detach().angle() * (2**bits / (2 * torch.pi))
            require(
                ((steps - steps.round()).abs() < 1e-3 + 2**bits * 1e-6) | (analog.detach() == 0),
                f"{self.who} declares {bits}-bit phase shifters, but returned other phases; "
                f"round them to multiples of 2π/{2**bits}.",
            )
        return analog

    def served(self) -> Tensor | None:
        """The users who are served, [draw, stream]. None if all are."""
        setup = self.setup
        if self.selection.served is not None:
            served = self.indices("served", setup.streams, "stream", setup.users, "a user")
            if setup.user_chains > 1:
                in_order = served == torch.arange(setup.users, device=served.device)
                remedy = "users with several streams or RF chains are all served, so leave out served"
                require(in_order, f"{self.who} served the layers in an order of its own; {remedy}.")
                return None
            require(~repeats(served), f"{self.who} served one user twice; name each user at most once in served.")
            return served
        if setup.users > setup.rf_chains:
            raise InputError(
                f"{self.who} must choose {setup.streams} of the {setup.users} users: return Selection(..., served=...)."
            )
        return None

    def combiners(self, are_analog: bool) -> Tensor:
        """W [draw, user, user_antenna, user_chain]. If they ``are_analog``, their modulus must be 1/√R."""
        setup = self.setup
        if self.selection.combiners is None:
            raise InputError(
                f"{self.who} observes both ends, so it must return Selection(..., combiners=...); to leave the "
                'combiners to the users, set observes = "channel".'
            )
        shape = (setup.receivers, setup.user_antennas, setup.user_chains)
        combiners = self.tensor("combiners", shape, "user, user_antenna, user_chain")
        if are_analog:
            complaint = f"{self.who} returned combiners whose modulus is not 1/√R, so phase shifters cannot form them"
            require_modulus(combiners, setup.user_antennas**-0.5, complaint)
        else:
            require(
                combiners.detach().isfinite(), f"{self.who} returned combiners with NaN or Inf; guard its divisions."
            )
        return combiners

    def digital(self, chains: int, overlap: Tensor | None, sharing: int = 1) -> Tensor:
        """F_BB [draw, subcarrier, rf_chain, stream], held to the power limit, and scaled to that of the layers.

        ``overlap`` is F_RFᴴF_RF. In the answer, so many streams are ``sharing`` the power 1.
        """
        streams = self.setup.streams
        digital = self.tensor("digital", (self.setup.subcarriers, chains, streams), "subcarrier, rf_chain, stream")
        if overlap is None:
            parts = torch.view_as_real(digital.detach().resolve_conj())
            total = torch.linalg.vector_norm(parts, dim=(2, 3, 4)).square()
        else:
            total = transmit_power(digital.detach(), overlap.detach()).sum(-1)
        limit = streams // sharing
        hint = (
            f" A user's {sharing} streams share its power. If each has the power 1, as in many papers, divide by "
            f"√{sharing} = {math.sqrt(sharing):.4f}."
        )
        require(
            total <= limit * (1 + _POWER_SLACK),
            f"{self.who} returned a digital precoder that is not finite or exceeds the power limit; "
            f"scale it so that ‖F_RF F_BB[k]‖² ≤ {limit}.{hint if sharing > 1 else ''}",
        )
        return digital if sharing == 1 else digital * math.sqrt(sharing)


def repeats(indices: Tensor) -> Tensor:
    """Whether two entries along the last axis are equal."""
    return (indices.sort(-1).values.diff(dim=-1) == 0).any(-1)
