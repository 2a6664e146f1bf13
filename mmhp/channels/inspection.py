"""What ``mmhp inspect`` finds out about a file whose axes are not known yet."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmhp.channels import layouts
from mmhp.channels.axes import CHOSEN
from mmhp.channels.opening import (
    EXAMPLE_BAND,
    Naming,
    candidates,
    choose_variable,
    flags,
    ranked,
    shown_by_form,
    unnamed_axes,
)
from mmhp.channels.options import ChannelOptions
from mmhp.channels.tree import Contents
from mmhp.channels.variable import Index, Variable

_BLOCK_ELEMENTS = 2**22
_SUGGESTED = 6
_LONGEST_AXIS = 10**8
_MOST_ELEMENTS = 2**34


@dataclass(frozen=True)
class Survey:
    """``zero_slices`` counts, by axis, the indices at which all values are zero: a pool's zero users show there."""

    gain_db: float | None
    zero_slices: dict[int, int]
    not_finite: int

    def remarks(self, shape: tuple[int, ...]) -> list[str]:
        zero = [
            f"{count} of the {shape[axis]} along axis {axis + 1} are all zero"
            for axis, count in self.zero_slices.items()
        ]
        found = ["all zero"] if self.gain_db is None and not self.not_finite and zero else zero
        return found + ([f"{self.not_finite} NaN or Inf"] if self.not_finite else [])


def survey(variable: Variable) -> Survey | None:
    """One pass over ``variable``, block by block; None if its header claims a size beyond the limits."""
    shape = variable.shape
    if variable.size > _MOST_ELEMENTS or max(shape, default=0) > _LONGEST_AXIS:
        return None
    used = [np.zeros(size, bool) for size in shape]
    energy, nonzero, not_finite = 0.0, 0, 0
    for index in _blocks(shape):
        block = np.asarray(variable.read(index))
        finite, present = np.isfinite(block), block != 0
        with np.errstate(all="ignore"):
            energy += float(np.square(np.abs(block[finite]), dtype=np.float64).sum())
        nonzero, not_finite = nonzero + int((present & finite).sum()), not_finite + int((~finite).sum())
        for axis, seen in enumerate(used):
            seen[index[axis]] |= present.any(tuple(other for other in range(len(shape)) if other != axis))
    zero = {axis: int((~seen).sum()) for axis, seen in enumerate(used) if not seen.all()}
    return Survey(10 * math.log10(energy / nonzero) if 0 < energy < math.inf else None, zero, not_finite)


def _blocks(shape: tuple[int, ...]) -> list[Index]:
    if math.prod(shape) <= _BLOCK_ELEMENTS:
        return [(slice(None),) * len(shape)]
    # Cutting the longest axis keeps reads long whichever way the file is ordered.
    axis = int(np.argmax(shape))
    rest = math.prod(shape) // shape[axis]
    step = max(1, _BLOCK_ELEMENTS // rest)
    return [
        tuple(slice(at, at + step) if place == axis else slice(None) for place in range(len(shape)))
        for at in range(0, shape[axis], step)
    ]


def suggestions(path: Path, contents: Contents, options: ChannelOptions) -> list[str]:
    """The commands that evaluate the likeliest arrays. Axes that a file's form does not show are left to the user."""
    naming, variables = Naming(options.layout, options.axes), contents.variables
    found = candidates(variables, naming)
    if options.variable is not None or (naming != Naming() and len(found) == 1):
        likely = [choose_variable(path, contents, options.variable, naming)]
    else:
        likely = ranked(found, 0)[: 2 * _SUGGESTED]
    pairs = {v.name: other.name for v in likely if (other := layouts.imaginary_beside(v, variables))}
    commands = []
    for variable in [v for v in likely if v.name not in pairs.values()][:_SUGGESTED]:
        words = {"channels": str(path)} | ({} if found == [variable] else {"variable": variable.name})
        given = {key: getattr(options, key) for key in ("imag", "layout", "delays") if getattr(options, key)}
        if options.imag is None and not variable.is_complex:
            words |= {"imag": pairs[variable.name]} if variable.name in pairs else _in_two_files(path)
        words |= given | ({"axes": ",".join(options.axes)} if options.axes else {})
        words |= (
            shown_by_form(variable, variables) if naming == Naming() else EXAMPLE_BAND if options.reads_paths else {}
        )
        axes = layouts.form_of(words["layout"], variable) if "layout" in words else words.get("axes", "").split(",")
        sizes = dict(zip(axes or (), variable.shape, strict=False))
        words |= {name: str(getattr(options, name.replace("-", "_")) or 0) for name in CHOSEN if sizes.get(name, 1) > 1}
        unknown = "" if {"layout", "axes"} & words.keys() else f" {unnamed_axes(variable)}"
        commands.append(f"mmhp evaluate {flags(words)}{unknown}")
    return commands


def _in_two_files(path: Path) -> dict[str, str]:
    """The real and the imaginary part's files, if ``path`` is one of such a pair."""
    for other in path.parent.glob(f"*{path.suffix}"):
        for real, imag in ((path, other), (other, path)):
            if imag.stem in layouts.imaginary_names(real.stem):
                return {"channels": str(real), "imag": str(imag)}
    return {}
