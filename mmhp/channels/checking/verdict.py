"""The check of what was read. It compares the user's reading with other likely ones, and words the one warning."""

from pathlib import Path

import numpy as np

from mmhp.base import defaults
from mmhp.base.errors import InputError
from mmhp.base.shell import flags
from mmhp.channels.checking import symptoms
from mmhp.channels.checking.elements import better_elements
from mmhp.channels.checking.grouping import better_grouping
from mmhp.channels.checking.naming import better_names
from mmhp.channels.checking.sample import FileSample, typed_form
from mmhp.channels.grids import grid_text
from mmhp.channels.pattern import CHOSEN
from mmhp.channels.reading import Reading
from mmhp.channels.view import View

_ALIKE = 0.99  # of the paths' power, in the part that is the same at all antennas
_TURNS = 0.25  # of the carrier's phase across the array, from which it matters


def doubt(view: View, path: Path, rows: np.ndarray, knows_the_array: bool, carrier_hz: float | None) -> str | None:
    """What speaks against the reading of ``view``, with the flags that mend it; None if it looks like a channel.

    Args:
        rows: some rising rows that are not all zero.
        knows_the_array: whether the elements will be taken for a line unless the reading has an array.
        carrier_hz: the carrier, if it is known.
    """
    sample = FileSample.of(view, rows)
    stated = view.reading.with_pattern(sample.pattern)
    reading = stated
    reasons = []
    if regrouped := better_grouping(sample):
        sample, reason = regrouped
        reading = reading.named(sample.pattern)
        reasons.append(reason)
    is_line = reading.array is None and view.polarizations == 1 and not better_elements(sample, reading, True)
    if renamed := better_names(sample, stated.layout is not None, is_line):
        sample, reason = renamed
        reading = reading.named(sample.pattern)
        reasons.append(reason)
    if not reasons and (symptom := symptoms.first_of(view, rows)):
        return symptom
    if not reasons and _lacks_carrier_phase(view, rows, carrier_hz or defaults.CARRIER_HZ):
        carrier = "" if carrier_hz else " --carrier-hz 28GHz, with your own carrier"
        return (
            f"{view.variable} in {path} may be misread: each path has one phase at all antennas, though its delays "
            "differ. The gains then lack the carrier's phase, as those of Sionna RT's paths.a do. If so, give "
            f"--add-carrier-phase{carrier}."
        )
    if reordered := better_elements(sample, reading, knows_the_array):
        reading, reason = reordered
        reasons.append(reason)
    if not reasons:
        return None
    advice = _advice(stated, reading, sample.lengths, has_second=view.imag is not None)
    # A real part alone also gains from any partner, so the values cannot tell it from a pair.
    or_apart = "" if view.variable.is_complex or view.pair else "is purely real. Unless --imag is missing, it "
    return f"{view.variable} in {path} {or_apart}may be misread: {'; and '.join(reasons)}. If so, give {advice}."


def _lacks_carrier_phase(view: View, rows: np.ndarray, carrier_hz: float) -> bool:
    """Whether paths reach the antennas at different times, and yet with one phase.

    Such a channel is very concentrated in angle, since all paths seem to come from straight ahead.
    """
    rows = rows[: max(1, 2**18 * view.rows // view.variable.size)]
    delays = None if view.reading.carrier_hz else view.delays(rows)
    if delays is None or delays.shape[-1] == 1:
        return False
    one_polarization = slice(view.antennas // view.polarizations)
    gains = view.gains(rows)[..., one_polarization].astype(np.complex128)
    turns = np.ptp(np.nan_to_num(delays[..., one_polarization].astype(np.float64)), axis=-1) * carrier_hz
    gains = gains[(turns > _TURNS) & gains.all(-1)]
    return bool(len(gains) and np.abs((gains / np.abs(gains)).mean(-1)).mean() > _ALIKE)


def _advice(stated: Reading, better: Reading, lengths: tuple[int, ...], has_second: bool) -> str:
    """The flags that turn the ``stated`` reading into the ``better`` one."""
    changes = {}
    has_new_axes = better.pattern.groups != stated.pattern.groups or better.layout != stated.layout
    if has_new_axes:
        changes["axes"] = str(typed_form(better.pattern, lengths, has_second))
    if better.array and better.array != stated.array:
        changes["array"] = grid_text(better.array)
    if better.panels != stated.panels:
        changes["panels"] = grid_text(better.panels or (1, 1))
    if better.array and better.order and better.order != stated.order:
        changes["element-order"] = better.order
    if better.polarizations != stated.polarizations:
        changes["polarizations"] = str(better.polarizations)
    changes |= missing_indices(better, lengths)
    in_place = stated.in_place_of_layout if has_new_axes else ""
    return flags(changes) + in_place


def missing_indices(reading: Reading, lengths: tuple[int, ...]) -> dict[str, str]:
    """A flag for each axis of which one index is used, unless ``reading`` has one that fits."""
    try:
        sizes = reading.sizes(lengths, "")
    except InputError:
        return {}
    found = {}
    for name in (name for name in CHOSEN if name in reading.chosen):
        index = reading.chosen[name]
        size = sizes.get(name, 1)
        if (size > 1 and index is None) or (index or 0) >= size:
            found[name] = "0"
    return found
