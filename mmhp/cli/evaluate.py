"""``mmhp evaluate``"""

import functools
from typing import Annotated, Any

from mmhp.cli import flags
from mmhp.cli.flags import Text, flag
from mmhp.cli.terminal import progress_bar, resumable
from mmhp.experiment.settings import RUN, Settings


@flags.takes(Settings)
def evaluate(
    config: Annotated[Text, flag("A YAML file with any of these settings. Flags override it.", "FILE")] = None,
    add: Annotated[Text, flag("More schemes for the finished run in --out.", "LIST", RUN)] = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    **typed: Any,
) -> None:
    """Compare schemes on identical draws.

    mmhp evaluate --schemes hungarian,two-stage --snr-db -10:5:20
    mmhp evaluate --schemes hungarian,mine.py:Mine --preset umi --draws 200
    mmhp evaluate --speed-kmh 3 --age-ms 0,5,10 --snr-db 14
    mmhp evaluate --channels h.mat --axes antenna,user,draw

    Give any number as a,b,c or start:step:stop to sweep it.
    """
    from mmhp.report.summary_tables import summary_tables
    from mmhp.report.tables import show
    from mmhp.sweeping import evaluate_into_folder

    with progress_bar() as update:
        progress = functools.partial(update, "Draws")
        run = evaluate_into_folder(flags.given(typed), config, add, resume, overwrite, progress, resumable)
    if run is not None:
        show(*run.notes, *summary_tables(run.summary), f"Results, figures and TensorBoard events: {run.folder}")
        show("In TensorBoard, set the smoothing to 0: its default bends these curves.")
