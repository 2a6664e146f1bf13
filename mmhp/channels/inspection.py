"""What ``mmhp inspect`` finds out about a file whose axes are not known yet."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmhp.channels import axes as naming
from mmhp.channels.options import ChannelOptions
from mmhp.channels.variable import Index, Variable

_BLOCK_ELEMENTS = 2**22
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
        found = ["all zero"] if self.gain_db is None and not self.not_finite else zero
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
        with np.errstate(over="ignore"):
            energy += float(np.square(np.abs(block[finite]), dtype=np.float64).sum())
        nonzero, not_finite = nonzero + int((present & finite).sum()), not_finite + int((~finite).sum())
        for axis, seen in enumerate(used):
            seen[index[axis]] |= present.any(tuple(other for other in range(len(shape)) if other != axis))
    zero = {axis: int((~seen).sum()) for axis, seen in enumerate(used) if not seen.all()}
    return Survey(10 * math.log10(energy / nonzero) if energy else None, zero, not_finite)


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


def suggestion(path: Path, variable: Variable, alone: bool, options: ChannelOptions) -> str:
    """The command that evaluates ``variable``. Axes that its shape cannot tell are left for the user to name."""
    layout = options.layout or (None if options.axes else {6: "sionna-rt", 7: "sionna"}.get(len(variable.shape)))
    words = {
        "channels": str(path),
        "variable": None if alone else variable.name,
        "imag": options.imag,
        "layout": layout,
    }
    sizes = dict(zip(naming.axes_of(layout, options.axes) or (), variable.shape, strict=False))
    words |= {
        name: str(getattr(options, name.replace("-", "_")) or 0) for name in naming.CHOSEN if sizes.get(name, 1) > 1
    }
    command = " ".join(f"--{name} {shlex.quote(value)}" for name, value in words.items() if value is not None)
    axes = options.axes or [f"<axis of {size}>" for size in variable.shape]
    return f"mmhp evaluate {command}{'' if layout else ' --axes ' + ','.join(axes)}"
