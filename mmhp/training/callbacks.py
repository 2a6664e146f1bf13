"""What happens around training: checkpoints, TensorBoard and progress."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.callbacks import Callback, Checkpoint
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from mmhp.base.atomic import UNFINISHED
from mmhp.base.progress import Progress
from mmhp.base.spec import BEST
from mmhp.engine import chain
from mmhp.engine.observation import Sweep
from mmhp.learning import checkpoint
from mmhp.training.module import Selector

LAST = "last.ckpt"
_HEADLINE = "gain over hungarian/validation (%)"  # TensorBoard sorts its cards by name, and this one comes first


class Keeper(Checkpoint):
    """After each validation, saves the best weights so far, and the state from which training resumes."""

    def __init__(self, folder: Path, card: checkpoint.Card) -> None:
        self.folder = folder
        self.card = card
        self.best = -math.inf

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # a last, short epoch is then validated too

    def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
        if not module.rates:  # on resuming, Lightning ends the saved epoch once more
            return
        if module.merit > self.best and trainer.is_global_zero:
            self.best = module.merit
            results = {"validation": module.results}
            card = self.card.model_copy(update={"step": trainer.global_step, "results": results})
            checkpoint.save(self.folder / BEST, module.network.state_dict(), card)
        draft = self.folder / (LAST + UNFINISHED)
        trainer.save_checkpoint(draft, weights_only=False)  # with the optimiser's state; still only tensors
        if trainer.is_global_zero:
            draft.replace(self.folder / LAST)

    def state_dict(self) -> dict[str, Any]:
        return {"format_version": checkpoint.FORMAT_VERSION, "best": self.best}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best = state["best"]


class Monitor(Callback):
    """Writes the network and each reference as a TensorBoard run under the same tags, so that they overlay."""

    def __init__(self, folder: Path, progress: Progress | None) -> None:
        self.folder = folder
        self.progress = progress
        self._writers: dict[str, SummaryWriter] = {}
        self._remark = ""

    def on_train_start(self, trainer: Any, module: Any) -> None:
        if trainer.is_global_zero:
            self._writers = {name: SummaryWriter(self.folder / name) for name in module.references}
            self._writers["network"] = trainer.logger.experiment
            self.on_train_batch_end(trainer)  # the first step may have to make a pool
            recipe = module.recipe.values()
            plain = {key: _brief(value) for key, value in (recipe.pop("options") | recipe).items()}
            # Naming the metrics makes TensorBoard show the latest value of each beside the hyperparameters.
            for summary in hparams(plain, {"validation/sum_rate": 0, "validation/gain_pct": 0}):
                trainer.logger.experiment.file_writer.add_summary(summary)

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        if self.progress is not None and trainer.is_global_zero:
            self.progress(trainer.global_step, trainer.max_steps, self._remark)

    def on_validation_end(self, trainer: Any, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        step = trainer.global_step
        results = module.results
        gains = 100 * (module.rates["network"] / module.rates["hungarian"].clamp(min=1e-30) - 1)
        self._writers["network"].add_histogram("validation/gain_pct_by_draw", gains, step)
        if "scheme" in module.steps:
            self._writers["network"].add_figure("validation/scores_and_beams", _picture(module), step, close=False)
        for name, writer in self._writers.items():
            writer.add_scalar(_HEADLINE, results[name]["gain_pct"], step)
            for key in module.logged & results[name].keys() if name != "network" else ():  # the module logs its own
                writer.add_scalar(f"validation/{key}", results[name][key], step)
            writer.flush()
        self._remark = f"{results['network']['gain_pct']:+.2f}% over hungarian"
        self.on_train_batch_end(trainer)

    def teardown(self, *_: Any, **__: Any) -> None:
        for writer in self._writers.values():
            writer.close()


def _brief(value: Any) -> Any:
    if isinstance(value, list) and isinstance(value[0], dict):
        return f"{len(value)} parts"
    if isinstance(value, list):
        return ",".join(map(str, value)) if len(value) < 8 else f"{min(value)} to {max(value)}"
    return value if isinstance(value, int | float) else str(value)


@torch.no_grad()
def _picture(module: Selector) -> Figure:
    """The network's scores or its beams' patterns on the first validation draw, with the beams of ``hungarian``."""
    sample = module.channels.first_draws(1, module.device)
    network = module.network
    batch = module.channels.batch(sample)
    links = [module.wiring.link(scheme, batch.setup) for scheme in (module.scheme, module.references["hungarian"])]
    chosen, reference = (sent.design for link in links if (sent := chain.run(link, batch, [sample.s]).sent))
    assert reference.beams is not None
    shown = network(chain.observe(links[0], batch, sample.s))
    label = "Network's score"
    if chosen.analog is not None:
        shown = batch.setup.codebook.project(chosen.analog.mH).abs()
        label = "Amplitude of the chain's beam"
    elif not isinstance(shown, torch.Tensor):
        truth = chain.observe(links[0].ideal(), batch, sample.s)
        assert isinstance(truth, Sweep)
        shown = truth.scores
        label = "Interference-free rate"
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(shown[0].float().numpy(force=True), aspect="auto", cmap="Greys", interpolation="nearest")
    figure.colorbar(image, label=label)
    beams = reference.beams[0].tolist()
    axes.scatter(beams, range(len(beams)), 90, "none", marker="o", edgecolors="#0072B2", label="hungarian")
    if chosen.beams is not None:
        axes.scatter(chosen.beams[0].tolist(), range(chosen.beams.shape[1]), 30, "#D55E00", marker="x", label="network")
    axes.set(xlabel="Codeword", ylabel="User")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
