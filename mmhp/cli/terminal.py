"""Errors and warnings as single lines."""

import contextlib
import errno
import io
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from mmhp.base.blame import report_of
from mmhp.base.errors import InputError, MmhpWarning
from mmhp.base.ranks import is_first_process

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run_guarded(app: typer.Typer, arguments: list[str]) -> int:
    """Run ``app``. A fault in the input gives one line, one in a user's code its own frames, and ours a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal without ± or × still gets its table
    with _one_line_warnings():
        try:
            try:
                return int(app(arguments, prog_name="mmhp", standalone_mode=False) or 0)
            except Exception as error:
                if (report := report_of(error)) is None or isinstance(error, InputError):
                    raise
                print(f"Error: {report}", file=sys.stderr)
                return 1
        except InputError as error:
            message = str(error)
        except typer.Abort:
            return 130
        except MemoryError:
            message = "Out of memory; lower --batch-size, or the sizes."
        except OSError as error:
            where = f" at {error.filename}" if error.filename else ""
            remedy = "free some space" if error.errno in _FULL else "check the path and its permissions"
            message = " ".join([f"{error.strerror or error}{where}; {remedy}.", *getattr(error, "__notes__", [])])
        except Exception as error:
            if not hasattr(error, "format_message"):
                raise
            message = f"{error.format_message().rstrip('.')}. See --help."  # a misused flag
            if "extra argument" in message:
                message += " A pattern of files needs quotes, or the shell expands it."
    print(f"Error: {' '.join(message.splitlines())}", file=sys.stderr)
    return 2


@contextlib.contextmanager
def resumable(out: Path) -> Iterator[None]:
    """Tell how to go on after Ctrl-C or a full disk."""
    advice = f"What is done is kept: repeat the command with --resume --out {out}"
    try:
        yield
    except OSError as error:
        if error.errno in _FULL:
            error.add_note(advice)
        raise
    except (KeyboardInterrupt, SystemExit):
        if is_first_process():
            print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _one_line_warnings() -> Iterator[None]:
    shown: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            if not issubclass(category, MmhpWarning):
                usual(message, category, *rest, **more)
            elif str(message) not in shown and is_first_process():
                shown.add(str(message))
                print(f"Warning: {message}", file=sys.stderr)

        warnings.simplefilter("always", MmhpWarning)
        warnings.showwarning = show
        yield
