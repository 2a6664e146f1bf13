"""Marks an exception as coming from a user's own code, so that it is shown with that code's name and frames."""

import contextlib
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmhp.base.errors import InputError

_PACKAGE = str(Path(__file__).parent.parent)
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


@contextlib.contextmanager
def blamed(owner: Any) -> Iterator[None]:
    """``owner`` is a scheme, or the name of what is being loaded. The exception keeps its type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        ours = (_PACKAGE + "/", _PACKAGE + "\\", "<frozen", contextlib.__file__)
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
        own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
        if not own and not isinstance(owner, str) and not type(owner).__module__.startswith("mmhp."):
            own = frames  # a scheme that is installed as a package
        if (own or isinstance(error, SyntaxError)) and report_of(error) is None:
            name = f"'{owner}'" if isinstance(owner, str) else f"Scheme '{owner.label}'"
            lines = [*traceback.format_list(own), *traceback.format_exception_only(error)]
            vars(error)["mmhp_report"] = f"{name} failed in its own code:\n{''.join(lines).rstrip()}"
            error.add_note(f"Raised in {name[0].lower()}{name[1:]}.")
        raise


def report_of(error: BaseException) -> str | None:
    """The text for a terminal, if ``error`` was blamed. It survives a trip between processes."""
    return vars(error).get("mmhp_report")
