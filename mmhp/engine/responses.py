"""Every user's response to every codeword, exact or as measured, and what follows from it."""

from functools import cached_property

from torch import Tensor

from mmhp.base.memory import in_pieces
from mmhp.base.timing import off_the_clock
from mmhp.kernels import dispatch
from mmhp.kernels.rates import rates
from mmhp.physics.quality import top_direction
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup


class Responses:
    """Made from a ``channel``, or from the ``beamspace`` on the set-up's codebook. Each gives the other.

    What it derives counts as measured, so its time is that of no scheme.
    """

    is_wideband = False  # whether it stands for the whole band, with no phase for each subcarrier
    learns = False  # whether its gradient is that of a step in training

    def __init__(self, setup: Setup, draws: Draws | None = None, **known: Tensor | None) -> None:
        self.setup = setup
        self.draws = draws
        self.scored: tuple[float, Tensor] | None = None
        vars(self).update({name: tensor for name, tensor in known.items() if tensor is not None})

    @cached_property
    @off_the_clock()
    def channel(self) -> Tensor:
        """The users' channels h_u[k]: [draw, subcarrier, user, antenna]."""
        return self.setup.codebook.reconstruct(self.beamspace)

    @cached_property
    @off_the_clock()
    def beamspace(self) -> Tensor:
        """The users' responses h_u[k] f_n to the codewords: [draw, subcarrier, user, codeword]."""
        return dispatch.beamspace(self.channel, self.setup.codebook, None, self.setup.backend).beamspace

    @property
    def readings(self) -> Tensor:
        """The beamspace, with no gradient by the true channel."""
        return self.beamspace if self.learns else self.beamspace.detach()

    @off_the_clock()
    def scores(self, s: float) -> Tensor:
        """Interference-free scores [draw, user, codeword]. The latest are kept for the next scheme."""
        if self.scored is None or self.scored[0] != s:
            self.scored = (s, dispatch.scores(self.readings, s, self.setup.backend))
        return self.scored[1]

    @cached_property
    @off_the_clock()
    def mean_powers(self) -> Tensor:
        """mean_k |h_u[k] f_n|²: [draw, user, codeword]."""
        return dispatch.mean_powers(self.readings, self.setup.backend)

    @cached_property
    def direction(self) -> Tensor:
        """Each user's top eigenvector, [draw, user, antenna]."""
        channel = self.channel if self.learns else self.channel.detach()
        return in_pieces(top_direction, channel[:, :1] if self.is_wideband else channel)

    @cached_property
    def mixing(self) -> dispatch.Mixing:
        """What gives the fully digital MMSE precoder at any SNR."""
        return dispatch.Mixing(self.channel, self.setup.backend)

    def set_rates(self, sets: Tensor, s: float, stage: str, backend: str, rows: Tensor | None = None) -> Tensor:
        """The rates [draw, set, user] of ``sets`` [draw, set, rf_chain] of distinct codewords.

        −1 leaves a chain empty. ``rows`` narrows the batch to those draws.
        """
        beamspace = self.beamspace.detach() if rows is None else self.beamspace.detach()[rows]
        codebook = self.setup.codebook
        overlap = None
        if not codebook.orthonormal:
            used = sets >= 0
            overlap = codebook.overlap(sets.clamp(min=0)) * (used[..., None] & used[..., None, :])
        return rates(beamspace, sets, overlap, [s], stage, backend)[0]
