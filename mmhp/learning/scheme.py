"""A network as a scheme."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError, one_of, warn
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.twins import on_device
from mmhp.engine.convention import doubt_convention
from mmhp.engine.hardware import Hardware, PhaseShifters, hardware_of
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.selection import Selection
from mmhp.learning import checkpoint
from mmhp.learning.network import Network
from mmhp.learning.origin import Origin
from mmhp.learning.refine_network import RefineNetwork
from mmhp.learning.swap_network import SwapNetwork
from mmhp.learning.weights import WEIGHTS, checkpoint_path, shipped_path
from mmhp.physics import standard
from mmhp.physics.setup import Setup


class NetworkScheme(Scheme):
    """Selects with ``network``, as it stands. Its weights get a gradient only if it ``is_trained``."""

    def __init__(self, network: Network, is_trained: bool = False) -> None:
        self.network = network
        self.is_trained = is_trained
        self.observes = network.observes
        self.probes = network.probes
        self.hardware = network.hardware
        self.schedules = network.schedules
        self.uses_history = network.uses_history
        self.ranks_equal_values = isinstance(network, SwapNetwork | RefineNetwork)
        for step, held in list(checkpoint.steps_of(network).items())[1:]:
            setattr(self, NAMED_STEPS[step].attribute, held)

    def check(self, setup: Setup) -> None:
        super().check(setup)
        try:
            self.network.check(setup)
        except InputError as error:
            raise InputError(f"Scheme '{self.label}' does not fit: {error}") from None

    def select(self, seen: Any) -> Tensor | Selection:
        with torch.set_grad_enabled(seen.learns or (self.is_trained and torch.is_grad_enabled())):
            return on_device(self.network, seen.device, self.is_trained).select(seen)


class Checkpointed(NetworkScheme):
    """The network in the checkpoint ``path``, held to what its card says."""

    def __init__(
        self, path: Path, network: str | None = None, probes: int | None = None, bits: int | None = None
    ) -> None:
        self._load(path, network, bits)
        self.name = self.name or self.origin.name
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
        self.origin = Origin(path, self.card)

    def check(self, setup: Setup) -> None:
        self.origin.check_array(f"Scheme '{self.label}'", setup)
        super().check(setup)

    def input_files(self) -> dict[str, Path]:
        return {"the checkpoint": self.path}

    def check_evaluation(self, evaluation: Evaluation) -> None:
        self.origin.review(f"Scheme '{self.label}'", evaluation)
        setup = evaluation.setup
        noisy = setup.noisy_sweep and self.observes != "probes" and not (setup.estimator or self.channel_estimator)
        if noisy and True not in self.card.recipe.get("noisy_sweep", []):
            warn(
                f"Scheme '{self.label}' was trained without noise, and can do worse than hungarian on a noisy sweep; "
                "learned-sweep is made for one."
            )


class _Shipped(Checkpointed):
    """``weights`` is "paper", trained on the paper's channel alone, or "broad", trained on 3GPP's too."""

    source = "shipped checkpoint"
    broad_rival = "learned-steering"  # what to take where the paper's weights fail

    def __init__(self, weights: str = "paper", probes: int | None = None, bits: int | None = None) -> None:
        self.weights = one_of("weights", weights, WEIGHTS)
        self._bits = bits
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
        planar = setup.array.is_planar
        if self.weights == "broad" and planar != self.path.stem.endswith("-planar"):
            stem = "learned-steering-broad-planar" if planar else "learned-steering-broad"
            self._load(self.path.with_stem(stem), None, self._bits)
        super().check(setup)


class LearnedSweep(_Shipped):
    """Denoises and corrects the scores of a noisy or noiseless sweep, and assigns them."""

    name = "learned-sweep"
    cost = LearnedSteering.cost
    reads_only = True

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
    source = LearnedProbe.source
    cost = LearnedProbe.cost
    broad_rival = name

    def __init__(self, probes: int = defaults.PROBES, bits: int | None = None, weights: str = "paper") -> None:
        super().__init__(weights, probes, bits)


class LearnedRefined(Checkpointed):
    """Ten steps of gradient ascent on the phases, with a learned start, step sizes and assumed SNR."""

    name = "learned-refined"
    observes = "channel"
    hardware: str | Hardware = "off-codebook"
    source = _Shipped.source
    cost = "10 rates with their gradients"
    reads_only = expects_noise = True

    def __init__(self, bits: int | None = None) -> None:
        super().__init__(checkpoint_path(self.name), bits=bits)

    def rates_needed(self, setup: Setup) -> int:
        return 30


class LearnedFocusing(Checkpointed):
    """Finds each user's paths in a DFT sweep's powers, and focuses its beam on one of them, in angle and distance."""

    name = "learned-focusing"
    hardware: str | Hardware = "off-codebook"
    own_codebook = "dft"
    source = _Shipped.source
    cost = "three times that of focused, and an MLP for each path"
    reads_only = True

    def __init__(self, bits: int | None = None) -> None:
        super().__init__(checkpoint_path(self.name), bits=bits)

    def check_evaluation(self, evaluation: Evaluation) -> None:
        super().check_evaluation(evaluation)
        if evaluation.preset is None:
            doubt_convention(evaluation.setup.polar, evaluation)


SHIPPED = (Learned, LearnedSweep, LearnedSteering, LearnedProbe, LearnedProbeSteering, LearnedRefined, LearnedFocusing)
