"""The geometric wideband channel of a uniform linear or planar array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError, one_of, real, warn, whole
from mmhp.physics import held_out
from mmhp.physics.array import ELEMENT_ORDERS, Array, array_shape
from mmhp.physics.band import Band
from mmhp.physics.clusters import along_a_row, clustered_angles
from mmhp.physics.motion import doppler_turn, drifts
from mmhp.physics.near_field import focus_phases, least_distance_m, wavelength_m
from mmhp.physics.phases import phasor, plane_wave
from mmhp.physics.randomness import Draws

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"angles": "uniform", "roll_off": 0.8},
    "paper-figures": {"angles": "uniform-sine", "roll_off": 0.0},
    "rayleigh": {"rayleigh": True, "path_loss": 1.0},
    "clustered": {"clusters": 5, "paths": 50, "taps": 5, "other_path_power": 1.0, "path_loss": 1.0},
}
_CHUNK_ELEMENTS = 2**21  # temporaries of this size stay in a CPU's cache


class Paths(NamedTuple):
    """Complex gain α, delay τ in samples and angle of departure θ in radians, each [..., user, path].

    For a planar array, ``angle`` has a last axis of two: the azimuth and the elevation.
    """

    gain: Tensor
    delay: Tensor
    angle: Tensor


def raised_cosine(time: Tensor, roll_off: float) -> Tensor:
    """p(t) = sinc(t) cos(πβt) / (1 − (2βt)²), with t in samples.

    The second factor equals (π/4)(sinc(βt + ½) + sinc(βt − ½)), which has no singularity to remove,
    in value or in gradient.
    """
    scaled = roll_off * time
    own, later, earlier = _sinc(torch.stack([time, scaled + 0.5, scaled - 0.5]))
    return own * (math.pi / 4) * (later + earlier)


def _sinc(time: Tensor) -> Tensor:
    """torch's own is not vectorised, but has the right gradient near zero."""
    if time.requires_grad:
        return torch.sinc(time)
    turn = math.pi * time
    return torch.where(turn == 0, 1, turn.sin() / turn)


