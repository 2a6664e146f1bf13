"""Marks by which a user's channel is known again, in whatever file or tensor it turns up.

A mark is a hash of the first few antennas on the first subcarrier. It survives another format, precision, order of
users, scale or conjugation, and the loss of other users, subcarriers or antennas.
"""

import numpy as np

ANTENNAS = 4
_STEPS = 2**16  # for a unit. Single precision is some hundred times finer, so its rounding seldom moves a mark.
_KEPT = 1024  # marks of a file in a checkpoint
_DIGITS = 12  # hexadecimal, of a stored mark
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd number whose bits are well spread: 2⁶⁴ over the golden ratio


def marks_of(first_antennas: np.ndarray) -> np.ndarray:
    """The different marks among the channels ``first_antennas`` [..., antenna], in rising order."""
    rows = first_antennas[..., :ANTENNAS].astype(np.complex128)
    rows = rows.reshape(-1, rows.shape[-1])
    norms = np.linalg.norm(rows, axis=1)
    usable = np.isfinite(norms) & (norms > 0)
    unit = rows[usable] / norms[usable, None]
    parts = np.concatenate([1 + unit.real, np.abs(unit.imag)], 1)
    marks = np.zeros(len(parts), np.uint64)
    for column in np.rint(parts * _STEPS).astype(np.uint64).T:
        marks = (marks ^ (marks >> np.uint64(29)) ^ column) * _MIXER
    return np.unique(marks >> np.uint64(64 - 4 * _DIGITS))


def sample_as_text(marks: np.ndarray) -> str:
    """The smallest ``marks``, as one text. They are hashes, so those are a fair sample of all."""
    return "".join(f"{mark:0{_DIGITS}x}" for mark in np.unique(marks)[:_KEPT].tolist())


def count_among(sample: str, marks: np.ndarray) -> int:
    """How many of ``marks`` are in the ``sample``."""
    stored = [int(sample[at : at + _DIGITS], 16) for at in range(0, len(sample), _DIGITS)]
    return int(np.isin(np.array(stored, np.uint64), marks).sum())
