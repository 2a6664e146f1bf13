"""The command ``mmhp leaderboard``."""

import contextlib
from typing import Annotated

import typer

from mmhp.base import folder, typed
from mmhp.base.progress import progress_bar
from mmhp.cli.flags import Text, flag

_CASES = (
    "paper, umi, umi-8x16, cdl-c, munich, umi-practice, umi-history, umi-deployed, umi-dual, point-to-point, "
    "umi-streams, near-field, cell"
)


def leaderboard(
    schemes: Annotated[
        Text, flag("Your own schemes to rank, such as mine.py:Mine. Without any, the board is shown.", "LIST")
    ] = None,
    estimator: Annotated[
        Text, flag("Your own estimator to rank. A standard scheme designs the beams from its estimate.", "NAME")
    ] = None,
    feedback: Annotated[
        Text, flag("Your own report to rank. A standard scheme designs the beams from what it carries.", "REPORT")
    ] = None,
    scheduler: Annotated[
        Text, flag("Your own scheduler to rank in the case cell. A standard scheme serves the users it picks.", "NAME")
    ] = None,
    case: Annotated[
        Text, flag(f"The cases to show, out of {_CASES}. Default: all that suit your class.", "LIST")
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Show both SNRs or powers, and the rows of your rivals.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Show the whole board, and not one line for each case.")
    ] = False,
    draws: Annotated[Text, flag("The number of stored draws to use. Default: all that are stored.")] = None,
    compute_rivals: Annotated[
        bool,
        typer.Option("--compute-rivals", help="Run the built-in schemes too, where your draws differ from the stored."),
    ] = False,
    out: Annotated[Text, flag("The folder to write. Default, with --schemes: a new one under runs/.", "DIR")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the leaderboard that --out holds.")] = False,
    device: Annotated[str, flag("The device that computes: cpu, cuda, cuda:N or auto. Default: cpu.", "NAME")] = "cpu",
) -> None:
    """Rank your scheme, estimator, report or scheduler beside the built-in ones' stored results, on the same draws."""
    from mmhp.leaderboard import files, terminal
    from mmhp.leaderboard.board import make_board
    from mmhp.report.tables import show

    named = {"estimator": estimator, "feedback": feedback, "scheduler": scheduler}
    steps = {step: name for step, name in named.items() if name and name != "none"}
    place = folder.choose(out, "leaderboard", resume=False) if schemes or steps or out else None
    cases = typed.split_outside_brackets(case or "")
    count = None if draws is None else typed.integer(draws)
    with contextlib.nullcontext() if place is None else files.claimed(place, overwrite):
        with progress_bar() as update:
            board = make_board(schemes, cases, count, compute_rivals, update, steps, device=device)
        if place is not None:
            files.replace(board, place)
    wants_rows = details or everything or (cases and not board.own)
    show(*(terminal.in_full(board, everything) if wants_rows else terminal.in_brief(board)))
    advice = "To rank your own: mmhp leaderboard --schemes mine.py:Mine, or --estimator, --feedback or --scheduler"
    show(f"table.csv, table.tex, table.md and the figures: {place}" if place else advice)
