"""``mmhp evaluate`` as a function."""

from pathlib import Path
from typing import Any

from mmhp.base.progress import Progress, shown
from mmhp.experiment.request import carry_out
from mmhp.experiment.run import Run
from mmhp.report import run as reporting


def sweep(
    *,
    config: str | Path | None = None,
    add: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Progress = False,
    **settings: Any,
) -> Run:
    """Do what ``mmhp evaluate`` does, and return the finished run. Under ``torchrun``, only the first process gets it.

    Args:
        config: a YAML file of settings, which ``settings`` override.
        add: schemes to put into the finished run in ``out``.
        resume: finish the interrupted run in ``out``.
        overwrite: replace what ``out`` holds.
        progress: True shows a bar; a function is called with the draws done and in all.
        **settings: the command's flags, such as ``antennas=[32, 64]``, ``schemes=["hungarian", MyScheme]`` or ``out``.
    """
    with shown(progress, "draws") as update:
        options: dict[str, Any] = {"config": config, "add": add, "resume": resume, "overwrite": overwrite}
        return carry_out(settings, progress=update, report=reporting.write_report, **options)  # type: ignore[return-value]
