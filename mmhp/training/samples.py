"""The channels of training, validation and test batches, from fresh draws, a pool of users or a channel file.

Batch i of a stream depends on the recipe's seed and i alone.
"""

import bisect
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils.data import Dataset

from mmhp.base import defaults, limits, memory
from mmhp.base.errors import InputError
from mmhp.base.memo import Memo
from mmhp.conditions.settings import Scenario, SharedSettings
from mmhp.conditions.sources import Source, Standard, open_source, source_kind
from mmhp.engine.snapshots import Snapshots
from mmhp.physics.randomness import Draws
from mmhp.physics.rate import snr_factor
from mmhp.training.recipe import Recipe

T = TypeVar("T")
SPLITS = {"training": "training", "validation": "validation", "evaluation": "test"}  # a file's share for each stream
_FIXED_BATCH = 64


class Sample:
    """The channels of ``draws``, from one ``part`` of the recipe's mix, with the values ``picked`` from its lists.

    It is no dataclass, because Lightning's precision plugins take those apart, and cannot put them together again.
    """

    def __init__(
        self, snapshots: Snapshots, snr_db: float, draws: Draws, part: int, picked: dict[str, Any], streams: int = 1
    ) -> None:
        self.snapshots = snapshots
        self.snr_db = snr_db
        self.draws = draws
        self.part = part
        self.picked = picked
        self.streams = streams

    def changed(self, change: Callable[[Tensor], Tensor]) -> "Sample":
        """This sample after a ``change`` to each of its channels, which may also keep only their first draws."""
        snapshots = self.snapshots.each(change)
        draws = replace(self.draws, count=len(snapshots.present))
        return Sample(snapshots, self.snr_db, draws, self.part, self.picked, self.streams)

    def with_noisy_sweep(self) -> "Sample":
        """These channels, swept with noise."""
        picked = self.picked | {"noisy_sweep": True}
        return Sample(self.snapshots, self.snr_db, self.draws, self.part, picked, self.streams)

    @property
    def channel(self) -> Tensor:
        """The present channel, on which rates are computed."""
        return self.snapshots.present

    @property
    def noisy_sweep(self) -> bool:
        """Whether this sample's sweep has noise."""
        return bool(self.picked["noisy_sweep"])

    @property
    def s(self) -> float:
        """The SNR factor of a layer: s = SNR / (K L), for users with L ``streams``."""
        return snr_factor(self.snr_db, self.channel.shape[1]) / self.streams


