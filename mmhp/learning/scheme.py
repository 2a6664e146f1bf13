"""A network as a scheme."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError, one_of, warn
from mmhp.channels.source import ChannelFile
from mmhp.engine.hardware import Hardware, PhaseShifters, hardware_of
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.setup import Setup
from mmhp.learning import checkpoint
from mmhp.learning.network import Network
from mmhp.learning.weights import WEIGHTS, shipped_path
from mmhp.link import standard


class NetworkScheme(Scheme):
    """Selects with ``network``, as it stands."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.observes, self.probes, self.hardware = network.observes, network.probes, network.hardware
        self.schedules, self.uses_history = network.schedules, network.uses_history

    def check(self, setup: Setup) -> None:
        super().check(setup)
        try:
            self.network.check(setup)
        except InputError as error:
            raise InputError(f"Scheme '{self.label}' does not fit: {error}") from None

    def select(self, seen: Any) -> Tensor | Selection:
        with torch.no_grad():
            return self.network.to(seen.device).select(seen)


class Checkpointed(NetworkScheme):
    """The network in the checkpoint ``path``, held to what its card says."""

    def __init__(
        self, path: Path, network: str | None = None, probes: int | None = None, bits: int | None = None
    ) -> None:
        self._load(path, network, bits)
        self.name = self.name or (path.resolve().parent.name if path.stem == "best" else path.stem)
        if self.observes == "probes" and probes not in (None, self.probes):
            raise InputError(
                f"{path} was trained for {self.probes} probes, not {probes}; set --probes {self.probes}, or train anew."
            )

    def _load(self, path: Path, network: str | None, bits: int | None) -> None:
        module, self.card = checkpoint.load(path, network)
        if bits is not None and isinstance(hardware := hardware_of(module.hardware, path.stem), PhaseShifters):
            module.hardware = replace(hardware, bits=bits)
        NetworkScheme.__init__(self, module)
        self.path = path

    def check(self, setup: Setup) -> None:
        trained, codebook = self.card.training_range, setup.codebook
        if {"antennas", "codewords"} & set(self.card.options) and codebook.identity not in trained.codebooks:
            raise InputError(
                f"Scheme '{self.label}' was trained for {trained.antennas[0]} antennas and the codebook "
                f"'{trained.codebooks[0]}', "
                f"not {setup.antennas} and '{codebook.identity}'; train one for this array with `mmhp train`."
            )
        super().check(setup)

    def input_files(self) -> dict[str, Path]:
        return {"the checkpoint": self.path}

    def check_evaluation(self, evaluation: Evaluation) -> None:
        if evaluation.file is not None:
            self._check_unseen(evaluation.file)
        self._review(evaluation.setup, evaluation.snr_db)

    def _review(self, setup: Setup, snr_db: list[float]) -> None:
        """Warn of use outside the training range."""
        used: dict[str, Any] = {
            "snr_db": snr_db,
            "users": [setup.users],
            "antennas": [setup.antennas],
            "subcarriers": [setup.subcarriers],
        }
        outside = []
        for key, values in used.items():
            low, high = getattr(self.card.training_range, key)
            if stray := [value for value in values if not (low <= value <= high or math.isclose(value, low))]:
                outside.append(f"{key} = {stray[0]:g} (trained on {low:g}{'' if low == high else f' to {high:g}'})")
        if setup.noisy_sweep and self.observes != "probes" and True not in self.card.recipe.get("noisy_sweep", []):
            warn(
                f"Scheme '{self.label}' was trained without noise, and can do worse than hungarian on a noisy sweep; "
                "learned-sweep is made for one."
            )
        if outside:
            warn(f"Scheme '{self.label}' is used outside its training range: {', '.join(outside)}.")

    def split_rule(self, file: ChannelFile) -> str | None:
        return self.card.training_range.split_rule(file.identity)

    def _check_unseen(self, file: ChannelFile) -> None:
        """Refuse to be evaluated on the positions that it was trained or picked on."""
        rule = self.split_rule(file)
        if rule not in (None, file.split_rule) and file.rules_differ:
            raise InputError(
                f"Scheme '{self.label}' was trained on {file.path} under --split-rule {rule}, so it has seen part of "
                "this split; give that rule, and evaluate it apart from checkpoints with the other one."
            )
        if rule is not None and file.split != "test":
            message = (
                f"Scheme '{self.label}' was trained on part of {file.path}; add --split test to evaluate on the "
                "positions that it has not seen."
            )
            if file.split == "all":
                raise InputError(message)
            warn(message)


