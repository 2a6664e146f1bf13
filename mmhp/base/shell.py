"""Commands that are printed for the user to paste."""

import re
import shlex
import sys


def quoted(word: str) -> str:
    """``word`` as one argument. On Windows, double quotes are the kind that both cmd and PowerShell know."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./\\:+-]+", word) else f'"{word}"'
