"""The LightningDataModule.

Step t of rank r, among w, takes batch t·w + r, so no two epochs, workers or ranks share a draw, and a resumed run
goes on where it stopped.
"""

from collections.abc import Iterator
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader, Sampler

from mmhp.base import memory
from mmhp.base.errors import InputError
from mmhp.base.memo import Memo
from mmhp.conditions.sources import Source, Standard
from mmhp.engine.batch import Batch
from mmhp.kernels.backend import worth_kernels
from mmhp.physics.rays import load_sionna
from mmhp.physics.setup import Setup
from mmhp.training.recipe import Recipe
from mmhp.training.samples import SPLITS, Sample, Samples, check_pools


class _NextEpoch(Sampler[int]):
    """This rank's batches from the trainer's present step to the next validation."""

    def __init__(self, recipe: Recipe, trainer: Any) -> None:
        self.recipe = recipe
        self.trainer = trainer

    def __len__(self) -> int:
        return min(self.recipe.validate_every, self.recipe.steps)

    def __iter__(self) -> Iterator[int]:
        step = self.trainer.global_step
        ranks = self.trainer.world_size
        return iter(range(step * ranks + self.trainer.global_rank, (step + len(self)) * ranks, ranks))


class ChannelData(lightning.LightningDataModule):
    """The channels of a training, as a LightningDataModule: fresh draws for every step, and fixed ones to validate.

    A ``recipe`` (a name, a file or a dict) and further ``settings``, which are keys of a recipe, say which channels
    those are.
    """

    def __init__(self, recipe: Recipe | str | dict[str, Any] | None = None, **settings: Any) -> None:
        super().__init__()
        # The data do not depend on the network, so any will do where none is named.
        self.recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe or {"network": "sweep"}, settings)
        if "seed" in self.recipe.swept:
            raise InputError("One training has one seed; to train several, give the list to mmhp.train.")
        memo = Memo()
        self.training, self.validation, self.test = (Samples(self.recipe, stream, memo) for stream in SPLITS)
        check_pools(self.training.parts)
        setups = self.setups()
        largest = max(setup.values for setup in setups)
        sweeps = max(setup.sweeps for setup in setups)
        memory.check_batch(self.recipe.batch_size, sweeps * largest * torch.complex64.itemsize)
        # The recipe alone decides, so that a resumed training takes the same path.
        self.backend = "kernels" if worth_kernels(largest * self.recipe.batch_size * self.recipe.steps) else "torch"

    def sources(self) -> list[Source]:
        """Every source that training can meet."""
        return [source for part in self.training.parts for source in part.sources()]

    def setups(self) -> list[Setup]:
        return [source.setup() for source in self.sources()]

    def fingerprints(self) -> dict[str, str]:
        """The fingerprints of the files and libraries that the draws and the codebook depend on."""
        sources = [part.source(preset=preset) for part in self.training.parts for preset in part.presets]
        found = {key: value for source in sources for key, value in source.fingerprints().items()}
        return found | {"the codebook": sources[0].codebook.identity}

    def batch(self, sample: Sample, training: bool = False) -> Batch:
        setup = self.training.parts[sample.part].source(**sample.picked).setup(self.backend)
        return Batch(sample.snapshots, setup, sample.draws, sample.s, training)

    def first_draws(self, count: int, device: torch.device) -> Sample:
        """The first so many draws of the validation."""
        return self.transfer_batch_to_device(self.validation[0].changed(lambda channel: channel[:count]), device, 0)

    def train_dataloader(self) -> DataLoader[Sample]:
        if self.recipe.workers and any(isinstance(source, Standard) for source in self.sources()):
            load_sionna()  # here, and not first in a forked worker
        sampler = _NextEpoch(self.recipe, self.trainer)
        return DataLoader(self.training, batch_size=None, sampler=sampler, num_workers=self.recipe.workers)

    def val_dataloader(self) -> DataLoader[Sample]:
        return DataLoader(self.validation, batch_size=None)

    def transfer_batch_to_device(self, batch: Sample, device: torch.device, dataloader_idx: int) -> Sample:
        in_double = self.trainer is not None and self.trainer.precision == "64-true"
        dtype = torch.complex128 if in_double else None
        return batch.changed(lambda channel: channel.to(device, dtype, non_blocking=True))
