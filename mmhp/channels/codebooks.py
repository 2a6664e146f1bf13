"""Reads a codebook from a file."""

from pathlib import Path

from mmhp.base.errors import InputError
from mmhp.channels.opening import Naming, candidates, choose_variable, list_variables, listing
from mmhp.physics.codebook import Codebook


def load_codebook(file: str, variable: str | None = None, remedy: str = "add --codebook-variable NAME") -> Codebook:
    """The matrix [antenna, codeword] in ``file``, named after that. ``remedy`` says how to pick one of several."""
    path = Path(file).expanduser()
    contents = list_variables(path)
    if variable is None and len(found := candidates(contents.variables, Naming())) > 1:
        raise InputError(f"{path} holds several arrays: {listing(found)}; {remedy}.")
    codebook = Codebook(choose_variable(path, contents, variable, Naming()).whole())
    codebook.name = path.name
    return codebook