class MixPart:
    """One part of a mix, or a recipe without one, in one stream. A file gives each stream its own split.

    Attributes:
        lists: the values from which each batch picks, by setting.
    """

    def __init__(self, recipe: Recipe, number: int, stream: str, memo: Memo) -> None:
        self.recipe = recipe
        self.number = number
        self.stream = stream
        self._memo = memo
        self.presets: list[Any] = recipe.preset or [None]
        first = self.source()
        self.file = first.file
        users = recipe.users or [first.users]
        if (file := self.file) is not None:
            # A small pool gives two thirds of its users to a draw, so that its draws still differ.
            most = max(1, 2 * file.users // 3) if file.pool else file.users
            wanted = recipe.users or [min(defaults.USERS, file.antennas) if file.pool else file.users]
            users = [min(count if count <= file.users else most, file.antennas) for count in wanted]
        self.lists: dict[str, list[Any]] = {
            "users": users,
            "antennas": recipe.antennas or [first.antennas // first.polarizations],
            "subcarriers": recipe.subcarriers or [first.subcarriers],
            "preset": self.presets,
            "paths": recipe.paths or [defaults.PATHS],
        }

    def source(self, **picked: Any) -> Source:
        """The source at the values ``picked`` from the recipe's lists; of the other lists it takes the first."""
        key = (self.number, self.stream, picked)
        return self._memo.get(key, lambda: open_source(self._scenario(picked), self._memo))

    def sources(self) -> list[Source]:
        """One for each size and preset that training can meet, and one for each other listed value."""
        keys = Recipe.GRID
        sizes = itertools.product(*(dict.fromkeys(self.lists[key]) for key in keys))
        picks = [dict(zip(keys, values, strict=True)) for values in sizes]
        picks += [picks[0] | {key: value} for key, values in self.recipe.swept.items() for value in values[1:]]
        return [self.source(**picked) for picked in picks]

    def _scenario(self, picked: dict[str, Any]) -> Scenario:
        recipe = self.recipe
        given = {key: getattr(recipe, key) for key in recipe.values() if key in SharedSettings.model_fields}
        given |= {key: (getattr(recipe, key) or [None])[0] for key in ("users", "antennas", "subcarriers", "paths")}
        if recipe.channels is not None:
            own = {key: value for key, value in picked.items() if key in ("users", "noisy_sweep", *recipe.swept)}
            return Scenario.make(given | {"users": None, "split": SPLITS[self.stream]} | own)
        # In a mix of presets, each takes those of the settings that are its own.
        given |= {"preset": self.presets[0]} | picked
        mixed = {"paths", *(key for preset in self.presets for key in source_kind(None, preset).KEYS)}
        others = mixed - set(source_kind(None, given["preset"]).KEYS)
        return Scenario.make({key: value for key, value in given.items() if key not in others})

    def snrs(self, source: Source) -> list[float]:
        """The SNRs to train at, or the one to validate and test at."""
        recipe = self.recipe
        training = self.stream == "training"
        if not recipe.has_link_budget:
            return recipe.snr_db if training else [recipe.validation_snr_db]
        found = source.budget_snr_db()
        if abs(far := max(found, key=abs)) > limits.SNR_DB:
            raise InputError(f"The link budget gives an SNR of {far:.0f} dB; check --tx-power-dbm.")
        return found if training else found[:1]

    def sample(self, index: int, draws: Draws) -> Sample:
        """Batch ``index``. Training picks from each list at random; validation and test take the first values."""
        recipe = self.recipe
        own = Draws(1, self.recipe.seed, index, "training")

        def pick(values: list[T], chance: float | Tensor) -> T:
            return values[int(chance * len(values)) if self.stream == "training" else 0]

        for_snr, *chances = own.uniform("batch", 8)[0].tolist()
        picked = {key: pick(values, chances.pop(0)) for key, values in self.lists.items()}
        picked["noisy_sweep"] = pick(recipe.noisy_sweep or [False], own.uniform("noisy", 1))
        picked |= {key: pick(values, own.uniform(key, 1)) for key, values in recipe.swept.items()}
        source = self.source(**picked)
        pooled = recipe.pool and self.stream == "training" and isinstance(source, Standard)
        snapshots = self._from_pool(picked, draws) if pooled else source.draw(draws)
        if spread := pick(recipe.gain_spread_db or [0.0], chances[0]):
            gain_db = spread * (draws.uniform("spread", picked["users"]) - 0.5)
            scale = (10 ** (gain_db / 20)).float().view(draws.count, 1, -1, *[1] * (snapshots.present.ndim - 3))
            snapshots = snapshots.each(lambda channel: channel * scale)
        snr_db = pick(self.snrs(source), for_snr)
        return Sample(snapshots, snr_db, draws, self.number, picked, source.scenario.streams or 1)

    def _from_pool(self, picked: dict[str, Any], draws: Draws) -> Snapshots:
        """A 3GPP draw takes as long as its share of a step, so users are taken at random from draws made once."""
        source = self.source(**picked | {"users": defaults.USERS})
        users = picked["users"]
        assert isinstance(source, Standard) and self.recipe.pool
        made = Draws(max(self.recipe.pool, users), draws.seed, stream="training")
        pool = self._memo.get(
            (_pooled(source), made), lambda: source.draw(made).each(lambda part: part.transpose(1, 2).flatten(0, 1))
        )
        # Each user of a draw comes from a stretch of its own, so that none stands twice.
        stretch = len(pool.present) // users
        rows = (draws.uniform("pool", users) * stretch).long() + stretch * torch.arange(users)
        return pool.each(lambda part: part[rows].transpose(1, 2).contiguous())


def _pooled(source: Standard) -> tuple[Any, ...]:
    """What tells one pool from another."""
    return replace(source.model, users=defaults.USERS), *source.ages_ms.items()


def check_pools(parts: list[MixPart]) -> None:
    """Refuse pools that memory cannot hold, before any is drawn."""
    sizes = {}
    for part in parts:
        for source in part.sources():
            if part.recipe.pool and isinstance(source, Standard):
                values = defaults.USERS * source.subcarriers * source.antennas * source.model.user_elements
                sizes[_pooled(source), part.recipe.pool] = part.recipe.pool * values * len(source.ages_ms)
    needed = (sum(sizes.values()) + max(sizes.values(), default=0)) * torch.complex64.itemsize  # one is being copied
    if needed > (room := min(memory.available(), 2 * limits.LOADED_BYTES)):
        told = f"The pools would take {needed / 2**30:,.0f} GiB, and the limit is {room / 2**30:.0f}"
        raise InputError(f"{told}; lower pool.")


class Samples(Dataset[Sample]):
    """The batches of one stream. Validation goes through every part of a mix, and the test takes the first."""

    def __init__(self, recipe: Recipe, stream: str, memo: Memo | None = None) -> None:
        self.recipe = recipe
        self.stream = stream
        self._memo = memo or Memo()
        recipes = recipe.parts()[: 1 if stream == "evaluation" else None]
        self.parts = [MixPart(own, number, stream, self._memo) for number, own in enumerate(recipes)]
        self.file = file = self.parts[0].file
        self.draws = recipe.validation_draws if stream == "validation" else recipe.test_draws
        if file is not None:
            self.draws = min(self.draws, file.draws or self.draws)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker that is not forked opens the file for itself."""
        return Samples, (self.recipe, self.stream)

    def __len__(self) -> int:
        """The batches of the validation or the test."""
        return len(self.parts) * -(-self.draws // _FIXED_BATCH)

    def __getitem__(self, index: int) -> Sample:
        recipe = self.recipe
        if self.stream == "training":
            limits_of_parts = list(itertools.accumulate(part.recipe.share or 1 for part in self.parts))
            chance = float(Draws(1, recipe.seed, index, "training").uniform("part", 1))
            part = self.parts[bisect.bisect(limits_of_parts[:-1], chance * limits_of_parts[-1])]
            return part.sample(index, Draws(recipe.batch_size, recipe.seed, index * recipe.batch_size, self.stream))
        number, place = divmod(index, len(self) // len(self.parts))
        part = self.parts[number]
        start = place * _FIXED_BATCH
        seed = recipe.seed if self.stream == "validation" else recipe.test_seed
        draws = Draws(min(_FIXED_BATCH, self.draws - start), seed, start, self.stream)
        if self.stream == "validation" and part.recipe.pool:  # these too are made once
            return self._memo.get(("sample", index), lambda: part.sample(index, draws))
        return part.sample(index, draws)
