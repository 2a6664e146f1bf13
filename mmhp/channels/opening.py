"""From a user's words to a view of one array in a file. No run rests on a guess, and no advice may mislead."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mmhp.base.errors import InputError, canonical, unknown, warn
from mmhp.base.shell import flags, names_files, quoted
from mmhp.channels import formats, hints, layouts
from mmhp.channels.checking import sionna, symptoms
from mmhp.channels.folder import files_of, folder_contents
from mmhp.channels.formats.pytorch import to_numpy
from mmhp.channels.hints import EXAMPLE_BAND
from mmhp.channels.paths import Response
from mmhp.channels.pattern import PAIRS, Pattern
from mmhp.channels.placement import placed
from mmhp.channels.reading import Reading
from mmhp.channels.tree import Contents
from mmhp.channels.variable import Variable, in_memory
from mmhp.channels.view import View, stored_part

_LISTED = 12


@dataclass(frozen=True)
class Naming:
    """A ``layout``, or ``axes``, or neither."""

    layout: str | None = None
    axes: Pattern | None = None

    def of(self, variable: Variable) -> Pattern | None:
        """The pattern of ``variable``, as it was stated or as the layout has it."""
        if self.layout is None:
            return self.axes
        form = layouts.form_of(self.layout, variable)
        return None if form is None else Pattern.of(form)

    def fits(self, variable: Variable) -> bool:
        """Whether the pattern has as many axes as ``variable``."""
        pattern = self.of(variable)
        return pattern is not None and placed(variable, pattern) is not None


def candidates(variables: list[Variable], naming: Naming) -> list[Variable]:
    """The variables that could be the channel: complex ones, if there are any, that fit. A stack stands for
    its cells.
    """
    found = [v for v in variables if v.size > 1] or variables
    if not (naming.axes and naming.axes.first_of(PAIRS)):
        found = [v for v in found if v.is_complex] or found
    found = [v for v in found if naming.fits(v)] or found
    names = {variable.name for variable in found}
    return [v for v in found if v.stacked_in not in names]


def ranked(variables: list[Variable], room: int) -> list[Variable]:
    """The likeliest channels first. If there are more than ``room``, a stack stands for its cells."""
    names = {variable.name for variable in variables}
    shown = [v for v in variables if v.stacked_in not in names or (len(variables) <= room and not v.cell_axes)]
    return sorted(shown, key=lambda v: (not v.is_complex, -len(v.shape), -v.size))


def listing(variables: list[Variable]) -> str:
    """The likeliest of ``variables``, as text for an error."""
    shown = ranked(variables, _LISTED)
    more = f", and {len(shown) - _LISTED} more (see `mmhp inspect`)" if len(shown) > _LISTED else ""
    return ", ".join(map(str, shown[:_LISTED])) + more or "no numeric array"


def choose_variable(path: Path, contents: Contents, name: str | None, naming: Naming) -> Variable:
    """The variable called ``name``, or else the only one that can be the channel. Or an error with the choices."""
    variables = contents.variables
    if name is not None:
        named = {variable.name: variable for variable in variables}
        alike = [v for v in variables if canonical(v.name) == canonical(name.lstrip("/"))]
        if name in named or len(alike) == 1:
            return named.get(name) or alike[0]
        if (reason := contents.skipped.get(name.lstrip("/"))) is not None:
            raise InputError(f"'{name}' in {path} cannot be used: {reason}. See `mmhp inspect {quoted(str(path))}`.")
        variables = list_variables(path).variables if contents.kind else variables  # an array in memory has no kind
        raise unknown("variable", name, [v.name for v in ranked(variables, 1000)], f"{path} holds {listing(variables)}")
    if not variables:
        reasons = "; ".join(f"{key}: {reason}" for key, reason in list(contents.skipped.items())[:4])
        raise InputError(
            f"{path} is sound, but has no channel in it, as it holds no numeric "
            f"array{f' ({reasons})' if reasons else ''}; "
            "save the channel as a plain array of numbers."
        )
    found = candidates(variables, naming)
    if len(found) > 1:
        pairs = [(v, other) for v in found[:_LISTED] if (other := layouts.imaginary_beside(v, found))]
        pair = pairs and flags({"variable": pairs[0][0].name, "imag": pairs[0][1].name})
        several = f"{path} holds several arrays that could be the channel: {listing(found)}"
        raise InputError(" ".join([*found[0].remarks, f"{several}; add {pair or '--variable NAME'}."]))
    return found[0]


def list_variables(path: Path, wanted: Iterable[str] = ()) -> Contents:
    """What a file, a folder or a pattern holds. Given ``wanted`` names, other fields may be left out."""
    files = files_of(path)
    open_file = functools.partial(formats.file_contents, wanted=list(wanted))
    formats.refuse_scenario(path, files)
    return open_file(path) if path.is_file() else folder_contents(path, files, open_file)


def given_array(name: str, values: Any) -> Variable:
    """An array or a tensor from Python, as a variable."""
    try:
        found = in_memory(to_numpy(values) if isinstance(values, torch.Tensor) else np.asarray(values))
    except (ValueError, RuntimeError):
        found = "its parts differ in shape or kind"
    if isinstance(found, str) or not found.size:
        raise InputError(f"{values!r:.40} is neither a path nor an array of numbers; give one of them.")
    return replace(found, name=name)


def open_view(
    path: Path,
    array: Variable | None,
    naming: Naming,
    stated: Reading,
    variable: str | None,
    imag: str | Variable | None,
    delays: str | Variable | None,
    bandwidth_hz: float | None,
    wrapped_taps: bool | None,
) -> View:
    """The view of the channels in ``array``, or else in the file ``path``.

    ``stated`` is the reading but for its pattern, which ``naming`` gives once the variable is known. ``imag`` and
    ``delays`` are each an array, a variable's name or a path.
    """
    chosen = dict(stated.chosen)
    stored = replace(naming, axes=naming.axes and stored_part(naming.axes, imag is not None))
    # Sionna's layouts look for delays beside the channel, so they need the whole list.
    narrow = variable is not None and not str(naming.layout).startswith("sionna")
    wanted = [name for name in (variable, imag, delays) if narrow and isinstance(name, str)]
    contents = list_variables(path, wanted) if array is None else Contents("", [array], {})
    if isinstance(imag, str) and variable is None and not names_files(imag, path):
        if Path(imag).suffix.lower() == path.suffix.lower():
            raise InputError(f"There is no file {imag}; check the path of --imag.")
        raise InputError("--imag names the imaginary part; add --variable for the real part.")
    real = choose_variable(path, contents, variable, stored)

    def companion(name: str | Variable) -> Variable:
        if isinstance(name, Variable):
            return name
        if name in {v.name for v in contents.variables} or not names_files(name, path):
            return choose_variable(path, contents, name, naming)
        other = Path(name).expanduser()
        if other.resolve() == path.resolve():
            raise InputError(f"{name} is the channel file itself; name the other part.")
        there = list_variables(other)
        alike = [v.name for v in there.variables if v.name in (real.name, *layouts.imaginary_names(real.name))]
        return choose_variable(other, there, alike[0] if alike else None, naming)

    axes = _axes(path, real, contents.variables, stored, chosen, explicit=variable is not None)
    of_scenes = naming.layout == "deepmimo" and layouts.is_deepmimo_struct(real) and "time-step" in axes
    one_station = dict(zip(axes.entries, real.shape, strict=False)).get("base-station", 1) == 1
    if of_scenes and one_station and chosen["time-step"] is None:  # up to version 0.3, --base-station picked the scene
        chosen = chosen | {"base-station": None, "time-step": chosen["base-station"]}
    if imag is None and not axes.first_of(PAIRS) and (other := layouts.imaginary_beside(real, contents.variables)):
        warn(f"'{other.name}' in {path} looks like the imaginary part of '{real.name}'; add --imag {other.name}.")
    response = None
    subcarriers = stated.narrowed["subcarrier"]
    if "path" in axes:
        times = companion(delays) if delays else hints.delays_beside(real, contents.variables)
        if times is None or subcarriers is None or bandwidth_hz is None:
            needs = {"delays": "NAME"} if times is None else {}
            band = zip(EXAMPLE_BAND, (subcarriers, bandwidth_hz), strict=True)
            needs |= {key: EXAMPLE_BAND[key] for key, has in band if not has}
            raise InputError(
                f"{real} holds path coefficients. A channel needs their delays, and a band of your choice; add "
                f"{flags(needs)}."
            )
        if real.cell_axes and times.stacked_in and not times.cell_axes:
            warn(f"'{times.name}' belongs to one cell, yet serves all; give --delays {quoted(times.stacked_in)}.")
        response = Response(subcarriers, times, bandwidth_hz)
    elif delays is not None:
        raise InputError("--delays names the delays of path coefficients; add --layout sionna-cir, or a 'path' axis.")
    elif "tap" in axes:
        if subcarriers is None:
            raise InputError(f"{real} holds delay taps, which fit any number of subcarriers; add --subcarriers 16.")
        response = Response(subcarriers, wrapped=bool(wrapped_taps))
    if wrapped_taps and "tap" not in axes:
        raise InputError("--wrapped-taps describes delay taps; name a 'tap' axis in --axes, or leave it out.")
    if stated.carrier_hz and "path" not in axes:
        raise InputError("--add-carrier-phase turns the gains of paths; name a 'path' axis in --axes, or leave it out.")
    reading = replace(stated, pattern=naming.axes or axes, chosen=chosen)
    view = View.of(real, None if imag is None else companion(imag), reading, response)
    if wrapped_taps is None and "tap" in axes and symptoms.taps_wrap_round(view):
        warn(
            f"The power of {real} rises again in its last taps, as after an inverse FFT. If those come before the "
            "first, add --wrapped-taps; if they are late, add --no-wrapped-taps."
        )
    return view


def _axes(
    path: Path,
    variable: Variable,
    variables: list[Variable],
    naming: Naming,
    chosen: dict[str, int | None],
    explicit: bool,
) -> Pattern:
    """The pattern of ``variable``; or an error that says how its axes may be named."""
    advice = functools.partial(hints.advice, variable, variables)
    if naming == Naming():
        raise InputError(
            f"The axes of {variable} in {path} are not named, and are never guessed for a run; {advice()}."
        )
    axes = naming.of(variable)
    if axes is None:
        forms = " or ".join(f"[{', '.join(form)}]" for form in layouts.LAYOUTS[str(naming.layout)].forms)
        told = f"The layout {naming.layout} is {forms}, and {variable} is not that."
        raise InputError(f"{told} In its place, {advice()}.")
    if naming.layout is None:
        if placed(variable, axes) is None:
            counts = f"{variable} has {len(variable.shape)} axes, but {len(axes.groups)} are named ({axes})"
            raise InputError(_mismatch(variable, axes.entries) or f"{counts}; {advice()}.")
        return axes
    if naming.layout in ("sionna", "sionna-rt"):
        _doubt_paths(path, variable, variables, explicit, chosen["time-step"] is None)
    sizes = dict(zip(axes.names, variable.shape, strict=False))
    if naming.layout == "deepmimo" and variable.cell_axes and len(hints.by_its_form(variable, variables)) > 1:
        doubt = f"{variable} in {path} fits two versions of DeepMIMO. In the layout's place, {advice()}."
        if chosen.get("rx-antenna", 0) is None or sizes["rx-antenna"] >= sizes["antenna"]:
            raise InputError(doubt)
        warn(f"{doubt} It is taken to be the later one.")
    if sizes["antenna"] == 1 < sizes["rx-antenna"] or (
        sizes["rx-antenna"] > sizes["antenna"] and chosen.get("rx-antenna") is None
    ):
        turned = ",".join(layouts.uplink(axes.names).values())
        remedy = (
            f"In its place, {advice()}" if variable.cell_axes else f"For an uplink, give --axes {turned} in its place"
        )
        raise InputError(
            f"The layout {naming.layout} would give each user of {variable} {sizes['rx-antenna']} antennas, and "
            f"the base station {sizes['antenna']}. {remedy}."
        )
    return axes


def _mismatch(variable: Variable, axes: list[str]) -> str | None:
    """Where cells and their members could share out too many names in two ways."""
    depth = len(variable.shape) - variable.cell_axes
    cells = variable.cell_axes
    if not cells or not variable.matlab or len(axes) <= len(variable.shape):
        return None
    last = axes[-cells:]
    following = axes[depth : depth + cells]
    return (
        f"{variable} has {len(variable.shape)} axes, but {len(axes)} are named, and it cannot be told which of them "
        f"the cells run along: '{','.join(last)}' or '{','.join(following)}'. "
        f"Name only {','.join(axes[:depth])}, and then that one."
    )


def _doubt_paths(path: Path, variable: Variable, variables: list[Variable], explicit: bool, no_time_step: bool) -> None:
    """Sionna's path coefficients have as many axes as its frequency response."""
    delays = hints.delays_beside(variable, variables)
    several = variable.shape[-2] > 1
    if delays is None and not sionna.looks_like_paths(variable):
        return
    shown = hints.by_its_form(variable, variables)
    cure = flags(shown[0].flags if shown else {"layout": "sionna-cir", "delays": "FILE"} | EXAMPLE_BAND)
    doubt = f"{variable} in {path} looks like path coefficients, not a frequency response. If so, give {cure}"
    if (several and no_time_step) or (delays is not None and not explicit):
        raise InputError(f"{doubt}, with your own band. If not, name its axes in place of the layout.")
    warn(f"{doubt}; as it is, one path is taken for the whole channel.")
