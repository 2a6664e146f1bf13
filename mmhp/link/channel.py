"""The geometric wideband channel of a uniform linear array."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, one_of, whole
from mmhp.link.randomness import Draws

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"angles": "uniform", "roll_off": 0.8},
    "paper-figures": {"angles": "uniform-sine", "roll_off": 0.0},
}
_CHUNK_ELEMENTS = 2**19  # temporaries of this size stay in a CPU's cache


class Paths(NamedTuple):
    """Complex gain α, delay τ in samples and angle of departure θ in radians, each [..., user, path]."""

    gain: Tensor
    delay: Tensor
    angle: Tensor


def raised_cosine(time: Tensor, roll_off: float) -> Tensor:
    """p(t) = sinc(t) cos(πβt) / (1 − (2βt)²), with t in samples.

    The second factor equals (π/4)(sinc(βt + ½) + sinc(βt − ½)), which has no singularity to remove,
    in value or in gradient.
    """
    scaled = roll_off * time
    return torch.sinc(time) * (math.pi / 4) * (torch.sinc(scaled + 0.5) + torch.sinc(scaled - 0.5))


@dataclass(frozen=True)
class GeometricChannel:
    """h_u[k] = √(N / (L β_u)) Σ_l α_l Σ_d p(d − τ_l) e^(−j2πkd/K) a(θ_l)ᴴ.

    The defaults are the ``paper`` preset.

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
        spacing: between antennas, in wavelengths.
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

    def __post_init__(self) -> None:
        limits.check_draw(self.subcarriers, self.users, self.antennas)
        whole("paths", self.paths, most=1024)
        whole("taps", self.taps, most=4096)
        object.__setattr__(self, "angles", one_of("angles", self.angles, ("uniform", "uniform-sine")))
        losses = torch.as_tensor(self.path_loss, dtype=torch.float64).flatten().tolist()
        if len(losses) not in (1, self.users):
            raise InputError(f"path_loss has {len(losses)} values for {self.users} users; give one, or one each.")
        object.__setattr__(self, "path_loss", losses[0] if len(losses) == 1 else tuple(losses))
        positive = [("first_path_power", self.first_path_power), ("spacing", self.spacing)]
        for name, value in positive + [("path_loss", loss) for loss in losses]:
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number (linear, not dB); got {value}.")
        if not 0 <= self.other_path_power < math.inf:
            raise InputError(f"other_path_power must be 0 or more (linear); got {self.other_path_power}.")
        if not 0 <= self.roll_off <= 1:
            raise InputError(f"roll_off must lie between 0 and 1; got {self.roll_off}.")

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "GeometricChannel":
        """The preset "paper" or "paper-figures", with any attributes changed."""
        return cls(**{**PRESETS[one_of("preset", name, PRESETS)], **changes})

    def draw_paths(
        self,
        draws: int,
        seed: int = 0,
        *,
        start: int = 0,
        stream: str = "evaluation",
        device: torch.device | str = "cpu",
    ) -> Paths:
        """The path parameters behind :meth:`draw`, in double precision: each [draw, user, path]."""
        source = Draws(draws, seed, start, stream)
        gain = source.normal("gain", self.users, self.paths, dtype=torch.complex128, device=device)
        gain[..., 0] *= math.sqrt(self.first_path_power)
        gain[..., 1:] *= math.sqrt(self.other_path_power)
        geometry = source.uniform("geometry", 2, self.users, self.paths).to(device, non_blocking=True)
        direction = 2 * geometry[:, 1] - 1
        angle = direction * (math.pi / 2) if self.angles == "uniform" else torch.asin(direction)
        return Paths(gain, geometry[:, 0] * (self.taps - 1), angle)

    def draw(
        self,
        draws: int,
        seed: int = 0,
        *,
        start: int = 0,
        stream: str = "evaluation",
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str = "cpu",
    ) -> Tensor:
        """Draws ``start`` to ``start + draws``: complex [draw, subcarrier, user, antenna]."""
        check_allocation(whole("draws", draws), self.subcarriers * self.users * self.antennas, dtype)
        paths = self.draw_paths(draws, seed, start=start, stream=stream, device=device)
        if paths.gain.device.type != "cpu":
            return self.from_paths(*paths, dtype=dtype)
        channel = torch.empty(draws, self.subcarriers, self.users, self.antennas, dtype=dtype)
        step = max(1, _CHUNK_ELEMENTS // channel[0].numel())
        for at in range(0, draws, step):
            channel[at : at + step] = self._build(*(part[at : at + step] for part in paths), dtype=dtype)
        return channel

    def from_paths(self, gain: Any, delay: Any, angle: Any, *, dtype: torch.dtype | None = None) -> Tensor:
        """The channel [..., subcarrier, user, antenna] of given paths; differentiable in all three.

        ``gain``, ``delay`` (samples) and ``angle`` (radians) are tensors or arrays [..., user, path].
        U and L come from their shape. The precision is that of ``gain`` unless ``dtype`` is given.
        """
        gain, delay, angle = (torch.as_tensor(part) for part in (gain, delay, angle))
        if gain.ndim < 2 or not gain.shape == delay.shape == angle.shape:
            shapes = ", ".join(str(tuple(part.shape)) for part in (gain, delay, angle))
            raise InputError(f"gain, delay and angle need one shape [..., user, path]; got {shapes}.")
        if isinstance(self.path_loss, tuple) and len(self.path_loss) != gain.shape[-2]:
            raise InputError(f"path_loss has {len(self.path_loss)} values for {gain.shape[-2]} users.")
        dtype = dtype or torch.promote_types(gain.dtype, torch.complex64)
        return self._build(gain, delay, angle, dtype=dtype).contiguous()

    def _build(self, gain: Tensor, delay: Tensor, angle: Tensor, *, dtype: torch.dtype) -> Tensor:
        # Phases reach πN, so they are formed in double precision whatever the dtype.
        def count(size: int) -> Tensor:
            return torch.arange(size, dtype=torch.float64, device=gain.device)

        def phasor(phase: Tensor) -> Tensor:
            return torch.complex(phase.cos().to(dtype.to_real()), phase.sin().to(dtype.to_real()))

        loss = torch.tensor(self.path_loss, dtype=torch.float64).to(gain.device, non_blocking=True)
        pulse = raised_cosine(count(self.taps)[:, None] - delay.double()[..., None, :], self.roll_off)
        taps = gain[..., None, :] * (pulse * torch.rsqrt(gain.shape[-1] * loss.reshape(-1, 1, 1)))
        fourier = phasor(-2 * math.pi / self.subcarriers * count(self.subcarriers)[:, None] * count(self.taps))
        steering = phasor(-2 * math.pi * self.spacing * angle.double().sin()[..., None] * count(self.antennas))
        # [subcarrier, tap] @ [..., user, tap, path] @ [..., user, path, antenna]
        per_path = fourier.expand(*taps.shape[:-2], -1, -1) @ taps.to(dtype)
        return (per_path @ steering).transpose(-3, -2)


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
