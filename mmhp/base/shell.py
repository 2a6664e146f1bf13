"""Paths and patterns as a shell takes them, and commands that are printed for the user to paste."""

import re
import shlex
import sys
from pathlib import Path


def quoted(word: str) -> str:
    """``word`` as one argument. On Windows, double quotes are the kind that both cmd and PowerShell know."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./\\:+-]+", word) else f'"{word}"'


def flags(settings: dict[str, str]) -> str:
    """``settings`` as flags that can be pasted into a shell."""
    return " ".join(f"--{name} {quoted(value)}" for name, value in settings.items())


def matches(pattern: Path) -> list[Path]:
    """What a shell would make of ``pattern``. A part that exists as it is written is no pattern, whatever its name."""
    base = next(parent for parent in pattern.parents if parent.is_dir()) if pattern.parents else pattern
    try:
        return list(base.glob(str(pattern.relative_to(base))))
    except (ValueError, OSError):
        return []


def names_files(text: str, path: Path) -> bool:
    """Whether ``text`` names a file and not a variable; or, beside a folder or a pattern ``path``, another of those."""
    other = Path(text).expanduser()
    if other.is_file():
        return bool(other.suffix)
    return not path.is_file() and (other.is_dir() or any(map(Path.is_file, matches(other))))
