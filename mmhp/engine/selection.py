"""A scheme's answer."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Selection:
    """A scheme's answer, where plain codeword indices do not say it all.

    Attributes:
        beams: codeword indices [draw, rf_chain], for ``hardware = "codebook"`` or :class:`mmhp.Delays`.
        analog: F_RF [draw, antenna, rf_chain], off the codebook. Entries have modulus 1/√N; on
            :class:`mmhp.Subarrays`, √(S/N) on the chain's own antennas and 0 elsewhere.
        digital: F_BB [draw, subcarrier, rf_chain, stream], with ‖F_RF F_BB‖² at most the number of streams.
            From a scheme that designs both ends, it is at most the number of users. None leaves it to the evaluator's
            digital stage.
        served: the users [draw, stream] to serve, where they outnumber the RF chains.
        delays: true time delays in seconds, [draw, delay, rf_chain], beside ``analog`` on :class:`mmhp.Delays`.
        combiners: W [draw, user, user_antenna, user_chain], from a scheme with ``observes = "both-ends"``. Entries have
            modulus 1/√R, unless the hardware is "digital".
    """

    beams: Tensor | None = None
    analog: Tensor | None = None
    digital: Tensor | None = None
    served: Tensor | None = None
    delays: Tensor | None = None
    combiners: Tensor | None = None
