"""``mmhp leaderboard``"""

from typing import Annotated

import typer

from mmhp.base import folder, typed
from mmhp.base.errors import InputError
from mmhp.cli.flags import Text, flag
from mmhp.cli.terminal import progress_bar


def leaderboard(
    schemes: Annotated[Text, flag("Your own, such as mine.py:Mine. Without any, the board is shown.", "LIST")] = None,
    case: Annotated[Text, flag("Of paper, umi, umi-8x16, cdl-c, munich, umi-practice. Default: all.", "LIST")] = None,
    draws: Annotated[Text, flag("Take only the first so many. Default: all that are stored.")] = None,
    compute_rivals: Annotated[
        bool,
        typer.Option("--compute-rivals", help="Run the built-in schemes too, where your draws differ from the stored."),
    ] = False,
    out: Annotated[Text, flag("The folder to write. Default, with --schemes: a new one under runs/.", "DIR")] = None,
    device: Annotated[str, flag("cpu (default), cuda, cuda:N or auto.", "NAME")] = "cpu",
) -> None:
    """Rank your scheme beside the stored results of the built-in ones, on the same draws."""
    from mmhp.leaderboard import views
    from mmhp.leaderboard.board import make_board
    from mmhp.report.tables import show

    place = folder.choose(out, "leaderboard", resume=False) if schemes or out else None
    if place is not None and place.is_file():
        raise InputError(f"{place} is a file; give --out a folder.")
    cases, count = typed.split_outside_brackets(case or ""), None if draws is None else typed.integer(draws)
    with progress_bar() as update:
        board = make_board(schemes, cases, count, compute_rivals, update, device=device)
    if place is not None:
        views.write(board, place)
    advice = "To rank your own: mmhp leaderboard --schemes mine.py:Mine"
    show(*views.for_terminal(board), f"table.csv, table.tex, table.md and the figure: {place}" if place else advice)
