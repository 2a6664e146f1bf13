"""A short trial of a user's own steps, so that a draw's result depends on that draw alone.

Two ordinary mistakes break that. A step may keep something from one call to the next, and so meet the same draws again
at the next SNR. Or it may mix the draws of a batch, as a mean over axis 0 does. The trial looks for both on a few
draws, with copies of the steps. A step that has such a fault is then run in a way in which the fault cannot act.
"""

from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.errors import warn
from mmhp.base.modes import evaluating, same_chances
from mmhp.base.twins import twin
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.sensing.reporting import Reporting
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.wiring import Link
from mmhp.measures.rates import SUM_RATES
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup

DRAWS = 4
_SAME = 1e-3  # of the largest entry: what moves by less has only been rounded differently
_OTHER_SNR = 100  # times the trial's SNR factor
_NAMES = {"estimator": "The estimator", "feedback": "The feedback", "scheme": "Scheme"}


def has_own_steps(links: Mapping[str, Link]) -> bool:
    """Whether any of ``links`` has a step that is not built in. Only those are tried."""
    return any(_own_steps(link) for link in links.values())


def guarded(links: Mapping[str, Link], snapshots: Snapshots, setup: Setup, draws: Draws, s: float) -> dict[str, Link]:
    """``links``, with a guard against each fault that their own steps show on ``draws`` at the SNR factor ``s``."""
    if snapshots.present.is_meta:  # It has no values to compare.
        return dict(links)
    trial = _Trial(snapshots.each(Tensor.detach), setup, draws, s)
    with torch.no_grad(), evaluating(step for link in links.values() for step in link.objects.values()):
        return {label: trial.guarded(link) for label, link in _with_estimators_out_of_reach(links).items()}


def _own_steps(link: Link) -> list[str]:
    """The steps of ``link`` that run a user's code, in the order of the chain."""

    def is_own(step: object) -> bool:
        return step is not None and not type(step).__module__.startswith("mmhp.")

    found = [name for name, step in link.objects.items() if is_own(step)]
    if link.observes == "probes":
        found = [name for name in found if name != "feedback"]  # Probes are rounded, and never meet the report.
    if "scheme" not in found and is_own(getattr(link.scheme, "network", None)):
        found.append("scheme")
    return found


def _with_estimators_out_of_reach(links: Mapping[str, Link]) -> dict[str, Link]:
    """``links``, with a copy in place of each estimator that knows more than a user's later step is handed.

    A scheme that holds its estimator could otherwise read what that has left on itself, past the report.
    """
    twins = {}
    for link in links.values():
        own = _own_steps(link)
        hides_the_estimate = link.reporting.feedback is not None or not link.sees_phases
        if "estimator" in own and len(own) > 1 and hides_the_estimate:
            twins[link.estimation.estimator] = twin(link.estimation.estimator)
    found = {}
    for label, link in links.items():
        copy = twins.get(link.estimation.estimator)
        found[label] = link if copy is None else link.with_object("estimator", copy)
    return found


