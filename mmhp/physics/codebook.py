"""Analog codebooks: the DFT codebooks of linear and planar arrays, and users' own."""

import hashlib
import math
import pkgutil
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from mmhp.base import defaults, limits
from mmhp.base.errors import InputError, warn, whole
from mmhp.physics.array import Array
from mmhp.physics.phases import phasor, rounded

_LARGEST_GRAM = 2048  # With more codewords, the inner products of all pairs would take too much memory.


class Codebook:
    """The codewords that an RF chain can take: unit-norm columns, [antenna, codeword].

    ``Codebook(matrix)`` scales each column of your matrix to unit norm; see also :meth:`dft` and :meth:`polar`.

    Attributes:
        matrix: the codewords, complex128 [antenna, codeword].
        array: the :class:`mmhp.Array` that a DFT codebook was made for. A matrix of your own has None.
        name: what tables call it. They say nothing of a DFT codebook.
    """

    name = "own"
    polarizations = 1
    array: Array | None = None

    def __init__(self, matrix: Any) -> None:
        matrix = torch.as_tensor(matrix).detach().to("cpu", torch.complex128).resolve_conj()
        if matrix.ndim != 2:
            raise InputError(f"A codebook is a matrix [antenna, codeword]; got shape {tuple(matrix.shape)}.")
        check_size(*matrix.shape)
        norms = torch.linalg.vector_norm(matrix, dim=0)
        bad = torch.nonzero(~torch.isfinite(norms) | (norms == 0))
        if len(bad):
            raise InputError(f"Codeword {int(bad[0])} is all zero or holds NaN or Inf; remove that column.")
        self.matrix = matrix / norms
        self._copies: dict[tuple[str, torch.dtype, torch.device], Tensor] = {}
        if not constant_modulus(self.matrix):
            warn(
                "The codebook's entries differ in modulus, so phase shifters alone cannot form its beams; for a fair "
                "comparison, give every entry the same modulus."
            )

    @staticmethod
    def dft(
        antennas: int | tuple[int, int],
        oversampling: int = 1,
        order: str | None = None,
        polarizations: int = 1,
        co_phases: int = 2,
    ) -> "Codebook":
        """The DFT codebook of a half-wavelength array. Codeword n of M points at sin θ = −1 + (2n + 1)/M.

        Args:
            antennas: N for a linear array, or (rows, columns) for a planar one.
            oversampling: codewords for each antenna, along each axis of the array.
            order: planar arrays only. Which way the element index runs first: "vertical-first"
                (Sionna) or "horizontal-first" (DeepMIMO). Codewords are numbered the same way.
            polarizations: 2 puts a pair at each of those places, with all of one polarisation first. Each codeword f
                then becomes [f; −jf]/√2 in the first half of the codebook, and [f; jf]/√2 in the second.
            co_phases: 4 gives each f the four codewords [f; cf]/√2 of 3GPP's Type I, with c = −j, 1, j and −1.
        """
        return DftCodebook.of(Array.of(antennas, order, polarizations), oversampling, co_phases)

    @staticmethod
    def polar(antennas: int, carrier_hz: float = defaults.CARRIER_HZ, nearest_m: float | None = None) -> "Codebook":
        """Cui and Dai's codebook for the near field of a half-wavelength line: the DFT codebook's angles on rings.

        Ring 0 is far away. Ring k is focused at the distance Z (1 − sin²θ)/k, with Z = (Nλ/2)² / (2.88 λ). Codeword
        k·N + n has angle n on ring k.

        Args:
            antennas: N.
            carrier_hz: it sets the wavelength λ.
            nearest_m: there is a ring for each k up to Z / ``nearest_m``. By default it is twice the array's length.
        """
        # That class extends this one, so it is looked up only now.
        return pkgutil.resolve_name("mmhp.physics.polar:PolarCodebook")(antennas, carrier_hz, nearest_m)

    @property
    def antennas(self) -> int:
        """The number of entries of a codeword."""
        return self.matrix.shape[0]

    @property
    def size(self) -> int:
        """The number of codewords."""
        return self.matrix.shape[1]

    @property
    def description(self) -> str:
        """What a run's notes call it."""
        return f"own codebook of {self.size} codewords"

    @property
    def identity(self) -> str:
        """A short text that is equal for codebooks with the same codewords in the same order."""
        rounded = (torch.view_as_real(self.matrix) * 1e4).round().long().contiguous()
        return f"own {hashlib.sha256(rounded.numpy().tobytes()).hexdigest()[:16]}"

    @cached_property
    def orthonormal(self) -> bool:
        """Whether all codewords are orthogonal to each other."""
        if self.size > self.antennas:
            return False
        return bool((self.matrix.mH @ self.matrix - torch.eye(self.size)).abs().max() < 1e-12)

    def rounded(self, bits: int) -> "Codebook":
        """The codewords as phase shifters of so many ``bits`` form them.

        All phases are first turned by a quarter of a step, which changes no beam. Without that, one bit would round
        each DFT codeword and its mirror image to the same vector.
        """
        if bits not in self._rounded:
            turn = 0.250001 * 2 * math.pi / 2**bits  # the excess keeps every phase off the border of two steps
            phases = rounded(self.matrix.angle() + turn, bits)
            self._rounded[bits] = Codebook(self.matrix.abs() * phasor(phases))
            self._rounded[bits].array = self.array
            self._rounded[bits].name = self.name
        return self._rounded[bits]

    @cached_property
    def _rounded(self) -> dict[int, "Codebook"]:
        return {}

    def in_play(self, scores: Tensor) -> Tensor | None:
        """The codewords [..., place] that an assignment on ``scores`` [..., user, codeword] may pick. None is all."""
        return None

    def project(self, channel: Tensor) -> Tensor:
        """The beamspace channel h·f of every codeword: [..., antenna] → [..., codeword]."""
        return channel @ self.columns(channel).mT

    def reconstruct(self, beamspace: Tensor) -> Tensor:
        """The channel that fits readings of every codeword best, by least squares: [..., codeword] → [..., antenna]."""
        inverse = self._copy("inverse", lambda: torch.linalg.pinv(self.matrix), beamspace.dtype, beamspace.device)
        return beamspace @ inverse

    def columns(self, like: Tensor) -> Tensor:
        """The codewords as rows [codeword, antenna], with the dtype and device of ``like``."""
        return self._copy("columns", lambda: self.matrix.mT.contiguous(), like.dtype, like.device)

    def analog(self, beams: Tensor, like: Tensor) -> Tensor:
        """F_RF [..., antenna, rf_chain] of the codewords ``beams`` [..., rf_chain]."""
        return self.columns(like)[beams].mT

    def gram(self, device: torch.device) -> Tensor:
        """The codewords' inner products fᵢᴴfⱼ: complex128 [codeword, codeword]."""
        return self._copy("gram", lambda: self.matrix.mH @ self.matrix, torch.complex128, device)

    def overlap(self, beams: Tensor) -> Tensor:
        """F_RFᴴF_RF of ``beams`` [..., rf_chain]: complex128 [..., rf_chain, rf_chain]."""
        rows = beams[..., :, None]
        columns = beams[..., None, :]
        if self.orthonormal:
            return (rows == columns).to(torch.complex128)
        if self.size > _LARGEST_GRAM:
            chosen = self._copy("columns", self.matrix.mT.contiguous, torch.complex128, beams.device)[beams]
            return chosen.conj() @ chosen.mT
        return self.gram(beams.device)[rows, columns]

    def _copy(self, name: str, make: Callable[[], Tensor], dtype: torch.dtype, device: torch.device) -> Tensor:
        key = (name, dtype, device)
        if key not in self._copies:
            with torch.inference_mode(False):  # the copy may later serve a computation with gradients
                self._copies[key] = make().to(device, dtype)
        return self._copies[key]


