"""The settings that say how to read a channel file and what array it describes; evaluation and training share them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import pydantic

from mmhp.base.errors import InputError
from mmhp.base.settings_file import SWITCH, Count, Flag, Hertz, Index, Model, absolute, choice
from mmhp.base.shell import names_files
from mmhp.channels.grids import LINE, panel_of, panel_text
from mmhp.channels.pattern import Pattern

if TYPE_CHECKING:  # the rest loads on first use, so that --help needs neither NumPy nor torch
    from mmhp.channels.source import ChannelFile
    from mmhp.physics.array import Array

FILE = "Channel file"
ARRAY = "Array and codebook"
BAND = "Wideband arrays"
POLAR = "polar"  # what stands for that codebook in place of a file's name
# The settings that say how a file is read. Each is an argument of mmhp.load_channels.
READING = (
    "layout",
    "axes",
    "variable",
    "imag",
    "base_station",
    "rx_antenna",
    "time_step",
    "normalize",
    "conjugate",
    "delays",
    "deepmimo_subcarriers",
    "skip_null_subcarriers",
    "wrapped_taps",
    "panels",
    "add_carrier_phase",
)
# These describe generated channels too. For a file, they also give sizes that its pattern lacks.
OF_THE_ARRAY = ("array", "element_order", "polarizations", "carrier_hz")


def _axes(value: Any) -> list[str]:
    return Pattern.parse(value).entries


class ChannelOptions(Model):
    """The settings that say how a channel file is read, and what array and band the channels belong to."""

    PATHS: ClassVar[tuple[str, ...]] = ("channels", "codebook", "imag", "delays")
    NO_PATHS: ClassVar[dict[str, str]] = {"codebook": POLAR}

    channels: Annotated[
        str | None,
        Flag(
            "Read the channels from your own data: a .npy, .npz, .mat, HDF5, .pt or text file, a folder, or a "
            "pattern in quotes.",
            metavar="FILE",
            panel=FILE,
        ),
    ] = None
    layout: Annotated[
        Annotated[str, choice("layout", "mmhp.channels.layouts:LAYOUTS")] | None,
        Flag(
            "The tool that wrote the file, which sets its axes: sionna, sionna-rt, sionna-cir, deepmimo or quadriga.",
            metavar="NAME",
            panel=FILE,
        ),
    ] = None
    axes: Annotated[
        Annotated[list[str], pydantic.BeforeValidator(_axes)] | None,
        Flag(
            "The axes of the file's array in their order, such as antenna,user,subcarrier,draw. Names that share an "
            'axis stand in brackets, the fastest last: "draw,user,(complex antenna)".',
            metavar="LIST",
            panel=FILE,
        ),
    ] = None
    variable: Annotated[
        str | None,
        Flag("The name of the array that holds the channels, if the file has several.", metavar="NAME", panel=FILE),
    ] = None
    imag: Annotated[
        str | None,
        Flag(
            "The variable or the file that holds the imaginary part, if it is stored apart.", metavar="NAME", panel=FILE
        ),
    ] = None
    delays: Annotated[
        str | None,
        Flag("The variable or the file that holds the delays, for a file of paths.", metavar="NAME", panel=FILE),
    ] = None
    deepmimo_subcarriers: Annotated[
        Count | None,
        Flag(
            "The total number of subcarriers that DeepMIMO was run with (512 unless you set it). It restores the "
            "true gains.",
            panel=FILE,
        ),
    ] = None
    base_station: Annotated[
        Index | None,
        Flag(
            "The base station to read from a file that has several, counted from 0.",
            metavar="I",
            panel=FILE,
            axis="Base station",
        ),
    ] = None
    rx_antenna: Annotated[
        Index | None,
        Flag(
            "The user's antenna to read from a file that has several, counted from 0.",
            metavar="I",
            panel=FILE,
            axis="Receive antenna",
        ),
    ] = None
    time_step: Annotated[
        Index | None,
        Flag(
            "The time step of the file that stands for the present, counted from 0.",
            metavar="I",
            panel=FILE,
            axis="Time step",
        ),
    ] = None
    normalize: Annotated[
        Annotated[str, choice("normalization", "mmhp.channels.source:NORMALIZATIONS")] | None,
        Flag(
            "How the file's gains are scaled: to a mean of 1 over the dataset, to 1 for each user, or not at all "
            "(dataset, user or none).",
            metavar="NAME",
            panel=FILE,
            otherwise="dataset",
        ),
    ] = None
    conjugate: Annotated[
        bool | None,
        Flag(
            "Conjugate the file's values, for files in which a user receives hᴴx and not hx.",
            metavar=SWITCH,
            panel=FILE,
        ),
    ] = None
    skip_null_subcarriers: Annotated[
        bool | None,
        Flag("Leave out the file's subcarriers that have no power, such as guard bands.", metavar=SWITCH, panel=FILE),
    ] = None
    wrapped_taps: Annotated[
        bool | None,
        Flag(
            "Read the file's last taps as the earliest ones, as an inverse FFT leaves them.", metavar=SWITCH, panel=FILE
        ),
    ] = None
    add_carrier_phase: Annotated[
        bool | None,
        Flag(
            "Multiply the gain of each of the file's paths by the phase that its delay gives at --carrier-hz.",
            metavar=SWITCH,
            panel=FILE,
        ),
    ] = None
    panels: Annotated[
        Annotated[str, pydantic.BeforeValidator(panel_text)] | None,
        Flag(
            "The rows and columns of panels that the file's array is made of, such as 1x2 for two side by side.",
            metavar="RxC",
            panel=FILE,
        ),
    ] = None
    array: Annotated[
        Annotated[str, pydantic.BeforeValidator(panel_text)] | None,
        Flag(
            "Give the base station a planar array of so many rows and columns, such as 8x16.",
            metavar="RxC",
            panel=ARRAY,
        ),
    ] = None
    element_order: Annotated[
        Annotated[str, choice("element order", "mmhp.physics.array:ELEMENT_ORDERS")] | None,
        Flag(
            "The way in which a planar array's elements are numbered: vertical-first or horizontal-first.",
            metavar="NAME",
            panel=ARRAY,
            otherwise="the layout's",
        ),
    ] = None
    polarizations: Annotated[
        Annotated[Count, pydantic.Field(le=2)] | None,
        Flag(
            "The elements at each place of the base station's array: 1, or 2 for a slanted pair.",
            panel=ARRAY,
            otherwise=1,
        ),
    ] = None
    oversampling: Annotated[
        Count,
        Flag("The DFT codewords for each antenna, along each axis of the array.", panel=ARRAY, axis="Oversampling"),
    ] = 1
    co_phases: Annotated[
        Count | None,
        Flag(
            "The number of phases with which a codeword joins two polarisations: 2 for ±j, or 4 for ±1 too.",
            panel=ARRAY,
            otherwise=2,
            axis="Co-phases",
        ),
    ] = None
    codebook: Annotated[
        str | None,
        Flag(
            "The codebook: polar, or a file with a matrix that has a row for each antenna and a column for each "
            "codeword.",
            metavar="FILE",
            panel=ARRAY,
            otherwise="DFT",
        ),
    ] = None
    codebook_variable: Annotated[
        str | None,
        Flag("The name of the codebook's matrix, if its file holds several arrays.", metavar="NAME", panel=ARRAY),
    ] = None

    carrier_hz: Annotated[
        Hertz | None,
        Flag(
            "The carrier frequency, such as 28GHz. Together with --bandwidth-hz, it gives the paper's channel "
            "beam squint.",
            metavar="X",
            panel=BAND,
            axis="Carrier (Hz)",
        ),
    ] = None
    bandwidth_hz: Annotated[
        Hertz | None,
        Flag(
            "The bandwidth, such as 100MHz. Link budgets and files of paths need it too.",
            metavar="X",
            panel=BAND,
            axis="Bandwidth (Hz)",
        ),
    ] = None

    @pydantic.model_validator(mode="after")
    def _needs_file(self) -> Self:
        if self.delays is not None and not self.reads_paths:
            raise InputError(
                "--delays names the delays in a file of paths, and needs --layout sionna-cir or a 'path' axis; "
                "for true time delays, give --delays-per-chain."
            )
        if self.channels is None:
            self.refuse(READING, "describes a channel file; add --channels FILE, or leave it out")
        if self.codebook is None:
            self.refuse(("codebook_variable",), "names a variable of --codebook FILE; add that, or leave it out")
        elif self.oversampling > 1:
            raise InputError(
                "--oversampling shapes the DFT codebook, which --codebook replaces; give one or the other."
            )
        else:
            self.refuse(("co_phases",), "shapes the DFT codebook, which --codebook replaces; give one or the other")
        return self

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """Raise if any of ``keys`` is set."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"--{key.replace('_', '-')} {reason}.")

    def anchored(self) -> Self:
        """These settings with absolute paths, so that they hold in any working folder."""
        paths = {key: getattr(self, key) for key in self.PATHS}
        file = Path(self.channels or "").expanduser()
        paths["codebook"] = self.codebook_file
        files = [key for key, name in paths.items() if name and (key not in READING or names_files(name, file))]
        return self.model_copy(update={key: absolute(str(paths[key])) for key in files})

    def open_channels(self, **more: Any) -> "ChannelFile":
        from mmhp.channels.loading import load_channels

        assert self.channels is not None
        given = {key: getattr(self, key) for key in (*READING, *OF_THE_ARRAY)} | more
        # A codebook of one's own may be for any geometry.
        given["array"] = self.array or (None if self.codebook_file else LINE)
        given["bandwidth_hz"] = self.bandwidth_hz if self.reads_paths else None
        return load_channels(self.channels, **{key: value for key, value in given.items() if value is not None})

    @property
    def codebook_file(self) -> str | None:
        """The file of the codebook, unless that is a built-in one."""
        return None if self.codebook == POLAR else self.codebook

    @property
    def reads_paths(self) -> bool:
        return self.layout == "sionna-cir" or self.has_axis("path")

    @property
    def pattern(self) -> Pattern | None:
        """The pattern of --axes, if that is given."""
        return None if self.axes is None else Pattern.parse(self.axes)

    def has_axis(self, name: str) -> bool:
        """Whether --axes has ``name``, alone or in brackets."""
        return self.pattern is not None and name in self.pattern

    @property
    def order(self) -> str | None:
        """A planar array's element order: as stated, or as a file's axes or its layout have it."""
        from mmhp.channels.reading import element_order

        if self.channels is None:
            return self.element_order or "vertical-first"
        return element_order(self.element_order, self.pattern, self.layout)

    @property
    def panel(self) -> tuple[int, int] | None:
        """A planar array's rows and columns."""
        return panel_of(self.array)

    def make_array(self, places: int, polarizations: int = 1) -> "Array":
        """The base station's array, for a channel that has so many ``places`` for each of its ``polarizations``."""
        from mmhp.physics.array import Array

        if self.panel is None:
            return Array(1, places, polarizations=polarizations, carrier_hz=self.carrier_hz)
        rows, columns = self.panel
        if rows * columns != places:
            raise InputError(
                f"--array {self.array} has {rows * columns} elements, but the channel has {places} antennas; "
                "correct --array, --axes or --polarizations."
            )
        return Array(rows, columns, self.order, polarizations, carrier_hz=self.carrier_hz)
