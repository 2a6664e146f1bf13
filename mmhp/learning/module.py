"""The LightningModule: one loss for training, and the true sum-rate for validation."""

from typing import Any

import lightning
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.errors import InputError
from mmhp.engine.batch import settle
from mmhp.engine.evaluator import run_batch
from mmhp.engine.observation import FullChannel, observe
from mmhp.engine.scheme import Scheme
from mmhp.learning.data import ChannelData, Sample
from mmhp.learning.network import Network
from mmhp.learning.scheme import NetworkScheme
from mmhp.schemes.paper import Hungarian, TwoStage
from mmhp.schemes.probing import ProbeMatched
from mmhp.schemes.search import SwapSearch

_WARM_UP = 0.03  # the share of the steps over which the learning rate rises; it then falls to zero


class Selector(lightning.LightningModule):
    """Trains ``network`` as ``data``'s recipe says.

    Attributes:
        rates: the latest validation's sum-rates [draw], under "network" and each reference scheme's name.
    """

    def __init__(self, network: Network, data: ChannelData) -> None:
        super().__init__()
        self.network, self.recipe, self.channels = network, data.recipe, data
        third = ProbeMatched(max(2, network.probes)) if network.observes == "probes" else SwapSearch()
        self.references: dict[str, Scheme] = {scheme.label: scheme for scheme in (Hungarian(), TwoStage(), third)}
        self.rates: dict[str, Tensor] = {}
        self._parts: list[dict[str, Tensor]] = []

    def configure_optimizers(self) -> Any:
        steps = self.recipe.steps
        optimizer = torch.optim.Adam(self.parameters(), self.recipe.learning_rate, betas=(0.9, 0.98))
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, sample: Sample) -> Tensor:
        batch, network = self.channels.batch(sample), self.network
        seen = observe(network.observes, batch, sample.s, network.probes)
        kind = "rate" if self.global_step >= self.recipe.steps - self.recipe.rate_steps else self.recipe.loss
        loss = (network.rate_loss if kind == "rate" else network.supervised_loss)(seen, FullChannel(batch, sample.s))
        if not loss.isfinite():
            raise InputError(f"The loss is not finite at step {self.global_step}; lower learning_rate.")
        self.log(f"training/{kind}_loss", loss, batch_size=len(sample.channel))
        return loss

    def validation_step(self, sample: Sample) -> None:
        # The references do not change, so they are run once.
        self._parts.append(self.sum_rates(sample, references=not self.rates))

    def on_validation_epoch_end(self) -> None:
        self.rates |= {name: torch.cat([part[name] for part in self._parts]) for name in self._parts[0]}
        self._parts = []

    def sum_rates(self, sample: Sample, references: bool) -> dict[str, Tensor]:
        """The true sum-rates [draw] of the network and, if asked, of the references."""
        schemes = {"network": NetworkScheme(self.network), **(self.references if references else {})}
        batch = self.channels.batch(sample)
        outcomes = run_batch(batch, schemes, [sample.s])
        settle(batch.pending)
        return {name: outcome.arrays["user_rate"][0].sum(-1).cpu() for name, outcome in outcomes.items()}

    def measured(self, rates: dict[str, Tensor]) -> dict[str, dict[str, Any]]:
        """What each scheme observes, and its mean sum-rate and gain over ``hungarian`` with their intervals."""
        keys, found = ("observes", "sum_rate", "ci95", "gain_pct", "gain_ci95"), {}
        for name, values in rates.items():
            estimates = (*statistics.mean(values), *statistics.gain(values, rates["hungarian"]))
            found[name] = dict(zip(keys, (self.references.get(name, self.network).observes, *estimates), strict=True))
        return found
