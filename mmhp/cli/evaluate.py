"""The command ``mmhp evaluate``."""

import contextlib
import functools
import gc
import sys
from importlib import import_module
from typing import Annotated, Any

import typer

from mmhp.base.progress import progress_bar
from mmhp.cli import flags
from mmhp.cli.flags import Text, flag
from mmhp.cli.terminal import resumable
from mmhp.experiment.settings import RUN, Settings

MAIN_FLAGS = ("schemes", "snr_db", "draws", "preset", "channels", "users", "antennas", "subcarriers", "precoder", "out")


@flags.takes(Settings)
def evaluate(
    config: Annotated[Text, flag("A YAML file with any of these settings. Flags override it.", "FILE", RUN)] = None,
    add: Annotated[
        Text, flag("Evaluate these schemes too, and add them to the finished run in --out.", "LIST", RUN)
    ] = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    no_figures: Annotated[
        bool, typer.Option("--no-figures", help="Write the results without drawing any figures.", rich_help_panel=RUN)
    ] = False,
    **typed: Any,
) -> None:
    """Compare schemes on identical draws.

    \b
    mmhp evaluate --schemes hungarian,two-stage --snr-db -10:5:20
    mmhp evaluate --schemes hungarian,mine.py:Mine --preset umi --draws 200
    mmhp evaluate --speed-kmh 3 --age-ms 0,5,10 --snr-db 14
    mmhp evaluate --channels h.mat --axes antenna,user,draw

    Give any number as a,b,c or start:step:stop to sweep it.
    """
    if "torch" not in sys.modules:  # loading makes many objects and no garbage, so looking for any only takes time
        gc.disable()
        import_module("mmhp.sweeping")
        import_module("scipy.optimize")
        gc.freeze()
        gc.enable()
    from mmhp.report.summary_tables import summary_tables
    from mmhp.report.tables import show
    from mmhp.sweeping import evaluate_into_folder

    shown: list[Any] = []

    def show_tables(run: Any) -> None:
        bar.close()
        show(*run.notes, *summary_tables(run.summary))
        sys.stdout.flush()
        shown.append(run)

    with contextlib.ExitStack() as bar:
        progress = functools.partial(bar.enter_context(progress_bar()), "Draws")
        given = flags.given(typed)
        figures = not no_figures
        run = evaluate_into_folder(given, config, add, resume, overwrite, progress, figures, resumable, show_tables)
    if run is not None:
        if not shown:  # it was finished before
            show_tables(run)
        show(f"Results{'' if no_figures else ', figures'} and TensorBoard events: {run.folder}")
        show("In TensorBoard, set the smoothing to 0: its default bends these curves.")
