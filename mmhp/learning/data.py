"""Training, validation and test batches, from fresh draws or from a channel file.

Batch i of a stream depends on the recipe's seed and i alone. Step t of rank r, among w, takes batch t·w + r,
so no two epochs, workers or ranks share a draw, and a resumed run goes on where it stopped.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from mmhp.base import defaults, memory
from mmhp.channels.source import ChannelFile
from mmhp.engine.batch import Batch
from mmhp.engine.setup import Setup
from mmhp.kernels.backend import worth_kernels
from mmhp.learning.recipe import Recipe
from mmhp.link.band import Band
from mmhp.link.channel import GeometricChannel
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
    noisy_sweep: bool = False

    @property
    def s(self) -> float:
        return snr_factor(self.snr_db, self.channel.shape[1])


def _open(recipe: Recipe) -> ChannelFile:
    return recipe.open_channels(
        **{key: values[0] for key in ("antennas", "subcarriers") if (values := getattr(recipe, key))}
    )


class Samples(Dataset[Sample]):
    """The batches of one stream. A file gives each stream its own split."""

    def __init__(self, recipe: Recipe, stream: str, whole: ChannelFile | None = None) -> None:
        self.recipe, self.stream = recipe, stream
        self.file: ChannelFile | None = None
        self.draws = recipe.validation_draws if stream == "validation" else recipe.test_draws
        self.users = recipe.users or [defaults.USERS]
        self.antennas = recipe.antennas or [math.prod(recipe.panel or [defaults.ANTENNAS])]
        self.subcarriers = recipe.subcarriers or [defaults.SUBCARRIERS]
        if recipe.channels is not None:
            self.file = file = (whole or _open(recipe)).share(_SPLITS[stream])
            self.antennas, self.subcarriers = [file.antennas], [file.subcarriers]
            self.draws = min(self.draws, file.draws or self.draws)
            # A small pool gives two thirds of its users to a draw, so that its draws still differ.
            most = max(1, 2 * file.users // 3) if file.pool else file.users
            wanted = recipe.users or [min(defaults.USERS, file.antennas) if file.pool else file.users]
            self.users = [min(count if count <= file.users else most, file.antennas) for count in wanted]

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
        kinds = recipe.noisy_sweep or [False]
        noisy = kinds[int(Draws(1, recipe.seed, index, "training").uniform("noisy", 1) * len(kinds)) if training else 0]
        if self.file is not None:
            channel = self.file.draw(count, recipe.seed, users=users, start=start, stream=self.stream)
            return Sample(channel, snr_db, start, self.stream, noisy)
        sizes = {"users": users, "antennas": pick(self.antennas), "subcarriers": pick(self.subcarriers)}
        array = {
            "array": recipe.panel,
            "element_order": recipe.order,
            "carrier_hz": recipe.carrier_hz,
            "bandwidth_hz": recipe.bandwidth_hz,
        }
        model = GeometricChannel.preset(
            pick(recipe.preset or ["paper"]), paths=pick(recipe.paths or [GeometricChannel.paths]), **sizes, **array
        )
        channel = model.draw(count, recipe.seed, start=start, stream=self.stream)
        if spread := pick(recipe.gain_spread_db or [0.0]):
            gain_db = spread * (Draws(count, recipe.seed, start, self.stream).uniform("spread", users) - 0.5)
            channel *= (10 ** (gain_db / 20)).float()[:, None, :, None]
        return Sample(channel, snr_db, start, self.stream, noisy)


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
    """Fresh channels for every step, as a ``recipe`` (a name, a file or a dict) and further ``settings`` say."""

    def __init__(self, recipe: Recipe | str | dict[str, Any] | None = None, **settings: Any) -> None:
        super().__init__()
        # The data do not depend on the network, so any will do where none is named.
        self.recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe or {"network": "sweep"}, settings)
        whole = None if self.recipe.channels is None else _open(self.recipe)
        self.training, self.validation, self.test = (Samples(self.recipe, stream, whole) for stream in _SPLITS)
        self.codebook = functools.cache(self.recipe.make_codebook)
        self.band = Band.of(self.recipe.carrier_hz, self.recipe.carrier_hz and self.recipe.bandwidth_hz)
        if self.band is not None and whole is not None:
            self.band = replace(
                self.band, order=self.recipe.subcarrier_order or "ascending", spanned=whole.band_subcarriers
            )
        setups = self.setups()
        largest = max(setup.values for setup in setups)
        memory.check_batch(self.recipe.batch_size, largest * torch.complex64.itemsize)
        # The recipe alone decides, so that a resumed training takes the same path.
        self.backend = "kernels" if worth_kernels(largest * self.recipe.batch_size * self.recipe.steps) else "torch"

    def setups(self) -> list[Setup]:
        """Every set-up that training can meet."""
        sizes = self.training
        return [
            self._setup(subcarriers, users, antennas)
            for antennas in dict.fromkeys(sizes.antennas)
            for users in dict.fromkeys(sizes.users)
            for subcarriers in dict.fromkeys(sizes.subcarriers)
        ]

    def batch(self, sample: Sample) -> Batch:
        draws, subcarriers, users, antennas = sample.channel.shape
        setup = self._setup(subcarriers, users, antennas, backend=self.backend, noisy_sweep=sample.noisy_sweep)
        return Batch(sample.channel, setup, Draws(draws, self.recipe.seed, sample.start, sample.stream), sample.s)

    def _setup(self, subcarriers: int, users: int, antennas: int, **more: Any) -> Setup:
        precoder = self.recipe.precoder or defaults.PRECODER
        return Setup(subcarriers, users, antennas, users, self.codebook(antennas), precoder, band=self.band, **more)

    def train_dataloader(self) -> DataLoader[Sample]:
        sampler = _NextEpoch(self.recipe, self.trainer)
        return DataLoader(self.training, batch_size=None, sampler=sampler, num_workers=self.recipe.workers)

    def val_dataloader(self) -> DataLoader[Sample]:
        return DataLoader(self.validation, batch_size=None)

    def transfer_batch_to_device(self, batch: Sample, device: torch.device, dataloader_idx: int) -> Sample:
        return replace(batch, channel=batch.channel.to(device, non_blocking=True))
