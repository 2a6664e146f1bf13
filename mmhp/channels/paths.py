"""Path coefficients and delays as a frequency response."""

import numpy as np

from mmhp.base.errors import InputError
from mmhp.channels.layouts import delay_shapes
from mmhp.channels.variable import Index, Variable
from mmhp.link.band import subcarrier_offsets

_LONGEST_DELAY_S = 1.0
_BLOCK_ELEMENTS = 2**22


def frequency_response(
    gains: Variable, delays: Variable, axes: list[str], subcarriers: int, bandwidth_hz: float
) -> Variable:
    """Σ_p a_p e^(−j2πfτ_p), with subcarriers in the place of the paths. f ascends from −B/2 in steps of B/K."""
    axes = axes[: len(gains.shape)]
    full, shared = delay_shapes(axes, gains.shape)
    if "path" not in axes or delays.is_complex or delays.shape not in (full, shared):
        raise InputError(
            f"The delays of {gains} must be real, of the shape {shared} or {full}; got {delays}. Check --delays."
        )
    absent = ("time-step",) if delays.shape == full else ("time-step", "antenna", "rx-antenna")
    frequencies, place = subcarrier_offsets(subcarriers, "ascending").numpy() * bandwidth_hz, axes.index("path")
    leading = axes.index("draw" if "draw" in axes else "user" if "user" in axes else "antenna")

    def read(index: Index) -> np.ndarray:
        rows = np.arange(gains.shape[leading])[index[leading]]
        step = max(
            1, _BLOCK_ELEMENTS * gains.shape[leading] // (gains.size * (subcarriers if delays.shape == full else 1))
        )
        blocks = [
            respond((*index[:leading], rows[at : at + step], *index[leading + 1 :])) for at in range(0, len(rows), step)
        ]
        return np.concatenate(blocks, leading)

    def respond(index: Index) -> np.ndarray:
        every = (*index[:place], slice(None), *index[place + 1 :])
        gain = gains.read(every)
        delay = delays.read(tuple(part for name, part in zip(axes, every, strict=True) if name not in absent))
        delay = np.expand_dims(delay.astype(np.float64), [at for at, name in enumerate(axes) if name in absent])
        if (np.abs(delay[np.isfinite(delay)]) > _LONGEST_DELAY_S).any():
            raise InputError(f"{delays} holds delays of over a second; give them in seconds, or check --delays.")
        used = (gain != 0).any(tuple(at for at, name in enumerate(axes) if name in absent), keepdims=True)
        turns = np.moveaxis(np.where(used, delay, 0), place, -1)[..., None] * frequencies[index[place]]
        response = np.moveaxis(gain, place, -1)[..., None, :] @ np.exp(-2j * np.pi * turns)
        return np.moveaxis(response[..., 0, :], -1, place)

    shape = (*gains.shape[:place], subcarriers, *gains.shape[place + 1 :])
    return Variable(gains.name, shape, np.dtype(np.complex128), read, gains.matlab)
