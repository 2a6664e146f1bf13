"""How a file may be read: as far as its own form shows, and else by guesses from its values, which are called so."""

import re
from typing import NamedTuple

from mmhp.base.shell import flags
from mmhp.channels import layouts
from mmhp.channels.checking import guessing, sionna
from mmhp.channels.paths import SIONNAS_DELAYS, delay_patterns, shape_under
from mmhp.channels.pattern import CHOSEN, KEPT, Pattern
from mmhp.channels.variable import Variable

EXAMPLE_BAND = {"subcarriers": "16", "bandwidth-hz": "16MHz"}
COMMON_AXES = ", ".join([*KEPT, *CHOSEN, "row", "column", "polarization", "complex", "path", "tap"])


class Hint(NamedTuple):
    """The ``flags`` that read a variable. Where its form fits several readings, ``when`` says which this is."""

    flags: dict[str, str]
    when: str = ""
    is_guess: bool = False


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
    sizes = dict(zip(axes, variable.shape, strict=False))
    shapes = [shape_under(form, sizes) for form in delay_patterns(Pattern.of(axes), SIONNAS_DELAYS)]
    found = [other for other in variables if not other.is_complex and other.shape in shapes]
    return next(filter(named_like_delays, found), found[0] if found else None)


def by_its_form(variable: Variable, variables: list[Variable]) -> list[Hint]:
    """The readings that the names and shapes in a file show. Often there is none."""
    if layouts.is_deepmimo_struct(variable) and (axes := layouts.form_of("deepmimo", variable)):
        if "subcarrier" in axes or "antenna" not in axes or variable.shape[0] == 1:
            return [Hint({"layout": "deepmimo"})]
        first = ",".join(["antenna", "subcarrier", *axes[2:]])
        return [
            Hint({"axes": first}, "it is from DeepMIMO's first version, which stores antenna × subcarrier"),
            Hint({"axes": ",".join(axes)}, "it is from a later version, with one subcarrier"),
        ]
    if guessing.sionnas_layout(variable) and (delays := delays_beside(variable, variables)):
        axes = layouts.form_of("sionna-cir", variable) or []
        sizes = dict(zip(axes, variable.shape, strict=True))
        is_uplink = sizes["rx-antenna"] > sizes["antenna"]
        named = {"axes": ",".join(layouts.uplink(axes).values())} if is_uplink else {"layout": "sionna-cir"}
        return [Hint(named | {"delays": delays.name} | EXAMPLE_BAND)]
    return []


def hints(variable: Variable, variables: list[Variable], imag: Variable | None = None) -> list[Hint]:
    """The readings that the file's form shows, or else guesses, the best first."""
    if found := by_its_form(variable, variables):
        return found
    may_be_sionnas = guessing.sionnas_layout(variable) is not None
    # Along paths, no trait is known that a guess could rest on.
    if _has_delays(variable, variables) or (may_be_sionnas and sionna.looks_like_paths(variable)):
        return []
    found = [Hint(guess, is_guess=True) for guess in guessing.guesses(variable, imag)]
    axes = axes_of(found[0].flags, variable) if found else []
    if (
        may_be_sionnas
        and len(axes) == len(variable.shape)
        and axes[-1] == "subcarrier"
        and sionna.may_be_taps(variable)
    ):
        taps = {"axes": ",".join([*axes[:-1], "tap"]), "subcarriers": EXAMPLE_BAND["subcarriers"]}
        return [
            Hint(taps, "its last axis runs along delay taps", True),
            Hint(found[0].flags, "it runs along subcarriers", True),
        ]
    return found


def _has_delays(variable: Variable, variables: list[Variable]) -> bool:
    """Whether an array beside ``variable`` is named like delays, and has only axes that ``variable`` has too."""
    lengths = set(variable.shape) | {1}
    return any(named_like_delays(other) and other.size > 1 and set(other.shape) <= lengths for other in variables)


def axes_of(settings: dict[str, str], variable: Variable) -> list[str]:
    """The text of each axis that the flags ``settings`` name, or that their layout has."""
    if "layout" in settings:
        return layouts.form_of(settings["layout"], variable) or []
    return Pattern.parse(settings["axes"]).entries if "axes" in settings else []


def advice(variable: Variable, variables: list[Variable]) -> str:
    """The end of an error's sentence. It names axes where it can, as the layout may be what has failed."""
    found = []
    for settings, when, is_guess in hints(variable, variables):
        if "layout" in settings and "delays" not in settings:
            settings = {"axes": ",".join(axes_of(settings, variable))}
        if is_guess and not when:
            return f"name each axis yourself; or, as a guess from its values, give {flags(settings)}"
        found.append(f"give {flags(settings)} if {when}" if when else f"give {flags(settings)}")
    return "; or ".join(found) or f"give {unnamed_axes(variable)}, naming each as one of {COMMON_AXES}"
