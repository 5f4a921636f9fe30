"""Sphinx's settings for ``make docs``.

The pages are plain Markdown, so that they read well in the repository too. What only the site
needs, its menu and the links into the reference, is added here.
"""

import re
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import opd_kriging
from opd_kriging import datasets, plotting

project = "opd_kriging"
release = opd_kriging.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["templates"]
exclude_patterns = ["templates"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes only: the quotes in docstrings are Python's.

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
autosummary_ignore_module_all = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False

_REGRESSOR = opd_kriging.LogGaussianOPDRegressor
_TARGETS = {
    name: f"opd_kriging.{_REGRESSOR.__name__}.{name}"
    for name in dir(_REGRESSOR)
    # Those two are also parts of what `diagnose` returns.
    if not name.startswith("_") and name not in ("score", "summary")
} | {
    name: f"{module.__name__}.{name}"
    for module in (opd_kriging, datasets, plotting)
    for name in module.__all__
}


def _add_menu(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the menu from the index's lists, so that a page left out of them fails the build."""
    if name != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^(?:-|\d+\.) \[.*?\]\((.*?)\.md\)", section, flags=re.MULTILINE)
        pages += ["reference"] * ("api" in pages)
        if pages:
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """Link each public name that is set as code to its docstring."""
    for literal in list(tree.findall(nodes.literal)):
        target = _TARGETS.get(literal.astext().removeprefix("opd.").partition("(")[0])
        if target and not isinstance(literal.parent, pending_xref | nodes.reference | nodes.title):
            options = {"refdomain": "py", "reftype": "obj", "reftarget": target}
            literal.replace_self(pending_xref("", literal.deepcopy(), **options))


def _skip_foreign(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave scikit-learn's own methods to its manual, which their docstrings link into."""
    return True if str(getattr(member, "__module__", "")).startswith("sklearn") else None


def setup(app: Sphinx) -> None:
    """Connect the additions."""
    app.connect("source-read", _add_menu)
    app.connect("doctree-read", _link_names)
    app.connect("autodoc-skip-member", _skip_foreign)
