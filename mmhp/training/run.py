"""Runs a recipe with Lightning, into a folder that a later call can resume."""

import contextlib
import glob
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only

from mmhp.base import atomic, folder, memory, plugins, ranks
from mmhp.base.blame import blamed
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError
from mmhp.base.progress import Progress, shown
from mmhp.base.spec import BEST, SEVERAL, Spec, trainings_within
from mmhp.base.versions import versions
from mmhp.channels.marks import sample_as_text
from mmhp.learning import checkpoint
from mmhp.learning.checkpoint import Card
from mmhp.learning.weights import MARKER, checkpoint_path
from mmhp.training.callbacks import LAST, Keeper, Monitor
from mmhp.training.data import ChannelData
from mmhp.training.module import Selector, joined
from mmhp.training.recipe import Recipe
from mmhp.training.rivals import fixed_design
from mmhp.training.variants import trainings_of

RECIPE = "recipe.yaml"
_FREE = ("workers", "test_seed")  # they do not change the weights
_OWNED = (RECIPE, LAST, BEST, "best.json", "tensorboard")


@dataclass(frozen=True)
class Training:
    """A finished training. It stands for its checkpoint's path, so it can be given as the step that it holds.

    Attributes:
        checkpoint: the best weights.
        card: what they are, with their validation and test ``results``.
        network: the network, with those weights.
        test_users: the users in a draw of the test, which a small file can lower.
        design: the fixed scheme that works from a trained estimator or report.
    """

    checkpoint: Path
    card: Card = field(repr=False)
    network: Any = field(repr=False)
    test_users: int
    design: str | None = None

    def __fspath__(self) -> str:
        return str(self.checkpoint)

    @property
    def scheme_spec(self) -> str:
        """How a list of schemes names the row that was tested."""
        if self.design is None:
            return self.checkpoint_spec
        spec = Spec.parse(self.design)
        for step in self.card.trained:
            spec = spec.with_option(step, self.checkpoint_spec)
        return str(spec)

    @property
    def checkpoint_spec(self) -> str:
        """How a flag names the checkpoint: by its path, and by its class if that is one's own."""
        network = self.card.network
        return f"{self.checkpoint}(network={network})" if plugins.is_reference(network) else str(self.checkpoint)


class _Options(NamedTuple):
    device: str
    resume: bool
    overwrite: bool
    callbacks: Sequence[Any]
    loggers: list[Any]
    progress: bool | Progress


