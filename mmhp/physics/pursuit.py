"""Orthogonal matching pursuit: a few atoms of a dictionary that explain several vectors together."""

import torch
from torch import Tensor

from mmhp.physics.precoding import power

_DEPENDENT = 1e-4  # an atom with less of its power outside the span of those before it adds nothing
_LEAST_SHARE = 0.05  # of an atom's power by which its match is divided, so that rounding cannot win


def pursue(rows: Tensor, atoms: Tensor, most: int, floor: float = 0.0) -> tuple[Tensor, Tensor]:
    """Pick atoms one by one, each the best match to what those before it leave of ``rows``.

    A match is weighed by the atom's part outside the span of those before it (the order-recursive form). That finds the
    second of two neighbouring atoms sooner.

    Args:
        rows: [problem, row, entry]. All rows of a problem share their atoms.
        atoms: [atom, entry].
        most: atoms to pick.
        floor: a problem stops at the first atom that explains no more energy than this.

    Returns:
        The atoms [problem, pick], and their least-squares weights [problem, row, pick]; 0 once a problem has stopped.
    """
    norms = power(atoms).sum(1).clamp(min=1e-30)
    rest = rows
    matches = power(rows @ atoms.mH).sum(1)
    basis = rows[:, :0]
    going = torch.ones(len(rows), dtype=torch.bool, device=rows.device)
    picks = []
    used = []
    unspanned = norms.expand_as(matches)
    for _ in range(most):
        best = (matches / unspanned.clamp(min=_LEAST_SHARE * norms)).argmax(1)
        new = atoms[best][:, None]
        for _ in range(2):  # Gram and Schmidt's step, twice, as one leaves too much rounding
            new = new - (new @ basis.mH) @ basis
        outside = power(new).sum((1, 2))
        new = new * outside.clamp(min=1e-30).rsqrt()[:, None, None]
        along = rest @ new.mH
        energy = power(along).sum((1, 2))
        going = going & (energy > floor) & (outside > _DEPENDENT * norms[best])
        new = new * going[:, None, None]
        along = along * going[:, None, None]
        # Taking along × new from the rest changes each match by this, which spares a product with all rows.
        own, cross = (torch.cat([new, along.mH @ rest], 1) @ atoms.mH).unbind(1)
        matches = matches - 2 * (own.conj() * cross).real + energy[:, None] * power(own)
        matches = matches.scatter(1, best[:, None], -torch.inf)
        unspanned = unspanned - power(own)
        rest = rest - along * new
        basis = torch.cat([basis, new], 1)
        picks.append(best)
        used.append(going)
        if going.is_cpu and not going.any():
            break
    picked = torch.stack(picks, 1)
    counts = torch.stack(used, 1)
    # The picked atoms are a lower triangle times the basis. One that was not used gets a 1 on the diagonal.
    triangle = (atoms[picked] * counts[..., None]) @ basis.mH + torch.diag_embed(~counts)
    return picked, torch.linalg.solve_triangular(triangle, rows @ basis.mH, upper=False, left=False)
