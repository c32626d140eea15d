"""Sphinx's settings for `make docs`. The site's root is the project's, so that links work as in a clone."""

from pathlib import Path
from runpy import run_path

project = "netsim"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "results/paper/README.md", "results/study/README.md"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_title = "netsim"
html_copy_source = False
html_extra_path = ["index.html"]

_HERE = Path(__file__).parent
(_HERE / "keys.md").write_text(run_path(str(_HERE / "keys.py"))["page"](), encoding="utf-8")
