"""The settings that say how to read a channel file and what array it describes; evaluation and training share them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base import typed
from mmhp.base.errors import InputError
from mmhp.base.settings_file import Count, Flag, Index, Model, choice

if TYPE_CHECKING:  # the rest loads on first use, so that --help needs neither NumPy nor torch
    from mmhp.channels.source import ChannelFile
    from mmhp.link.codebook import Codebook

FILE, ARRAY = "Channel file", "Array and codebook"
READING = ("layout", "axes", "variable", "imag", "base_station", "rx_antenna", "time_step", "normalize", "conjugate")


def _axes(value: Any) -> list[str]:
    from mmhp.channels.axes import parse_axes

    return parse_axes(value)


def _array(value: Any) -> str:
    match = re.fullmatch(r"([1-9]\d*)\s*[x×*]\s*([1-9]\d*)", typed.plain(str(value)).lower())
    if not match:
        raise InputError(f"'{value}' is not ROWSxCOLUMNS, such as 8x16.")
    return f"{match[1]}x{match[2]}"


class ChannelOptions(Model):
    PATHS: ClassVar[tuple[str, ...]] = ("channels", "codebook")

    channels: Annotated[str | None, Flag(".npy, .npz, .mat, HDF5 or .pt.", "FILE", FILE)] = None
    layout: Annotated[
        Annotated[str, choice("layout", "mmhp.channels.axes:LAYOUTS")] | None,
        Flag("sionna, sionna-rt, deepmimo or quadriga.", "NAME", FILE),
    ] = None
    axes: Annotated[
        Annotated[list[str], pydantic.BeforeValidator(_axes)] | None,
        Flag("The array's axes in order, such as antenna, user, subcarrier, draw.", "LIST", FILE),
    ] = None
    variable: Annotated[str | None, Flag("The array, if the file holds several.", "NAME", FILE)] = None
    imag: Annotated[str | None, Flag("The imaginary part, if --variable is the real part.", "NAME", FILE)] = None
    base_station: Annotated[Index | None, Flag("Which base station, from 0.", "I", FILE, axis="Base station")] = None
    rx_antenna: Annotated[Index | None, Flag("Which receive antenna, from 0.", "I", FILE, axis="Receive antenna")] = (
        None
    )
    time_step: Annotated[Index | None, Flag("Which time step, from 0.", "I", FILE, axis="Time step")] = None
    normalize: Annotated[
        Annotated[str, choice("normalization", "mmhp.channels.source:NORMALIZATIONS")] | None,
        Flag("dataset, user or none.", "NAME", FILE, "dataset"),
    ] = None
    conjugate: Annotated[bool | None, Flag("For files in which a user receives hᴴx.", "", FILE)] = None
    array: Annotated[
        Annotated[str, pydantic.BeforeValidator(_array)] | None, Flag("A planar array, such as 8x16.", "RxC", ARRAY)
    ] = None
    element_order: Annotated[
        Annotated[str, choice("element order", "mmhp.link.codebook:ELEMENT_ORDERS")] | None,
        Flag("vertical-first or horizontal-first.", "NAME", ARRAY, "the layout's"),
    ] = None
    oversampling: Annotated[Count, Flag("DFT codewords for each antenna.", "N", ARRAY, axis="Oversampling")] = 1
    codebook: Annotated[str | None, Flag("Your own codebook: antennas down, codewords across.", "FILE", ARRAY)] = None
    codebook_variable: Annotated[str | None, Flag("Its name, if the file holds several arrays.", "NAME", ARRAY)] = None

    @pydantic.model_validator(mode="after")
    def _needs_file(self) -> Self:
        if self.channels is None:
            self.refuse(
                (*READING, "array", "element_order"), "describes a channel file; add --channels FILE, or leave it out"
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

    def open_channels(self, **more: Any) -> "ChannelFile":
        from mmhp.channels.source import load_channels

        assert self.channels is not None
        given = {key: getattr(self, key) for key in READING} | more
        return load_channels(self.channels, **{key: value for key, value in given.items() if value is not None})

    @property
    def order(self) -> str | None:
        """A planar array's element order: as stated, or as the layout's library has it."""
        from mmhp.channels.axes import ELEMENT_ORDER

        return self.element_order or ELEMENT_ORDER.get(self.layout or "")

    def make_codebook(self, antennas: int) -> "Codebook":
        from mmhp.channels import axes as naming
        from mmhp.channels.formats import list_variables
        from mmhp.link.codebook import Codebook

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
