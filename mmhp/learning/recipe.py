"""A training recipe: the network, the loss, the channels and the schedule."""

from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from mmhp.base import limits, plugins, typed
from mmhp.base.errors import InputError, one_of, unknown
from mmhp.base.settings_file import Count, Counts, Decibel, Decibels, Index, Number, beside, choice, names
from mmhp.base.shipped import shipped_folder
from mmhp.channels.options import ChannelOptions
from mmhp.learning.checkpoint import NETWORKS
from mmhp.link.channel import PRESETS

LOSSES = ("supervised", "rate")
_GENERATED = ("preset", "paths", "gain_spread_db")


def _network(name: str) -> str:
    return name if plugins.is_reference(name) else one_of("network", typed.plain(name), NETWORKS)


def _options(given: Any) -> Any:
    return {str(key): typed.literal(value) for key, value in given.items()} if isinstance(given, dict) else given


class Recipe(ChannelOptions):
    """Each batch takes one value at random from each list. Validation takes the first of each."""

    network: Annotated[str, pydantic.AfterValidator(_network)]
    options: Annotated[dict[str, Any], pydantic.BeforeValidator(_options)] = pydantic.Field(default_factory=dict)
    loss: Annotated[str, choice("loss", LOSSES)] = "supervised"
    seed: Index = 0
    steps: Count = 1000
    rate_steps: Index = 0  # the last so many steps take the rate loss, whatever ``loss`` says
    batch_size: Count = 16
    learning_rate: Annotated[Number, pydantic.Field(gt=0)] = 3e-3
    processes: Count = 1
    workers: Index = 0

    snr_db: Decibels = pydantic.Field(default_factory=lambda: [14.0])
    users: Counts | None = None
    antennas: Counts | None = None
    subcarriers: Counts | None = None
    preset: Annotated[list[Annotated[str, choice("preset", PRESETS)]], pydantic.BeforeValidator(names)] | None = None
    paths: Counts | None = None
    gain_spread_db: Decibels | None = None

    validate_every: Count = 250
    validation_draws: Count = 512
    validation_snr_db: Decibel = 14.0
    test_draws: Count = 2000

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is not None:
            for key in _GENERATED:
                if getattr(self, key) is not None:
                    raise InputError(f"{key} shapes generated channels, but channels names a file; leave one out.")
            if max(len(self.antennas or ()), len(self.subcarriers or ())) > 1:
                raise InputError("With a channel file, antennas and subcarriers take one value each.")
        if max(abs(snr) for snr in [*self.snr_db, self.validation_snr_db]) > limits.SNR_DB:
            raise InputError(f"An SNR lies beyond ±{limits.SNR_DB} dB; give it in dB, not as a ratio.")
        return self

    @classmethod
    def load(cls, name: str, changes: dict[str, Any]) -> Self:
        """The recipe in the file ``name``, or the shipped one of that name, with ``changes``."""
        path = Path(name).expanduser()
        if not path.is_file():
            shipped = {item.stem: item for item in sorted(shipped_folder("train").glob("*.yaml"))}
            try:
                path = shipped[one_of("recipe", name, shipped)]
            except InputError:
                raise unknown("recipe", name, shipped, f"Give a YAML file, or one of {', '.join(shipped)}") from None
        given = cls.read(path)
        network = given.get("network")
        if isinstance(network, str) and plugins.is_reference(network):
            place, _, member = network.rpartition(":")
            given["network"] = f"{beside(path, place) if place.endswith('.py') else place}:{member}"
        if "channels" in changes:  # the file replaces what the recipe says of its channels
            given = {
                key: value
                for key, value in given.items()
                if key not in (*_GENERATED, "antennas", "subcarriers", "layout", "axes", "variable")
            }
        return cls.make(given | changes, str(path))
