"""The LightningModule: one loss for training, and the true sum-rate for validation."""

from dataclasses import replace
from typing import Any

import lightning
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.blame import blamed
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError, one_of
from mmhp.engine.chain import observe
from mmhp.engine.evaluator import run_batch
from mmhp.engine.hardware import Codewords, Hardware, PhaseShifters, hardware_of
from mmhp.engine.link import checked_link, link_of
from mmhp.engine.scheme import Scheme
from mmhp.engine.setup import Setup
from mmhp.learning.data import ChannelData
from mmhp.learning.network import Network
from mmhp.learning.recipe import Recipe
from mmhp.learning.samples import Sample
from mmhp.learning.scheme import NetworkScheme
from mmhp.link.checks import settled
from mmhp.link.measures import OF_BEAMS, OF_RATES, measures
from mmhp.schemes.paper import Hungarian, TwoStage
from mmhp.schemes.probing import ProbeMatched, ProbeSteering
from mmhp.schemes.search import SwapSearch
from mmhp.schemes.steering import Interpolated

Judged = dict[str, dict[str, Tensor]]  # values [draw], by measure and scheme
_WARM_UP = 0.03  # the share of the steps over which the learning rate rises; it then falls to zero


class Selector(lightning.LightningModule):
    """Trains ``network`` on ``data``, with the loss and the learning rate of that module's recipe.

    It logs ``validation/sum_rate``, ``validation/gain_pct`` over ``hungarian``, and the measure that the network is
    picked by. The loss that it logs is that of one fixed batch, as a step's own loss mostly shows the step's SNR.

    Attributes:
        rates: the latest validation's sum-rates [draw], under "network" and each reference scheme's name. The parts of
            a mix are scaled to the same mean for ``hungarian``, so that none dominates.
        results: what :meth:`measured` makes of that validation.
        inherited: the parameters that learn at the recipe's ``from_share`` of the rate.
    """

    def __init__(self, network: Network, data: ChannelData) -> None:
        super().__init__()
        self.network, self.recipe, self.channels = network, data.recipe, data
        self.measure = one_of("measure in picked_by:", network.picked_by, (*OF_RATES, *OF_BEAMS))
        network.hardware = _with_bits(network.hardware, self.recipe)
        self.scheme, setups = NetworkScheme(network), data.setups()
        self.scheme.name = type(network).__name__
        for setup in setups:
            checked_link(self.scheme, setup)
        network.observes = self.scheme.observes
        self.references = _references(network, self.recipe, setups)
        self.rates: dict[str, Tensor] = {}
        self.results: dict[str, dict[str, Any]] = {}
        self.inherited: set[str] = set()
        self._batches: list[Judged] = []
        self._judged: Judged = {}
        self._fixed: Sample | None = None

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
        kind = "rate" if self.global_step >= self.recipe.steps - self.recipe.rate_steps else self.recipe.loss
        if self.global_step % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self._record({f"training/{kind}_loss": self._fixed_loss(kind), "training/learning_rate": rate})
        # Dropout then depends on the batch alone, so that a resumed training equals an unbroken one.
        torch.manual_seed(int(replace(sample.draws, count=1).uniform("dropout", 1) * 2**53))
        loss = self._loss(sample, kind)
        if not loss.isfinite():
            raise InputError(f"The loss is not finite at step {self.global_step}; lower learning_rate.")
        if not loss.requires_grad:
            raise InputError(
                "No gradient reaches the network's weights; return scores, phases or precoders, not indices alone."
            )
        return loss

    def _loss(self, sample: Sample, kind: str) -> Tensor:
        batch, network = self.channels.batch(sample), self.network
        link, loss = link_of(self.scheme, batch.setup), network.rate_loss if kind == "rate" else network.supervised_loss
        with settled():
            seen, truth = observe(link, batch, sample.s), observe(link.ideal(), batch, sample.s)
            with blamed(self.scheme):
                return loss(seen, truth)

    def _fixed_loss(self, kind: str) -> float:
        """On the first draws of the validation, without dropout."""
        if self._fixed is None:
            self._fixed = self.channels.first_draws(self.recipe.batch_size, self.device)
        modes = {layer: layer.training for layer in self.network.modules()}
        self.network.eval()
        loss = self._loss(self._fixed, kind).item()
        for layer, mode in modes.items():
            layer.training = mode
        return loss

    def _record(self, metrics: dict[str, float]) -> None:
        """Lightning's own logging would add a card for the epoch, which means nothing here."""
        self.log_dict(metrics, logger=False, batch_size=1)
        for logger in self.loggers:
            logger.log_metrics(metrics, self.global_step)

    def validation_step(self, sample: Sample) -> None:
        # The references do not change, so they are run once.
        self._batches.append(self.judged(sample, references=not self.rates))

    def on_validation_epoch_end(self) -> None:
        batches, self._batches = self._batches, []
        if self.trainer.sanity_checking:
            return
        for measure, found in joined(batches).items():
            self._judged[measure] = self._judged.get(measure, {}) | found
        parts = self._judged["sum_rate"]["hungarian"].tensor_split(len(self.channels.validation.parts))
        scale = torch.cat([(parts[0].mean() / part.mean()).nan_to_num(1, 1).expand_as(part) for part in parts])
        self.rates = {name: rates * scale for name, rates in self._judged["sum_rate"].items()}
        self.results = self.measured(self.rates, self._judged[self.measure])
        own = self.results["network"]
        self._record({f"validation/{key}": own[key] for key in ("sum_rate", "gain_pct", self.measure)})

    def judged(self, sample: Sample, references: bool) -> Judged:
        """The true sum-rates and the network's own measure, of the network and, if asked, of the references."""
        schemes = {"network": self.scheme, **(self.references if references else {})}
        batch = self.channels.batch(sample)
        with settled(), full_precision():
            outcomes = run_batch(batch, {name: link_of(one, batch.setup) for name, one in schemes.items()}, [sample.s])
        found = {
            name: measures({kind: array[0].numpy(force=True) for kind, array in outcome.arrays.items()})
            for name, outcome in outcomes.items()
        }
        if self.measure not in found["network"]:
            raise InputError(f"{self.scheme.name} has no analog beams, so no {self.measure}; change its picked_by.")
        return {key: {name: torch.from_numpy(found[name][key]) for name in found} for key in ("sum_rate", self.measure)}

    def sum_rates(self, sample: Sample, references: bool) -> dict[str, Tensor]:
        """The true sum-rates [draw] of the network and, if asked, of the references."""
        return self.judged(sample, references)["sum_rate"]

    def measured(self, rates: dict[str, Tensor], own: dict[str, Tensor] | None = None) -> dict[str, dict[str, Any]]:
        """What each scheme observes, and its mean sum-rate and gain over ``hungarian`` with their intervals.

        ``own`` holds the measure that the network is picked by, whose mean is added.
        """
        keys, found = ("observes", "sum_rate", "ci95", "gain_pct", "gain_ci95"), {}
        for name, values in rates.items():
            estimates = (*statistics.mean(values), *statistics.gain(values, rates["hungarian"]))
            found[name] = dict(zip(keys, (self.references.get(name, self.network).observes, *estimates), strict=True))
            if own is not None:
                found[name].setdefault(self.measure, statistics.mean(own[name]).value)
        return found

    @property
    def merit(self) -> float:
        """The latest validation's measure, signed so that more is better."""
        return float(self.results["network"][self.measure]) * (-1 if self.measure == "beam_loss_db" else 1)


