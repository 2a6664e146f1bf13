"""The axes that libraries write, and the names under which people keep real and imaginary parts."""

import re
from typing import NamedTuple

from mmhp.channels.variable import Variable

# What the axis "antenna" runs through, the fastest last.
STACKED = ("panel-column", "panel-row", "polarization", "column", "row")  # in Sionna, and where no layout is named
INTERLEAVED = ("panel-column", "panel-row", "column", "row", "polarization")
_ROW_BY_ROW = ("panel-row", "panel-column", "polarization", "row", "column")

_SIONNA = ("user", "rx-antenna", "base-station", "antenna")
_DEEPMIMO = ("user", "rx-antenna", "antenna", "subcarrier")
_DEEPMIMO_CELLS = ["user", "base-station", "time-step"]
_QUADRIGA = ("rx-antenna", "antenna", "subcarrier", "time-step", "user")


class Layout(NamedTuple):
    """How a library lays a channel out. An array must have exactly the axes of one of its ``forms``."""

    forms: list[tuple[str, ...]]
    elements: tuple[str, ...] = STACKED


LAYOUTS = {
    "sionna": Layout([("draw", *_SIONNA, "time-step", "subcarrier")]),
    "sionna-rt": Layout([(*_SIONNA, "time-step", "subcarrier")]),
    "sionna-cir": Layout([("draw", *_SIONNA, "path", "time-step"), (*_SIONNA, "path", "time-step")]),
    "deepmimo": Layout([_DEEPMIMO, (*_DEEPMIMO, "time-step")], _ROW_BY_ROW),
    "quadriga": Layout([_QUADRIGA], INTERLEAVED),
    "quadriga-stacked": Layout([_QUADRIGA]),  # as versions up to 0.4 read two polarisations
}
_REVERSED = {"user": "base-station", "base-station": "user", "rx-antenna": "antenna", "antenna": "rx-antenna"}
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def is_deepmimo_struct(variable: Variable) -> bool:
    """DeepMIMO for MATLAB keeps a channel [rx antenna, antenna, subcarrier] in a cell for each user."""
    return variable.name.endswith("user{:}.channel")


def form_of(layout: str, variable: Variable) -> list[str] | None:
    """The axes of ``variable`` under ``layout``; None if it has no such form."""
    rank = len(variable.shape)
    cells = variable.cell_axes
    if layout == "deepmimo" and variable.member is not None:  # a file for each scene
        scene = (form_of(layout, variable.member) or [])[: rank - 1]
        return [*scene, "time-step"] if scene and "time-step" not in scene else None
    if layout == "deepmimo" and is_deepmimo_struct(variable) and rank - cells <= 3:
        # dataset{scene}{base station}.user{user}, of which the innermost cell has the first axis
        places = re.findall(r"[{(](:|\d+)[})]", variable.name)[::-1]
        stacked = [name for name, place in zip(_DEEPMIMO_CELLS, places, strict=False) if place == ":"]
        stacked = stacked if len(stacked) == cells else _DEEPMIMO_CELLS[:cells]
        return [*_DEEPMIMO[1:][: rank - cells], *stacked] if cells <= len(_DEEPMIMO_CELLS) else None
    if cells:  # only QuaDRiGa's users come last, where the cells are
        fits = _QUADRIGA in LAYOUTS[layout].forms and cells == 1 and rank <= len(_QUADRIGA)
        return [*_QUADRIGA[: rank - 1], "user"] if fits else None
    for form in LAYOUTS[layout].forms:
        # MATLAB drops trailing axes of size 1, but a layout's users and antennas must still be there.
        if rank == len(form) or (
            variable.matlab
            and max(map(form.index, ("user", "antenna"))) < rank < len(form)
            and ".user{" not in variable.name
        ):
            return list(form)
    return None


def uplink(axes: list[str]) -> dict[str, str]:
    """By each of ``axes``, its name if the base station is the receiver. One without stations keeps its users."""
    exchanged = _REVERSED if "base-station" in axes else {"rx-antenna": "antenna", "antenna": "rx-antenna"}
    return {name: exchanged.get(name, name) for name in axes}


def imaginary_names(name: str) -> list[str]:
    """What the imaginary part may be called, if ``name`` is that of a real part."""
    found = []
    for real, imag in _PART_NAMES:
        for spell in (str.lower, str.title, str.upper):
            # A part's name stands at an end of the whole, or between separators.
            marks = re.finditer(rf"(?<![A-Za-z]){spell(real)}|{spell(real)}(?![a-z])", name)
            found += [name[: mark.start()] + spell(imag) + name[mark.end() :] for mark in marks]
    return found


def imaginary_beside(variable: Variable, variables: list[Variable]) -> Variable | None:
    """The one of ``variables`` whose name and shape make it the imaginary part of ``variable``, if there is one."""
    names = [] if variable.is_complex else imaginary_names(variable.name)
    return next((v for v in variables if v.name in names and v.shape == variable.shape and not v.is_complex), None)
