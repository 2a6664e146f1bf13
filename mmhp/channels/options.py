"""The settings that say how to read a channel file and what array it describes; evaluation and training share them."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base import typed
from mmhp.base.errors import InputError
from mmhp.base.settings_file import Count, Index, Model, choice
from mmhp.channels import axes as naming
from mmhp.channels.formats import list_variables
from mmhp.channels.source import NORMALIZATIONS, ChannelFile, load_channels
from mmhp.link.codebook import ELEMENT_ORDERS, Codebook

_READING = ("layout", "axes", "variable", "imag", "base_station", "rx_antenna", "time_step", "normalize", "conjugate")


def _array(value: Any) -> str:
    match = re.fullmatch(r"([1-9]\d*)\s*[x×*]\s*([1-9]\d*)", typed.plain(str(value)).lower())
    if not match:
        raise InputError(f"'{value}' is not ROWSxCOLUMNS, such as 8x16.")
    return f"{match[1]}x{match[2]}"


class ChannelOptions(Model):
    PATHS: ClassVar[tuple[str, ...]] = ("channels", "codebook")

    channels: str | None = None
    layout: Annotated[str, choice("layout", naming.LAYOUTS)] | None = None
    axes: Annotated[list[str], pydantic.BeforeValidator(naming.parse_axes)] | None = None
    variable: str | None = None
    imag: str | None = None
    base_station: Index | None = None
    rx_antenna: Index | None = None
    time_step: Index | None = None
    normalize: Annotated[str, choice("normalization", NORMALIZATIONS)] | None = None
    conjugate: bool | None = None
    array: Annotated[str, pydantic.BeforeValidator(_array)] | None = None
    element_order: Annotated[str, choice("element order", ELEMENT_ORDERS)] | None = None
    oversampling: Count = 1
    codebook: str | None = None
    codebook_variable: str | None = None

    @pydantic.model_validator(mode="after")
    def _needs_file(self) -> Self:
        if self.channels is None:
            self.refuse(
                (*_READING, "array", "element_order"), "describes a channel file; add --channels FILE, or leave it out"
            )
        if self.codebook is None:
            self.refuse(("codebook_variable",), "names a variable of --codebook FILE; add that, or leave it out")
        elif self.oversampling > 1 or self.array is not None:
            raise InputError(
                "--oversampling and --array shape the DFT codebook, which --codebook replaces; give one or the other."
            )
        if self.array is None:
            self.refuse(("element_order",), "applies to planar arrays; add --array ROWSxCOLUMNS, or leave it out")
        return self

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """Raise if any of ``keys`` is set."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"--{key.replace('_', '-')} {reason}.")

    def anchored(self) -> Self:
        """These settings with absolute paths, so that they hold in any working folder."""
        paths = {key: getattr(self, key) for key in self.PATHS}
        return self.model_copy(
            update={key: str(Path(name).expanduser().resolve()) for key, name in paths.items() if name}
        )

    def open_channels(self, **more: Any) -> ChannelFile:
        assert self.channels is not None
        given = {key: getattr(self, key) for key in _READING} | more
        return load_channels(self.channels, **{key: value for key, value in given.items() if value is not None})

    @property
    def order(self) -> str | None:
        """A planar array's element order: as stated, or as the layout's library has it."""
        return self.element_order or naming.ELEMENT_ORDER.get(self.layout or "")

    def make_codebook(self, antennas: int) -> Codebook:
        if self.codebook is not None:
            path = Path(self.codebook).expanduser()
            variables = list_variables(path)[1]
            if self.codebook_variable is None and len(found := naming.candidates(variables, None)) > 1:
                raise InputError(f"{path} holds several arrays: {naming.listing(found)}; add --codebook-variable NAME.")
            return Codebook(naming.choose_variable(path, variables, self.codebook_variable, None).whole())
        if self.array is None:
            return Codebook.dft(antennas, self.oversampling)
        rows, columns = map(int, self.array.split("x"))
        if rows * columns != antennas:
            raise InputError(
                f"--array {self.array} has {rows * columns} elements, but the channel has {antennas} antennas; "
                "correct --array or --axes."
            )
        return Codebook.dft((rows, columns), self.oversampling, self.order)
