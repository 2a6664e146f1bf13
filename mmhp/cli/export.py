"""``mmhp export``"""

from pathlib import Path
from typing import Annotated

import typer

from mmhp.cli.flags import Text, flag, given, pairs


def export(
    run: Annotated[str, typer.Argument(help="The folder of a finished `mmhp evaluate`.", metavar="RUN")],
    file: Annotated[str, typer.Argument(help="The .npz or .mat file to write.", metavar="FILE")],
    schemes: Annotated[Text, flag("Default: the run's.", "LIST")] = None,
    snr_db: Annotated[Text, flag("Default: the run's.", "LIST")] = None,
    tx_power_dbm: Annotated[Text, flag("The same, for a run with a link budget.", "LIST")] = None,
    users: Annotated[Text, flag("Needed if the run swept several.")] = None,
    at: Annotated[Text, flag("One value of each other swept setting, as in antennas=64.", "LIST")] = None,
    draws: Annotated[Text, flag("Only the first so many.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Write a run's channels, beams and precoders to a .npz or .mat file."""
    narrowed = given(locals(), "run", "file", "overwrite", "at") | pairs(at, "--at", "KEY=VALUE")
    from mmhp.experiment.results.run import load_run
    from mmhp.experiment.running.export import export_run
    from mmhp.report.tables import show

    plan = export_run(load_run(run), Path(file).expanduser(), narrowed, overwrite)
    show(
        f"Wrote {plan.draws:,} draws to {file}. Indices count from 0: add 1 in MATLAB. "
        "Its variable 'about' lists the axes."
    )
