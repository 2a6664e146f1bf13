"""The loss of one batch, for any step that is trained. It takes the same chain as an evaluation."""

from collections.abc import Collection
from dataclasses import replace

from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.both_ends import BothEnds
from mmhp.engine.observation import FullChannel
from mmhp.engine.sensing.reporting import Reporting
from mmhp.engine.wiring import Link
from mmhp.learning.scheme import NetworkScheme
from mmhp.measures.table import LOSSES

SUPERVISED = "supervised"
RATE = "rate"
LOSS_NAMES = (SUPERVISED, *LOSSES)
ESTIMATE_LOSSES = tuple(name for name, loss in LOSSES.items() if loss.rates_an_estimate)


def loss_of(kind: str, trained: Collection[str], link: Link, batch: Batch, s: float) -> Tensor:
    """The loss called ``kind`` of ``batch`` at the SNR factor ``s``. ``trained`` names the steps that learn."""
    if "scheme" in trained and (kind in (SUPERVISED, RATE) or LOSSES[kind].total):
        return _network_loss(kind, link, batch, s)
    if kind == SUPERVISED:
        raise InputError(
            "The supervised loss fits a scheme's choices; for this step, set loss to "
            f"{', '.join(ESTIMATE_LOSSES)} or {RATE}."
        )
    loss = LOSSES[kind]
    link = _up_to_the_estimate(kind, trained, link) if loss.rates_an_estimate else link.with_exact_pilots()
    return loss.of(chain.run(link, batch, [s]))


def _network_loss(kind: str, link: Link, batch: Batch, s: float) -> Tensor:
    """A choice of codewords has no gradient, so the network itself says how its output is held against the truth."""
    assert isinstance(link.scheme, NetworkScheme)
    truth = chain.observe(link.ideal(), batch, s)
    assert isinstance(truth, FullChannel | BothEnds)
    seen = chain.observe(link, batch, s)
    network = link.scheme.network
    if kind == SUPERVISED:
        return network.supervised_loss(seen, truth)
    if (total := LOSSES[kind].total) is not None:
        truth.rate_by(total)
    return network.rate_loss(seen, truth)


def _up_to_the_estimate(kind: str, trained: Collection[str], link: Link) -> Link:
    """``link``, cut off after the last step that is trained."""
    if "scheme" in trained:
        raise InputError(f"The loss {kind} rates an estimate, and a scheme makes none; set loss to rate or supervised.")
    if "feedback" not in trained:
        return replace(link, reporting=Reporting(), designs=False)
    assert link.reporting.feedback is not None
    if not link.reporting.feedback.has_phases:
        raise InputError(f"The loss {kind} needs phases, and the report has only powers; set loss to rate.")
    return replace(link, designs=False)
