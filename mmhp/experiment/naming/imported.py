"""Beams or precoders that another tool made on a run's exported draws, as a scheme."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError, warn
from mmhp.channels.opening import list_variables, listing
from mmhp.engine.hardware import Delays, shifters
from mmhp.engine.observation import Observation
from mmhp.engine.scheme import BOTH_ENDS, Evaluation, Scheme
from mmhp.engine.selection import Selection
from mmhp.physics.codebook import Codebook
from mmhp.physics.precoding import power
from mmhp.physics.rate import snr_factor

SUFFIXES = (".mat", ".npz")
CHECK = "draw_check"
_AXES = {
    "beams": ("draw", "rf_chain"),
    "served": ("draw", "stream"),
    "analog": ("draw", "antenna", "rf_chain"),
    "delays": ("draw", "delay", "rf_chain"),
    "digital": ("draw", "subcarrier", "rf_chain", "stream"),
    "combiners": ("draw", "user", "user_antenna", "user_chain"),
}
_CHECKED_DRAWS = 8
_ADVICE = "evaluate it with the settings of the run that was exported, or use --add on that run"


def draw_check(channels: Tensor, codebook: Codebook) -> np.ndarray:
    """For the first draws, two numbers that tell the channel from others, and two that tell the codebook."""
    first = channels[:_CHECKED_DRAWS].detach().cpu().to(torch.complex128)
    sums = []
    for values in (first.flatten(1), codebook.project(first).flatten(1)):
        ramp = torch.linspace(0, 1, values.shape[1], dtype=torch.float64)
        sums += [power(values) @ ramp, values.imag.clamp(min=0) @ ramp]
    return torch.stack(sums, 1).numpy()


class Imported(Scheme):
    """The file's ``beams``, or its ``analog``, with its ``delays``, ``digital``, ``served`` and ``combiners``, if any.

    An array with one more axis, at its front, has an answer for each of the file's ``snr_db``.
    """

    schedules = True
    reads_only = True
    made_elsewhere = True

    def __init__(
        self,
        path: Path,
        index_base: int | None = None,
        observes: str = "channel",
        allows_conflicts: bool = False,
        subarrays: bool = False,
        phase_bits: int | None = None,
    ) -> None:
        self.path = path
        self.name = path.stem
        self.observes = observes
        self.allows_conflicts = allows_conflicts
        variables = list_variables(path).variables
        self._variables = {variable.name: variable for variable in variables}
        self._snr_db = self._variables["snr_db"].whole().ravel().tolist() if "snr_db" in self._variables else []
        self._arrays = {name: self._load(name, index_base) for name in _AXES if name in self._variables}
        if not self._arrays.keys() - {"served", "delays", "combiners"} or {"beams", "analog"} <= self._arrays.keys():
            raise InputError(
                f"{path} must hold either 'beams' [draw, rf_chain] or 'analog' [draw, antenna, rf_chain], and may hold "
                f"'digital' [draw, subcarrier, rf_chain, stream]; it holds {listing(variables)}."
            )
        if "combiners" in self._arrays:
            self.observes = BOTH_ENDS
        if "delays" in self._arrays:
            if subarrays or not self._arrays.keys() & {"beams", "analog"}:
                raise InputError(
                    f"The 'delays' in {path} need fully connected 'analog' or 'beams' beside them; save one of those "
                    "too, or remove the delays."
                )
            self.hardware = Delays(self._arrays["delays"].shape[2], bits=phase_bits)
        elif "analog" in self._arrays:
            self.hardware = shifters(phase_bits, subarrays)
        else:
            self.hardware = "codebook" if "beams" in self._arrays else "digital"
        self.uses_snr = any(len(array) > 1 for array in self._arrays.values())

    def _load(self, name: str, index_base: int | None) -> Tensor:
        """[snr or 1, draw, ...]"""
        array = self._variables[name].whole()
        count = len(_AXES[name])
        array = array.reshape(array.shape + (1,) * (count - array.ndim))  # MATLAB drops trailing axes of size 1
        if array.ndim == count:
            array = array[None]
        elif array.ndim > count + 1 or len(array) not in (1, len(self._snr_db)):
            raise InputError(
                f"'{name}' in {self.path} has the shape {array.shape}; it must be [{', '.join(_AXES[name])}], "
                "or have a first axis for the file's variable snr_db."
            )
        if name not in ("beams", "served"):
            return torch.from_numpy(array.astype(np.complex128 if np.iscomplexobj(array) else np.float64))
        if index_base not in (0, 1) or isinstance(index_base, bool):
            raise InputError(
                f'State where the indices in {self.path} start: "{self.path}(index_base=1)" for MATLAB\'s, '
                "or index_base=0."
            )
        if array.dtype.kind == "c" or not (np.isfinite(array) & (array == np.round(array))).all():
            raise InputError(f"'{name}' in {self.path} must hold whole numbers; save the indices, not the beams.")
        self._base = index_base
        return torch.from_numpy(array.astype(np.int64)) - index_base

    def input_files(self) -> dict[str, Path]:
        return {"the file": self.path}

    def check_evaluation(self, evaluation: Evaluation) -> None:
        setup = evaluation.setup
        draws = evaluation.draws
        sample = evaluation.channels(replace(draws, count=min(draws.count, 4 * _CHECKED_DRAWS))).detach().cpu()
        same_draws, same_codebook = self._shown_equal(sample, setup.codebook) if draws.start == 0 else (False, False)
        sizes = {"antenna": setup.antennas, "subcarrier": setup.subcarriers, "stream": setup.streams}
        sizes |= {"user": setup.receivers, "user_antenna": setup.user_antennas, "user_chain": setup.user_chains}
        for name, array in self._arrays.items():
            end = draws.start + draws.count
            has = array.shape[1]
            fits = has == end or (has > end and (same_draws or draws.start > 0))
            if not fits or any(
                sizes.get(axis, size) != size for axis, size in zip(_AXES[name], array.shape[1:], strict=True)
            ):
                needed = {"draw": end, "rf_chain": setup.rf_chains} | sizes
                wanted = ", ".join(f"{axis} {needed.get(axis, 'any')}" for axis in _AXES[name])
                raise InputError(
                    f"'{name}' in {self.path} has the shape {tuple(array.shape[1:])}, and this run needs "
                    f"[{wanted}]; {_ADVICE}."
                )
            count = {"beams": setup.codebook.size, "served": setup.users}.get(name)
            if count and not 0 <= array.min() <= array.max() < count:
                low, high = (int(value) + self._base for value in array.aminmax())
                raise InputError(
                    f"'{name}' in {self.path} runs from {low} to {high}, but with index_base={self._base} it must lie "
                    f"within {self._base} to {count - 1 + self._base}; check index_base, and the run's sizes."
                )
        if (beams := self._arrays.get("beams")) is not None:
            if beams.shape[2] < setup.streams:
                raise InputError(
                    f"'beams' in {self.path} has {beams.shape[2]} RF chains for {setup.streams} streams; {_ADVICE}."
                )
            if not (same_draws and same_codebook):
                powers = power(setup.codebook.project(sample)).flatten(1, -2).sum(1)
                self._doubt(beams[0, draws.start : draws.start + len(sample)], powers)
        for snr in evaluation.snr_db if self.uses_snr else ():
            self._place(snr_factor(snr, setup.subcarriers), setup.subcarriers)

    def _shown_equal(self, sample: Tensor, codebook: Codebook) -> tuple[bool, bool]:
        """Whether the file shows that it was made on these draws, and this codebook. The opposite is refused."""
        theirs = np.empty((0, 2))
        if CHECK in self._variables:
            theirs = self._variables[CHECK].whole()
            theirs = theirs if theirs.shape[1:] == (4,) else theirs.reshape(-1, 2)  # version 0.2 wrote two columns
        elif (stored := self._variables.get("channels")) is not None:
            first = stored.read((slice(_CHECKED_DRAWS), *[slice(None)] * (len(stored.shape) - 1)))
            values = torch.from_numpy(first.astype(np.complex128))
            theirs = draw_check(values, Codebook.dft(values.shape[-1]))[:, :2]
        ours = draw_check(sample, codebook)[: len(theirs), : theirs.shape[1]]
        equal = np.isclose(theirs[: len(ours)], ours, rtol=1e-4, atol=0)
        if not equal[:, :2].all():
            raise InputError(f"{self.path} was made on other draws than this run's; {_ADVICE}.")
        if "beams" in self._arrays and (book := self._variables.get("codebook")) is not None:
            matrix = codebook.matrix.numpy()
            equal = np.full((1, 4), book.shape == matrix.shape and np.allclose(book.whole(), matrix, atol=1e-4))
        if "beams" in self._arrays and not equal.all():
            raise InputError(f"The beams in {self.path} are those of another codebook than this run's; {_ADVICE}.")
        return len(theirs) > 0, equal.shape[1] == 4

    def _doubt(self, beams: Tensor, powers: Tensor) -> None:
        chance = beams.shape[1] / powers.shape[1]
        caught = float((powers.gather(1, beams).sum(1) / powers.sum(1).clamp(min=1e-300)).mean())
        if chance <= 0.25 and beams.numel() >= 32 and caught < 2 * chance:
            warn(
                f"The beams in {self.path} catch {caught:.0%} of the users' power, and random ones {chance:.0%}: they "
                f"may be for other draws or another codebook, or index_base may be wrong. Save the export's "
                f"'{CHECK}' with them to be sure."
            )

    def _place(self, s: float, subcarriers: int) -> int:
        snr = 10 * math.log10(s * subcarriers)
        for place, stored in enumerate(self._snr_db):
            if abs(stored - snr) < 1e-4:
                return place
        raise InputError(f"{self.path} has answers for {self._snr_db} dB, and none for {snr:g}; set --snr-db to those.")

    def select(self, seen: Observation) -> Selection:
        # The file's power and SNR are a user's. On layers, those are shared among its streams.
        sharing = 1 if self.observes == BOTH_ENDS else seen.streams
        place = self._place(seen.s * sharing, seen.subcarriers) if self.uses_snr else 0
        rows = seen.draw_numbers.cpu()
        parts: dict[str, Any] = {name: array[min(place, len(array) - 1), rows] for name, array in self._arrays.items()}
        if "digital" in parts:
            parts["digital"] = parts["digital"] * math.sqrt(sharing)
        if {"beams", "delays"} <= parts.keys():  # the codewords are what the phase shifters form at the carrier
            assert isinstance(self.hardware, Delays)
            parts["analog"] = self.hardware.analog(seen.codebook.matrix.mT[parts.pop("beams")].mT.angle())
        return Selection(**parts)
