"""Runs a recipe with Lightning, into a folder that a later call can resume."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy

from mmhp.base import atomic, folder, plugins
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError
from mmhp.base.ranks import is_first_process
from mmhp.base.versions import versions
from mmhp.engine.constraints import check_scheme
from mmhp.learning import checkpoint
from mmhp.learning.callbacks import BEST, LAST, Keeper, Monitor, Progress
from mmhp.learning.data import ChannelData
from mmhp.learning.module import Selector
from mmhp.learning.recipe import Recipe
from mmhp.learning.scheme import NetworkScheme

RECIPE = "recipe.yaml"
_MARKER = "training.json"
_OWNED = (RECIPE, LAST, BEST, "best.json", "tensorboard")


def train(
    recipe: Recipe,
    out: Path,
    *,
    device: str = "cpu",
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> checkpoint.Card | None:
    """Train, then test the best checkpoint once. The first process returns its card, the others None."""
    first = is_first_process()
    recipe = recipe.anchored()
    if TorchElasticEnvironment.detect():
        recipe = recipe.model_copy(update={"processes": int(os.environ["WORLD_SIZE"])})
    place = choose_device(device)
    module, card = _build(recipe)
    with atomic.locked(out) if first else contextlib.nullcontext(), _surroundings(recipe):
        if first:
            if folder.claim(out, _MARKER, _OWNED, resume, overwrite) and (out / RECIPE).is_file():
                folder.require_same(Recipe.make(Recipe.read(out / RECIPE)), recipe, {"workers"}, out)
            atomic.write_text(out / _MARKER, card.model_dump_json(include={"format_version", "versions"}, indent=2))
            atomic.write_text(out / RECIPE, recipe.to_yaml())
        state = out / LAST if resume and (out / LAST).is_file() else None
        if state is None or _steps_done(state) < recipe.steps:
            trainer = _trainer(recipe, out, place, [Keeper(out, card), Monitor(out / "tensorboard", progress)])
            trainer.fit(module, module.channels, ckpt_path=state, weights_only=True)
        return _test(module, out) if first else None


def _build(recipe: Recipe) -> tuple[Selector, checkpoint.Card]:
    kind = checkpoint.network_class(recipe.network)
    data = ChannelData(recipe)
    setups = data.setups()
    sizes = {"antennas": setups[0].antennas, "codewords": setups[0].codebook.size}
    fixed = {key: size for key, size in sizes.items() if key in plugins.parameters(kind)}
    if fixed and len(set(data.training.antennas)) > 1:
        raise InputError(f"The network '{recipe.network}' is built for one array; give antennas one value.")
    torch.manual_seed(recipe.seed)
    network = plugins.build(kind, recipe.options | fixed, recipe.network)
    if not list(network.parameters()):
        raise InputError(
            f"The network '{recipe.network}' has no parameters to train; add a layer, or write it as a Scheme."
        )
    for name, value in network.state_dict().items():
        if value.is_complex():
            raise InputError(
                f"'{name}' of the network is complex, which breaks precision casts and DDP; "
                "store phases, or two real parts."
            )
    scheme = NetworkScheme(network)
    scheme.name = recipe.network
    for setup in setups:
        check_scheme(scheme, setup)
    network.observes = scheme.observes
    network.prepare(setups[0])
    lists = {"snr_db": recipe.snr_db} | {
        key: getattr(data.training, key) for key in ("users", "antennas", "subcarriers")
    }
    trained = checkpoint.TrainingRange(
        **{key: (min(values), max(values)) for key, values in lists.items()},
        codebooks=list(dict.fromkeys(setup.codebook.identity for setup in setups)),
        channel_file=data.training.file.identity if data.training.file else None,
    )
    card = checkpoint.Card(
        network=recipe.network,
        options=recipe.options | fixed,
        seed=recipe.seed,
        training_range=trained,
        recipe=recipe.model_dump(mode="json", exclude_none=True),
        versions=versions("lightning"),
    )
    return Selector(network, data), card


def _trainer(recipe: Recipe, out: Path, device: torch.device, callbacks: list[Any]) -> lightning.Trainer:
    elastic = TorchElasticEnvironment.detect()
    local = int(os.environ["LOCAL_WORLD_SIZE"]) if elastic else recipe.processes
    logger = TensorBoardLogger(out / "tensorboard", name="", version="network", default_hp_metric=False)
    return lightning.Trainer(
        accelerator=device.type,
        devices=[device.index] if local == 1 and device.type != "cpu" else local,
        num_nodes=recipe.processes // local,
        strategy=DDPStrategy(find_unused_parameters=True) if recipe.processes > 1 else "auto",
        plugins=[TorchElasticEnvironment() if elastic else LightningEnvironment()],
        max_steps=recipe.steps,
        max_epochs=-1,
        gradient_clip_val=1.0,
        logger=logger,
        log_every_n_steps=max(1, min(50, recipe.steps // 100)),
        callbacks=callbacks,
        num_sanity_val_steps=0,
        use_distributed_sampler=False,
        inference_mode=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def _steps_done(state: Path) -> int:
    try:
        return int(torch.load(state, map_location="cpu", weights_only=True)["global_step"])
    except Exception:  # torch fails on a damaged archive in many ways
        raise InputError(
            f"{state} is damaged, so training cannot resume; {BEST} may still be whole. Start anew in another --out."
        ) from None


@torch.no_grad()
def _test(module: Selector, out: Path) -> checkpoint.Card:
    weights, card = checkpoint.read(out / BEST)
    module.cpu().eval().network.load_state_dict(weights)
    samples = module.channels.test
    parts = [module.sum_rates(samples[index], references=True) for index in range(len(samples))]
    card.results["test"] = module.measured({name: torch.cat([part[name] for part in parts]) for name in parts[0]})
    checkpoint.save(out / BEST, weights, card)
    return card


@contextlib.contextmanager
def _surroundings(recipe: Recipe) -> Iterator[None]:
    """Quieten Lightning's advice, share the cores out, and flush denormals, which slow a softmax's gradient."""
    logs = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels, threads = [log.level for log in logs], torch.get_num_threads()
    for log in logs:
        log.setLevel(logging.ERROR)
    if "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(max(1, threads // recipe.processes))
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
