"""The LightningModule: one loss for training, and the true sum-rate for validation."""

from dataclasses import replace
from typing import Any

import lightning
import torch
from torch import Tensor

from mmhp.base import statistics
from mmhp.base.blame import blamed
from mmhp.base.devices import full_precision, widened_outputs
from mmhp.base.errors import InputError, one_of
from mmhp.base.modes import evaluating
from mmhp.engine.wiring import Wiring, observes_of
from mmhp.experiment.running import trial
from mmhp.experiment.running.tally import run_batch
from mmhp.learning.checkpoint import steps_of
from mmhp.measures.kinds import Recorded, Shown
from mmhp.measures.table import MEASURES, shown_in
from mmhp.physics.checks import settled
from mmhp.training.data import ChannelData
from mmhp.training.losses import ESTIMATE_LOSSES, loss_of
from mmhp.training.rivals import rated_scheme, rivals
from mmhp.training.samples import Sample

Judged = dict[str, dict[str, Tensor]]  # values [draw], by measure and scheme
_WARM_UP = 0.03  # the share of the steps over which the learning rate rises; it then falls to zero


class Selector(lightning.LightningModule):
    """Trains ``network`` on ``data``, with the loss and the learning rate of that module's recipe.

    ``network`` is a :class:`mmhp.Network`, an :class:`mmhp.Estimator` or a :class:`mmhp.Feedback` with weights. Steps
    that it holds as ``channel_estimator`` or ``feedback_report`` are trained with it. Training changes the
    network: its weights, and the bits of its ``hardware`` if the recipe has ``phase_bits``.

    It logs ``validation/sum_rate``, ``validation/gain_pct`` over ``hungarian``, and the measure that the network is
    picked by. The loss that it logs is that of one fixed batch, as a step's own loss mostly shows the step's SNR.

    Attributes:
        rates: the latest validation's sum-rates [draw], under "network" and each reference scheme's name. The parts of
            a mix are scaled to the same mean for ``hungarian``, so that none dominates.
        results: what :meth:`measured` makes of that validation.
        inherited: the parameters that learn at the recipe's ``from_share`` of the rate.
    """

    def __init__(self, network: torch.nn.Module, data: ChannelData) -> None:
        super().__init__()
        self.network = network
        self.recipe = data.recipe
        self.channels = data
        self.steps = steps_of(network)
        setups = data.setups()
        picked_by = getattr(network, "picked_by", "sum_rate")
        if picked_by == "sum_rate" and self.recipe.loss == "fair-rate":
            picked_by = "fair_rate"
        can_pick = [column for column, measure in MEASURES.items() if measure.per_draw and not measure.needs]
        self.measure = one_of("measure in picked_by:", picked_by, can_pick)
        self.wiring = Wiring()
        self.scheme = rated_scheme(self.steps, self.recipe, setups, self.wiring)
        self.references = rivals(self.scheme, self.steps, self.recipe, setups, self.wiring)
        self.rates: dict[str, Tensor] = {}
        self.results: dict[str, dict[str, Any]] = {}
        self.inherited: set[str] = set()
        self._batches: list[Judged] = []
        self._judged: Judged = {}
        self._fixed: Sample | None = None

    def configure_optimizers(self) -> Any:
        steps = self.trainer.max_steps if self.trainer.max_steps > 0 else self.recipe.steps
        rate = self.recipe.learning_rate
        named = dict(self.network.named_parameters())
        fresh = [value for name, value in named.items() if name not in self.inherited]
        inherited = [value for name, value in named.items() if name in self.inherited]
        groups: list[Any] = [{"params": fresh}, {"params": inherited, "lr": rate * (self.recipe.from_share or 0)}]
        optimizer = torch.optim.Adam([group for group in groups if group["params"]], rate, betas=(0.9, 0.98))
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: max(0, min((step + 1) / (_WARM_UP * steps), 1 - step / steps))
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, sample: Sample) -> Tensor:
        kind = "rate" if self.global_step >= self.recipe.steps - self.recipe.rate_steps else self.recipe.loss
        if self.global_step % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self._record({f"training/{kind}_loss": self._fixed_loss(kind).item(), "training/learning_rate": rate})
        # Dropout then depends on the batch alone, so that a resumed training equals an unbroken one.
        torch.manual_seed(int(replace(sample.draws, count=1).uniform("dropout", 1) * 2**53))
        loss = self._loss(sample, kind)
        if not loss.isfinite():
            raise InputError(f"The loss is not finite at step {self.global_step}; lower learning_rate.")
        if loss.requires_grad:
            return loss
        # A denoiser has nothing to learn from a sweep without noise. Such a batch leaves every gradient at 0.
        if not self._loss(self._noisy_if_listed(sample), kind).requires_grad:
            raise InputError(_no_gradient(next(iter(self.steps)), kind, self.scheme.label))
        return loss + 0 * sum(weight.sum() for weight in self.network.parameters())

    def _noisy_if_listed(self, sample: Sample) -> Sample:
        """``sample`` with a noisy sweep, if some batches of its part of the recipe have one."""
        listed = self.channels.training.parts[sample.part].recipe.noisy_sweep or []
        return sample.with_noisy_sweep() if True in listed else sample

    def check_gradients(self) -> None:
        """Refuse a loss that does not fit, or whose gradient does not reach every step, before any training."""
        if list(self.steps) == ["scheme"] and self.recipe.loss not in ESTIMATE_LOSSES:
            return  # a scheme may have a gradient only in training mode, so its first step tells
        weights = {step: set(module.parameters()) for step, module in self.steps.items()}
        first, *held = weights
        weights[first] = weights[first].difference(*(weights[step] for step in held))
        for kind in {self.recipe.loss, "rate" if self.recipe.rate_steps else self.recipe.loss}:
            with evaluating([self.network]):
                loss = self._loss(self._noisy_if_listed(self._first_draws()), kind)
            if loss.requires_grad:
                loss.backward()
            for step, own in weights.items():
                slopes = [weight.grad for weight in own if weight.grad is not None]
                if own and not (slopes and all(slope.isfinite().all() for slope in slopes)):
                    raise InputError(_no_gradient(step, kind, self.scheme.label))
            self.zero_grad()

    def _loss(self, sample: Sample, kind: str) -> Tensor:
        batch = self.channels.batch(sample, training=True)
        with settled(), blamed(self.scheme), widened_outputs(self.network):
            return loss_of(kind, self.steps, self.wiring.link(self.scheme, batch.setup), batch, sample.s)

    def _fixed_loss(self, kind: str) -> Tensor:
        """On the first draws of the validation, without dropout."""
        with evaluating([self.network]):
            return self._loss(self._first_draws(), kind)

    def _first_draws(self) -> Sample:
        if self._fixed is None or self._fixed.channel.device != self.device:
            self._fixed = self.channels.first_draws(self.recipe.batch_size, self.device)
        return self._fixed

    def _record(self, metrics: dict[str, float]) -> None:
        """Lightning's own logging would add a card for the epoch, which means nothing here."""
        self.log_dict(metrics, logger=False, batch_size=1)
        for logger in self.loggers:
            logger.log_metrics(metrics, self.global_step)

    def validation_step(self, sample: Sample) -> None:
        # The references do not change, so they are run once.
        self._batches.append(self.judged(sample, references=not self.rates))

    def on_validation_epoch_end(self) -> None:
        batches = self._batches
        self._batches = []
        if self.trainer.sanity_checking:
            return
        for measure, found in joined(batches).items():
            self._judged[measure] = self._judged.get(measure, {}) | found
        parts = self._judged["sum_rate"]["hungarian"].tensor_split(len(self.channels.validation.parts))
        scale = torch.cat([(parts[0].mean() / part.mean()).nan_to_num(1, 1).expand_as(part) for part in parts])
        self.rates = {name: rates * scale for name, rates in self._judged["sum_rate"].items()}
        self.results = self.measured(self.rates, self._judged[self.measure], self._judged)
        own = self.results["network"]
        self._record({f"validation/{key}": own[key] for key in self.logged if key in own})

    @property
    def logged(self) -> set[str]:
        """The names under which a validation is logged, where it has them."""
        return {"sum_rate", "gain_pct", self.measure} | {measure.column for measure in shown_in(Shown.VALIDATION)}

    def judged(self, sample: Sample, references: bool) -> Judged:
        """The true sum-rates and the network's own measure, of the network and, if asked, of the references."""
        schemes = {"network": self.scheme, **(self.references if references else {})}
        batch = self.channels.batch(sample)
        links = {name: self.wiring.link(scheme, batch.setup) for name, scheme in schemes.items()}
        with settled(), full_precision(), evaluating([self.network]):
            if trial.has_own_steps(links):  # Its weights have changed since the last validation, and so may its habits.
                first = sample.changed(lambda channel: channel[: trial.DRAWS])
                links = trial.guarded(links, first.snapshots, batch.setup, first.draws, sample.s)
            tallies = run_batch(batch, links, [sample.s])
        recorded = {
            name: Recorded({kind: array[0].numpy(force=True) for kind, array in tally.arrays.items()}.get)
            for name, tally in tallies.items()
        }
        if MEASURES[self.measure].recording not in recorded["network"]:
            raise InputError(f"{self.scheme.name} has no analog beams, so no {self.measure}; change its picked_by.")
        judged: Judged = {}
        for column in ("sum_rate", self.measure):
            per_draw = MEASURES[column].per_draw
            assert per_draw is not None
            judged[column] = {name: torch.from_numpy(per_draw(own)) for name, own in recorded.items()}
        for measure in shown_in(Shown.VALIDATION):
            kept = measure.recording
            judged[kept.name] = {name: torch.from_numpy(own[kept]) for name, own in recorded.items() if kept in own}
        return judged

    def sum_rates(self, sample: Sample, references: bool) -> dict[str, Tensor]:
        """The true sum-rates [draw] of the network and, if asked, of the references."""
        return self.judged(sample, references)["sum_rate"]

    def measured(
        self, rates: dict[str, Tensor], own: dict[str, Tensor] | None = None, judged: Judged | None = None
    ) -> dict[str, dict[str, Any]]:
        """What each scheme observes, and its mean sum-rate and gain over ``hungarian`` with their intervals.

        Args:
            rates: the sum-rates [draw] of each scheme.
            own: each scheme's values [draw] of the measure that the network is picked by. Their mean is added.
            judged: what :meth:`judged` gave. The other measures of a validation are added from it.
        """
        results: dict[str, dict[str, Any]] = {}
        for name, values in rates.items():
            rate = statistics.mean(values)
            gain = statistics.gain(values, rates["hungarian"])
            results[name] = {
                "observes": observes_of(self.references.get(name, self.scheme)),
                "sum_rate": rate.value,
                "ci95": rate.ci95,
                "gain_pct": gain.value,
                "gain_ci95": gain.ci95,
            }
            if own is not None:
                results[name].setdefault(self.measure, statistics.mean(own[name]).value)
        for measure in shown_in(Shown.VALIDATION):
            kind = measure.recording.name
            for name, values in (judged or {}).get(kind, {}).items():
                results[name][measure.column] = measure.value(Recorded({kind: values.numpy(force=True)}.get))
        return results

    @property
    def merit(self) -> float:
        """The latest validation's measure, signed so that more is better."""
        return float(self.results["network"][self.measure]) * (-1 if MEASURES[self.measure].lower_is_better else 1)


def joined(batches: list[Judged]) -> Judged:
    """What was judged of several batches, as one. In a mix, only some batches may have a measure."""
    return {
        measure: {name: torch.cat([one[measure][name] for one in batches if name in one[measure]]) for name in names}
        for measure, names in batches[0].items()
    }


def _no_gradient(step: str, kind: str, design: str) -> str:
    if step == "scheme":
        return "No gradient reaches the network's weights; return scores, phases or precoders, not indices alone."
    if kind in ESTIMATE_LOSSES:
        return f"No finite gradient reaches the {step}'s weights; do not detach, and round only with mmhp.quantize."
    return (
        f"No finite gradient of the rate reaches the {step}'s weights through the design '{design}'. Take scheme: "
        "phased-zf or learned-refined, with no built-in report in between; or take the loss "
        f"{' or '.join(ESTIMATE_LOSSES)}."
    )