class ArrayModel:
    """What the channel models share: the arrays at both ends, and the users' speed."""

    antennas: int
    users: int
    subcarriers: int
    spacing: float
    array: tuple[int, int] | None
    element_order: str
    user_antennas: int | tuple[int, int] | None
    speed_kmh: float | None
    drift_deg: float | None
    carrier_hz: float | None
    polarizations = 1

    def _check_arrays(self) -> None:
        object.__setattr__(self, "element_order", one_of("element order", self.element_order, ELEMENT_ORDERS))
        if self.array is not None:
            if not isinstance(self.array, tuple | list) or len(self.array) != 2:
                raise InputError(f"array must be (rows, columns), such as (8, 16); got {self.array!r}.")
            elements = math.prod(array_shape(self.array, self.element_order))
            if self.antennas not in (elements, defaults.ANTENNAS):
                raise InputError(f"The array has {elements} elements, but antennas is {self.antennas}; leave one out.")
            object.__setattr__(self, "antennas", elements)
        if isinstance(self.user_antennas, list):
            object.__setattr__(self, "user_antennas", tuple(self.user_antennas))
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        whole("user_antennas", self.user_elements, most=limits.USER_ANTENNAS)
        limits.check_elements(self.subcarriers, self.users, self.antennas * self.user_elements)
        if not 0 < self.spacing < math.inf:
            raise InputError(f"spacing must be a positive number of wavelengths; got {self.spacing}.")
        real("speed_kmh", self.speed_kmh or 0)
        real("drift_deg", self.drift_deg or 0)

    @property
    def station_array(self) -> Array:
        """The base station's array."""
        rows, columns = self.array or (1, self.antennas)
        return Array(rows, columns, self.element_order, self.polarizations, self.spacing, self.carrier_hz)

    @property
    def user_elements(self) -> int:
        """The number of a user's antennas."""
        return 1 if self.user_antennas is None else math.prod(array_shape(self.user_antennas, self.element_order))

    def draw(
        self,
        draws: int,
        seed: int = 0,
        *,
        start: int = 0,
        stream: str = "evaluation",
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str = "cpu",
        age_ms: float | Sequence[float] = 0,
    ) -> Tensor:
        """Draws ``start`` to ``start + draws``, as they were ``age_ms`` ago: [draw, subcarrier, user, antenna].

        With ``user_antennas`` it is [draw, subcarrier, user, user_antenna, antenna]. A list of ages gives a
        ``history`` for :func:`mmhp.evaluate`, with an axis of sweeps after the first.
        """
        ages = np.ravel(age_ms).tolist()
        source = Draws(whole("draws", draws), seed, start, stream)
        whole("The number of ages", len(ages), most=limits.SWEEPS)
        with full_precision():
            found = self.at_ages(source, ages, dtype, device)
        held_out.remember(found[0], source)
        return torch.stack(found, 1) if np.ndim(age_ms) else found[0]

    def at_ages(
        self, draws: Draws, ages_ms: Sequence[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        """:meth:`draw` at several ages, which may share their work."""
        raise NotImplementedError


@dataclass(frozen=True)
class GeometricChannel(ArrayModel):
    """The paper's channel: each user is reached by a few paths, each with a gain α, a delay τ and an angle θ.

    On subcarrier k, user u has h_u[k] = √(N / (L β_u)) Σ_l α_l Σ_d p(d − τ_l) e^(−j2πkd/K) a(θ_l)ᴴ.

    Here a is the array's steering vector, p the pulse, l counts the paths and d the taps. The defaults are the
    ``paper`` preset.

    Attributes:
        antennas: N.
        users: U.
        subcarriers: K.
        paths: L, for each user.
        taps: N_c. Delays are uniform on [0, N_c − 1] samples, so the sampling period drops out.
        path_loss: β_u, linear; one number, or one for each user.
        first_path_power: variance of the first path's gain.
        other_path_power: variance of the other paths' gains.
        roll_off: of the raised-cosine pulse; 0 gives a sinc.
        angles: "uniform" draws θ uniformly on [−π/2, π/2); "uniform-sine" draws sin θ uniformly.
        spacing: between antennas, in wavelengths at the carrier.
        carrier_hz: f_c. With ``bandwidth_hz``, B, it turns beam squint on: on subcarrier k, sin θ becomes
            (1 + ν_k B/f_c) sin θ, where ν_k is k/K for k < K/2, and k/K − 1 after that.
        bandwidth_hz: see ``carrier_hz``.
        array: (rows, columns) of a planar array, which sets ``antennas``. Its phase advances with cos φ sin θ
            along a row and with sin φ along a column; the elevation φ is drawn as θ is.
        element_order: "vertical-first" or "horizontal-first", as in :meth:`mmhp.Codebook.dft`.
        rayleigh: no paths. Every antenna has its own Gaussian taps of equal power, so h_u[k] is CN(0, I/β_u).
        user_antennas: R, or (rows, columns), at half a wavelength. The channel then has an axis for them. Angles of
            arrival are drawn as those of departure are, and antenna 0 has the channel of a user with one antenna.
        speed_kmh: v. Each path turns by e^(j2π (v f_c/c) t cos ψ), with a uniform ψ of its own. ``carrier_hz`` may then
            be given alone, and is 28 GHz otherwise.
        drift_deg: D. Back from the present, each path's phase also takes a random walk, of deviation D√(t / 1 ms).
        distance_m: d. Each path's angle (on a planar array, its azimuth) then turns at the rate (v/d) sin ψ. In the
            near field, a pair (least, most) gives each user a distance of its own, uniformly between the two.
        clusters: the paths come in so many clusters of equal size, as in the ``clustered`` preset. Cluster i has a
            delay of i samples, and at both ends a direction that is uniform in azimuth and zenith.
        spread_deg: the standard deviation of a path's Laplacian angles around those of its cluster.
        near_field: the waves are curved. A user's first path starts at ``distance_m`` from the array's centre, and each
            other one at 0.5 to 1.5 times that. a(θ) becomes a(θ, r)_n = exp(−j2π (r_n − r)/λ)/√N, where element n
            is r_n away. ``carrier_hz`` may then be given alone, and is 28 GHz otherwise.
    """

    antennas: int = defaults.ANTENNAS
    users: int = defaults.USERS
    subcarriers: int = defaults.SUBCARRIERS
    paths: int = defaults.PATHS
    taps: int = defaults.TAPS
    path_loss: float | tuple[float, ...] = defaults.PATH_LOSS
    first_path_power: float = defaults.FIRST_PATH_POWER
    other_path_power: float = defaults.OTHER_PATH_POWER
    roll_off: float = 0.8
    angles: str = "uniform"
    spacing: float = defaults.SPACING
    carrier_hz: float | None = None
    bandwidth_hz: float | None = None
    array: tuple[int, int] | None = None
    element_order: str = "vertical-first"
    rayleigh: bool = False
    user_antennas: int | tuple[int, int] | None = None
    speed_kmh: float | None = None
    drift_deg: float | None = None
    distance_m: float | tuple[float, float] | None = None
    clusters: int | None = None
    spread_deg: float = 10.0
    near_field: bool = False

    def __post_init__(self) -> None:
        self._check_arrays()
        if self.band is not None and self.rayleigh:
            raise InputError("Rayleigh fading has no directions that could squint; leave out the carrier.")
        if self.speed_kmh is not None and self.rayleigh:
            raise InputError("Rayleigh fading has no paths that could turn with time; leave out the speed.")
        self._check_distances()
        whole("paths", self.paths, most=1024)
        whole("taps", self.taps, most=4096)
        self._check_clusters()
        if self._tap_elements > limits.PATH_ELEMENTS:
            raise InputError(
                f"{self.users} users with {self.paths} paths and {self.taps} taps are beyond the limit of "
                f"{limits.PATH_ELEMENTS:,} values for one draw; lower --paths or --taps."
            )
        object.__setattr__(self, "angles", one_of("angles", self.angles, ("uniform", "uniform-sine")))
        losses = torch.as_tensor(self.path_loss, dtype=torch.float64).flatten().tolist()
        if len(losses) not in (1, self.users):
            raise InputError(f"path_loss has {len(losses)} values for {self.users} users; give one, or one each.")
        object.__setattr__(self, "path_loss", losses[0] if len(losses) == 1 else tuple(losses))
        positive = [("first_path_power", self.first_path_power)]
        for name, value in positive + [("path_loss", loss) for loss in losses]:
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number (linear, not dB); got {value}.")
        if not 0 <= self.other_path_power < math.inf:
            raise InputError(f"other_path_power must be 0 or more (linear); got {self.other_path_power}.")
        if not 0 <= self.roll_off <= 1:
            raise InputError(f"roll_off must lie between 0 and 1; got {self.roll_off}.")

    def _check_distances(self) -> None:
        if isinstance(self.distance_m, list):
            object.__setattr__(self, "distance_m", tuple(self.distance_m))
        distances = [] if self.distance_m is None else np.ravel(self.distance_m).tolist()
        if not all(real("distance_m", distance) for distance in distances):
            raise InputError("distance_m must be more than 0 metres; leave it out to keep the angles still.")
        is_range = self.near_field and len(distances) == 2 and distances[0] <= distances[1]
        if isinstance(self.distance_m, tuple) and not is_range:
            raise InputError(
                f"A range of distances is (least, most), and needs the near field; got {self.distance_m}. On the "
                "command line, give --near-field --distance-m LEAST --max-distance-m MOST."
            )
        if not self.near_field:
            return
        if self.rayleigh:
            raise InputError("Rayleigh fading has no paths whose waves could be curved; leave out the near field.")
        if not distances:
            raise InputError("The near field needs the users' distance; add --distance-m (in Python, distance_m=).")
        least = least_distance_m(self.array or (self.antennas,), self._carrier_hz, self.spacing)
        if distances[0] < least:
            warn(
                f"At {distances[0]:g} m the elements' gains would differ, and the model keeps them equal; it holds "
                f"from {least:.3g} m on, which is twice the array's length."
            )

    @property
    def _carrier_hz(self) -> float:
        return self.carrier_hz or defaults.CARRIER_HZ

    def _check_clusters(self) -> None:
        if self.clusters is None:
            return
        real("spread_deg", self.spread_deg)
        if self.paths % whole("clusters", self.clusters) or self.taps < self.clusters:
            raise InputError(
                f"{self.clusters} clusters need a multiple of {self.clusters} paths, and a tap each; got "
                f"paths={self.paths} and taps={self.taps}."
            )

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "GeometricChannel":
        """The preset "paper", "paper-figures", "rayleigh" or "clustered", with any attributes changed."""
        return cls(**{**PRESETS[one_of("preset", name, PRESETS)], **changes})

    @property
    def band(self) -> Band | None:
        """The carrier and the bandwidth, if the channel squints."""
        if (self.speed_kmh is not None or self.near_field) and self.bandwidth_hz is None:
            real("carrier_hz", self.carrier_hz or 0)
            return None
        return Band.of(self.carrier_hz, self.bandwidth_hz)

    @property
    def _tap_elements(self) -> int:
        return self.users * self.taps * (self.antennas if self.rayleigh else self.paths)

    def draw_paths(
        self,
        draws: int,
        seed: int = 0,
        *,
        start: int = 0,
        stream: str = "evaluation",
        device: torch.device | str = "cpu",
    ) -> Paths:
        """The paths of which :meth:`draw` makes its channels, in double precision: each [draw, user, path]."""
        if self.rayleigh:
            raise InputError("Rayleigh fading has no paths; use draw(), or another preset.")
        source = Draws(draws, seed, start, stream)
        gain = source.normal("gain", self.users, self.paths, dtype=torch.complex128, device=device)
        gain[..., 0] *= math.sqrt(self.first_path_power)
        gain[..., 1:] *= math.sqrt(self.other_path_power)
        if self.clusters is not None:
            delay = torch.arange(self.paths, device=device) // (self.paths // self.clusters)
            angle = self._clustered(source, "the station", is_planar=self.array is not None)
            return Paths(gain, delay.double().expand(gain.shape), angle.to(device))
        geometry = source.uniform("geometry", 2, self.users, self.paths).to(device, non_blocking=True)
        direction = 2 * geometry[:, 1] - 1
        if self.array is not None:
            upward = source.uniform("elevation", self.users, self.paths).to(device, non_blocking=True)
            direction = torch.stack([direction, 2 * upward - 1], -1)
        return Paths(gain, geometry[:, 0] * (self.taps - 1), self._angle(direction))

    def draw_distances(self, draws: int, seed: int = 0, *, start: int = 0, stream: str = "evaluation") -> Tensor:
        """In the near field, how far away each path of :meth:`draw_paths` starts: [draw, user, path], in metres."""
        if not self.near_field:
            raise InputError("Plane waves have no distances; set near_field=True and distance_m.")
        least, most = self.distance_m if isinstance(self.distance_m, tuple) else (self.distance_m, self.distance_m)
        assert least is not None and most is not None
        chances = Draws(draws, seed, start, stream).uniform("distance", self.users, self.paths)
        of_the_user = least + (most - least) * chances[..., :1]
        return torch.cat([of_the_user, of_the_user * (0.5 + chances[..., 1:])], -1)

    def _clustered(self, source: Draws, end: str, is_planar: bool) -> Tensor:
        """The paths' angles at one ``end``: [draw, user, path], and for a planar array a last axis of two."""
        assert self.clusters is not None
        angles = clustered_angles(source, end, self.users, self.clusters, self.paths // self.clusters, self.spread_deg)
        return angles if is_planar else along_a_row(angles)

    def _angle(self, uniform: Tensor) -> Tensor:
        """From numbers on [−1, 1)."""
        return uniform * (math.pi / 2) if self.angles == "uniform" else torch.asin(uniform)

    def at_ages(
        self, draws: Draws, ages_ms: Sequence[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        size = self.subcarriers * self.users * self.user_elements * self.antennas
        check_allocation(draws.count, size * len(ages_ms), dtype)
        turns = [doppler_turn(self.speed_kmh, self._carrier_hz, age) for age in ages_ms]
        if self.rayleigh:
            fading = [self._fading(draws, element, dtype, device) for element in range(self.user_elements)]
            found = [fading] * len(ages_ms)
        else:
            paths = self._earlier_paths(draws, ages_ms, turns, device)
            elements = [self._in_chunks(paths._replace(gain=gain), dtype) for gain in self._received(paths.gain, draws)]
            found = [list(each) for each in zip(*elements, strict=True)]
        return [each[0] if self.user_antennas is None else torch.stack(each, 3) for each in found]

    def _earlier_paths(
        self, draws: Draws, ages_ms: Sequence[float], turns: list[float], device: torch.device | str
    ) -> Paths:
        """Each part is [age, draw, user, path], and the angles are those of :meth:`_place`.

        What does not change has one age, so its work is done once.
        """
        now = self.draw_paths(draws.count, draws.seed, start=draws.start, stream=draws.stream, device=device)
        distance = None
        if self.near_field:
            distance = self.draw_distances(draws.count, draws.seed, start=draws.start, stream=draws.stream).to(device)
        if not any(ages_ms):
            gains = now.gain.expand(len(ages_ms), -1, -1, -1)
            return Paths(gains, now.delay[None], self._place(now.angle, distance)[None])
        heading = 2 * math.pi * draws.uniform("motion", self.users, self.paths).to(device)
        phases = [turn * heading.cos() for turn in turns]
        if self.drift_deg:
            walks = drifts(draws, (self.users, self.paths), ages_ms, self.drift_deg)
            phases = [phase + walk.to(phase) for phase, walk in zip(phases, walks, strict=True)]
        places = [self._place(now.angle, distance)]
        if self.distance_m is not None:
            away = self.distance_m if distance is None else distance
            assert not isinstance(away, tuple)
            across = heading.sin() / away  # radians for each metre that a user moves
            across = across if self.array is None else torch.stack([across, torch.zeros_like(across)], -1)
            places = []
            for age in ages_ms:
                metres = (self.speed_kmh or 0) / 3.6 * age / 1000
                then = None if distance is None else (distance + metres * heading.cos()).abs()
                places.append(self._place(now.angle - metres * across, then))
        return Paths(torch.stack([now.gain * phasor(phase) for phase in phases]), now.delay[None], torch.stack(places))

    def _place(self, angle: Tensor, distance: Tensor | None) -> Tensor:
        """Where paths come from. That is their ``angle``, and in the near field their distance after it on one axis."""
        if distance is None:
            return angle
        return torch.cat([angle[..., None] if self.array is None else angle, distance[..., None]], -1)

    def _fading(self, source: Draws, element: int, dtype: torch.dtype, device: torch.device | str) -> Tensor:
        """Rayleigh fading at one of the user's antennas."""
        purpose = f"taps {element}" if element else "taps"
        taps = source.normal(purpose, self.taps, self.users * self.antennas, dtype=dtype, device=device)
        fading = (self._fourier(dtype, taps.device) @ taps).unflatten(-1, (self.users, self.antennas))
        return fading * (self.taps * self._losses(taps.device)[:, 0]).rsqrt().to(dtype.to_real())

    def _received(self, gain: Tensor, source: Draws) -> Sequence[Tensor]:
        """The paths' gains at each of the user's antennas. So small an array does not squint."""
        if self.user_antennas is None:
            return [gain]
        panel = self.user_antennas if isinstance(self.user_antennas, tuple) else None
        if self.clusters is None:
            angle = self._angle(2 * source.uniform("arrival", self.users, self.paths, 2) - 1)
            angle = angle if panel else angle[..., 0]
        else:
            angle = self._clustered(source, "the user", is_planar=panel is not None)
        sines, shape = self._sines(angle.to(gain.device), panel, self.user_elements)
        return (gain[..., None] * plane_wave(math.pi * sines, shape, gain.dtype)).unbind(-1)

    def _in_chunks(self, paths: Paths, dtype: torch.dtype) -> Tensor:
        """[age, draw, subcarrier, user, antenna]"""
        ages, draws = paths.gain.shape[:2]
        if paths.gain.device.type != "cpu":
            return self._steered(self._responses(paths.gain, paths.delay, dtype), paths.angle).contiguous()
        # NumPy asks for huge pages, which spares a large result most of its page faults.
        shape = (ages, draws, self.subcarriers, self.users, self.antennas)
        channel = torch.from_numpy(np.empty(math.prod(shape) * dtype.itemsize, np.uint8)).view(dtype).view(shape)
        spread = max(self.subcarriers, self.paths) if self.band is None else self.subcarriers * self.paths
        room = _CHUNK_ELEMENTS // ages
        step = max(1, room // max(self.users * self.antennas * spread, self._tap_elements))
        block = step * max(1, room // (step * max(self._tap_elements, self.users * self.paths * self.subcarriers)))
        for first in range(0, draws, block):
            gain, delay, angle, out = (part[:, first : first + block] for part in (*paths, channel))
            parts = (self._responses(gain, delay, dtype), angle, out)
            for responses, angles, some in zip(*(part.split(step, 1) for part in parts), strict=True):
                some.copy_(self._steered(responses, angles))
        return channel

    def from_paths(
        self, gain: Any, delay: Any, angle: Any, *, dtype: torch.dtype | None = None, distance: Any = None
    ) -> Tensor:
        """The channel [..., subcarrier, user, antenna] of given paths; differentiable in all three.

        ``gain``, ``delay`` (samples) and ``angle`` (radians) are tensors or arrays [..., user, path]; for a planar
        array, ``angle`` has a last axis of azimuth and elevation.
        U and L come from their shape. The precision is that of ``gain`` unless ``dtype`` is given. In the near
        field, ``distance`` gives each path's in metres.
        """
        gain, delay, angle = (torch.as_tensor(part) for part in (gain, delay, angle))
        pair = () if self.array is None else (2,)
        if gain.ndim < 2 or gain.shape != delay.shape or angle.shape != (*gain.shape, *pair):
            shapes = ", ".join(str(tuple(part.shape)) for part in (gain, delay, angle))
            planar = ", and angle a last axis of azimuth and elevation" if pair else ""
            raise InputError(f"gain, delay and angle need one shape [..., user, path]{planar}; got {shapes}.")
        if isinstance(self.path_loss, tuple) and len(self.path_loss) != gain.shape[-2]:
            raise InputError(
                f"path_loss has {len(self.path_loss)} values for {gain.shape[-2]} users; give one, or one each."
            )
        if self.near_field != (distance is not None):
            raise InputError("Paths have distances in the near field; give near_field=True and distance=, or neither.")
        place = self._place(angle, None if distance is None else torch.as_tensor(distance).to(angle).expand(gain.shape))
        dtype = dtype or torch.promote_types(gain.dtype, torch.complex64)
        return self._steered(self._responses(gain, delay, dtype), place).contiguous()

    def _losses(self, device: torch.device) -> Tensor:
        return torch.tensor(self.path_loss, dtype=torch.float64).to(device, non_blocking=True).reshape(-1, 1, 1)

    def _fourier(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        """[subcarrier, tap]"""
        counts = torch.arange(max(self.subcarriers, self.taps), dtype=torch.float64, device=device)
        return phasor(-2 * math.pi / self.subcarriers * counts[: self.subcarriers, None] * counts[: self.taps], dtype)

    def _responses(self, gain: Tensor, delay: Tensor, dtype: torch.dtype) -> Tensor:
        """Each path's frequency response: [..., user, path, subcarrier]."""
        times = torch.arange(self.taps, dtype=torch.float64, device=gain.device)
        pulse = raised_cosine(times - delay.double()[..., None], self.roll_off)
        taps = gain[..., None] * (pulse * torch.rsqrt(gain.shape[-1] * self._losses(gain.device)))
        fourier = self._fourier(dtype, gain.device).mT
        # One product for each draw, so that no value depends on how many draws are made at once.
        for_each_draw = fourier.expand(*taps.shape[:-3], -1, -1).contiguous()
        return (taps.to(dtype).flatten(-3, -2) @ for_each_draw).unflatten(-2, gain.shape[-2:])

    def _sines(self, angle: Tensor, panel: tuple[int, int] | None, antennas: int) -> tuple[Tensor, tuple[int, ...]]:
        """The sines [..., axis] along an array's axes, and their sizes, the fastest last."""
        if panel is None:
            return angle.sin()[..., None], (antennas,)
        azimuth, elevation = angle.unbind(-1)
        sines = torch.stack([elevation.sin(), elevation.cos() * azimuth.sin()], -1)
        return (sines.flip(-1), panel[::-1]) if self.element_order == "vertical-first" else (sines, panel)

    def _steered(self, responses: Tensor, place: Tensor) -> Tensor:
        """The channel [..., subcarrier, user, antenna] of paths with these ``responses``, from :meth:`_place`."""
        if (band := self.band) is None:
            return (responses.mT @ self._waves(place, None, responses.dtype)).transpose(-3, -2)
        stretch = 1 + band.offsets_hz(self.subcarriers, place.device) / band.carrier_hz
        return (responses[..., None] * self._waves(place, stretch, responses.dtype)).sum(-3).transpose(-3, -2)

    def _waves(self, place: Tensor, stretch: Tensor | None, dtype: torch.dtype) -> Tensor:
        """√N aᴴ of each path: [..., antenna], or with each subcarrier's ``stretch`` f_k/f_c, an axis more."""
        place = place.double()  # Phases reach πN, so they are formed in double precision whatever the dtype.
        if not self.near_field:
            sines, shape = self._sines(place, self.array, self.antennas)
            steps = -2 * math.pi * self.spacing * sines
            return plane_wave(steps if stretch is None else steps[..., None, :] * stretch[:, None], shape, dtype)
        sines, shape = self._sines(place[..., 0] if self.array is None else place[..., :2], self.array, self.antennas)
        phases = -focus_phases(sines, wavelength_m(self._carrier_hz) / place[..., -1], shape, self.spacing)
        return phasor(phases if stretch is None else phases[..., None, :] * stretch[:, None], dtype)


def check_allocation(draws: int, elements: int, dtype: torch.dtype) -> None:
    """Refuse a dtype that is not complex, and a tensor of draws too large to hold."""
    if dtype not in (torch.complex64, torch.complex128):
        raise InputError(f"dtype must be torch.complex64 or torch.complex128; got {dtype}.")
    size = draws * elements * dtype.itemsize
    if size > limits.LOADED_BYTES:
        raise InputError(
            f"{draws:,} draws would take {size / 2**30:,.0f} GiB; draw them in parts with start=, "
            "or use `mmhp evaluate`, which streams."
        )
