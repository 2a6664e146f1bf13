"""Checkpoints: a safetensors file of weights, with its card in the header. Loading one runs no stored code."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pydantic
import safetensors.torch
import torch
from torch import Tensor, nn

from mmhp.base import plugins
from mmhp.base.atomic import replacing, write_text
from mmhp.base.errors import InputError, canonical, one_of, require_version
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.spec import trainings_within
from mmhp.engine import naming
from mmhp.learning.filter_network import FilterNetwork
from mmhp.learning.focus_network import FocusNetwork
from mmhp.learning.network import Network
from mmhp.learning.probe_network import ProbeNetwork
from mmhp.learning.probe_steering_network import ProbeSteeringNetwork
from mmhp.learning.refine_network import RefineNetwork
from mmhp.learning.swap_network import SwapNetwork
from mmhp.learning.sweep_network import SweepNetwork

FORMAT_VERSION = 2  # version 1 held only schemes
NETWORKS: dict[str, type[nn.Module]] = {
    "swap": SwapNetwork,
    "probe": ProbeNetwork,
    "sweep": SweepNetwork,
    "probe-steering": ProbeSteeringNetwork,
    "refine": RefineNetwork,
    "filter": FilterNetwork,
    "focus": FocusNetwork,
}
_BASES = {"scheme": Network} | {step: naming.BASES[step] for step in ("estimator", "feedback")}
_FLAGS = {"scheme": "--schemes", "estimator": "--estimator", "feedback": "--feedback"}
_DESCRIPTIONS = {"scheme": "a scheme", "estimator": "an estimator", "feedback": "a report"}


class TrainingRange(pydantic.BaseModel):
    """The least and the greatest of each size, the codebooks' identities, and the channel file's, if any.

    ``earlier_files`` are those of the checkpoints from which it was fine-tuned. ``split_rules`` and ``marks`` are by
    file. The marks are a sample of those of the users whom the training has seen; cards up to version 0.4 have none.
    """

    snr_db: tuple[float, float]
    users: tuple[int, int]
    antennas: tuple[int, int]
    subcarriers: tuple[int, int]
    codebooks: list[str]
    channel_file: str | None = None
    earlier_files: list[str] = pydantic.Field(default_factory=list, exclude_if=lambda files: not files)
    split_rules: dict[str, str] = pydantic.Field(default_factory=dict, exclude_if=lambda rules: not rules)
    marks: dict[str, str] = pydantic.Field(default_factory=dict, exclude_if=lambda marks: not marks)

    @property
    def files(self) -> list[str]:
        """The identities of all channel files that the weights have seen, the latest last."""
        return [*self.earlier_files, *filter(None, [self.channel_file])]

    def split_rule(self, file: str) -> str | None:
        """The one under which it was trained on ``file``, if it was. Cards up to version 0.3 name none."""
        return self.split_rules.get(file, "nonzero-rows") if file in self.files else None


class Card(pydantic.BaseModel):
    """What a checkpoint is, how it was trained, and what it measured."""

    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants")  # one draw has no interval

    format_version: int = FORMAT_VERSION
    network: str
    trained: list[str] = pydantic.Field(["scheme"], exclude_if=lambda steps: steps == ["scheme"])  # what it holds
    options: dict[str, Any]
    seed: int
    step: int = 0
    training_range: TrainingRange
    results: dict[str, Any] = {}
    recipe: dict[str, Any]
    versions: dict[str, str]


def network_class(name: str) -> type[Any]:
    """The class of a built-in network, or the user's own that ``name`` refers to as ``module:Class``."""
    if not plugins.is_reference(name):
        return NETWORKS[one_of("network", name, NETWORKS)]
    found = plugins.find_class(name, *_BASES.values())
    if not issubclass(found, nn.Module):
        raise InputError(f"{name} cannot hold weights; declare it as (mmhp.Feedback, torch.nn.Module).")
    return found


def steps_of(network: nn.Module) -> dict[str, Any]:
    """The step that ``network`` is, and then those that it holds as ``channel_estimator`` or ``feedback_report``."""
    found = {step: network for step, base in _BASES.items() if isinstance(network, base)}
    if not found:
        raise InputError(f"{type(network).__name__} is no step; extend mmhp.Network, mmhp.Estimator or mmhp.Feedback.")
    for step, named in NAMED_STEPS.items():
        held = getattr(network, named.attribute, None)
        if isinstance(held, nn.Module) and isinstance(held, _BASES.get(step, ())):
            found.setdefault(step, held)
    return found