class _Shipped(Checkpointed):
    """``weights`` is "paper", trained on the paper's channel alone, or "broad", trained on 3GPP's too."""

    source = "shipped checkpoint"
    broad_rival = "learned-steering"  # what to take where the paper's weights fail

    def __init__(self, weights: str = "paper", probes: int | None = None, bits: int | None = None) -> None:
        self.weights, self._bits = one_of("weights", weights, WEIGHTS), bits
        path = shipped_path(f"{self.name}(weights={self.weights})", probes)
        if path is None:
            raise InputError(
                f"'{self.name}' is shipped for 16 and 32 probes, not {probes}; set --probes to one of them, "
                "or train your own with `mmhp train`."
            )
        super().__init__(path, bits=bits)

    def check_evaluation(self, evaluation: Evaluation) -> None:
        if self.weights == "paper" and (evaluation.file is not None or evaluation.preset in standard.MODELS):
            warn(
                f"Scheme '{self.label}' has learned the paper's channel, and can lose to classical schemes on others; "
                f"take {self.broad_rival}(weights=broad)."
            )
        super().check_evaluation(evaluation)


class Learned(_Shipped):
    """From ``hungarian``, swaps beams for as long as a network predicts a gain from the sweep's powers."""

    name = "learned"
    cost = "a network on 12 swaps, for each swap made"

    def __init__(self) -> None:
        super().__init__()


class LearnedSteering(_Shipped):
    """Scores the codewords of a noisy or noiseless sweep, assigns them, and steers each beam between them.

    The broad weights come in two sets, for linear and for planar arrays. The array decides which is taken.
    """

    name = "learned-steering"
    hardware: str | Hardware = "off-codebook"
    cost = "four convolutions over U × N, one assignment"
    reads_only = True

    def __init__(self, bits: int | None = None, weights: str = "paper") -> None:
        super().__init__(weights, bits=bits)

    def check(self, setup: Setup) -> None:
        planar = len(getattr(setup.codebook, "panel", ())) == 2
        if self.weights == "broad" and planar != self.path.stem.endswith("-planar"):
            stem = "learned-steering-broad-planar" if planar else "learned-steering-broad"
            self._load(self.path.with_stem(stem), None, self._bits)
        super().check(setup)


class LearnedSweep(_Shipped):
    """Denoises and corrects the scores of a noisy or noiseless sweep, and assigns them."""

    name = "learned-sweep"
    cost, reads_only = LearnedSteering.cost, True

    def __init__(self) -> None:
        super().__init__()


class LearnedProbe(_Shipped):
    """Reads Q learned probing beams, scores the codewords with an MLP, and assigns them."""

    name = "learned-probe"
    observes = "probes"
    source = "shipped checkpoints, Q = 16 and 32"
    cost = "an MLP for each user, one assignment"
    broad_rival = "learned-probe-steering"

    def __init__(self, probes: int = defaults.PROBES) -> None:
        super().__init__(probes=probes)


class LearnedProbeSteering(_Shipped):
    """Reads Q learned probing beams, assigns codewords, and steers each beam between them."""

    name = "learned-probe-steering"
    observes = "probes"
    hardware: str | Hardware = "off-codebook"
    source, cost, broad_rival = LearnedProbe.source, LearnedProbe.cost, name

    def __init__(self, probes: int = defaults.PROBES, bits: int | None = None, weights: str = "paper") -> None:
        super().__init__(weights, probes, bits)


SHIPPED: tuple[type[Scheme], ...] = (Learned, LearnedSweep, LearnedSteering, LearnedProbe, LearnedProbeSteering)
