"""The progress bar of the command line, and of calls from Python in a terminal or a notebook."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator

from mmhp.base.ranks import is_first_process

_SECONDS_BETWEEN_LINES = 10

Progress = Callable[..., None]  # is called with the work done, the work in all, and perhaps a remark


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[..., None]]:
    """Yields ``update(name, done, total, remark="")``, which shows one bar for each name.

    Away from a terminal, as in a log file, a line is printed at the start, and then at most every ten seconds.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(24),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.fields[remark]}", markup=False),
        console=console,
        refresh_per_second=2,
        redirect_stdout=False,
    )
    tasks: dict[str, progress.TaskID] = {}
    printed_at: dict[str, float] = {}

    def update(name: str, done: int, total: int, remark: str = "") -> None:
        if not is_first_process():
            return
        if name not in tasks:
            bars.start()
            tasks[name] = bars.add_task(name, total=total, completed=done, remark=remark)
        is_due = name not in printed_at or time.monotonic() - printed_at[name] > _SECONDS_BETWEEN_LINES
        if is_due and not (console.is_terminal or console.is_jupyter):
            print(f"{name} {done}/{total}", file=sys.stderr, flush=True)
            printed_at[name] = time.monotonic()
        bars.update(tasks[name], completed=done, remark=remark)

    try:
        yield update
    finally:
        if tasks:
            bars.stop()


@contextlib.contextmanager
def shown(wanted: bool | Progress | None, unit: str) -> Iterator[Progress]:
    """Yields ``wanted`` itself if it is a function, a bar if it is True, and otherwise a function that does nothing."""
    if callable(wanted):
        yield wanted
    elif wanted:
        with progress_bar() as update:
            yield functools.partial(update, unit.capitalize())
    else:
        yield lambda *_: None
