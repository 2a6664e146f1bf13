"""Notices a channel that was stored for y = hᴴx, where mmhp takes y = hx."""

from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.errors import warn
from mmhp.engine.scheme import Evaluation
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.precoding import power

_USERS = 64  # about so many are looked at
_FEWEST_USERS = 4
_FAR_BETTER_DB = 2.0


def doubt_convention(codebook: Codebook, evaluation: Evaluation) -> None:
    """Warn if the conjugate of the channel fits ``codebook`` far better than the channel does.

    The conjugate of a plane wave is another plane wave, so a DFT codebook cannot tell, and loses nothing. The conjugate
    of a curved wave is curved the wrong way, and no focused codeword fits it.
    """
    if isinstance(codebook, DftCodebook):
        return
    draws = replace(evaluation.draws, count=min(evaluation.draws.count, -(-_USERS // evaluation.setup.receivers)))
    channel = evaluation.channels(draws).detach()
    if channel.is_meta:
        return
    rows = channel[:, :1].flatten(2, -2)  # one subcarrier, and each antenna of a user as a user
    excess_db = _best_gains_db(rows.conj().resolve_conj(), codebook) - _best_gains_db(rows, codebook)
    excess_db = excess_db[excess_db.isfinite()]
    if len(excess_db) < _FEWEST_USERS:
        return
    is_beyond_chance = excess_db.mean() > 3 * excess_db.std() / len(excess_db) ** 0.5
    if is_beyond_chance and excess_db.mean() > _FAR_BETTER_DB:
        remedy = "add --conjugate" if evaluation.file is not None else "conjugate the channel, or else the codebook"
        warn(
            f"The conjugate of the channel fits the {codebook.description} better, by {excess_db.mean():.1f} dB. mmhp "
            f"takes a user to receive h·x; if yours receives hᴴx, {remedy}."
        )


def _best_gains_db(rows: Tensor, codebook: Codebook) -> Tensor:
    return 10 * torch.log10(power(codebook.project(rows)).amax(-1).flatten())
