"""The digital stage: which precoder F_BB separates the streams once the analog beams are set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from mmhp.base.errors import InputError, one_of
from mmhp.engine.hardware import Beamformed
from mmhp.engine.scheme import OWN, Scheme
from mmhp.engine.selection import Selection
from mmhp.engine.step import Costs, Mark, Step
from mmhp.kernels import rates as fast
from mmhp.physics.setup import Setup
from mmhp.physics.stages import STAGES


@dataclass(frozen=True)
class DigitalStep(Step):
    """A built-in digital stage, or the scheme's own precoder.

    Attributes:
        built_in: the name of the built-in stage. It also rates the candidates that a scheme asks about.
        takes_own: whether the scheme's own precoder is used in its place. With None, it is if the answer has one.
    """

    built_in: str
    takes_own: bool | None = None

    @classmethod
    def of(cls, scheme: Scheme, setup: Setup) -> "DigitalStep":
        """The stage that follows ``scheme``.

        The scheme's option ``precoder=`` comes first, then the run's stated precoder, then the scheme's default. A
        scheme with neither an option nor a default keeps a digital precoder that it brings, as somp does.
        """
        asked = scheme.digital_stage
        if not asked and scheme.default_stage:
            asked = setup.stated_precoder or scheme.default_stage
        if not asked:
            return cls(setup.precoder, takes_own=True if _designs_digital(scheme) else None)
        stage = one_of(f"precoder of scheme '{scheme.label}':", asked, (*STAGES, OWN))
        if stage == OWN:
            return cls(setup.precoder, takes_own=True)
        return cls(stage, takes_own=False)

    def decided_by(self, design: Selection, scheme: Scheme) -> "DigitalStep":
        """This step with ``takes_own`` settled, now that the ``design`` shows whether it has a digital part."""
        if self.takes_own is None:
            return replace(self, takes_own=design.digital is not None)
        if self.takes_own and design.digital is None and not _designs_digital(scheme):
            raise InputError(
                f"Scheme '{scheme.label}' has no digital precoder of its own; name one of {', '.join(STAGES)}."
            )
        return self

    @property
    def name(self) -> str:
        """What results call it."""
        return OWN if self.takes_own else self.built_in

    def columns(self, costs: Costs) -> dict[str, Any]:
        return {"precoder": self.name}

    def marks(self, setup: Setup, options: Mapping[str, Any]) -> Iterator[Mark]:
        if setup.stated_precoder not in (None, self.name):
            stage = "its own digital precoder" if self.takes_own else f"the stage {self.name}"
            yield Mark.kept(stage, "precoder", f"give it the option precoder={setup.precoder}")


def _designs_digital(scheme: Scheme) -> bool:
    return type(scheme).design_digital is not Scheme.design_digital


def built_in_rates(
    stage: str, effective: Beamformed, backend: str, by_subcarrier: bool, error: Tensor | None, factors: Sequence[float]
) -> Tensor:
    """The rates [snr, draw, stream] under the built-in ``stage``, which knows ``effective`` up to an ``error``.

    ``by_subcarrier`` keeps an axis of subcarriers after the draws, in place of their mean.
    """
    source, columns, overlap, _ = effective
    if not by_subcarrier and (overlap is None or overlap.shape[1] == 1):
        sets = None if columns is None else columns[:, None]
        return fast.rates(source, sets, overlap, factors, stage, backend, error)[:, :, 0]

    # Each subcarrier is rated as a draw of its own. With true time delays it must be, as the beams change along them.
    def apart(tensor: Tensor | None) -> Tensor | None:
        return None if tensor is None else tensor.expand(*source.shape[:2], -1, -1).flatten(0, 1)[:, None]

    each = effective.channel.flatten(0, 1)[:, None]
    rates = fast.rates(each, None, apart(overlap), factors, stage, backend, apart(error))[:, :, 0]
    rates = rates.unflatten(1, source.shape[:2])
    return rates if by_subcarrier else rates.mean(2)
