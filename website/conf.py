"""Sphinx's settings. `text_pages.py` runs it."""

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import spinlab

project = html_title = "spinlab"
release = spinlab.__version__
include_patterns = ["CHANGELOG.md", "index.md", "docs/*.md", "reference/*.rst"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "website.equations",
    "website.reference",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes alone, so that quoted values can be copied into Python

default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_logo = html_favicon = "static/logo.svg"
html_math_renderer = "svg"
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
html_show_search_summary = False  # it fetches the pages, which a browser refuses on file://
html_theme_options = {
    f"{theme}_css_variables": {
        f"color-brand-{use}": accent for use in ("primary", "content", "visited")
    }
    for theme, accent in (("light", "#5b3fb5"), ("dark", "#b4a0f7"))
}


def setup(app: Sphinx) -> None:
    app.add_lexer("lesson", TextLexer)
