"""The loss of one batch, for any step that is trained."""

from collections.abc import Collection

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine.batch import Batch
from mmhp.engine.chain import observe
from mmhp.engine.wiring import Link
from mmhp.engine.selection import Selection
from mmhp.learning.scheme import NetworkScheme
from mmhp.physics import quality


def loss_of(kind: str, trained: Collection[str], link: Link, batch: Batch, s: float) -> Tensor:
    """``trained`` names the steps of ``link`` that learn."""
    scheme, truth = link.scheme, observe(link.ideal(), batch, s)
    if kind in ("nmse", "sgcs"):
        return _distance(kind, trained, link, batch, s, truth.channel)
    seen = observe(link, batch, s)
    if "scheme" in trained:
        assert isinstance(scheme, NetworkScheme)
        return (scheme.network.rate_loss if kind == "rate" else scheme.network.supervised_loss)(seen, truth)
    if kind != "rate":
        raise InputError("The supervised loss fits a scheme's choices; for this step, set loss to nmse, sgcs or rate.")
    answer = scheme.select(seen)
    selection = answer if isinstance(answer, Selection) else Selection(beams=answer)
    return -truth.sum_rate(selection, scheme.hardware, scheme.label).mean()


def _distance(kind: str, trained: Collection[str], link: Link, batch: Batch, s: float, channel: Tensor) -> Tensor:
    """The NMSE in dB, or minus the SGCS, of what the last trained step hands on."""
    if "scheme" in trained:
        raise InputError(f"The loss {kind} rates an estimate, and a scheme makes none; set loss to rate or supervised.")
    known = batch.after(s, *(link.measuring if "feedback" in trained else link.measuring[:-1]))[0]
    if "feedback" in trained and not getattr(link.report.feedback, "has_phases", True):
        raise InputError(f"The loss {kind} needs phases, and the report has only powers; set loss to rate.")
    if kind == "sgcs":
        return -quality.sgcs(known.direction, quality.top_direction(channel)).nanmean()
    if known.is_wideband:
        raise InputError("The loss nmse needs each subcarrier, and the report is for the whole band; set loss to sgcs.")
    heard = (channel != 0).any(3).any(1)  # users with a channel
    rows = (part.transpose(1, 2)[heard][:, :, None] for part in (known.channel, channel))
    return 10 * torch.log10(quality.nmse(*rows).mean())
