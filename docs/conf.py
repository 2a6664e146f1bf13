"""Sphinx's settings. ``make docs`` builds the site."""

import re
import shutil
from pathlib import Path

import mmhp

project = "mmhp"
release = mmhp.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"mmhp {release}"
html_show_copyright = False
html_static_path = html_css_files = ["style.css"]
myst_heading_anchors = 3
smartquotes = False  # they would turn a flag's two hyphens into a dash
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_in_temp = nb_execution_raise_on_error = True

# Sphinx reads only its own folder, so the notebooks are copied into it.
_DOCS = Path(__file__).parent
(_DOCS / "notebooks").mkdir(exist_ok=True)
for _notebook in _DOCS.parent.glob("examples/*.ipynb"):
    shutil.copyfile(_notebook, _DOCS / "notebooks" / _notebook.name)


def _from_the_docs(app, path, parent, content):
    """The README links to examples from the root, and the site includes it from docs/."""
    content[0] = content[0].replace("](examples/", "](../examples/")
    _to_the_notebooks(app, None, content)


def _to_the_notebooks(app, name, content):
    content[0] = re.sub(r"\]\(\.\./examples/(\w+\.ipynb)", r"](notebooks/\1", content[0])


def _absolute_values(app, what, name, item, options, lines):
    """In a docstring, |h| is a modulus, and not reStructuredText's substitution."""
    lines[:] = [re.sub(r"\|", r"\\|", line) for line in lines]


def _foreign(app, what, name, item, skip, options):
    """Members that come from torch, Lightning or Python have their own manuals."""
    home = getattr(getattr(item, "fget", item), "__module__", None) or ""
    return skip or not home.startswith("mmhp")


def setup(app):
    app.connect("autodoc-skip-member", _foreign)
    app.connect("include-read", _from_the_docs)
    app.connect("source-read", _to_the_notebooks)
    app.connect("autodoc-process-docstring", _absolute_values)