def train(
    recipe: str | os.PathLike[str] | dict[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    device: str = "cpu",
    resume: bool = False,
    overwrite: bool = False,
    callbacks: Sequence[Any] = (),
    logger: Any = None,
    progress: bool | Progress = False,
    **changes: Any,
) -> Any:
    """Do what ``mmhp train`` does: train, then test the best checkpoint once.

    Args:
        recipe: a shipped recipe's name, a YAML file or a dict. It may be left out on resuming, and with
            ``start_from``, which then gives the recipe too.
        out: the folder; by default runs/ and the recipe's name.
        device: "cpu", "cuda", "cuda:N" or "auto". Several processes take the GPUs from N on.
        resume: finish the interrupted training in ``out``.
        overwrite: replace what ``out`` holds.
        callbacks: Lightning callbacks, beside mmhp's own.
        logger: a Lightning logger or a list of them, beside TensorBoard.
        progress: True shows a bar; a function is called with the steps done, the steps in all and a remark.
        **changes: keys of the recipe, such as ``steps=200``, ``network=MyNetwork`` or ``start_from=CHECKPOINT``.

    Returns:
        A ``Training``, with the ``checkpoint``, its ``card`` and the ``network``; for several seeds or values of an
        option, a list of them. Of several processes, only the first gets one.
    """
    place = folder_for(recipe, out, resume)
    if resume and (place / RECIPE).is_file():  # a training keeps the split that it began with
        changes = {"split_rule": Recipe.read(place / RECIPE).get("split_rule")} | changes
    made = Recipe.load(_source(recipe, place, resume, Recipe.spelled(changes)), changes).anchored()
    if TorchElasticEnvironment.detect():
        made = made.model_copy(update={"processes": int(os.environ["WORLD_SIZE"])})
    loggers = list(logger) if isinstance(logger, list | tuple) else [logger] if logger else []
    options = _Options(device, resume, overwrite, callbacks, loggers, progress)
    trainings = trainings_of(made, _try_out)
    if len(trainings) == 1:
        [only] = trainings.values()
        return _train_one(only, place, options)
    return _train_several(made, trainings, place, options)


def _try_out(recipe: Recipe) -> None:
    """Raise whatever keeps ``recipe`` from being trained, as far as that shows before the first step."""
    with torch.random.fork_rng(devices=[]):
        _build(recipe, None)


def _train_several(recipe: Recipe, trainings: dict[str, Recipe], place: Path, options: _Options) -> list[Training]:
    """Each of ``trainings`` in a folder of its own. The ``recipe`` beside them lets ``resume`` find them all."""
    if recipe.processes > 1:
        raise InputError(
            "Several seeds or options train one after another in one process; leave out --processes, or the list."
        )
    for one in trainings.values():
        _try_out(one)  # so that a faulty recipe leaves no folder in the way, and fails before the first training
    with atomic.locked(place):
        owned = (RECIPE, *(glob.escape(one.name) for one in trainings_within(place)))
        if folder.claim(place, SEVERAL, owned, options.resume, options.overwrite):
            folder.require_same(Recipe.load(str(place / RECIPE), {}).values(), recipe.values(), _FREE, place)
        atomic.write_text(place / SEVERAL, json.dumps({"format_version": 1, "folders": list(trainings)}, indent=2))
        atomic.write_text(place / RECIPE, recipe.to_yaml())
        found = [_train_one(one, place / name, options) for name, one in trainings.items()]
    return list(filter(None, found))


def _train_one(made: Recipe, place: Path, options: _Options) -> Training | None:
    device, resume, overwrite, callbacks, loggers, progress = options
    with ranks.own_launch(), torch.random.fork_rng(devices=[]), memory.reported(), contextlib.ExitStack() as held:
        first = ranks.is_first_process()
        devices = _devices(made, device)
        state = place / LAST if resume and (place / LAST).is_file() else None
        module, card = _build(made, None if state is None else place / BEST)
        held.enter_context(_surroundings(made))
        if first:
            held.enter_context(atomic.locked(place))
            _claim(place, module.channels, card, resume, overwrite)
        if state is None or _steps_done(state) < made.steps:
            update = held.enter_context(shown(first and progress, "steps"))
            ours = [Keeper(place, card), Monitor(place / "tensorboard", update)]
            trainer = _trainer(made, place, devices, [*callbacks, *ours], loggers)
            trainer.fit(module, module.channels, ckpt_path=state, weights_only=True)
        users = module.channels.test.parts[0].lists["users"][0]
        design = None if "scheme" in module.steps else fixed_design(module.steps, made, module.channels.setups())
        return Training(place / BEST, _test(module, place), module.network, users, design) if first else None


def folder_for(recipe: Any, out: str | os.PathLike[str] | None, resume: bool) -> Path:
    """The folder of a training: ``out``, or else one under runs/ with the recipe's name."""
    if out:
        return Path(out).expanduser()
    is_named = isinstance(recipe, str | os.PathLike)
    return Path("runs", Path(recipe).stem) if is_named else folder.choose(None, "train", resume)


def _source(recipe: Any, out: Path, resume: bool, changes: dict[str, Any]) -> str | dict[str, Any]:
    if recipe is not None:
        return recipe if isinstance(recipe, dict) else os.fspath(recipe)
    if resume:
        if not (out / RECIPE).is_file():
            raise InputError(f"{out} holds no training to resume: it has no {RECIPE}; check --out.")
        return str(out / RECIPE)
    if not {"network", "start_from"} & changes.keys():
        raise InputError("Name a recipe, such as `mmhp train quick`; or give --resume --out DIR, or --from CHECKPOINT.")
    return {}


def _claim(out: Path, data: ChannelData, card: checkpoint.Card, resume: bool, overwrite: bool) -> None:
    recipe = data.recipe
    inputs = data.fingerprints()
    nothing_saved = not ((out / LAST).exists() or (out / BEST).exists())
    overwrite = overwrite or (nothing_saved and not resume)
    if overwrite and recipe.start_from and checkpoint_path(recipe.start_from).resolve() == (out / BEST).resolve():
        raise InputError(
            f"Overwriting {out} would remove the checkpoint that training starts from; choose another --out."
        )
    if folder.claim(out, MARKER, _OWNED, resume, overwrite) and (out / RECIPE).is_file():
        folder.require_same(Recipe.make(Recipe.read(out / RECIPE)).anchored().values(), recipe.values(), _FREE, out)
        if what := " and ".join(_changed_inputs(out, inputs, data)):
            raise InputError(f"Cannot resume {out}: {what} has changed since it began; restore it, or train anew.")
    marker = {"format_version": card.format_version, "versions": card.versions, "inputs": inputs}
    atomic.write_text(out / MARKER, json.dumps(marker, indent=2))
    atomic.write_text(out / RECIPE, recipe.to_yaml())


def _changed_inputs(out: Path, inputs: dict[str, str], data: ChannelData) -> list[str]:
    with contextlib.suppress(ValueError, KeyError):
        before = json.loads((out / MARKER).read_bytes())["inputs"]
        return [what for what, fingerprint in inputs.items() if before.get(what, fingerprint) != fingerprint]
    # Before version 0.3, only the checkpoint's card told of the file.
    file = data.training.file
    best = out / BEST
    replaced = file and best.is_file() and checkpoint.read(best)[1].training_range.channel_file != file.identity
    return ["the channel file"] if replaced else []


def _devices(recipe: Recipe, name: str) -> list[torch.device]:
    """One for each process on this machine."""
    count = int(os.environ["LOCAL_WORLD_SIZE"]) if TorchElasticEnvironment.detect() else recipe.processes
    if recipe.processes > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise InputError(
            "Several processes cannot start from a notebook or an interactive prompt; leave out processes, or run "
            f"`mmhp train --processes {recipe.processes}` in a terminal (in a notebook, with ! before it)."
        )
    first = choose_device(name)
    if first.type == "cpu":
        return [first] * count
    try:
        return [choose_device(f"{first.type}:{first.index + rank}") for rank in range(count)]
    except InputError:
        raise InputError(
            f"{count} processes from {first} on need a GPU each, and torch finds {torch.accelerator.device_count()} "
            "in all; lower --processes, or start from a lower --device."
        ) from None


def _build(recipe: Recipe, resumed: Path | None) -> tuple[Selector, checkpoint.Card]:
    """``resumed`` is the best checkpoint of a training that goes on."""
    kind = checkpoint.network_class(recipe.network)
    data = ChannelData(recipe)
    setups = data.setups()
    codebook = setups[0].codebook
    sizes = {"antennas": codebook.antennas, "codewords": codebook.size, "array_axes": len(setups[0].array.panel)}
    fixed = {key: size for key, size in sizes.items() if key in plugins.parameters(kind)}
    if recipe.probes is not None:
        if "probes" not in plugins.parameters(kind):
            raise InputError(f"The network '{recipe.network}' has no option probes; leave out --probes.")
        fixed["probes"] = recipe.probes
    if fixed.keys() & {"antennas", "codewords"} and len({setup.antennas for setup in setups}) > 1:
        raise InputError(f"The network '{recipe.network}' is built for one array; give antennas one value.")
    torch.manual_seed(recipe.seed)
    with blamed(recipe.network):
        network = plugins.build(kind, recipe.options | fixed, recipe.network)
    if not list(network.parameters()):
        raise InputError(f"The network '{recipe.network}' has no parameters to train; add a layer, or write a Scheme.")
    for name, value in network.state_dict().items():
        if value.is_complex():
            raise InputError(
                f"'{name}' of the network is complex, which breaks precision casts and DDP; store phases, or two "
                "real parts."
            )
    module = Selector(network, data)
    if "scheme" in module.steps:
        network.prepare(setups[0])
    before = checkpoint.read(resumed)[1].training_range if resumed and resumed.is_file() else None
    start = recipe.start_from and checkpoint_path(recipe.start_from, module.scheme.probes)
    if start and (resumed is None or start.is_file()):
        weights, first = _take_weights(network, start)
        module.inherited = set() if recipe.from_share is None else set(weights)
        before = first.training_range
    rules = {name: before.split_rule(name) or "" for name in before.files} if before else {}
    marks = dict(before.marks) if before else {}
    if (file := data.training.file) is not None:
        if (rule := rules.pop(file.identity, file.split_rule)) != file.split_rule and file.rules_differ:
            if recipe.split_rule is None:  # the weights keep their own split
                return _build(recipe.model_copy(update={"split_rule": rule}), resumed)
            raise InputError(f"The first weights were trained on {file.path} under --split-rule {rule}; give that one.")
        rules[file.identity] = file.split_rule if file.rules_differ else rule
        seen = [file.share(split, file.split_rule).marks() for split in ("training", "validation")]
        marks[file.identity] = sample_as_text(np.concatenate(seen))
    files = list(rules)
    lists: dict[str, Any] = {key: [getattr(one, key) for one in setups] for key in ("users", "antennas", "subcarriers")}
    lists["snr_db"] = [snr for part in data.training.parts for source in part.sources() for snr in part.snrs(source)]
    trained = checkpoint.TrainingRange(
        **{key: (min(values), max(values)) for key, values in lists.items()},
        codebooks=list(dict.fromkeys(setup.codebook.identity for setup in setups)),
        channel_file=files[-1] if files else None,
        earlier_files=files[:-1],
        split_rules=rules,
        marks=marks,
    )
    card = checkpoint.Card(
        network=recipe.network,
        trained=list(module.steps),
        options=recipe.options | fixed,
        seed=recipe.seed,
        training_range=trained,
        recipe=recipe.values(),
        versions=versions("lightning"),
    )
    module.check_gradients()
    return module, card


def _take_weights(network: torch.nn.Module, path: Path) -> tuple[dict[str, torch.Tensor], checkpoint.Card]:
    """All of the checkpoint's weights must fit. The network may have more, such as a head for steering."""
    weights, card = checkpoint.read(path)
    own = network.state_dict()
    for name, value in weights.items():
        if name not in own or own[name].shape != value.shape:
            raise InputError(
                f"The weights in {path} ('{card.network}' with {card.options}) do not fit this network and array, "
                f"first at '{name}'; use the same network, options and array, or leave out --from (the key `from`)."
            )
    network.load_state_dict(weights, strict=False)
    return weights, card


def _trainer(
    recipe: Recipe, out: Path, devices: list[torch.device], callbacks: list[Any], loggers: list[Any]
) -> lightning.Trainer:
    elastic = TorchElasticEnvironment.detect()
    local = len(devices)
    device = devices[0]
    if ranks.is_first_process():  # Lightning read its rank from the shell when it was imported
        vars(rank_zero_only)["rank"] = 0
    logger = TensorBoardLogger(out / "tensorboard", name="", version="network", default_hp_metric=False)
    return lightning.Trainer(
        accelerator=device.type,
        devices=local if device.type == "cpu" else [each.index for each in devices],
        num_nodes=recipe.processes // local,
        strategy=DDPStrategy(find_unused_parameters=True) if recipe.processes > 1 else "auto",
        plugins=[TorchElasticEnvironment() if elastic else LightningEnvironment()],
        max_steps=recipe.steps,
        max_epochs=-1,
        gradient_clip_val=1.0,
        logger=[logger, *loggers],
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
    found = joined([module.judged(samples[index], references=True) for index in range(len(samples))])
    card.results["test"] = module.measured(found["sum_rate"], found[module.measure], found)
    checkpoint.save(out / BEST, weights, card)
    return card


@contextlib.contextmanager
def _surroundings(recipe: Recipe) -> Iterator[None]:
    """Quieten Lightning's advice, share the cores out, and flush denormals, which slow a softmax's gradient."""
    logs = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [log.level for log in logs]
    threads = torch.get_num_threads()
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
