"""The command ``mmhp export``."""

from pathlib import Path
from typing import Annotated

import typer

from mmhp.cli.flags import Text, flag, given, pairs


def export(
    run: Annotated[str, typer.Argument(help="The folder of a finished `mmhp evaluate`.", metavar="RUN")],
    file: Annotated[str, typer.Argument(help="The .npz or .mat file to write.", metavar="FILE")],
    schemes: Annotated[Text, flag("The schemes to export. Default: all of the run.", "LIST")] = None,
    snr_db: Annotated[Text, flag("The SNRs to export, in dB. Default: all of the run.", "LIST")] = None,
    tx_power_dbm: Annotated[Text, flag("The transmit powers to export, for a run with a link budget.", "LIST")] = None,
    users: Annotated[Text, flag("The number of users to export, if the run swept several.")] = None,
    at: Annotated[Text, flag("One value of each other swept setting, as in antennas=64.", "LIST")] = None,
    draws: Annotated[Text, flag("The number of draws to export. Default: all.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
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
