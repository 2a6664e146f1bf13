"""The command ``mmhp report``."""

from typing import Annotated

import typer

from mmhp.base import folder, typed
from mmhp.cli.flags import Text, flag, pairs


def report(
    runs: Annotated[list[str], typer.Argument(help="Folders of finished runs, or of trainings.", metavar="RUN...")],
    out: Annotated[Text, flag("The folder to write. Default: a new one under runs/.", "DIR")] = None,
    x: Annotated[
        Text,
        flag(
            "The x axis: snr_db, a swept setting or option, or a column such as feedback_bits, nmse_db or time. "
            "Default: the first setting that varies.",
            "KEY",
        ),
    ] = None,
    y: Annotated[
        Text,
        flag(
            "What to draw: sum_rate, gain, rate_per_user, time or any other column of numbers; distribution for the "
            "users' rates; cell for those and the fair rate; "
            "patterns for the beams' directions; or focus for their distances too. "
            "Default: sum_rate,gain.",
            "LIST",
        ),
    ] = None,
    at: Annotated[
        Text,
        flag("Where the other settings are held, as in snr_db=0,users=8. Default: nearest to the paper's.", "LIST"),
    ] = None,
    schemes: Annotated[Text, flag("The schemes to show, in order. Default: all.", "LIST")] = None,
    labels: Annotated[Text, flag("New names for the schemes, as in hungarian=Proposed.", "LIST")] = None,
    styles: Annotated[
        Text, flag('The colour, marker, dashes and width of curves, as in "mine=black s dotted 2".', "LIST")
    ] = None,
    math: Annotated[bool, typer.Option("--math", help="Set $...$ in labels and the title as formulas.")] = False,
    draw: Annotated[str, flag("The draw whose beams are shown. Default: 0.")] = "0",
    baseline: Annotated[Text, flag("The scheme over which gains are given. Default: hungarian.", "LABEL")] = None,
    title: Annotated[Text, flag("The title of the figures and the table; none leaves it out.", "TEXT")] = None,
    size: Annotated[
        Text, flag("The figures' width in an IEEE paper: one-column or two-column. Default: both.", "LIST")
    ] = None,
) -> None:
    """Redraw and merge finished runs as figures, table.tex and table.md.

    For trainings, it draws their learning curves.
    """
    from mmhp.report.publish import publish
    from mmhp.report.tables import show

    place = folder.choose(out, "report", resume=False)
    table = publish(
        runs,
        place,
        x=x,
        y=typed.split_outside_brackets(y or ""),
        at=pairs(at, "--at", "KEY=VALUE"),
        schemes=schemes,
        labels=pairs(labels, "--labels", "OLD=NEW"),
        styles=pairs(styles, "--styles", "LABEL=STYLE"),
        math=math,
        draw=typed.integer(draw),
        baseline=baseline,
        title="" if title is not None and title.lower() == "none" else title,
        sizes=typed.split_outside_brackets(size or ""),
    )
    show(table, f"Figures and tables: {place}")
