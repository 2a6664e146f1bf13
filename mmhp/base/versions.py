"""The versions that a run or a checkpoint records."""

import platform
from importlib import metadata

VERSION = "0.5.0"


def versions(*more: str) -> dict[str, str]:
    """The versions of mmhp, of Python and of the libraries that decide its numbers, by name."""
    packages = {name: metadata.version(name) for name in ("torch", "numpy", "scipy", "numba", *more)}
    return {"mmhp": VERSION, "python": platform.python_version(), **packages}