def joined(batches: list[Judged]) -> Judged:
    return {
        measure: {name: torch.cat([batch[measure][name] for batch in batches]) for name in names}
        for measure, names in batches[0].items()
    }


def _with_bits(hardware: str | Hardware, recipe: Recipe) -> str | Hardware:
    """As in an evaluation, codewords are rounded only on request."""
    found = hardware_of(hardware, "the network")
    rounds = recipe.quantize_codewords if isinstance(found, Codewords) else isinstance(found, PhaseShifters)
    return replace(found, bits=recipe.phase_bits) if rounds and recipe.phase_bits else hardware


def _references(network: Network, recipe: Recipe, setups: list[Setup]) -> dict[str, Scheme]:
    """``hungarian``, ``two-stage``, and a strong scheme that observes no less, on like hardware; those that can run."""

    def runs(scheme: Scheme) -> bool:
        try:
            for setup in setups:
                checked_link(scheme, setup)
        except InputError:
            return False
        return True

    probing, probes = network.observes == "probes", max(2, network.probes)
    rivals: list[Scheme] = [ProbeMatched(probes) if probing else SwapSearch()]
    if not isinstance(hardware_of(network.hardware, ""), Codewords):
        rivals.insert(0, ProbeSteering(probes) if probing else Interpolated())
    found = [Hungarian(), *filter(runs, [TwoStage()]), *list(filter(runs, rivals))[:1]]
    for scheme in found:
        scheme.hardware = _with_bits(scheme.hardware, recipe)
    return {scheme.label: scheme for scheme in found}