class _Trial:
    """Runs copies of a step on a few draws, and compares what they give."""

    def __init__(self, snapshots: Snapshots, setup: Setup, draws: Draws, s: float) -> None:
        self.snapshots = snapshots
        self.setup = setup
        self.draws = draws
        self.s = s
        self.others = snapshots.each(_another_channel)
        self.half_others = snapshots.each(_another_channel_in_even_draws)

    def guarded(self, link: Link) -> Link:
        """``link`` with the guards that its own steps need."""
        for step in _own_steps(link):
            who = f"{_NAMES[step]} '{link.objects[step].label}'"
            try:
                if self._remembers(link, step):
                    link = replace(link, copied=(*link.copied, step))
                    if self._remembers(link, step):
                        warn(_UNSTEADY.format(who=who))
                        break  # Later steps would seem to have the same fault.
                    warn(_REMEMBERS.format(who=who))
                if not link.draw_by_draw and self._mixes_draws(link, step):
                    link = _kept_apart(link, step)
                    warn((_MIXES_ROWS if step == "feedback" else _MIXES_DRAWS).format(who=who))
            except Warning:  # The caller has turned warnings into errors.
                raise
            except Exception:
                # A step may serve only its run's own batch, as a table of answers does. If its error is a real one,
                # the run itself meets and reports it.
                break
        return link

    def _remembers(self, link: Link, step: str) -> bool:
        """Whether the step's answer depends on what it was handed before. Merely counting calls is no fault."""
        answers = []
        for earlier, earlier_s in ((self.snapshots, self.s), (self.others, self.s * _OTHER_SNR)):
            copy = link.with_copies(link.objects)
            self._answer(copy, step, earlier, earlier_s)
            answers.append(self._answer(copy, step, self.snapshots, self.s))
        return _differ(*answers)

    def _mixes_draws(self, link: Link, step: str) -> bool:
        """Whether the step's answer for the odd draws moves when the even draws get other channels."""
        if self.draws.count == 1:
            return False
        answers = []
        for snapshots in (self.snapshots, self.half_others):
            answer = self._answer(link.with_copies(link.objects), step, snapshots, self.s)
            answers.append([part[1::2] for part in answer])
        return _differ(*answers)

    def _answer(self, link: Link, step: str, snapshots: Snapshots, s: float) -> list[Tensor]:
        """What comes out of the chain right after ``step``. Each tensor is [draw, ...]."""
        if step != "scheme":
            link = replace(link, designs=False, reporting=link.reporting if step == "feedback" else Reporting())
        with same_chances():
            outcome = chain.run(link.with_copies(link.copied), Batch(snapshots, self.setup, self.draws), [s])
            if step != "scheme":
                assert isinstance(outcome.known.value, list)
                return [outcome.known.value[0].beamspace]
            sum_rates = SUM_RATES.of(outcome)
        assert sum_rates is not None
        if outcome.sent is None:
            return [sum_rates[0]]
        design = outcome.sent.design
        return [part for part in (sum_rates[0], design.beams, design.analog) if part is not None]


def _kept_apart(link: Link, step: str) -> Link:
    if step == "feedback":  # Its first axis lists users, so a single draw would still have rows to mix.
        return replace(link, reporting=replace(link.reporting, user_by_user=True))
    return replace(link, draw_by_draw=True)


def _another_channel(channel: Tensor) -> Tensor:
    """A channel like this one, but stronger, with other phases and directions, and with its users in another order."""
    return 2j * channel.flip(-1).roll(1, 2)


def _another_channel_in_even_draws(channel: Tensor) -> Tensor:
    changed = channel.clone()
    changed[::2] = _another_channel(channel[::2])
    return changed


def _differ(one: list[Tensor], other: list[Tensor]) -> bool:
    for first, second in zip(one, other, strict=True):
        is_index = not (first.is_floating_point() or first.is_complex())
        slack = 0 if is_index else _SAME * first.abs().max()
        if (first - second).abs().max() > slack:
            return True
    return False


_REMEMBERS = (
    "{who} keeps something from one call to the next, so a draw's result would depend on earlier draws and SNRs. Each "
    "call now gets a fresh copy of it. To use earlier sweeps, take --history."
)
_UNSTEADY = (
    "{who} gives different answers for the same draw, even as a fresh copy. If it keeps something in a global or "
    "class variable, its results are wrong; remove that. If it draws random numbers, seed them, as seen.uniform does."
)
_MIXES_DRAWS = (
    "{who} lets one draw change another's result, so it gets one draw at a time, which is slower. Take no means or "
    "maxima over axis 0, which lists the draws."
)
_MIXES_ROWS = (
    "{who} lets one user's readings change another's report, so it gets one user at a time, which is slower. Take no "
    "means or maxima over axis 0, which lists the users of many draws."
)
