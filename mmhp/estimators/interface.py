"""The interface of a channel estimator, and what it is handed."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.physics.array import Array
from mmhp.physics.codebook import Codebook, DftCodebook
from mmhp.physics.setup import Setup


@dataclass(frozen=True)
class Readings:
    """What the users have heard: h·f + n, for each beam f that was sent.

    Attributes:
        values: complex, [draw, sweep, subcarrier, user, beam], the newest sweep first.
        beams: [antenna, beam]: the codebook, or the estimator's own soundings.
        noise_variance: the variance of n. That is 1/s, or 0 on a sweep without noise.
        ages_ms: how long ago each sweep was taken.
        array_shape: the sizes of the axes of ``array``. The one whose index runs fastest comes last.
        codebook: the codebook, if ``beams`` are its codewords.
        array: the base station's :class:`mmhp.Array`.
        dictionary: the base station's codebook, also if ``beams`` are soundings.
    """

    values: Tensor
    beams: Tensor
    noise_variance: float
    ages_ms: tuple[float, ...] = (0.0,)
    array_shape: tuple[int, ...] = ()
    codebook: Codebook | None = None
    array: Array | None = None
    dictionary: Codebook | None = None

    def __post_init__(self) -> None:
        if not self.array_shape:
            object.__setattr__(self, "array_shape", (len(self.beams),) if self.array is None else self.array.shape)

    def undone(self, values: Tensor) -> Tensor:
        """The channel [..., antenna] that fits the readings ``values`` [..., beam] best, by least squares."""
        if isinstance(self.codebook, DftCodebook):
            return self.codebook.reconstruct_by_fft(values)
        return values @ torch.linalg.pinv(self.beams) if self.codebook is None else self.codebook.reconstruct(values)

    @cached_property
    def least_squares(self) -> Tensor:
        """The channel of each sweep, with all its noise: [draw, sweep, subcarrier, user, antenna]."""
        return self.undone(self.values)


class Estimator(torch.nn.Module):
    """Turns a user's noisy or old readings into an estimate of its present channel.

    Subclass this and write :meth:`forward`. It runs at the user, so it may use only that user's own readings.

    Attributes:
        name: what results call it. The default is the class's name.
        uses_history: False spares the work on all sweeps but the newest.
        keeps_users_apart: whether no user's estimate depends on another's readings. With None, mmhp tries that at each
            SNR. With False, ``forward`` gets one user at a time.
        leaves_noise: whether it only undoes the codebook. With None, mmhp tries that at each SNR.
        predicts: whether it carries a history on to the present. mmhp then warns if the sweeps lie too far apart.
        given_options: the options that it was named with.
    """

    name: str = ""
    uses_history: bool = True
    keeps_users_apart: bool | None = None
    leaves_noise: bool | None = None
    predicts: bool = False
    given_options: str = ""

    def __init__(self) -> None:  # torch's own would take any option
        super().__init__()

    def forward(self, heard: Readings) -> Tensor:
        """The estimate of the present channel: complex [draw, subcarrier, user, antenna]."""
        raise InputError(f"The estimator '{self.label}' has no forward method; define forward(self, heard).")

    def sounding_beams(self, setup: Setup) -> Tensor | None:
        """Beams [antenna, sounding] with entries of modulus 1/√N, to be sent in place of the sweep. With None, the
        sweep is sent.
        """
        return None

    @property
    def label(self) -> str:
        """Its name with its options, as results show it."""
        return (self.name or type(self).__name__) + self.given_options