def save(path: Path, weights: dict[str, Tensor], card: Card) -> None:
    """Write the checkpoint, and beside it a copy of its card for people to read."""
    weights = {name: value.detach().cpu().contiguous().clone() for name, value in weights.items()}
    text = card.model_dump_json(indent=2)
    with replacing(path) as file:
        file.write(safetensors.torch.save(weights, {"card": text, "sha256": _digest(weights, text)}))
    write_text(path.with_suffix(".json"), text + "\n")


def read(path: Path) -> tuple[dict[str, Tensor], Card]:
    """The weights and the card of the checkpoint at ``path``. A file that is not one, or is damaged, is refused."""
    if not path.is_file() and (several := trainings_within(path.parent)):
        raise InputError(
            f"{path.parent} holds several trainings, and one is needed here; give one, such as {several[0]}."
        )
    if not path.is_file():
        raise InputError(f"There is no checkpoint {path}; check the path.")
    with path.open("rb") as file:
        head = file.read(32)
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not a checkpoint; run `git lfs pull`.")
    is_torch_archive = head.startswith(b"PK\x03\x04")
    is_pickle = head.startswith(b"\x80") and head[8:9] != b"{"  # A safetensors file has its JSON header from byte 8 on.
    if is_torch_archive or is_pickle:
        raise InputError(
            f"{path} is a pickle, which mmhp never loads, as one can run code. Give the best.safetensors of `mmhp "
            "train`. Or load the weights into your class yourself, with mine.load_state_dict(torch.load(path, "
            "weights_only=True)), and pass that object to mmhp.evaluate. For a command, do that at the end of the "
            "class's __init__, and name the class."
        )
    damaged = InputError(f"The checkpoint {path} is truncated or damaged; copy it again, or train it anew.")
    try:
        with safetensors.safe_open(path, "pt") as opened:
            header = opened.metadata() or {}
            weights = {name: opened.get_tensor(name).clone() for name in opened.keys()}  # noqa: SIM118
        if "card" not in header:
            raise InputError(f"{path} has no mmhp card; give a checkpoint written by `mmhp train`.")
        require_version(path, json.loads(header["card"])["format_version"], FORMAT_VERSION)
        card = Card.model_validate_json(header["card"])
    except InputError:
        raise
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError):
        raise damaged from None
    if header.get("sha256") != _digest(weights, header["card"]):
        raise damaged
    return weights, card


def load(path: Path, network: str | None = None, step: str = "scheme") -> tuple[Any, Card]:
    """Build the network of the checkpoint at ``path``, with its weights, ready to be evaluated.

    Args:
        path: the safetensors file.
        network: the network's class as ``module:Class``, if it is a user's own. The card names that class too, but it
            is imported only if the caller names it, so that opening a file never runs code.
        step: which part to return: "scheme", "estimator" or "feedback". A checkpoint can hold several.

    Returns:
        That part, and the checkpoint's card.
    """
    weights, card = read(path)
    if step not in card.trained:
        held = " and ".join(_DESCRIPTIONS[trained] for trained in card.trained)
        flag = _FLAGS[card.trained[0]]
        raise InputError(f"{path} holds {held}, and was given as {_DESCRIPTIONS[step]}; give it as {flag}.")
    if network is None and canonical(card.network) not in NETWORKS:
        raise InputError(
            f"{path} holds weights of the class {card.network}, which a checkpoint may not import by itself; "
            f'name it: "{path}(network={card.network})".'
        )
    with torch.random.fork_rng(devices=[]):  # initialising the weights must not move the caller's generator
        module = plugins.build(network_class(network or card.network), card.options, card.network)
    try:
        module.load_state_dict(weights)
        return steps_of(module.eval().requires_grad_(False))[step], card
    except (RuntimeError, KeyError):
        raise InputError(
            f"The weights in {path} do not fit {network or card.network}; use the class they were trained with."
        ) from None


def _digest(weights: dict[str, Tensor], card: str) -> str:
    digest = hashlib.sha256(card.encode())
    for name, value in sorted(weights.items()):
        digest.update(f"{name}{value.dtype}{tuple(value.shape)}".encode())
        digest.update(value.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
