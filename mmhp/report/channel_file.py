"""The figure of ``mmhp inspect --plot``: what was read from a channel file."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from mmhp.channels.checking.time_steps import correlations
from mmhp.channels.source import ChannelFile
from mmhp.physics.array import Array
from mmhp.report import style

_USERS = 48
_STEPS = 32
_RANGE_DB = 20
_BINS = 4  # for each antenna or subcarrier
_MOST_BINS = 512
_SUBCARRIERS = 32  # of which the directions are averaged
_BLUE = "#0072B2"


def draw_channel_file(channels: ChannelFile, path: Path) -> None:
    """Draw ``channels`` as ``path`` with .png and with .pdf."""
    array = channels.array or Array(1, channels.antennas // channels.polarizations, None, channels.polarizations)
    users = _as_grids(channels.first_users()[:_USERS], array)
    with style.drawing(path, (9.5, 5.6)) as figure:
        (across, upward, delays), (both, gains, change) = figure.subplots(2, 3)
        image = _draw_directions(across, users, axis=3, what="columns" if array.is_planar else "antennas")
        if array.is_planar:
            _draw_directions(upward, users, axis=4, what="rows")
        else:
            _draw_antennas(upward, users)
        _draw_delays(delays, users)
        _draw_first_user(both, users[0])
        _draw_gains(gains, channels.gains)
        _draw_change(change, channels.over_time(_STEPS))
        figure.colorbar(image, ax=[delays, change], label="Power against the user's strongest (dB)", aspect=35)
        figure.suptitle(f"{channels.path.name}: in a real channel, each user has a few bright spots of its own")


def _as_grids(users: np.ndarray, array: Array) -> np.ndarray:
    """[user, subcarrier, polarisation or user's antenna, column, row]. A line has only columns."""
    if not array.is_planar:
        return users.reshape(*users.shape[:2], -1, array.rows * array.columns, 1)
    grids = users.reshape(*users.shape[:2], -1, *array.panel)
    return grids if array.order == "vertical-first" else grids.swapaxes(3, 4)


def _spectrum(values: np.ndarray, axis: int, of_delays: bool = False) -> np.ndarray:
    """The DFT along ``axis``, finely sampled and with 0 in the middle."""
    bins = max(values.shape[axis], min(_BINS * values.shape[axis], _MOST_BINS))
    return np.fft.fftshift((np.fft.ifft if of_delays else np.fft.fft)(values, bins, axis), axis)


def _image(axes: Axes, powers: np.ndarray, width: float, height: tuple[float, float]) -> AxesImage:
    """``powers``, of which 1 is the top of the scale, over −``width`` to ``width``."""
    axes.grid(False)
    half_a_bin = width / powers.shape[1]
    return axes.imshow(
        10 * np.log10(np.maximum(powers, 1e-12)),
        extent=(-width - half_a_bin, width - half_a_bin, *height),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="magma",
        vmin=-_RANGE_DB,
        vmax=0,
    )


def _of_each_user(axes: Axes, spectra: np.ndarray, axis: int, width: float) -> AxesImage:
    powers = np.moveaxis(np.abs(spectra) ** 2, axis, 1).reshape(len(spectra), spectra.shape[axis], -1).sum(-1)
    axes.set_ylabel("User")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return _image(axes, powers / np.maximum(powers.max(1, keepdims=True), 1e-300), width, (-0.5, len(powers) - 0.5))


def _draw_directions(axes: Axes, users: np.ndarray, axis: int, what: str) -> AxesImage:
    axes.set(title=f"Directions along the {what}", xlabel="sin θ")
    return _of_each_user(axes, _spectrum(users[:, :: math.ceil(users.shape[1] / _SUBCARRIERS)], axis), axis, 1)


def _draw_antennas(axes: Axes, users: np.ndarray) -> None:
    powers = (np.abs(users) ** 2).mean((0, 1, 2, 4))
    axes.plot(10 * np.log10(np.maximum(powers / powers.mean(), 1e-3)), ".", color=_BLUE)
    axes.set(title="Mean power of each antenna", xlabel="Antenna", ylabel="Against their mean (dB)")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -6), max(high, 6))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _draw_delays(axes: Axes, users: np.ndarray) -> None:
    axes.set_title("Delays")
    if users.shape[1] == 1:
        _say(axes, "One subcarrier")
        return
    axes.set_xlabel("Delay (samples)")
    _of_each_user(axes, _spectrum(users[:, :, :, :8, :2], 1, of_delays=True), 1, users.shape[1] / 2)


def _draw_first_user(axes: Axes, user: np.ndarray) -> None:
    powers = (np.abs(_spectrum(_spectrum(user[:, :2, :, :2], 2), 0, of_delays=True)) ** 2).sum((1, 3))
    half_a_bin = len(user) / 2 / len(powers)
    _image(axes, powers / (powers.max() or 1), 1, (-len(user) / 2 - half_a_bin, len(user) / 2 - half_a_bin))
    axes.set(title="The first user, in angle and delay", xlabel="sin θ", ylabel="Delay (samples)")


def _draw_gains(axes: Axes, gains: np.ndarray) -> None:
    gains_db = 10 * np.log10(gains[gains > 0])
    axes.hist(gains_db, 30, range=(gains_db.min() - 1, gains_db.max() + 1), color=_BLUE)
    zero = f"; {gains.size - len(gains_db):,} are all zero" if len(gains_db) < gains.size else ""
    axes.set(title=f"Users' gains{zero}", xlabel="Mean |h|², as stored (dB)", ylabel="Users")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_change(axes: Axes, users: np.ndarray) -> None:
    """``users`` is [step, user, subcarrier, antenna]."""
    axes.set_title("Change over time")
    if len(users) == 1 or not users.size:
        _say(axes, "One time step")
        return
    alike = correlations(users[:1], users)
    axes.plot(np.abs(alike).mean(1), "o-", color=_BLUE, label="Apart from the phase")
    axes.plot(alike.real.mean(1), "s--", color="#D55E00", label="With the phase")
    axes.set(xlabel="Time step", ylabel="Correlation with step 0", ylim=(min(0, alike.real.mean(1).min()) - 0.05, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
