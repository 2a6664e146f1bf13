"""A channel file as a source of draws."""

import copy
import functools
import hashlib
import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.errors import InputError, warn, whole
from mmhp.base.shell import quoted
from mmhp.channels.checking import symptoms, time_steps, verdict
from mmhp.channels.folder import files_of
from mmhp.channels.marks import marks_of
from mmhp.channels.view import View
from mmhp.physics import held_out
from mmhp.physics.array import Array
from mmhp.physics.band import Band
from mmhp.physics.channel import check_allocation
from mmhp.physics.randomness import Draws

NORMALIZATIONS = ("dataset", "user", "none")
SPLITS = {"all": (0, 100), "training": (0, 70), "validation": (70, 85), "test": (85, 100)}  # per cent
SPLIT_RULES = ("by-place", "nonzero-rows")  # the second is that of versions up to 0.3
_SKEW_DB = 20
_LEAST_PATH_LOSS_DB = 20  # Even one wavelength from the antenna, it is 22 dB.
_CHECKED_ROWS = 256
IN_MEMORY = Path("the array")  # stands for its path in messages
_HELD_ELEMENTS = 2**24  # smaller files are read once and kept


class ChannelFile:
    """A checked file, from :func:`load_channels`.

    Attributes:
        pool: whether the file lists users, from which draws are sampled, rather than draws.
        users: the usable users of a pool, or the users of each draw.
        draws: the file's draws; None for a pool.
        antennas: N, those of both polarisations if there are two.
        polarizations: 1 or 2.
        array: the :class:`mmhp.Array`, with the order in which draws have its elements; None if its rows and columns
            are not known.
        subcarriers: K.
        user_antennas: R, if a user's antennas are kept.
        zero_users: all-zero users. A pool leaves them out; in a file of draws they stay, with rate 0.
        mean_gain: the mean |h|² of the nonzero users, before scaling.
        notes: how the file was read, in sentences.
    """

    def __init__(
        self, path: Path, view: View, normalize: str, conjugate: bool, power: int | None, deepmimo: bool
    ) -> None:
        """``power`` multiplies every |h|². ``deepmimo`` says that the true gains need it."""
        self.path = path
        self.normalize = normalize
        self.conjugate = conjugate
        self.split = "all"
        self.split_rule = SPLIT_RULES[0]
        self._power = power
        self._deepmimo = deepmimo
        self.pool = view.pool
        self._view = view
        self.subcarriers, _, self._width = view.row_shape
        self.antennas = view.antennas
        self.polarizations = view.polarizations
        self.array = view.grid and Array(*view.grid, view.reading.element_order, view.polarizations)
        self.user_antennas = view.size("rx-antenna") if view.window["rx-antenna"].start is None else None
        self._earlier: dict[int, ChannelFile] = {}
        self._held: tuple[np.ndarray, np.ndarray] | None
        self._hold_if_small()
        self.gains = self._scan()
        self.zero_users = int((self.gains == 0).sum())
        self.mean_gain = float(self.gains[self.gains > 0].mean())
        self._usable = self._rows = np.flatnonzero(self.gains[:, 0]) if self.pool else np.arange(view.rows)

    @property
    def checked_rows(self) -> np.ndarray:
        """The first few rows that are not all zero, on which the checks are made."""
        return np.flatnonzero(self.gains.any(1))[:_CHECKED_ROWS]

    @np.errstate(all="ignore")
    def over_time(self, steps: int) -> np.ndarray:
        """Some users at the file's first so many time steps, each scaled alone: [step, user, subcarrier, antenna]."""
        return time_steps.over_time(
            self._view, self.checked_rows, range(min(steps, self._view.whole_size("time-step")))
        )

    @np.errstate(all="ignore")
    def first_users(self) -> np.ndarray:
        """Some users that are not all zero, each scaled alone: [user, subcarrier, antenna]."""
        now = self._view.window["time-step"].start
        users = time_steps.over_time(self._view, self.checked_rows, range(now, now + 1))[0]
        return np.conjugate(users) if self.conjugate else users

    def doubt(self, knows_the_array: bool, carrier_hz: float | None) -> None:
        """Warn of whatever speaks against the values being the channels that the user means."""
        view = self._view
        rows = self.checked_rows
        for doubt in filter(
            None, [verdict.doubt(view, self.path, rows, knows_the_array, carrier_hz), symptoms.padding(view, rows)]
        ):
            warn(doubt)
        if self.normalize == "none":
            self.check_true_gains()
        has_nulls = symptoms.is_null(self._fetch(rows[: view.step], ahead=False)).any()
        if has_nulls and (null := int(symptoms.null_subcarriers(view).sum())):
            warn(
                f"{null} of the {self.subcarriers} subcarriers of {view.variable} are null, as in a guard band, and "
                "lower every rate; add --skip-null-subcarriers."
            )
        if self.normalize == "none" and abs(self.mean_gain_db) > 20:
            warn(
                f"The mean gain of {self.path} is {self.mean_gain_db:.0f} dB, so an SNR that assumes a gain near 1 "
                "means little; use --normalize dataset, or a link budget (--tx-power-dbm, --bandwidth-hz, "
                "--noise-figure-db)."
            )
        below = self.mean_gain_db - 10 * math.log10(np.median(self.gains[self.gains > 0]))
        if below >= _SKEW_DB and self.normalize != "user":
            warn(
                f"The median user of {self.path} lies {below:.0f} dB under the mean gain, so most users see far "
                "less than the stated SNR, and a few make the sum-rate; --normalize user levels them."
            )

    def check_true_gains(self) -> None:
        """Warn if the file's own gains are known not to be the true ones."""
        if self._deepmimo and self._power is None:
            warn(
                "DeepMIMO divides its channels by the root of all its subcarriers, which the file does not record. At "
                "its default of 512, these gains are 27 dB too low; add --deepmimo-subcarriers 512, or your own count."
            )

    def check_link_budget(self) -> None:
        """Warn if the file's own gains cannot be those that a link budget needs."""
        self.check_true_gains()
        if self.mean_gain_db > -_LEAST_PATH_LOSS_DB:
            warn(
                f"The mean gain of {self.path} is {self.mean_gain_db:z.0f} dB, so it has no path loss, and a link "
                "budget gives an SNR that no real link has. Save it without normalisation (in Sionna, with "
                "normalize=False), or give --snr-db in place of the link budget."
            )

    def check_motion(self, steps: int, predicts: bool) -> None:
        """Warn if the last so many time ``steps`` show no motion, or none that a step which ``predicts`` can follow."""
        with np.errstate(all="ignore"):
            doubt = time_steps.doubt_motion(self._view, self.checked_rows, steps, predicts)
        if doubt:
            warn(doubt)

    def share(self, split: str, rule: str = SPLIT_RULES[0]) -> "ChannelFile":
        """This file narrowed to one split, without reading it again."""
        part = copy.copy(self)
        part.split = split
        part.split_rule = rule
        part._earlier = {}
        rows = np.arange(self._view.rows) if rule == SPLIT_RULES[0] else self._usable
        part._rows = np.intersect1d(_share(rows, split), self._usable)
        if not len(part._rows):
            raise InputError(
                f"{self.path} has only {len(self._usable)} {'users' if self.pool else 'draws'}, none of them in the "
                f"{split} split; use a larger file."
            )
        return part

    @property
    def rules_differ(self) -> bool:
        """Whether its split depends on the rule."""
        return self.split != "all" and len(self._usable) < self._view.rows

    def earlier(self, steps: int) -> "ChannelFile":
        """This file so many time steps before its own, with the same users, draws and scale."""
        view = self._view
        if steps and "time-step" not in view.pattern:
            raise InputError(f"{self.path} has no time-step axis, so its channels have no age; name one in --axes.")
        now = view.window["time-step"].start
        last = view.whole_size("time-step") - 1
        if whole("steps", steps, least=0) > now:
            raise InputError(
                f"That age is {steps} time steps, and step {now} of {self.path} is rated; lower the age or the "
                f"history, or raise --time-step (the last is {last})."
            )
        if steps and steps not in self._earlier:
            other = self._earlier[steps] = copy.copy(self)
            other._view = time_steps.at_step(view, now - steps)
            other._earlier = {}
            other._hold_if_small()
        return self._earlier[steps] if steps else self

    def _hold_if_small(self) -> None:
        view = self._view
        self._held = None
        if view.rows * math.prod(view.row_shape) <= _HELD_ELEMENTS:
            self._held = (np.arange(view.rows), np.ascontiguousarray(view.read(np.arange(view.rows))))

    @property
    def users(self) -> int:
        """The positions of a pool, or else the users in each draw."""
        return len(self._rows) if self.pool else self._view.row_shape[1]

    @property
    def draws(self) -> int | None:
        """The draws in the file. A pool has None, as it can give any number."""
        return None if self.pool else len(self._rows)

    def band(self, carrier_hz: float, bandwidth_hz: float, order: str | None = None) -> Band:
        """The file's band, which says where its subcarriers lie. Pass it to :func:`mmhp.evaluate` as ``band=``.

        ``order`` is "ascending", "descending" or "fft". Without it they ascend, as those made from paths or taps do.
        """
        stated = order is not None or self._view.response is not None
        spanned = self.band_subcarriers
        kept = self.kept_subcarriers
        return Band(carrier_hz, bandwidth_hz, order or "ascending", spanned, kept, stated=stated)

    @property
    def band_subcarriers(self) -> int:
        """All of the file's subcarriers, of which :attr:`subcarriers` may be only the first."""
        return self._view.whole_size("subcarrier")

    @property
    def kept_subcarriers(self) -> tuple[int, ...] | None:
        """Which of those are used, if null ones are left out."""
        return self._view.kept

    @property
    def mean_gain_db(self) -> float:
        """The mean of |h|² as it is stored, in dB."""
        return 10 * math.log10(self.mean_gain)

    @property
    def gain_range_db(self) -> tuple[float, float]:
        """The weakest and the strongest nonzero user's mean |h|²."""
        return 10 * math.log10(self.gains[self.gains > 0].min()), 10 * math.log10(self.gains.max())

    @property
    def default_users(self) -> int:
        """The users in a draw, if no number is asked for."""
        return min(defaults.USERS, self.users, self.antennas) if self.pool else self.users

    @functools.cached_property
    def identity(self) -> str:
        """Tells this file from others, wherever it lies, without reading all of it."""
        digest = hashlib.sha256()
        for path in () if self.path is IN_MEMORY else files_of(self.path):
            with path.open("rb") as file:
                digest.update(f"{path.stat().st_size}".encode() + file.read(2**22))
        if self.path is IN_MEMORY:
            digest.update(self._view.read(next(self._view.blocks())).tobytes())
        return digest.hexdigest()[:16]

    @functools.cached_property
    @np.errstate(all="ignore")
    def fingerprint(self) -> str:
        """Changes when the file does: a hash of its start and of every user's gain."""
        return hashlib.sha256(self.identity.encode() + self.gains.astype(np.float32).tobytes()).hexdigest()[:16]

    def marks(self) -> np.ndarray:
        """The marks by which the users of this split are known again in another file."""
        blocks = np.split(self._rows, range(self._view.step, len(self._rows), self._view.step))
        return np.unique(np.concatenate([marks_of(self._fetch(rows, ahead=True)[:, 0]) for rows in blocks]))

    @property
    def notes(self) -> list[str]:
        """How the file was read and scaled, in sentences."""
        view = self._view
        notes = [f"Read {view.variable} of {self.path.name} as {view}{'; conjugated' if self.conjugate else ''}."]
        notes += dict.fromkeys([*view.variable.remarks, *(view.imag.remarks if view.imag else ())])
        if self.polarizations == 2:
            notes.append(f"Its antennas are {self.antennas // 2} pairs of two polarisations.")
        if silent := symptoms.silent_antennas(view, self.checked_rows):
            notes.append(f"{silent} of the base station's antennas are all zero.")
        if self._pool_advice:
            notes.append(f"Each draw has one user. To draw several from all of them, {self._pool_advice}.")
        if self._power is not None:
            notes.append(f"Multiplied by √{self._power}, which DeepMIMO had divided by.")
        if self.pool:
            usable = view.rows - self.zero_users
            notes.append(f"A pool of {usable} usable users; {self.zero_users} all-zero users are left out.")
        elif self.zero_users:
            notes.append(f"{self.zero_users} all-zero users stay in their draws, with rate 0.")
        if self.split != "all":
            notes.append(f"Only the {self.split} split is used: {len(self._rows)} {'users' if self.pool else 'draws'}.")
        scaling = {
            "dataset": f"one scale factor of {self.mean_gain**-0.5:.6g} brings it to 1",
            "user": "each user is scaled to a mean gain of 1",
            "none": "the values are used as they are",
        }
        gain = f"the mean gain is {self.mean_gain_db:.1f} dB"
        return [*notes, f"Normalization '{self.normalize}': {gain}; {scaling[self.normalize]}."]

    @property
    def _within(self) -> str:
        return "" if self.split == "all" else f" in its {self.split} split"

    @property
    def _pool_advice(self) -> str:
        """For a batch of single users: the advice that makes a pool of them."""
        view = self._view
        if self.pool or self.users > 1 or view.rows == 1:
            return ""
        pattern = view.reading.pattern.replaced({"user": [], "draw": ["user"]})
        in_place = view.reading.in_place_of_layout
        order = f" --element-order {self.array.order}" if in_place and self.array and self.array.order else ""
        return f"name the batch's axis 'user': give --axes {quoted(str(pattern))}{order}{in_place}"

    def check(self, draws: int, users: int) -> None:
        """Refuse more draws or users than the file has."""
        if whole("users", users) > self.users and self._pool_advice:
            raise InputError(
                f"{users} users were asked for, but each of the {self._view.rows} draws of {self.path} has one. To "
                f"draw them from all of those, {self._pool_advice}."
            )
        if whole("users", users) > self.users:
            zero = f" ({self.zero_users} are all zero)" if self.pool and self.zero_users else ""
            raise InputError(
                f"{users} users were asked for, but {self.path} has {self.users} usable users{self._within}{zero}; "
                "lower --users."
            )
        if whole("draws", draws) > (self.draws or draws):
            raise InputError(
                f"{draws} draws were asked for, but {self.path} has {self.draws}{self._within}; "
                "lower --draws, or leave it out."
            )

    def draw(
        self,
        draws: int | None = None,
        seed: int = 0,
        *,
        users: int | None = None,
        start: int = 0,
        stream: str = "evaluation",
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str = "cpu",
    ) -> Tensor:
        """Draws ``start`` to ``start + draws``: complex [draw, subcarrier, user, antenna].

        A pool gives ``users`` different users for each draw, sampled by ``seed`` (by default 2,000 draws of
        16). A file of draws gives them in order, each with its first ``users`` (by default all of both); only
        its training stream is sampled.
        """
        users = self.default_users if users is None else users
        remaining = (self.draws or start + defaults.DRAWS) - start
        source = Draws(remaining if draws is None else draws, seed, start, stream)
        sampled = self.pool or source.stream == "training"
        self.check(1 if sampled else start + source.count, users)
        if self.pool and users == self.users and source.count > 1:
            warn(
                f"{self.path} has exactly {users} usable users{self._within}, so every draw is the same one, and the "
                "intervals say nothing of other channels; lower --users, or use a larger pool."
            )
        check_allocation(source.count, self.subcarriers * users * self._width, dtype)
        out = torch.empty(source.count, self.subcarriers, users, self._width, dtype=dtype)
        step = max(1, self._view.step // (users if self.pool else 1))
        for part in source.batches(step):
            at = part.start - start
            if self.pool:
                rows = self._rows[_distinct(part.uniform("users", users).numpy(), len(self._rows))]
                block = self._scaled(rows.ravel()).reshape(*rows.shape, self.subcarriers, -1).swapaxes(1, 2)
            elif sampled:
                block = self._scaled(self._rows[_distinct(part.uniform("draws", 1).numpy(), len(self._rows))[:, 0]])
                picked = _distinct(part.uniform("users", users).numpy(), self.users)
                block = np.take_along_axis(block, picked[:, None, :, None], 2)
            else:
                block = self._scaled(self._rows[part.start : part.start + part.count], ahead=True)[:, :, :users]
            out[at : at + part.count] = torch.from_numpy(block)
        held_out.remember(out, source)
        return (out if self.user_antennas is None else out.unflatten(3, (-1, self.antennas))).to(device)

    @np.errstate(all="ignore")
    def _scaled(self, rows: np.ndarray, ahead: bool = False) -> np.ndarray:
        every = {"dataset": np.full((1, 1), self.mean_gain), "user": self.gains[rows], "none": np.ones((1, 1))}
        gains = every[self.normalize]
        block = self._fetch(rows, ahead).astype(np.complex128, order="C")
        block *= ((np.where(gains > 0, gains, 1) / (self._power or 1)) ** -0.5)[:, None, :, None]
        return np.conjugate(block, out=block) if self.conjugate else block

    def _fetch(self, rows: np.ndarray, ahead: bool) -> np.ndarray:
        """``rows``, in any order. ``ahead`` keeps a block of the rows that follow, as small reads can be slow."""
        if self._held is None or not np.isin(rows, self._held[0]).all():
            block = 2 * self._view.step
            wanted = self._rows[np.searchsorted(self._rows, rows[0]) :][:block] if ahead else np.unique(rows)
            self._held = None
            self._held = (wanted, self._view.read(wanted))
        return self._held[1][np.searchsorted(self._held[0], rows)]

    def _scan(self) -> np.ndarray:
        """Each row's and user's mean |h|², from one pass that also checks the values."""
        view = self._view
        gains = np.empty((view.rows, view.row_shape[1]))
        for rows in view.blocks():
            at = int(rows[0])
            block = view.read(rows) if self._held is None else self._held[1][at : at + len(rows)]
            parts = block.astype(np.complex128, order="C").view(np.float64)
            gains[rows] = np.einsum("rkun,rkun->ru", parts, parts) / (self.subcarriers * self._width)
            if not np.isfinite(gains[rows]).all():
                row, *rest = (int(i) for i in np.argwhere(~(np.abs(block) < 1e150))[0])
                what = "NaN" if np.isnan(block[(row, *rest)]) else "Inf"
                raise InputError(
                    f"'{view.variable.name}' in {self.path} holds {what} at {view.position(at + row, *rest)}; "
                    "repair or zero that user."
                )
        if not gains.any():
            raise InputError(
                f"'{view.variable.name}' in {self.path} is all zeros; "
                "check the variable, and that the simulation found paths."
            )
        return gains * (self._power or 1)


def _share(rows: np.ndarray, split: str) -> np.ndarray:
    """The rows of ``split``. The shuffle is fixed, so that no seed can move a position between splits."""
    if split == "all":
        return rows
    shuffled = rows[np.argsort(Draws(1).uniform("split", len(rows))[0].numpy(), kind="stable")]
    low, high = (len(rows) * share // 100 for share in SPLITS[split])
    return shuffled[low:high]


def _distinct(uniform: np.ndarray, size: int) -> np.ndarray:
    """For each row of ``uniform``, as many different numbers below ``size``, uniformly."""
    picks = np.empty(uniform.shape, np.intp)
    for taken in range(uniform.shape[1]):
        rank = (uniform[:, taken] * (size - taken)).astype(np.intp)  # among the numbers still free
        free_below = np.sort(picks[:, :taken], 1) - np.arange(taken)
        picks[:, taken] = rank + (free_below <= rank[:, None]).sum(1)
    return picks
