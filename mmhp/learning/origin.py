"""The checkpoint of a scheme, an estimator or a report, which is held to what its card says."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmhp.base.errors import InputError, warn
from mmhp.channels.marks import ANTENNAS, count_among, marks_of
from mmhp.channels.source import ChannelFile
from mmhp.engine.scheme import Evaluation
from mmhp.engine.wiring import Link
from mmhp.learning.checkpoint import Card, load
from mmhp.learning.weights import checkpoint_path
from mmhp.physics.setup import Setup

_BEYOND_CHANCE = 2  # equal marks. Among millions of users, a single one can be chance.
_MARKED_AT_ONCE = 256  # draws


@dataclass(frozen=True)
class Origin:
    """The checkpoint that a step was loaded from. In each check, ``who`` names the step at the start of a sentence."""

    path: Path
    card: Card

    @property
    def name(self) -> str:
        """What results call the step: the name of the file, or of its training's folder."""
        return self.path.resolve().parent.name if self.path.stem == "best" else self.path.stem

    def check_array(self, who: str, setup: Setup) -> None:
        """Refuse weights that were built for another array or codebook."""
        trained = self.card.training_range
        codebook = setup.codebook
        if {"antennas", "codewords"} & set(self.card.options) and codebook.identity not in trained.codebooks:
            raise InputError(
                f"{who} was trained for {trained.antennas[0]} antennas and the codebook '{trained.codebooks[0]}', "
                f"not {setup.antennas} and '{codebook.identity}'; train one for this array with `mmhp train`."
            )

    def review(self, who: str, evaluation: Evaluation) -> None:
        """Refuse the positions that it has seen, and warn of use outside the training range."""
        if evaluation.file is not None:
            self._check_unseen(who, evaluation.file)
        self._check_content(who, evaluation)
        sizes = ["users", "antennas", "subcarriers"] if "scheme" in self.card.trained else ["antennas", "subcarriers"]
        used: dict[str, Any] = {"snr_db": evaluation.snr_db} | {key: [getattr(evaluation.setup, key)] for key in sizes}
        outside = []
        for key, values in used.items():
            low, high = getattr(self.card.training_range, key)
            if stray := [value for value in values if not (low <= value <= high or math.isclose(value, low))]:
                outside.append(f"{key} = {stray[0]:g} (trained on {low:g}{'' if low == high else f' to {high:g}'})")
        if outside:
            warn(f"{who} is used outside its training range: {', '.join(outside)}.")

    def split_rule(self, file: ChannelFile) -> str | None:
        """The split rule under which it was trained on ``file``, or None if it was not trained on that."""
        return self.card.training_range.split_rule(file.identity)

    def _check_unseen(self, who: str, file: ChannelFile) -> None:
        rule = self.split_rule(file)
        if rule not in (None, file.split_rule) and file.rules_differ:
            raise InputError(
                f"{who} was trained on {file.path} under --split-rule {rule}, so it has seen part of this split; "
                "give that rule, and evaluate it apart from checkpoints with the other one."
            )
        if rule is not None and file.split != "test":
            message = (
                f"{who} was trained on part of {file.path}; only `mmhp evaluate` with --split test rates it on "
                "positions that it has not seen."
            )
            if file.split == "all":
                raise InputError(message)
            warn(message)

    def _check_content(self, who: str, evaluation: Evaluation) -> None:
        """Look for the users that it has seen in another file than their own, or in a caller's tensor."""
        file = evaluation.file
        samples = [text for name, text in self.card.training_range.marks.items() if not file or name != file.identity]
        if not samples or evaluation.preset is not None:
            return
        marks = _marks_of_draws(evaluation) if file is None else file.marks()
        if count_among("".join(samples), marks) < min(_BEYOND_CHANCE, len(marks)) or not len(marks):
            return
        where = "these channels" if file is None else f"the users in {file.path}"
        remedy = (
            'draw from the training\'s file with split="test"'
            if file is None
            else "evaluate it on the training's own file, with --split test"
        )
        message = f"{who} has met some of {where} in its training, so its result is flattered; {remedy}."
        if file is not None and file.split in ("all", "test"):
            raise InputError(message)
        warn(message)


def _marks_of_draws(evaluation: Evaluation) -> np.ndarray:
    found = [np.empty(0, np.uint64)]
    for draws in evaluation.draws.batches(_MARKED_AT_ONCE):
        first_subcarrier = evaluation.channels(draws).detach()[:, 0, ..., :ANTENNAS]
        if not first_subcarrier.is_meta:
            found.append(marks_of(first_subcarrier.numpy(force=True)))
    return np.unique(np.concatenate(found))


def origins(link: Link) -> dict[str, Origin]:
    """The checkpoint of each step of ``link`` that comes from one."""
    steps = {"scheme": link.scheme, "estimator": link.estimation.estimator, "report": link.reporting.feedback}
    return {name: found for name, step in steps.items() if isinstance(found := getattr(step, "origin", None), Origin)}


def load_step(step: str, name: str, /, network: str | None = None) -> Any:
    """``name`` is the checkpoint's file or folder, and ``network`` its class, if that is a user's own."""
    path = checkpoint_path(name)
    found, card = load(path, network, step)
    found.origin = Origin(path, card)
    found.name = found.origin.name
    return found


def learned_estimator() -> Any:
    """The estimator ``learned``."""
    found = load_step("estimator", "learned-estimator")
    found.name = "learned"
    return found
