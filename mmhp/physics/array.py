"""The one description of an antenna array. Channels, codebooks, estimators and networks all ask it."""

import math
from dataclasses import dataclass

from mmhp.base import defaults
from mmhp.base.errors import InputError, one_of, whole

ELEMENT_ORDERS = ("vertical-first", "horizontal-first")


@dataclass(frozen=True)
class Array:
    """Where the elements of a uniform array are, and how they are numbered.

    The elements stand at ``rows`` × ``columns`` places. A linear array has one row.

    Attributes:
        rows: the places along the vertical.
        columns: the places along the horizontal.
        order: which way an element's index runs first: "vertical-first" (Sionna, QuaDRiGa) or "horizontal-first"
            (DeepMIMO). A planar array must state it.
        polarizations: 2 puts a pair of elements at each place. All elements of one polarisation then come first.
        spacing: between neighbouring places, in wavelengths at the carrier.
        carrier_hz: the carrier, if it is known.
    """

    rows: int
    columns: int
    order: str | None = None
    polarizations: int = 1
    spacing: float = defaults.SPACING
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        array_shape((self.rows, self.columns), self.order)
        whole("polarizations", self.polarizations, most=2)
        if not 0 < self.spacing < math.inf:
            raise InputError(f"spacing must be a positive number of wavelengths; got {self.spacing}.")

    @classmethod
    def of(cls, places: int | tuple[int, int], order: str | None = None, polarizations: int = 1) -> "Array":
        """A linear array of so many ``places``, or a planar one of (rows, columns), half a wavelength apart."""
        panel = array_shape(places, order)
        if isinstance(places, tuple | list) and len(places) == 2:
            return cls(places[0], places[1], order, polarizations)
        if len(panel) == 2:
            raise InputError(f"An array is N or (rows, columns); got {places}.")
        return cls(1, panel[0], order, polarizations)

    @property
    def antennas(self) -> int:
        """The number of elements, of all polarisations."""
        return self.rows * self.columns * self.polarizations

    @property
    def panel(self) -> tuple[int, ...]:
        """The places along each axis that has more than one. The axis whose index runs fastest comes last."""
        return array_shape((self.rows, self.columns), self.order)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape into which a channel's axis of antennas unfolds: :attr:`panel`, after a 2 for two polarisations."""
        return (2, *self.panel) if self.polarizations == 2 else self.panel

    @property
    def is_planar(self) -> bool:
        """Whether it has more than one row and more than one column."""
        return len(self.panel) == 2


def array_shape(antennas: int | tuple[int, int], order: str | None) -> tuple[int, ...]:
    """The sizes of an array's axes, the one whose index runs fastest last. An axis of one element is left out."""
    sizes = list(antennas) if isinstance(antennas, tuple | list) else [antennas]
    sizes = [size for size in sizes if whole("antennas", size) > 1] or [1]
    if len(sizes) > 2:
        raise InputError(f"An array is N or (rows, columns); got {antennas}.")
    if len(sizes) == 2:
        if order is None:
            raise InputError(
                "A planar array needs its element order: add --element-order vertical-first (Sionna, QuaDRiGa) "
                "or horizontal-first (DeepMIMO); in Python, order=."
            )
        if one_of("element order", order, ELEMENT_ORDERS) == "vertical-first":
            sizes.reverse()
    return tuple(sizes)
