"""Reports of one's own, and the schemes that can work from a report."""

import torch

import mmhp
from mmhp.experiment.naming.registry import BUILT_IN
from support.conditions import EVERY


def those_that_take(report):
    kinds = ("sweep", "channel") if report.startswith("type2") else ("sweep",)
    return [name for name in EVERY if BUILT_IN[name.partition("(")[0]].observes in kinds and name != "capacity"]


def own(**methods):
    usual = {
        "widths": lambda self, setup: [4],
        "encode": lambda self, readings, setup: readings.abs().sum(1).argmax(1, keepdim=True),
        "decode": lambda self, numbers, setup: torch.nn.functional.one_hot(numbers[:, 0], 16).double(),
    }
    return type("Own", (mmhp.Feedback,), usual | methods)()
