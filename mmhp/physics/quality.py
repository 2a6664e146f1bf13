"""How near an estimate is to the channel. Both are [..., subcarrier, user, antenna], and a result is [..., user].

A user without a channel has NaN, and counts in no mean.
"""

import torch
from torch import Tensor

from mmhp.physics.precoding import power

# Each squaring of a Gram matrix squares the ratio of its two largest eigenvalues. That takes a fraction of an
# eigendecomposition's time, and waits for no device. Nine squarings part two eigenvalues that are 1% apart.
_SQUARINGS = {torch.complex64: 9, torch.complex128: 36}


def nmse(estimate: Tensor, channel: Tensor) -> Tensor:
    """‖ĥ − h‖² / ‖h‖², over all subcarriers and antennas."""
    energy = _energy(channel)
    return _energy(estimate - channel) / torch.where(energy > 0, energy, torch.nan)


def top_direction(channel: Tensor) -> Tensor:
    """v, the unit top eigenvector of Σ_k h[k]ᴴh[k]: [..., user, antenna]; zero for a user without a channel."""
    rows = channel.transpose(-3, -2).contiguous()
    tall = rows.shape[-2] > rows.shape[-1]
    gram = rows.mH @ rows if tall else rows @ rows.mH  # the smaller of the two
    tiny = torch.finfo(gram.real.dtype).tiny
    for done in range(_SQUARINGS[channel.dtype]):
        if done % 3 == 0:  # often enough to keep the entries in range
            gram = gram * (1 / gram.diagonal(dim1=-2, dim2=-1).real.sum(-1).clamp(min=tiny))[..., None, None]
        gram = gram @ gram
    # All columns are now multiples of the eigenvector, and that with the largest diagonal entry is the surest.
    surest = gram.diagonal(dim1=-2, dim2=-1).real.argmax(-1)
    top = gram.take_along_dim(surest[..., None, None], -1)
    top = (top if tall else (top.mH @ rows).mH)[..., 0]
    return top * power(top).sum(-1, keepdim=True).clamp(min=tiny).rsqrt()


def sgcs(estimated: Tensor, true: Tensor) -> Tensor:
    """|v̂ᴴv|², the squared generalised cosine similarity, of two results of :func:`top_direction`."""
    return torch.where((true != 0).any(-1), power(torch.linalg.vecdot(estimated, true)), torch.nan)


def _energy(channel: Tensor) -> Tensor:
    return torch.linalg.vector_norm(torch.view_as_real(channel).flatten(-2), dim=-1).square().sum(-2)
