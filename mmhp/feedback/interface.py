"""The interface of a user's report, and the rounding with which one can be trained."""

from collections.abc import Sequence

from torch import Tensor

from mmhp.base.errors import InputError, whole
from mmhp.physics.setup import Setup

WIDEST = 62  # the most bits that one number of a report may have


class Feedback:
    """What each user tells the base station about a sweep, in a limited number of bits.

    A report is a list of whole numbers. Subclass this, and write three methods: :meth:`widths` says how many bits each
    number has, :meth:`encode` runs at the user, and :meth:`decode` runs at the base station. Only the numbers pass from
    one to the other. Each method gets the ``setup``, which has the sizes and the ``codebook``. The first axis of every
    tensor lists the users of all draws, and one user's row must not depend on another's.

    To be trained, a report also extends ``torch.nn.Module``, and makes its numbers with :func:`quantize`.

    Attributes:
        name: what results call it. The default is the class's name.
        has_phases: whether :meth:`decode` gives complex readings. Schemes that observe the channel need them.
        given_options: the options that it was named with, such as "(beams=4)".
    """

    name: str = ""
    has_phases: bool = False
    given_options: str = ""

    def widths(self, setup: Setup) -> Sequence[int]:
        """The bits of each whole number in a report. A number of b bits lies between 0 and 2^b − 1."""
        raise InputError(f"The feedback '{self.label}' has no widths method; define widths(self, setup).")

    def encode(self, readings: Tensor, setup: Setup) -> Tensor:
        """Turn complex ``readings`` [user, subcarrier, codeword] into whole numbers [user, number]."""
        raise InputError(f"The feedback '{self.label}' has no encode method; define encode(self, readings, setup).")

    def decode(self, numbers: Tensor, setup: Setup) -> Tensor:
        """Turn ``numbers`` [user, number] back into powers, or with ``has_phases`` into complex readings.

        The result is [user, codeword] if it stands for the whole band, or else [user, subcarrier, codeword].
        """
        raise InputError(f"The feedback '{self.label}' has no decode method; define decode(self, numbers, setup).")

    @property
    def label(self) -> str:
        """Its name with its options, as results show it."""
        return (self.name or type(self).__name__) + self.given_options


def quantize(values: Tensor, bits: int) -> Tensor:
    """Round ``values`` between 0 and 1 to whole numbers: round(values · (2^bits − 1)), of the same shape and dtype.

    Values outside that range are clipped. Rounding has no useful gradient, so the gradient is that of the unrounded
    product. A report that uses this can therefore be trained.
    """
    scaled = values.clamp(0, 1) * (2 ** whole("bits", bits, most=24) - 1)
    return scaled.detach().round() + (scaled - scaled.detach())
