"""From a checked selection to rates: the effective channel, the digital stage, and the true channel."""

from collections.abc import Sequence

import torch
from torch import Tensor

from mmhp.base.blame import blamed
from mmhp.engine.batch import Batch
from mmhp.engine.constraints import checked_digital
from mmhp.engine.hardware import Beamformed, Hardware
from mmhp.engine.scheme import OWN, EffectiveChannel, Scheme
from mmhp.engine.selection import Selection
from mmhp.kernels import rates as fast
from mmhp.kernels.dispatch import take_columns
from mmhp.link.stages import STAGES


def transmit(
    batch: Batch,
    scheme: Scheme,
    hardware: Hardware,
    stage: str,
    selection: Selection,
    factors: Sequence[float],
    keep: bool = False,
) -> dict[str, Tensor]:
    """user_rate and, where they apply, beams and served; with ``keep`` also the precoders. Each is [snr, draw, ...]."""
    setup, beams, served = batch.setup, selection.beams, selection.served
    source, columns, overlap = hardware.form(selection, batch, scheme.allows_conflicts)
    own = stage == OWN
    if columns is not None and (keep or served is not None or (own and selection.digital is None)):
        source, columns = take_columns(source, columns), None
    pilots = None
    if setup.pilots is not None and not (own and selection.digital is not None):
        noise = batch.noise("pilots", (source if columns is None else columns).shape[-1])
        pilots = fast.Pilots(_served_rows(noise, served), setup.pilots)
    formed = Beamformed(_served_rows(source, served), columns, overlap)

    arrays = {"beams": beams, "served": served}
    if keep:
        on_codebook = selection.analog is None and beams is not None
        analog = setup.codebook.analog(beams, source) if on_codebook and beams is not None else selection.analog
        arrays |= {"analog": analog, "delays": selection.delays}
    found = {key: value.expand(len(factors), *value.shape) for key, value in arrays.items() if value is not None}
    if own:
        digitals = [_own_digital(batch, scheme, selection, formed, pilots, s) for s in factors]
        rates = torch.stack(
            [
                fast.given_rates(formed.source, columns, *pair, setup.backend)
                for pair in zip(digitals, factors, strict=True)
            ]
        )
    else:
        rates = _staged_rates(formed, pilots, factors, stage, setup.backend)
        digitals = [STAGES[stage].design(_known(formed, pilots, s), s, overlap) for s in factors if keep]
    if served is not None:
        rates = rates.new_zeros(*rates.shape[:2], setup.users).scatter(2, found["served"], rates)
    if keep:
        found["digital"] = torch.stack(digitals).to(source.dtype)
    return {"user_rate": rates, **found}


def _staged_rates(
    formed: Beamformed, pilots: fast.Pilots | None, factors: Sequence[float], stage: str, backend: str
) -> Tensor:
    source, columns, overlap = formed
    if overlap is None or overlap.shape[1] == 1:
        sets = None if columns is None else columns[:, None]
        return fast.rates(source, sets, overlap, factors, stage, backend, pilots)[:, :, 0]

    def apart(tensor: Tensor) -> Tensor:
        """Beams that change across the band make each subcarrier a draw of its own."""
        return tensor.flatten(0, 1)[:, None]

    pilots = pilots and fast.Pilots(apart(pilots.noise), pilots.length)
    found = fast.rates(apart(source), None, apart(overlap), factors, stage, backend, pilots)
    return found[:, :, 0].unflatten(1, source.shape[:2]).mean(2)


def _known(formed: Beamformed, pilots: fast.Pilots | None, s: float) -> Tensor:
    """What a digital stage knows of the effective channel, as a copy in double precision."""
    return formed.source.to(torch.complex128, copy=True) if pilots is None else pilots.estimate(formed.source, s)


def _own_digital(
    batch: Batch, scheme: Scheme, selection: Selection, formed: Beamformed, pilots: fast.Pilots | None, s: float
) -> Tensor:
    digital, (draws, _, _, chains) = selection.digital, formed.source.shape
    chains = chains if formed.columns is None else formed.columns.shape[1]
    if digital is None:
        identity = torch.eye(chains, dtype=torch.complex128, device=formed.source.device).expand(draws, 1, -1, -1)
        overlap = (identity if formed.overlap is None else formed.overlap).clone()
        with blamed(scheme):
            digital = scheme.design_digital(EffectiveChannel(_known(formed, pilots, s), overlap, s, batch.setup.pilots))
    return checked_digital(digital, chains, formed.overlap, scheme, batch)


def _served_rows(source: Tensor, served: Tensor | None) -> Tensor:
    if served is None:
        return source
    return source.gather(2, served[:, None, :, None].expand(-1, source.shape[1], -1, source.shape[3]))
