"""What a report costs the schemes that work from it, and what the trial of a user's own steps costs a run."""

import functools
from unittest import mock

from torch import Tensor

import mmhp
from mmhp.base.timing import best_times
from mmhp.experiment.running import trial
from mmhp.report.tables import Table

_SCHEMES = ["swap-search", "sohrabi-yu", "phase-refined", "pe-altmin"]
_REPORTS = ("type2", "sparse")
_TURNS = 3


def with_reports() -> Table:
    """Each scheme's time to select with a report, over that without one. The report's own time is not in it."""
    channel = mmhp.StandardChannel("umi").draw(120)
    least_ms: dict[tuple[str, str | None], float] = {}
    for _ in range(_TURNS):
        for report in (None, *_REPORTS):
            for row in mmhp.evaluate(channel, _SCHEMES, feedback=report, backend="kernels").summary():
                assert row.select_ms is not None
                least_ms[row.scheme, report] = min(row.select_ms, least_ms.get((row.scheme, report), row.select_ms))
    rows = [[name, *(f"{least_ms[name, one] / least_ms[name, None]:.2f}" for one in _REPORTS)] for name in _SCHEMES]
    return Table("", ["Time with a report, over that without", *_REPORTS], rows)


class _Scheme(mmhp.Scheme):
    def select(self, seen: mmhp.Sweep) -> Tensor:
        return seen.assign(seen.scores)


class _Estimator(mmhp.Estimator):
    def forward(self, heard: mmhp.Readings) -> Tensor:
        return heard.least_squares[:, 0]


def of_the_trial() -> Table:
    """A run of 2,000 draws with the cheapest of own steps, against one in which they are taken for built-in ones."""
    channel = mmhp.GeometricChannel().draw(2000)
    rows = []
    for name, estimator in {"A scheme": None, "A scheme and an estimator": _Estimator()}.items():
        run = functools.partial(mmhp.evaluate, channel, _Scheme(), estimator=estimator, backend="kernels")

        def without_trial(run: functools.partial[mmhp.Result] = run) -> None:
            with mock.patch.object(trial, "has_own_steps", return_value=False):
                run()

        tried, untried = best_times({"tried": run, "untried": without_trial}, 9).values()
        rows.append([name, f"{tried / untried:.2f}"])
    return Table("", ["One's own", "Time with the trial, over that without"], rows)
