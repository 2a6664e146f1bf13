"""Training, validation and test batches, from fresh draws or from a channel file.

Batch i of a stream depends on the recipe's seed and i alone. Step t of rank r, among w, takes batch t·w + r,
so no two epochs, workers or ranks share a draw, and a resumed run goes on where it stopped.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from mmhp.base import defaults, memory
from mmhp.base.memo import Memo
from mmhp.conditions.settings import Scenario, SharedSettings
from mmhp.conditions.sources import Source, open_source, source_kind
from mmhp.engine.batch import Batch
from mmhp.engine.setup import Setup
from mmhp.engine.snapshots import Snapshots, make_batch
from mmhp.kernels.backend import worth_kernels
from mmhp.learning.recipe import Recipe
from mmhp.link.randomness import Draws
from mmhp.link.rate import snr_factor

T = TypeVar("T")
_FIXED_BATCH = 64
_SPLITS = {"training": "training", "validation": "validation", "evaluation": "test"}


@dataclass
class Sample:
    """The channels of draws ``start`` onwards of ``stream``."""

    snapshots: Snapshots
    snr_db: float
    start: int
    stream: str
    picked: dict[str, Any]  # from the recipe's lists

    @property
    def channel(self) -> Tensor:
        return self.snapshots.present

    @property
    def noisy_sweep(self) -> bool:
        return bool(self.picked["noisy_sweep"])

    @property
    def s(self) -> float:
        return snr_factor(self.snr_db, self.channel.shape[1])


class Samples(Dataset[Sample]):
    """The batches of one stream. A file gives each stream its own split."""

    def __init__(self, recipe: Recipe, stream: str, memo: Memo | None = None) -> None:
        self.recipe, self.stream, self._memo = recipe, stream, memo or Memo()
        self.draws = recipe.validation_draws if stream == "validation" else recipe.test_draws
        self.presets: list[Any] = recipe.preset or [None]
        first = self.source(preset=self.presets[0])
        self.file, self.users = first.file, recipe.users or [first.users]
        self.antennas, self.subcarriers = recipe.antennas or [first.antennas], recipe.subcarriers or [first.subcarriers]
        if (file := self.file) is not None:
            self.draws = min(self.draws, file.draws or self.draws)
            # A small pool gives two thirds of its users to a draw, so that its draws still differ.
            most = max(1, 2 * file.users // 3) if file.pool else file.users
            wanted = recipe.users or [min(defaults.USERS, file.antennas) if file.pool else file.users]
            self.users = [min(count if count <= file.users else most, file.antennas) for count in wanted]

    def source(self, **picked: Any) -> Source:
        """The source at the values ``picked`` from the recipe's lists; of the other lists it takes the first."""
        return self._memo.get((self.stream, picked), lambda: open_source(self._scenario(picked), self._memo))

    def _scenario(self, picked: dict[str, Any]) -> Scenario:
        recipe = self.recipe
        given = {key: value for key, value in recipe.values().items() if key in SharedSettings.model_fields}
        given |= {key: (getattr(recipe, key) or [None])[0] for key in ("users", "antennas", "subcarriers", "paths")}
        if recipe.channels is not None:
            return Scenario.make(
                given | {key: picked.get(key) for key in ("users", "noisy_sweep")} | {"split": _SPLITS[self.stream]}
            )
        # In a mix of presets, each takes those of the settings that are its own.
        mixed = {"paths", *(key for preset in self.presets for key in source_kind(None, preset).KEYS)}
        others = mixed - set(source_kind(None, picked["preset"]).KEYS)
        return Scenario.make({key: value for key, value in (given | picked).items() if key not in others})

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

        snr_db = pick(recipe.snr_db) if training else recipe.validation_snr_db
        lists: dict[str, list[Any]] = {"users": self.users, "antennas": self.antennas, "subcarriers": self.subcarriers}
        lists |= {"preset": self.presets, "paths": recipe.paths or [defaults.PATHS]}
        picked = {key: pick(values) for key, values in lists.items()}
        kinds = recipe.noisy_sweep or [False]
        chance = Draws(1, recipe.seed, index, "training").uniform("noisy", 1)
        picked["noisy_sweep"] = kinds[int(chance * len(kinds)) if training else 0]
        draws = Draws(count, recipe.seed, start, self.stream)
        snapshots = self.source(**picked).draw(draws)
        if spread := pick(recipe.gain_spread_db or [0.0]):
            gain_db = spread * (draws.uniform("spread", picked["users"]) - 0.5)
            scale = (10 ** (gain_db / 20)).float().view(count, 1, -1, *[1] * (snapshots.present.ndim - 3))
            snapshots = snapshots.each(lambda channel: channel * scale)
        return Sample(snapshots, snr_db, start, self.stream, picked)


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
        memo = Memo()
        self.training, self.validation, self.test = (Samples(self.recipe, stream, memo) for stream in _SPLITS)
        setups = self.setups()
        largest = max(setup.values for setup in setups)
        memory.check_batch(self.recipe.batch_size, largest * torch.complex64.itemsize)
        # The recipe alone decides, so that a resumed training takes the same path.
        self.backend = "kernels" if worth_kernels(largest * self.recipe.batch_size * self.recipe.steps) else "torch"

    def setups(self) -> list[Setup]:
        """Every set-up that training can meet."""
        lists = self.training
        sizes = (dict.fromkeys(values) for values in (lists.presets, lists.antennas, lists.users, lists.subcarriers))
        return [
            lists.source(preset=preset, antennas=antennas, users=users, subcarriers=subcarriers).setup()
            for preset, antennas, users, subcarriers in itertools.product(*sizes)
        ]

    def fingerprints(self) -> dict[str, str]:
        """Of what the draws and the codebook depend on beside the recipe."""
        sources = [self.training.source(preset=preset) for preset in self.training.presets]
        found = {key: value for source in sources for key, value in source.fingerprints().items()}
        return found | {"the codebook": sources[0].codebook.identity}

    def batch(self, sample: Sample) -> Batch:
        setup = self.training.source(**sample.picked).setup(self.backend)
        draws = Draws(len(sample.channel), self.recipe.seed, sample.start, sample.stream)
        return make_batch(sample.snapshots, setup, draws, sample.s)

    def train_dataloader(self) -> DataLoader[Sample]:
        sampler = _NextEpoch(self.recipe, self.trainer)
        return DataLoader(self.training, batch_size=None, sampler=sampler, num_workers=self.recipe.workers)

    def val_dataloader(self) -> DataLoader[Sample]:
        return DataLoader(self.validation, batch_size=None)

    def transfer_batch_to_device(self, batch: Sample, device: torch.device, dataloader_idx: int) -> Sample:
        return replace(batch, snapshots=batch.snapshots.each(lambda channel: channel.to(device, non_blocking=True)))
