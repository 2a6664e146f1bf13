"""Training, validation and test batches, from fresh draws or from a channel file.

Batch i of a stream depends on the recipe's seed and i alone. Step t of rank r, among w, takes batch t·w + r,
so no two epochs, workers or ranks share a draw, and a resumed run goes on where it stopped.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from mmhp.channels.source import ChannelFile
from mmhp.engine.batch import Batch
from mmhp.engine.setup import Setup
from mmhp.learning.recipe import Recipe
from mmhp.link.channel import GeometricChannel
from mmhp.link.codebook import Codebook
from mmhp.link.randomness import Draws
from mmhp.link.rate import snr_factor

T = TypeVar("T")
_FIXED_BATCH = 64
_SPLITS = {"training": "training", "validation": "validation", "evaluation": "test"}


@dataclass
class Sample:
    """``channel`` [draw, subcarrier, user, antenna], being draws ``start`` onwards of ``stream``."""

    channel: Tensor
    snr_db: float
    start: int
    stream: str

    @property
    def s(self) -> float:
        return snr_factor(self.snr_db, self.channel.shape[1])


class Samples(Dataset[Sample]):
    """The batches of one stream. A file gives each stream its own split."""

    def __init__(self, recipe: Recipe, stream: str) -> None:
        self.recipe, self.stream = recipe, stream
        self.file: ChannelFile | None = None
        self.draws = recipe.validation_draws if stream == "validation" else recipe.test_draws
        self.users = recipe.users or [GeometricChannel.users]
        self.antennas = recipe.antennas or [GeometricChannel.antennas]
        self.subcarriers = recipe.subcarriers or [GeometricChannel.subcarriers]
        if recipe.channels is not None:
            narrowed = {key: values[0] for key in ("antennas", "subcarriers") if (values := getattr(recipe, key))}
            self.file = recipe.open_channels(split=_SPLITS[stream], **narrowed)
            self.antennas, self.subcarriers = [self.file.antennas], [self.file.subcarriers]
            self.draws = min(self.draws, self.file.draws or self.draws)
            self.users = recipe.users or [
                min(GeometricChannel.users, self.antennas[0]) if self.file.pool else self.file.users
            ]
            self.file.check(1, max(self.users) if stream == "training" else self.users[0])

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker that is not forked opens the file for itself."""
        return Samples, (self.recipe, self.stream)

    def __len__(self) -> int:
        """The batches of the validation or the test."""
        return -(-self.draws // _FIXED_BATCH)

    def __getitem__(self, index: int) -> Sample:
        recipe, training = self.recipe, self.stream == "training"
        start = index * (recipe.batch_size if training else _FIXED_BATCH)
        count = recipe.batch_size if training else min(_FIXED_BATCH, self.draws - start)
        chances = iter(Draws(1, recipe.seed, index, "training").uniform("batch", 8)[0].tolist())

        def pick(values: list[T]) -> T:
            return values[int(next(chances) * len(values)) if training else 0]

        snr_db, users = pick(recipe.snr_db) if training else recipe.validation_snr_db, pick(self.users)
        if self.file is not None:
            channel = self.file.draw(count, recipe.seed, users=users, start=start, stream=self.stream)
            return Sample(channel, snr_db, start, self.stream)
        sizes = {"users": users, "antennas": pick(self.antennas), "subcarriers": pick(self.subcarriers)}
        model = GeometricChannel.preset(
            pick(recipe.preset or ["paper"]), paths=pick(recipe.paths or [GeometricChannel.paths]), **sizes
        )
        channel = model.draw(count, recipe.seed, start=start, stream=self.stream)
        if spread := pick(recipe.gain_spread_db or [0.0]):
            gain_db = spread * (Draws(count, recipe.seed, start, self.stream).uniform("spread", users) - 0.5)
            channel *= (10 ** (gain_db / 20)).float()[:, None, :, None]
        return Sample(channel, snr_db, start, self.stream)


class _NextEpoch(Sampler[int]):
    """This rank's batches from the trainer's present step to the next validation."""

    def __init__(self, recipe: Recipe, trainer: Any) -> None:
        self.recipe, self.trainer = recipe, trainer

    def __len__(self) -> int:
        return min(self.recipe.validate_every, self.recipe.steps)

    def __iter__(self) -> Iterator[int]:
        step, ranks = self.trainer.global_step, self.trainer.world_size
        return iter(range(step * ranks + self.trainer.global_rank, (step + len(self)) * ranks, ranks))


class ChannelData(lightning.LightningDataModule):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe = recipe
        self.training, self.validation, self.test = (Samples(recipe, stream) for stream in _SPLITS)
        self.codebook = functools.cache(recipe.make_codebook)

    def setups(self) -> list[Setup]:
        """Every set-up that training can meet; the first is the validation's."""
        sizes = self.training
        return [
            Setup(subcarriers, users, antennas, users, self.codebook(antennas))
            for antennas in dict.fromkeys(sizes.antennas)
            for users in dict.fromkeys(sizes.users)
            for subcarriers in dict.fromkeys(sizes.subcarriers)
        ]

    def batch(self, sample: Sample) -> Batch:
        draws, subcarriers, users, antennas = sample.channel.shape
        codebook: Codebook = self.codebook(antennas)
        source = Draws(draws, self.recipe.seed, sample.start, sample.stream)
        return Batch(sample.channel, Setup(subcarriers, users, antennas, users, codebook), source, sample.s)

    def train_dataloader(self) -> DataLoader[Sample]:
        sampler = _NextEpoch(self.recipe, self.trainer)
        return DataLoader(self.training, batch_size=None, sampler=sampler, num_workers=self.recipe.workers)

    def val_dataloader(self) -> DataLoader[Sample]:
        return DataLoader(self.validation, batch_size=None)

    def transfer_batch_to_device(self, batch: Sample, device: torch.device, dataloader_idx: int) -> Sample:
        return Sample(batch.channel.to(device, non_blocking=True), batch.snr_db, batch.start, batch.stream)