class DftCodebook(Codebook):
    """A DFT codebook, applied by an FFT. ``panel`` lists the array's axes, the fastest index last.

    Two polarisations are one more axis of ``shape``, the first. Its codewords are [1; c]/√2, for ``co_phases`` values
    of c that are evenly spread round the circle, the first with the phase ``first_co_phase``.
    """

    name = ""

    def __init__(
        self,
        panel: tuple[int, ...],
        oversampling: int,
        polarizations: int = 1,
        co_phases: int = 2,
        first_co_phase: float = -math.pi / 2,
    ) -> None:
        self.panel = panel
        self.oversampling = oversampling
        self.polarizations = polarizations
        self.shape = panel
        self.grid = tuple(size * oversampling for size in panel)
        self._shifts = (0.0,) * len(panel)  # what is added to the sines along each axis
        self.co_phases = co_phases if polarizations == 2 else 1
        self.first_co_phase = first_co_phase
        if polarizations == 2:
            self.shape = (2, *self.shape)
            self.grid = (co_phases, *self.grid)
            self._shifts = (first_co_phase / math.pi - (1 / co_phases - 1), *self._shifts)
        check_size(math.prod(self.shape), math.prod(self.grid))
        self._copies = {}
        self.orthonormal = self.grid == self.shape

    @classmethod
    def of(cls, array: Array, oversampling: int = 1, co_phases: int = 2) -> "DftCodebook":
        """The codebook of ``array``, with ``oversampling`` codewords for each place along each of its axes."""
        if co_phases not in (2, 4):
            raise InputError(f"co_phases must be 2, for ±j, or 4, for ±1 too; got {co_phases!r}.")
        if co_phases != 2 and array.polarizations == 1:
            raise InputError("Co-phases join two polarisations; add --polarizations 2, or leave out --co-phases.")
        codebook = cls(array.panel, whole("oversampling", oversampling, most=64), array.polarizations, co_phases)
        codebook.array = array
        return codebook

    @cached_property
    def matrix(self) -> Tensor:
        return self._codewords(self.grid)

    @property
    def antennas(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.grid)

    @property
    def panel_axes(self) -> range:
        """The axes of :attr:`shape` and :attr:`grid` that are directions in space: all but the polarisations'."""
        return range(len(self.shape) - len(self.panel), len(self.shape))

    @property
    def description(self) -> str:
        kind = "DFT" if len(self.panel) == 1 else "2-D DFT"
        extra = f", oversampled {self.oversampling}×" if self.oversampling > 1 else ""
        pairs = " for two polarisations" if self.polarizations == 2 else ""
        pairs += f" with {self.co_phases} co-phases" if self.co_phases > 2 else ""
        return f"{kind} codebook of {self.size} codewords{pairs}{extra}"

    @property
    def identity(self) -> str:
        pairs = " polarizations 2" if self.polarizations == 2 else ""
        pairs += f" co-phases {self.co_phases}" if self.co_phases > 2 else ""
        return f"dft {'x'.join(map(str, self.panel))} oversampling {self.oversampling}{pairs}"

    def in_play(self, scores: Tensor) -> Tensor | None:
        """Of four co-phases, each direction keeps the orthogonal pair, ±j or ±1, that has its highest score.

        Neighbouring co-phases share half of their power. Two users on those would all but have one beam.
        """
        if self.co_phases < 4:
            return None
        directions = self.size // 4
        pair = scores.amax(-2).unflatten(-1, (4, directions)).argmax(-2) % 2
        first = pair * directions + torch.arange(directions, device=scores.device)
        return torch.cat([first, first + 2 * directions], -1)

    def project(self, channel: Tensor) -> Tensor:
        # Codeword n is codeword 0 times a row of the inverse DFT matrix.
        shifted = (channel * self._first(channel)).unflatten(-1, self.shape)
        axes = tuple(range(-len(self.shape), 0))
        return torch.fft.ifftn(shifted, s=self.grid, dim=axes, norm="forward").flatten(axes[0])

    def reconstruct(self, beamspace: Tensor) -> Tensor:
        """A DFT codebook is a tight frame, so its pseudo-inverse is its adjoint, scaled."""

        def inverse() -> Tensor:
            return self.matrix.mH.resolve_conj() * (self.antennas / self.size)

        return beamspace @ self._copy("inverse", inverse, beamspace.dtype, beamspace.device)

    def reconstruct_by_fft(self, beamspace: Tensor) -> Tensor:
        """:meth:`reconstruct` by the adjoint of :meth:`project`: faster, and different in the last digits."""
        axes = tuple(range(-len(self.shape), 0))
        shifted = torch.fft.fftn(beamspace.unflatten(-1, self.grid), dim=axes)[(..., *map(slice, self.shape))]
        return shifted.flatten(axes[0]) * (self._first(beamspace).conj() * (self.antennas / self.size))

    def sines(self, beams: Tensor) -> Tensor:
        """Where ``beams`` [...] point, as the sine along each axis of :attr:`shape`: float64 [..., axis]."""
        strides = [math.prod(self.grid[axis + 1 :]) for axis in range(len(self.grid))]
        indices = [(beams // step % size, size) for step, size in zip(strides, self.grid, strict=True)]
        sines = [(2 * index + 1).double() / size - 1 for index, size in indices]
        return torch.stack([sine + shift for sine, shift in zip(sines, self._shifts, strict=True)], -1)

    def moved(self, beams: Tensor, axis: int, steps: int | Tensor) -> Tensor:
        """The codewords ``steps`` further along an axis of the grid, which closes on itself."""
        stride = math.prod(self.grid[axis + 1 :])
        size = self.grid[axis]
        place = beams // stride % size
        return beams + ((place + steps) % size - place) * stride

    def positions(self, device: torch.device) -> Tensor:
        """Each antenna's index along each axis: float64 [antenna, axis]."""

        def make() -> Tensor:
            return torch.cartesian_prod(*map(torch.arange, self.shape)).reshape(self.antennas, -1)

        return self._copy("positions", make, torch.float64, device)

    def phases(self, beams: Tensor, offsets: Tensor | float = 0.0) -> Tensor:
        """The phases [..., antenna, rf_chain] of ``beams`` [..., rf_chain], in float64.

        ``offsets`` [..., rf_chain, axis] steers them on, by fractions of the spacing between codewords.
        """
        spacing = self._copy("spacing", lambda: 2 / torch.tensor(self.grid).double(), torch.float64, beams.device)
        return math.pi * self.positions(beams.device) @ (self.sines(beams) + offsets * spacing).mT

    def _first(self, like: Tensor) -> Tensor:
        """Codeword 0, with the dtype and device of ``like``."""
        return self._copy("first", lambda: self._codewords((1,) * len(self.shape))[:, 0], like.dtype, like.device)

    def _codewords(self, counts: tuple[int, ...]) -> Tensor:
        """The first ``counts[i]`` codewords along each axis i."""
        matrix = torch.ones(1, 1, dtype=torch.complex128)
        for size, grid, shift, count in zip(self.shape, self.grid, self._shifts, counts, strict=True):
            sines = (2 * torch.arange(count, dtype=torch.float64) + 1) / grid - 1 + shift
            phase = math.pi * torch.arange(size, dtype=torch.float64)[:, None] * sines
            matrix = torch.kron(matrix, torch.exp(1j * phase) / math.sqrt(size))
        return matrix


def as_dft(codebook: Codebook) -> DftCodebook:
    """``codebook`` as a DFT codebook, for a scheme whose check has made sure that it is one."""
    assert isinstance(codebook, DftCodebook)
    return codebook


@lru_cache(maxsize=8)
def dft_codebook(shape: tuple[int, ...], oversampling: int) -> DftCodebook:
    """The DFT codebook over axes of the sizes ``shape``, made once. Estimators and reports use it as a dictionary."""
    return DftCodebook(shape, oversampling)


@lru_cache(maxsize=4)
def plain_codebook(array: Array) -> DftCodebook:
    """The DFT codebook of ``array`` with no oversampling, made once."""
    return DftCodebook.of(array)


def constant_modulus(beams: Tensor) -> Tensor:
    """Whether every entry of ``beams`` [..., antenna, beam] has modulus 1/√N."""
    return ((beams.detach().abs() * math.sqrt(beams.shape[-2]) - 1).abs() < 1e-3).all()


def check_size(antennas: int, codewords: int) -> None:
    """Refuse a codebook that is beyond the limits."""
    whole("antennas", antennas, most=limits.ANTENNAS)
    whole("codewords", codewords, most=limits.CODEWORDS)
    if antennas * codewords > limits.CODEBOOK_ELEMENTS:
        raise InputError(
            f"A codebook of {antennas} × {codewords} is beyond the limit of {limits.CODEBOOK_ELEMENTS:,} "
            "values; use fewer codewords."
        )
