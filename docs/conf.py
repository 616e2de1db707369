"""Sphinx's settings for `make docs`. The source folder is the top of the repository."""

from typing import Any

project = "fh"
author = "The fh developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "data/README.md", "notebooks/*.ipynb"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # make figures has run them
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_show_copyright = False
html_theme_options = {"page_width": "72em", "fixed_sidebar": False}


def _as_written(*details: Any) -> None:
    """Our docstrings are laid out for help(), so show them as they stand."""
    lines = details[-1]
    if any(lines):
        lines[:] = [".. code-block:: text", "", *(f"   {line}" for line in lines), ""]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_written)
