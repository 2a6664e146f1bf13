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
from mmhp.kernels.dispatch import mean_powers, take_columns
from mmhp.link.stages import STAGES

_LARGEST_LOSS = 1e10  # for a user who gets no power at all; one who has no channel loses nothing


def transmit(
    batch: Batch,
    scheme: Scheme,
    hardware: Hardware,
    stage: str,
    selection: Selection,
    factors: Sequence[float],
    keep: bool = False,
    reference: Tensor | None = None,
) -> dict[str, Tensor]:
    """user_rate and, where they apply, beams and served; with ``keep`` also the precoders. Each is [snr, draw, ...].

    With ``reference``, each user's mean power [draw, user] on its best codeword, it also gives beam_loss_db.
    """
    setup, beams, served = batch.setup, selection.beams, selection.served
    own = stage == OWN
    designs = own and selection.digital is None

    def behind_beams(some: Batch) -> Beamformed:
        source, columns, overlap = hardware.form(selection, some, scheme.allows_conflicts)
        if columns is not None and (keep or designs or served is not None or batch.at_pilots):
            source, columns = take_columns(source, columns), None
        return Beamformed(_served_rows(source, served), columns, overlap)

    source, columns, overlap = formed = behind_beams(batch)
    noise = drift = None
    if setup.pilots is not None and (designs or not own):
        noise = _served_rows(batch.noise("pilots", (source if columns is None else columns).shape[-1]), served)
    if batch.at_pilots is not None and (designs or not own):
        drift = behind_beams(batch.at_pilots).source - source

    def error(s: float) -> fast.Pilots | None:
        """What sets the digital stage's knowledge apart from the effective channel."""
        length = setup.pilots or 1
        if drift is None:
            return None if noise is None else fast.Pilots(noise, length)
        return fast.Pilots(drift * (s * length) ** 0.5 + (0 if noise is None else noise), length)

    arrays = {"beams": beams, "served": served}
    if reference is not None and (beams is not None or selection.analog is not None):
        arrays["beam_loss_db"] = _beam_loss_db(batch, selection, formed, reference)
    if keep:
        on_codebook = selection.analog is None and beams is not None
        analog = setup.codebook.analog(beams, source) if on_codebook and beams is not None else selection.analog
        arrays |= {"analog": analog, "delays": selection.delays}
    found = {key: value.expand(len(factors), *value.shape) for key, value in arrays.items() if value is not None}
    if own:
        digitals = [_own_digital(batch, scheme, selection, formed, error(s), s) for s in factors]
        rates = torch.stack(
            [
                fast.given_rates(formed.source, columns, *pair, setup.backend)
                for pair in zip(digitals, factors, strict=True)
            ]
        )
    else:
        groups = [factors] if drift is None else [[s] for s in factors]  # without a drift, one error serves all SNRs
        parts = [_staged_rates(formed, error(some[0]), some, stage, setup.backend) for some in groups]
        rates = parts[0] if len(parts) == 1 else torch.cat(parts)
        digitals = [STAGES[stage].design(_known(formed, error(s), s), s, overlap) for s in factors if keep]
    if served is not None:
        rates = rates.new_zeros(*rates.shape[:2], setup.users).scatter(2, found["served"], rates)
    if keep:
        found["digital"] = torch.stack(digitals).to(source.dtype)
    return {"user_rate": rates, **found}


def _beam_loss_db(batch: Batch, selection: Selection, formed: Beamformed, reference: Tensor) -> Tensor:
    """How far the best of the chosen beams falls short of ``reference``, for each served user: [draw, stream]."""
    served = selection.served
    if selection.analog is None and selection.beams is not None:
        caught = batch.exact.mean_powers.gather(2, selection.beams[:, None].expand(-1, batch.setup.users, -1)).amax(-1)
        caught = caught if served is None else caught.gather(1, served)
    else:
        caught = mean_powers(formed.source.detach(), batch.setup.backend).amax(-1)
    ratio = (reference if served is None else reference.gather(1, served)) / caught
    return 10 * ratio.nan_to_num(1).clamp(1 / _LARGEST_LOSS, _LARGEST_LOSS).log10()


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
