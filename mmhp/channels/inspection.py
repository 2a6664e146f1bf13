"""What ``mmhp inspect`` finds out about a file whose axes are not known yet."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmhp.base.shell import flags
from mmhp.channels import hints, layouts
from mmhp.channels.hints import COMMON_AXES, EXAMPLE_BAND
from mmhp.channels.opening import Naming, candidates, choose_variable, ranked
from mmhp.channels.options import OF_THE_ARRAY, READING, ChannelOptions
from mmhp.channels.pattern import CHOSEN, Pattern
from mmhp.channels.placement import placed
from mmhp.channels.tree import Contents
from mmhp.channels.variable import Index, Variable

_BLOCK_ELEMENTS = 2**22
_SUGGESTED = 6
_LONGEST_AXIS = 10**8
_MOST_ELEMENTS = 2**34
_NO_CHANNEL = (
    "No array looks like a channel, which is complex throughout. If this is a real part, name the other with --imag. "
    "If it is a table of paths with their angles, GeometricChannel.from_paths makes channels of it; see the docs on "
    "your own channels."
)


@dataclass(frozen=True)
class Survey:
    """``zero_slices`` counts, by axis, the indices at which all values are zero: a pool's zero users show there."""

    gain_db: float | None
    zero_slices: dict[int, int]
    not_finite: int

    def remarks(self, shape: tuple[int, ...]) -> list[str]:
        """What is worth telling about the surveyed array of this ``shape``, in short phrases."""
        slices = self.zero_slices.items()
        zero = [f"{count} of the {shape[axis]} along axis {axis + 1} are all zero" for axis, count in slices]
        found = ["all zero"] if self.gain_db is None and not self.not_finite and zero else zero
        return found + ([f"{self.not_finite} NaN or Inf"] if self.not_finite else [])


def survey_is_possible(variable: Variable) -> bool:
    """Whether the size that the header of ``variable`` claims is within the limits."""
    return variable.size <= _MOST_ELEMENTS and max(variable.shape, default=0) <= _LONGEST_AXIS


def survey(variable: Variable) -> Survey | None:
    """One pass over ``variable``, block by block; None if its header claims a size beyond the limits."""
    shape = variable.shape
    if not survey_is_possible(variable):
        return None
    used = [np.zeros(size, bool) for size in shape]
    energy = 0.0
    nonzero = 0
    not_finite = 0
    for index in _blocks(shape):
        block = np.asarray(variable.read(index))
        finite = np.isfinite(block)
        present = block != 0
        with np.errstate(all="ignore"):
            energy += float(np.square(np.abs(block[finite]), dtype=np.float64).sum())
        nonzero = nonzero + int((present & finite).sum())
        not_finite = not_finite + int((~finite).sum())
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


class Offer(NamedTuple):
    """A command that evaluates a file.

    Attributes:
        settings: its flags, by name.
        hint: what the reading rests on.
        unknown: an ``--axes`` flag for the user to fill in, if the settings name no axes.
    """

    settings: dict[str, str]
    hint: hints.Hint
    unknown: str = ""


def offers(path: Path, contents: Contents, options: ChannelOptions) -> list[list[Offer]]:
    """For each array that may be the channel, the commands that evaluate it, the likeliest first."""
    naming = Naming(options.layout, options.pattern)
    variables = contents.variables
    found = candidates(variables, naming)
    stated = options.variable is not None or (naming != Naming() and len(found) == 1)
    likely = (
        [choose_variable(path, contents, options.variable, naming)] if stated else ranked(found, 0)[: 2 * _SUGGESTED]
    )
    pairs = {v.name: other for v in likely if (other := layouts.imaginary_beside(v, variables))}
    every: list[list[Offer]] = []
    for variable in (v for v in likely if not any(v is other for other in pairs.values())):
        words = {"channels": str(path)} | ({} if found == [variable] else {"variable": variable.name})
        if options.imag is None and not variable.is_complex:
            words |= {"imag": pairs[variable.name].name} if variable.name in pairs else _in_two_files(path)
        shown = []
        if naming == Naming() and survey_is_possible(variable):
            shown = hints.hints(variable, variables, pairs.get(variable.name))
        if shown or naming != Naming() or options.imag or "imag" in words or _may_be_a_channel(variable):
            every.append(_offers_of(variable, shown, words, options))
        if len(every) == _SUGGESTED:
            break
    return every


