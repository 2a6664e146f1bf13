"""How a file may be read, as far as its own form shows. A shape alone shows nothing, and a hint is never a guess."""

import re
from typing import NamedTuple

from mmhp.base.shell import quoted
from mmhp.channels import layouts, plausibility
from mmhp.channels.axes import AXES
from mmhp.channels.paths import SIONNAS_DELAYS, delay_forms
from mmhp.channels.variable import Variable

EXAMPLE_BAND = {"subcarriers": "16", "bandwidth-hz": "16MHz"}


class Reading(NamedTuple):
    """The ``flags`` that read a variable. Where its form fits several readings, ``when`` says which this is."""

    flags: dict[str, str]
    when: str = ""


def flags(settings: dict[str, str]) -> str:
    """``settings`` as flags that can be pasted into a shell."""
    return " ".join(f"--{name} {quoted(value)}" for name, value in settings.items())


def unnamed_axes(variable: Variable) -> str:
    """An ``--axes`` flag for ``variable``, with a place for the user to name each axis."""
    return "--axes " + ",".join(f"<axis of {size}>" for size in variable.shape)


def named_like_delays(variable: Variable) -> bool:
    """Whether the name and the type of ``variable`` suggest the paths' delays."""
    return not variable.is_complex and re.search("tau|delay", variable.name, re.IGNORECASE) is not None


def delays_beside(variable: Variable, variables: list[Variable]) -> Variable | None:
    """The array that would be the delays, were ``variable`` Sionna's path coefficients."""
    axes = layouts.form_of("sionna-cir", variable)
    if not (axes and variable.is_complex):
        return None
    forms = delay_forms(dict(zip(axes, variable.shape, strict=False)), SIONNAS_DELAYS)
    shapes = [tuple(form.values()) for form in forms]
    found = [other for other in variables if not other.is_complex and other.shape in shapes]
    return next(filter(named_like_delays, found), found[0] if found else None)


def readings(variable: Variable, variables: list[Variable]) -> list[Reading]:
    """Often there is none."""
    if layouts.is_deepmimo_struct(variable) and (axes := layouts.form_of("deepmimo", variable)):
        if "subcarrier" in axes or "antenna" not in axes or variable.shape[0] == 1:
            return [Reading({"layout": "deepmimo"})]
        first = ",".join(["antenna", "subcarrier", *axes[2:]])
        return [
            Reading({"axes": first}, "it is from DeepMIMO's first version, which stores antenna × subcarrier"),
            Reading({"axes": ",".join(axes)}, "it is from a later version, with one subcarrier"),
        ]
    layout = {6: "sionna-rt", 7: "sionna"}.get(len(variable.shape))
    if layout is None or not variable.is_complex or variable.cell_axes:
        return []
    delays = delays_beside(variable, variables)
    if delays is None and plausibility.looks_like_paths(variable):
        return []
    layout = layout if delays is None else "sionna-cir"
    axes = layouts.form_of(layout, variable) or []
    turned = layouts.uplink(axes, variable.shape)
    found = {"axes": ",".join(turned)} if turned else {"layout": layout}
    if delays is not None:
        return [Reading(found | {"delays": delays.name} | EXAMPLE_BAND)]
    if not plausibility.shows_directions(variable, (turned or axes).index("antenna")):
        return []
    if not plausibility.may_be_taps(variable):
        return [Reading(found)]
    taps = {"axes": ",".join([*(turned or axes)[:-1], "tap"]), "subcarriers": EXAMPLE_BAND["subcarriers"]}
    return [Reading(taps, "its last axis runs along delay taps"), Reading(found, "it runs along subcarriers")]


def advice(variable: Variable, variables: list[Variable]) -> str:
    """The end of an error's sentence. It names axes where it can, as the layout may be what has failed."""
    found = []
    for settings, when in readings(variable, variables):
        if "layout" in settings and "delays" not in settings:
            settings = {"axes": ",".join(layouts.form_of(settings["layout"], variable) or [])}
        found.append(f"give {flags(settings)} if {when}" if when else f"give {flags(settings)}")
    return "; or ".join(found) or f"give {unnamed_axes(variable)}, naming each as one of {', '.join(AXES)}"
