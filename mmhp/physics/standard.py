"""The channel models of 3GPP TR 38.901, for a uniform linear or planar array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from mmhp.base import defaults, limits, memory
from mmhp.base.errors import InputError, one_of, real, whole
from mmhp.physics import rays as sionna
from mmhp.physics.band import Band
from mmhp.physics.channel import ArrayModel, check_allocation
from mmhp.physics.motion import doppler_turn, drifts
from mmhp.physics.phases import phasor
from mmhp.physics.randomness import Draws

CDL = tuple(f"cdl-{letter}" for letter in "abcde")
# The settings that only some models have, with their defaults.
MODELS: dict[str, dict[str, float | None]] = {
    **{name: {"line_of_sight": None, "indoor_share": 0.0} for name in ("umi", "uma")},
    "inh": {"line_of_sight": None},
    **{name: {"delay_spread_ns": defaults.DELAY_SPREAD_NS} for name in CDL},
}
_CARRIERS_HZ = (0.5e9, 100e9)  # for which the standard is made
_RUN = 16  # a linear array's response is the outer product of runs of this many antennas, and one run
_CHUNK_ELEMENTS = 2**20  # temporaries of this size stay in a CPU's cache


@dataclass(frozen=True)
class StandardChannel(ArrayModel):
    """A channel model of 3GPP TR 38.901, in which each user is reached by hundreds of rays. Sionna draws them.

    On subcarrier k, user u has h_u[k] = Σ_m g_m e^(−j2π(f_k − f_c)τ_m) e^(j2π (f_k/c) r_m·d), summed over the rays m.
    r_m is a ray's direction and d an antenna's place, from the array's centre. The base station has the standard's
    element, polarised vertically, and the user an omnidirectional one. Subcarriers are in FFT order.

    Attributes:
        name: "umi" (street canyon), "uma" (urban macrocell), "inh" (a small sector with an open office's
            parameters), or "cdl-a" to "cdl-e".
        antennas: N.
        users: U. They are dropped anew in one sector for each draw. A CDL profile has fixed angles, so there the base
            station is turned for each user, uniformly within ±60°.
        subcarriers: K.
        carrier_hz: f_c.
        bandwidth_hz: B.
        line_of_sight: True or False for all outdoor users; None leaves it to the model's probability. Not for CDL.
        indoor_share: the probability that a user is indoors, behind low-loss walls; by default 0. For UMi and UMa.
        delay_spread_ns: of a CDL profile; by default 30.
        true_gains: keep the standard's path loss and shadowing. Otherwise each user has a mean gain of 1 in each draw.
        squint: False takes f_c in place of f_k in the array's response, as Sionna does.
        spacing: between the base station's antennas, in wavelengths at the carrier.
        array: (rows, columns) of a planar array, which sets ``antennas``.
        element_order: "vertical-first" or "horizontal-first", as in :meth:`mmhp.Codebook.dft`.
        user_antennas: R, or (rows, columns), at half a wavelength. The channel then has an axis for them.
        speed_kmh: of the users, each in a horizontal direction of its own.
        drift_deg: D. Back from the present, each ray's phase also takes a random walk, of deviation D√(t / 1 ms).
        upright: hold each user's antenna vertically. Otherwise Sionna tilts it at random, but for CDL, where it is
            always upright.
        polarizations: 2 puts a pair of elements, slanted by −45° and +45°, at each of the base station's places. The
            channel then has 2N antennas, those of −45° first.
    """

    name: str
    antennas: int = defaults.ANTENNAS
    users: int = defaults.USERS
    subcarriers: int = defaults.SUBCARRIERS
    carrier_hz: float = defaults.CARRIER_HZ
    bandwidth_hz: float = defaults.BANDWIDTH_HZ
    line_of_sight: bool | None = None
    indoor_share: float | None = None
    delay_spread_ns: float | None = None
    true_gains: bool = False
    squint: bool = True
    spacing: float = defaults.SPACING
    array: tuple[int, int] | None = None
    element_order: str = "vertical-first"
    user_antennas: int | tuple[int, int] | None = None
    speed_kmh: float | None = None
    drift_deg: float | None = None
    upright: bool = False
    polarizations: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", one_of("3GPP model", self.name, MODELS))
        self._check_arrays()
        elements = self.antennas * whole("polarizations", self.polarizations, most=2)
        limits.check_draw(self.subcarriers, self.users, elements)
        for key in ("line_of_sight", "indoor_share", "delay_spread_ns"):
            if getattr(self, key) is None:
                object.__setattr__(self, key, MODELS[self.name].get(key))
            elif key not in MODELS[self.name]:
                takers = ", ".join(name for name, keys in MODELS.items() if key in keys)
                raise InputError(f"{key} is a setting of {takers}, and {self.name} has none; leave it out.")
        if not isinstance(self.line_of_sight, bool | None):
            raise InputError(f"line_of_sight must be True, False or None; got {self.line_of_sight!r}.")
        real("indoor_share", self.indoor_share or 0, most=1)
        real("delay_spread_ns", self.delay_spread_ns or 0, most=limits.DELAY_SPREAD_NS)
        if not _CARRIERS_HZ[0] <= self.band.carrier_hz <= _CARRIERS_HZ[1]:
            raise InputError(f"3GPP's models hold from 0.5 to 100 GHz; got {self.carrier_hz:g} Hz. Give it as 28e9.")
        if self.true_gains and self.name in CDL:
            raise InputError("A CDL profile has no path loss, so no link budget; give an SNR, or take umi, uma or inh.")

    @property
    def band(self) -> Band:
        """The carrier and the bandwidth, and whether the channel squints."""
        return Band(self.carrier_hz, self.bandwidth_hz, squint=bool(self.squint))

    @property
    def environment(self) -> sionna.Environment:
        """All that decides which rays Sionna draws."""
        return sionna.Environment(
            self.name,
            int(self.users),
            float(self.carrier_hz),
            self.line_of_sight,
            self.indoor_share,
            self.delay_spread_ns,
            bool(self.upright),
            self.polarizations,
        )

    def at_ages(
        self, draws: Draws, ages_ms: Sequence[float], dtype: torch.dtype, device: torch.device | str
    ) -> list[Tensor]:
        shape = (self.subcarriers, self.users, self.user_elements, self.polarizations * self.antennas)
        check_allocation(draws.count, math.prod(shape) * len(ages_ms), dtype)
        memory.keep_freed()
        earlier = [age for age in dict.fromkeys(ages_ms) if age]
        turns = [doppler_turn(self.speed_kmh, self.carrier_hz, age) for age in earlier]
        found = [torch.empty(draws.count, *shape, dtype=dtype, device=device) for _ in ages_ms]
        for at in range(draws.count):
            block, place = divmod(draws.start + at, sionna.BLOCK)
            every = sionna.rays(self.environment, Draws(1, draws.seed, block, draws.stream))
            rays = sionna.Rays(*(part[place].to(device) for part in every))
            phases = [turn * rays.approach.to(dtype.to_real()) for turn in turns]
            if self.drift_deg:
                own = Draws(1, draws.seed, draws.start + at, draws.stream)
                walks = drifts(own, rays.approach.shape, earlier, self.drift_deg)
                phases = [phase + walk[0].to(phase) for phase, walk in zip(phases, walks, strict=True)]
            each = [self._channels(rays._replace(gain=gain), phases, dtype) for gain in rays.gain.unbind(-1)]
            channels = {age: torch.cat(parts, -1) for age, *parts in zip([0.0, *earlier], *each, strict=True)}
            if self.true_gains:
                scale = 10 ** (rays.path_gain_db / 20)
            else:
                scale = math.sqrt(channels[0.0][0].numel()) / torch.view_as_real(channels[0.0]).flatten(1).norm(dim=1)
            for out, age in zip(found, ages_ms, strict=True):
                out[at] = (channels[age] * scale[:, None, None, None]).transpose(0, 1)
        return [out[:, :, :, 0] for out in found] if self.user_antennas is None else found

    def _channels(self, rays: sionna.Rays, phases: list[Tensor], dtype: torch.dtype) -> list[Tensor]:
        """One polarisation [user, subcarrier, user_antenna, antenna]: now, and turned by each of ``phases``."""
        offsets = self.band.offsets_hz(self.subcarriers, rays.gain.device)[:, None]
        # The phase from one antenna to the next, for each unit of a ray's sine: [subcarrier, 1].
        step = (2 * math.pi * (1 + self.squint * offsets / self.carrier_hz)).to(dtype.to_real())
        station = self._axes((self.station_array.rows, self.station_array.columns))
        user = self._axes(self.user_antennas if isinstance(self.user_antennas, tuple) else (1, self.user_elements))
        size = self.subcarriers * rays.gain.shape[1] * (_RUN + self.user_elements * self.antennas // _RUN)
        found: list[list[Tensor]] = [[] for _ in range(1 + len(phases))]
        chunk = max(1, _CHUNK_ELEMENTS // size)
        for at in range(0, self.users, chunk):
            gain, delay, departure, arrival = (part[at : at + chunk, None] for part in rays[:4])
            # Each axis of both arrays, the fastest last: its size, and its phase step [user, subcarrier, ray].
            axes = [(count, 0.5 * step * arrival[..., axis]) for count, axis in user]
            axes += [(count, self.spacing * step * departure[..., axis]) for count, axis in station]
            # A delay can be thousands of turns, so the whole ones are taken off in double precision.
            first = (offsets * delay).frac().to(step.dtype) * (-2 * math.pi)
            first -= sum((count - 1) / 2 * phase for count, phase in axes)
            count, phase = axes.pop() if axes else (1, first)
            if len(station) == 1 and count > _RUN:
                axes.append((math.ceil(count / _RUN), _RUN * phase))
                count = _RUN
            fastest = _powers(torch.ones_like(first, dtype=dtype)[..., None, :], phasor(phase), count)
            slower = [(count, phasor(phase)) for count, phase in reversed(axes)]
            turned = [first, *(first + phase[at : at + chunk, None] for phase in phases)]
            for parts, start in zip(found, turned, strict=True):
                waves = (gain * phasor(start))[..., None, :]
                for count, factor in slower:
                    waves = _powers(waves, factor, count)
                parts.append(waves @ fastest.mT)
        shape = (self.users, self.subcarriers, self.user_elements, -1)
        return [torch.cat(parts).reshape(shape)[..., : self.antennas] for parts in found]

    def _axes(self, panel: tuple[int, int]) -> list[tuple[int, int]]:
        """The size of each axis of more than one element, the fastest last, and its place in a ray's sines."""
        axes = [(count, place) for count, place in ((panel[1], 0), (panel[0], 1)) if count > 1]
        return axes if self.element_order == "vertical-first" else axes[::-1]


def _powers(rows: Tensor, factor: Tensor, count: int) -> Tensor:
    """``rows`` [..., row, ray] times factor⁰, then times factor¹ and so on: [..., count × row, ray].

    Doubling takes one product for each entry, where a sine and a cosine would take several times as long.
    """
    height = rows.shape[-2]
    out = rows.new_empty(*rows.shape[:-2], count * height, rows.shape[-1])
    out[..., :height, :] = rows
    factor = factor[..., None, :]
    while height < out.shape[-2]:
        more = min(height, out.shape[-2] - height)
        torch.mul(out[..., :more, :], factor, out=out[..., height : height + more, :])
        height = 2 * height
        factor = factor * factor
    return out
