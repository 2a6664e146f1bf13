"""The command ``mmhp reproduce``."""

from typing import Annotated

from mmhp.base.folder import choose
from mmhp.base.progress import progress_bar
from mmhp.cli import flags
from mmhp.cli.terminal import resumable


def reproduce(
    draws: Annotated[
        str | None, flags.flag("The number of random channels for each point. Default: 2000, as in the paper.")
    ] = None,
    seed: Annotated[str | None, flags.flag("The seed of the channels. Default: 0.")] = None,
    out: flags.Out = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Rerun the paper's experiments and two on several streams, beside what was published."""
    from mmhp.experiment.running import reproduction
    from mmhp.report.reproduction import describe, draw_overview
    from mmhp.report.run import write_report
    from mmhp.report.tables import show

    folder = choose(out, "reproduce", resume)
    marker = folder / reproduction.MARKER
    stored = reproduction.Request.read(marker) if resume and marker.is_file() else {}
    request = reproduction.Request.make(stored | flags.given({"draws": draws, "seed": seed}))
    with resumable(folder), progress_bar() as update:
        found = reproduction.reproduce(
            request,
            folder,
            resume=resume,
            overwrite=overwrite,
            progress=update,
            report=lambda run, plan: write_report(run, plan, details=len(run.users) == 1),
        )
        draw_overview(found)
    show(*describe(found), "", f"Results, figures and TensorBoard events: {folder}")
