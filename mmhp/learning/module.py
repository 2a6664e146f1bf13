"""The LightningModule: one loss for training, and the true sum-rate for validation."""

from typing import Any

import lightning
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.errors import InputError
from mmhp.engine.batch import settle
from mmhp.engine.evaluator import run_batch
from mmhp.engine.hardware import Codewords, hardware_of
from mmhp.engine.observation import FullChannel, observe
from mmhp.engine.rules import Rules, check_scheme, rules_of
from mmhp.engine.scheme import Scheme
from mmhp.engine.setup import Setup
from mmhp.learning.data import ChannelData, Sample
from mmhp.learning.network import Network
from mmhp.learning.scheme import NetworkScheme
from mmhp.link.randomness import Draws
from mmhp.schemes.paper import Hungarian, TwoStage
from mmhp.schemes.probing import ProbeMatched, ProbeSteering
from mmhp.schemes.search import SwapSearch
from mmhp.schemes.steering import Interpolated

_WARM_UP = 0.03  # the share of the steps over which the learning rate rises; it then falls to zero


class Selector(lightning.LightningModule):
    """Trains ``network`` on ``data``, with the loss and the learning rate of that module's recipe.

    It logs ``validation/sum_rate`` and ``validation/gain_pct``, over ``hungarian``.

    Attributes:
        rates: the latest validation's sum-rates [draw], under "network" and each reference scheme's name.
        inherited: the parameters that learn at the recipe's ``from_share`` of the rate.
    """

    def __init__(self, network: Network, data: ChannelData) -> None:
        super().__init__()
        self.network, self.recipe, self.channels = network, data.recipe, data
        self.scheme, setups = NetworkScheme(network), data.setups()
        self.scheme.name = type(network).__name__
        for setup in setups:
            check_scheme(self.scheme, setup)
        network.observes = self.scheme.observes
        phases = setups[0].feedback is None or setups[0].feedback.has_phases
        rivals = (Hungarian(), TwoStage(), _rival(network, setups[0]))
        self.references = {scheme.label: scheme for scheme in rivals if phases or scheme.observes != "channel"}
        self.rates: dict[str, Tensor] = {}
        self.inherited: set[str] = set()
        self._parts: list[dict[str, Tensor]] = []

    def configure_optimizers(self) -> Any:
        steps = self.trainer.max_steps if self.trainer.max_steps > 0 else self.recipe.steps
        rate, named = self.recipe.learning_rate, dict(self.network.named_parameters())
        groups: list[dict[str, Any]] = [
            {"params": [value for name, value in named.items() if name not in self.inherited]},
            {
                "params": [value for name, value in named.items() if name in self.inherited],
                "lr": rate * (self.recipe.from_share or 0),
            },
        ]
        optimizer = torch.optim.Adam([group for group in groups if group["params"]], rate, betas=(0.9, 0.98))
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: max(0, min((step + 1) / (_WARM_UP * steps), 1 - step / steps))
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, sample: Sample) -> Tensor:
        # Dropout then depends on the batch alone, so that a resumed training equals an unbroken one.
        torch.manual_seed(int(Draws(1, self.recipe.seed, sample.start, "training").uniform("dropout", 1) * 2**53))
        batch, network = self.channels.batch(sample), self.network
        seen = observe(rules_of(self.scheme, batch.setup), batch, sample.s)
        truth = FullChannel(Rules("channel", stage=batch.setup.precoder), batch, sample.s, batch.exact)
        kind = "rate" if self.global_step >= self.recipe.steps - self.recipe.rate_steps else self.recipe.loss
        loss = (network.rate_loss if kind == "rate" else network.supervised_loss)(seen, truth)
        settle(batch.pending)
        if not loss.isfinite():
            raise InputError(f"The loss is not finite at step {self.global_step}; lower learning_rate.")
        if not loss.requires_grad:
            raise InputError(
                "No gradient reaches the network's weights; return scores, phases or precoders, not indices alone."
            )
        self.log(f"training/{kind}_loss", loss, batch_size=len(sample.channel))
        self.log("training/learning_rate", self.trainer.optimizers[0].param_groups[0]["lr"], batch_size=1)
        return loss

    def validation_step(self, sample: Sample) -> None:
        # The references do not change, so they are run once.
        self._parts.append(self.sum_rates(sample, references=not self.rates))

    def on_validation_epoch_end(self) -> None:
        parts, self._parts = self._parts, []
        if self.trainer.sanity_checking:
            return
        self.rates |= {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
        own = self.measured(self.rates)["network"]
        metrics = {f"validation/{key}": own[key] for key in ("sum_rate", "gain_pct")}
        self.log_dict(metrics, logger=False)
        for logger in self.loggers:
            logger.log_metrics(metrics, self.global_step)

    def sum_rates(self, sample: Sample, references: bool) -> dict[str, Tensor]:
        """The true sum-rates [draw] of the network and, if asked, of the references."""
        schemes = {"network": self.scheme, **(self.references if references else {})}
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


def _rival(network: Network, setup: Setup) -> Scheme:
    """A strong classical scheme that observes no less, on like hardware where the codebook allows."""
    probing, probes = network.observes == "probes", max(2, network.probes)
    if not isinstance(hardware_of(network.hardware, ""), Codewords):
        steering = ProbeSteering(probes) if probing else Interpolated()
        try:
            steering.check(setup)
            return steering
        except InputError:
            pass
    return ProbeMatched(probes) if probing else SwapSearch()
