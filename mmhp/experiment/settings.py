"""The settings of ``mmhp evaluate``. Flags and the keys of a YAML file have the same names."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
import torch

from mmhp.base import limits
from mmhp.base.errors import InputError, whole
from mmhp.base.settings_file import (
    Count,
    Counts,
    Decibel,
    Decibels,
    Hertz,
    Index,
    Number,
    Numbers,
    Powers,
    beside,
    choice,
    names,
)
from mmhp.channels.options import ChannelOptions
from mmhp.channels.source import SPLITS
from mmhp.experiment.registry import Spec
from mmhp.kernels.dispatch import BACKENDS
from mmhp.link.channel import PRESETS, GeometricChannel
from mmhp.link.rate import PRECODERS

DTYPES = {"complex64": torch.complex64, "complex128": torch.complex128}
SIZES = ("antennas", "users", "subcarriers")
MODEL_KEYS = tuple(field.name for field in dataclasses.fields(GeometricChannel) if field.name not in SIZES)
BUDGET_KEYS = ("tx_power_dbm", "bandwidth_hz", "noise_figure_db")


def scheme_list(given: Any) -> Any:
    """Specs in one spelling, from text, a list, or mappings from labels to specs."""
    items = [given] if isinstance(given, Mapping) else names(given)
    if not isinstance(items, list | tuple):
        return items
    labelled = [[f"{k}={v}" for k, v in item.items()] if isinstance(item, Mapping) else [item] for item in items]
    texts = [str(text) for some in labelled for text in some if text is not None]
    # YAML splits [a, b(x=1, y=2)] at every comma, so the pieces are joined again.
    if any(text.count("(") != text.count(")") for text in texts):
        texts = names(",".join(texts))
    return [str(Spec.parse(text)) for text in texts]


class Settings(ChannelOptions):
    """None leaves a value to the preset, the channel file or the scheme."""

    schemes: Annotated[list[str], pydantic.BeforeValidator(scheme_list)] | None = None
    snr_db: Decibels | None = None
    users: Counts | None = None
    antennas: Count | None = None
    subcarriers: Count | None = None
    rf_chains: Count | None = None
    draws: Count | None = None
    seed: Index = 0

    precoder: Annotated[str, choice("precoder", PRECODERS)] = "mmse"
    pilots: Count | None = None
    probes: Count | None = None
    candidates: Counts | None = None
    phase_bits: Count | None = None

    preset: Annotated[str, choice("preset", PRESETS)] | None = None
    paths: Count | None = None
    taps: Count | None = None
    path_loss: Numbers | None = None
    first_path_power: Number | None = None
    other_path_power: Number | None = None
    roll_off: Number | None = None
    angles: str | None = None
    spacing: Number | None = None

    split: Annotated[str, choice("split", SPLITS)] | None = None
    tx_power_dbm: Powers | None = None
    bandwidth_hz: Hertz | None = None
    noise_figure_db: Decibel | None = None

    dtype: Annotated[str, choice("dtype", DTYPES)] = "complex64"
    backend: Annotated[str, choice("backend", BACKENDS)] = "auto"
    device: str = "cpu"
    batch_size: Count | None = None
    out: str | None = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is None:
            self.refuse(("split", *BUDGET_KEYS), "needs a channel file; add --channels FILE, or leave it out")
        else:
            self.refuse(("preset", *MODEL_KEYS), "shapes generated channels, which --channels replaces; leave one out")
        if missing := [key for key in BUDGET_KEYS if getattr(self, key) is None]:
            self.refuse(BUDGET_KEYS, f"is part of a link budget; add --{missing[0].replace('_', '-')}")
        else:
            self.refuse(("snr_db",), "and a link budget both set the SNR; give one of them")
            if self.normalize not in (None, "none"):
                raise InputError("A link budget needs the file's own gains; leave out --normalize.")
        whole("draws", self.draws or 1, most=limits.DRAWS)
        whole("seed", self.seed, least=0, most=2**63 - 1)
        for key in ("snr_db", "users", "tx_power_dbm"):
            values = getattr(self, key) or []
            if len(set(values)) < len(values):
                raise InputError(f"{key} lists {next(v for v in values if values.count(v) > 1):g} twice; list it once.")
        return self

    @classmethod
    def read(cls, path: Path) -> dict[str, Any]:
        found = super().read(path)
        if isinstance(specs := scheme_list(found.get("schemes")), list):
            found["schemes"] = [str(Spec.parse(text).moved(lambda name: beside(path, name))) for text in specs]
        return found

    def anchored(self) -> Self:
        specs = [
            Spec.parse(text).moved(lambda name: str(Path(name).expanduser().resolve())) for text in self.schemes or []
        ]
        return (
            super().anchored().model_copy(update={"schemes": None if self.schemes is None else list(map(str, specs))})
        )
