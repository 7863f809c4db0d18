"""Builds the manual as a site: ``make docs``."""

import photoncal

project = "photoncal"
author = "The photoncal developers"
release = photoncal.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The same anchors as where the Markdown is read without the site.
myst_heading_anchors = 3
# Indented blocks are formulas, and not Python.
highlight_language = "none"
default_role = "code"
smartquotes = False  # which would turn the -- of an option into a dash

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say them more plainly
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_title = f"photoncal {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False