def _offers_of(
    variable: Variable, shown: list[hints.Hint], words: dict[str, str], options: ChannelOptions
) -> list[Offer]:
    """A command for each reading. Axes that the file's form does not show are left to the user."""
    given = {key: getattr(options, key) for key in (*READING, *OF_THE_ARRAY) if key not in words}
    given["axes"] = options.pattern
    texts = {key.replace("_", "-"): str(value) for key, value in given.items() if not isinstance(value, bool | None)}
    of_taps = {"subcarriers": "16"} if options.has_axis("tap") else {}
    band = EXAMPLE_BAND if options.reads_paths else of_taps
    found = []
    for hint in shown or [hints.Hint(band)]:
        own = words | texts | hint.flags
        pattern = Pattern.of(hints.axes_of(own, variable))
        stored = placed(variable, pattern) if pattern.groups else None
        sizes = dict(zip(pattern.names, stored.lengths, strict=True)) if stored else {}
        own |= {name: own.get(name, "0") for name in CHOSEN if sizes.get(name, 1) > 1}
        found.append(Offer(own, hint, "" if pattern.groups else hints.unnamed_axes(variable)))
    return found


def suggestions(every: list[list[Offer]], variables: list[Variable], options: ChannelOptions) -> list[str]:
    """Sentences, and indented under them the commands of ``every`` array that may be the channel."""
    if not every:
        return [_NO_CHANNEL]
    switches = [f"--{key.replace('_', '-')}" for key in READING if getattr(options, key) is True]
    lines = ["To evaluate it:" if len(every) == 1 else "Several arrays could be the channel. To evaluate one:"]
    for of_one_array in every:
        for place, (settings, hint, unknown) in enumerate(of_one_array):
            if hint.when:
                lines.append(f"If {hint.when}{' (a guess)' if hint.is_guess else ''}:")
            elif hint.is_guess:
                lines.append("A guess that fits its values less well:" if place else "The best guess from its values:")
            lines.append("  " + " ".join(filter(None, ["mmhp evaluate", flags(settings), unknown, *switches])))
    if any(offer.hint.is_guess for of_one_array in every for offer in of_one_array):
        lines.append(
            "A guess can be wrong. Values cannot tell draws from users, or a user's antennas from an array's rows. "
            f"Compare it with how the file was made, and correct --axes with the names {COMMON_AXES}."
        )
    if any("<axis" in line for line in lines):
        lines.append(f"Name each axis as one of {COMMON_AXES}: a shape alone cannot tell.")
        for delays in [v for v in ranked(variables, 0) if hints.named_like_delays(v) and v.size > 1][:1]:
            lines.append(f"If an axis runs along paths, add {flags({'delays': delays.name} | EXAMPLE_BAND)}.")
    if any("--subcarriers" in line for line in lines):
        lines.append("Paths and taps fit any band, so those numbers are yours to choose.")
    if not options.conjugate:
        lines.append("mmhp takes a user to receive h·x. If the file is for hᴴx, add --conjugate.")
    return lines


def _may_be_a_channel(variable: Variable) -> bool:
    """A real array needs an axis for both parts. A table of rays may have complex gains, but its angles are real."""
    sizes = [size for size in variable.shape if size > 1]
    if not variable.is_complex:
        return 2 in sizes and len(sizes) > 2
    # Even a corner of a large compressed array would unpack all of it.
    if len(variable.shape) != 2 or len(sizes) != 2 or variable.size > _BLOCK_ELEMENTS:
        return True
    corner = variable.read((slice(256), slice(256)))
    return all(2 * corner.imag.any(axis).sum() >= corner.any(axis).sum() for axis in (0, 1))


def _in_two_files(path: Path) -> dict[str, str]:
    """The real and the imaginary part's files, if ``path`` is one of such a pair."""
    for other in path.parent.glob(f"*{path.suffix}"):
        for real, imag in ((path, other), (other, path)):
            if imag.stem in layouts.imaginary_names(real.stem):
                return {"channels": str(real), "imag": str(imag)}
    return {}
