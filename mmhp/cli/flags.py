"""Flags that several commands take. Values arrive as text, and are read like those of a settings file."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from mmhp.base.errors import InputError

Text = str | None
FILE = "Channel file"
RUN = "Run"


def flag(text: str, metavar: str = "N", panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Layout = Annotated[Text, flag("sionna, sionna-rt, deepmimo or quadriga.", "NAME", FILE)]
Axes = Annotated[Text, flag("The array's axes in order, such as antenna,user,subcarrier,draw.", "LIST", FILE)]
Variable = Annotated[Text, flag("The array, if the file holds several.", "NAME", FILE)]
Imag = Annotated[Text, flag("The imaginary part, if --variable is the real part.", "NAME", FILE)]
BaseStation = Annotated[Text, flag("Which base station, from 0.", "I", FILE)]
RxAntenna = Annotated[Text, flag("Which receive antenna, from 0.", "I", FILE)]
TimeStep = Annotated[Text, flag("Which time step, from 0.", "I", FILE)]
Out = Annotated[Text, flag("The folder to write. Default: a new one under runs/.", "DIR", RUN)]
Resume = Annotated[bool, typer.Option("--resume", help="Finish the interrupted run in --out.", rich_help_panel=RUN)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what --out holds.", rich_help_panel=RUN)]


def given(values: dict[str, Any], *others: str) -> dict[str, Any]:
    """The flags that were set, but for ``others``."""
    return {key: value for key, value in values.items() if value is not None and key not in others}


def out_folder(out: str | None, command: str, resume: bool) -> Path:
    if out:
        return Path(out).expanduser()
    if resume:
        raise InputError("--resume needs the run's folder; add --out DIR.")
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in range(1, 10_000))
    return next(path for path in names if not path.exists())
