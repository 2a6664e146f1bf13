"""Where the shipped checkpoints and recipes lie: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """A folder of data that comes with mmhp, whether mmhp is installed from a wheel or runs from a checkout."""
    package = Path(__file__).resolve().parent.parent
    built_in = package / "_shipped" / name
    return built_in if built_in.is_dir() else package.parent / name
