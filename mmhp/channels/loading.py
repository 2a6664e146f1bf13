"""Opens a channel file as its user describes it, and checks what was read."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmhp.base import limits, typed
from mmhp.base.errors import InputError, one_of, whole
from mmhp.channels.checking import symptoms
from mmhp.channels.grids import LINE, Grid, grid_text, panel_of, panel_text
from mmhp.channels.layouts import LAYOUTS, is_deepmimo_struct
from mmhp.channels.opening import Naming, given_array, open_view
from mmhp.channels.pattern import CHOSEN, Pattern
from mmhp.channels.reading import Reading
from mmhp.channels.source import IN_MEMORY, NORMALIZATIONS, SPLIT_RULES, SPLITS, ChannelFile
from mmhp.channels.variable import Variable
from mmhp.channels.view import View
from mmhp.physics.array import ELEMENT_ORDERS


def load_channels(
    path: str | os.PathLike[str] | ArrayLike,
    *,
    layout: str | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    imag: str | os.PathLike[str] | ArrayLike | None = None,
    base_station: int | None = None,
    rx_antenna: int | None = None,
    time_step: int | None = None,
    antennas: int | None = None,
    subcarriers: int | None = None,
    normalize: str = "dataset",
    conjugate: bool = False,
    split: str = "all",
    delays: str | os.PathLike[str] | ArrayLike | None = None,
    bandwidth_hz: float | None = None,
    deepmimo_subcarriers: int | None = None,
    user_antennas: int | str | None = None,
    skip_null_subcarriers: bool = False,
    split_rule: str = SPLIT_RULES[0],
    wrapped_taps: bool | None = None,
    polarizations: int | None = None,
    array: str | tuple[int, int] | None = None,
    panels: str | tuple[int, int] | None = None,
    element_order: str | None = None,
    add_carrier_phase: bool = False,
    carrier_hz: float | None = None,
) -> ChannelFile:
    """Open and check channels; ``load_channels(...).draw()`` is then [draw, subcarrier, user, antenna].

    Args:
        path: a .npy, .npz, .mat, HDF5, .pt or text file; a folder or a pattern of such files, which then make a last
            axis; or an array or a tensor.
        layout: "sionna", "sionna-rt", "sionna-cir", "deepmimo" or "quadriga", in place of ``axes``.
        axes: the axes in the order that your tool shows them, such as "antenna,user,subcarrier,draw". Names that share
            an axis stand in brackets, the fastest last, as in "draw,user,(complex antenna)".
        variable: the array's name, if the file has several.
        imag: the imaginary part, as a name, a path or an array, if ``variable`` is the real part.
        base_station: the zero-based index to use, if the file has several.
        rx_antenna: likewise.
        time_step: likewise.
        antennas: use only the first so many.
        subcarriers: likewise. For paths or taps, the number to compute.
        normalize: "dataset" brings the mean |h|² of the nonzero users to 1 by one factor; "user" does so for
            each user; "none" keeps the values.
        conjugate: for files in which a user receives hᴴx.
        split: "all", or the "training", "validation" or "test" share of the positions (or draws).
        delays: for path coefficients, their delays in seconds: a name, a path or an array.
        bandwidth_hz: for path coefficients, the band across which the subcarriers ascend.
        deepmimo_subcarriers: all of DeepMIMO's subcarriers, whose root it divides by. This undoes that.
        user_antennas: keep the first so many of the axis "rx-antenna", or "all", in place of ``rx_antenna``. Draws are
            then [draw, subcarrier, user, user_antenna, antenna].
        skip_null_subcarriers: leave out those on which no user has any power, such as guard bands.
        split_rule: "by-place" splits all of the file's rows. "nonzero-rows" leaves all-zero ones out first, as versions
            up to 0.3 did.
        wrapped_taps: whether the second half of the taps comes before the first, as after an inverse FFT. None says
            no, and warns if they look so.
        polarizations: 2 if the axis "antenna" has two. It has all of one and then all of the other, unless the
            layout has another order. Draws always have them so.
        array: the (rows, columns) of a planar array, or "line". Only if it is given can the check of what was read
            tell that the elements stand in another way.
        panels: the (rows, columns) of the panels that the array is made of.
        element_order: which way a planar array's elements are numbered, if neither ``layout`` nor ``axes`` says it:
            "vertical-first" or "horizontal-first".
        add_carrier_phase: multiply each path's gain by exp(−j2π f_c τ), for gains that lack the carrier's phase.
        carrier_hz: that carrier f_c.
    """
    source = _name_or_array("values", path)
    file, values = (Path(source).expanduser(), None) if isinstance(source, str) else (IN_MEMORY, source)
    if layout is not None and axes is not None:
        raise InputError("--layout and --axes both name the axes; give one of them.")
    named_axes = None if axes is None else Pattern.parse(axes)
    naming = Naming(None if layout is None else one_of("layout", layout, LAYOUTS), named_axes)
    chosen = dict(zip(CHOSEN, (base_station, rx_antenna, time_step), strict=True))
    sizes = (("antenna", antennas, limits.ANTENNAS), ("subcarrier", subcarriers, limits.SUBCARRIERS))
    narrowed = {name: None if count is None else whole(f"{name}s", count, most=most) for name, count, most in sizes}
    if user_antennas is not None:
        if chosen.pop("rx-antenna") is not None:
            raise InputError(
                "--rx-antenna picks one of a user's antennas, and a combiner takes several; give one of them."
            )
        narrowed["rx-antenna"] = None if user_antennas == "all" else whole("user_antennas", user_antennas)
    imaginary = None if imag is None else _name_or_array("imag", imag)
    times = None if delays is None else _name_or_array("delays", delays)
    band = None if bandwidth_hz is None else typed.number(bandwidth_hz, "Hz")
    power = None if deepmimo_subcarriers is None else whole("deepmimo_subcarriers", deepmimo_subcarriers)
    carrier = None if carrier_hz is None else typed.number(carrier_hz, "Hz")
    if add_carrier_phase and not carrier:
        raise InputError("--add-carrier-phase needs the carrier that the paths were traced at; add --carrier-hz.")
    stated = Reading(
        pattern=Pattern(()),
        layout=naming.layout,
        chosen=chosen,
        narrowed=narrowed,
        array=None if array == LINE else _grid(array),
        panels=_grid(panels),
        order=None if element_order is None else one_of("element order", element_order, ELEMENT_ORDERS),
        polarizations=None if polarizations is None else whole("polarizations", polarizations, most=2),
        carrier_hz=carrier if add_carrier_phase else None,
    )
    with np.errstate(all="ignore"):
        view = open_view(file, values, naming, stated, variable, imaginary, times, band, wrapped_taps)
        _check_size(view, file)
        view = _without_nulls(view, narrowed["subcarrier"]) if skip_null_subcarriers else view
        deepmimo = naming.layout == "deepmimo" or is_deepmimo_struct(view.variable)
        found = ChannelFile(file, view, one_of("normalization", normalize, NORMALIZATIONS), conjugate, power, deepmimo)
        found.doubt(knows_the_array=array is not None or view.grid is not None, carrier_hz=carrier)
    return found.share(one_of("split", split, SPLITS), one_of("split rule", split_rule, SPLIT_RULES))


def _grid(given: str | Sequence[int] | None) -> Grid | None:
    """Rows and columns, from a pair or from a text such as "4x8"."""
    if given is None:
        return None
    return panel_of(panel_text(grid_text(given) if isinstance(given, tuple | list) else given))


def _name_or_array(name: str, given: Any) -> str | Variable:
    return os.fspath(given) if isinstance(given, str | os.PathLike) else given_array(name, given)


def _check_size(view: View, path: Path) -> None:
    try:
        limits.check_draw(*view.row_shape)
        whole("users" if view.pool else "draws", view.rows, most=limits.DRAWS // view.row_shape[1])
    except InputError as error:
        raise InputError(f"{view.variable} in {path}, read as {view.reading.pattern}: {error}") from None


def _without_nulls(view: View, count: int | None) -> View:
    """``view`` with the first ``count`` of the subcarriers that are not null, or all of them."""
    view = replace(view, window={**view.window, "subcarrier": slice(None)})
    kept = np.flatnonzero(~symptoms.null_subcarriers(view)).tolist()
    if (count or 0) > len(kept):
        raise InputError(f"{view.variable} has only {len(kept)} subcarriers that are not null; lower --subcarriers.")
    return replace(view, kept=tuple(kept[:count]))
