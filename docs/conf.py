"""Sphinx's settings for the manual, which `make docs` builds into site/."""

import re
from typing import Any

import wavemend

project = "wavemend"
release = version = wavemend.__version__
author = "the wavemend developers"
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples"]
default_role = "literal"
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"wavemend {release}"
html_show_sourcelink = html_copy_source = False

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# The docstrings describe a parameter in words where NumPy's have a type, so none becomes a link.
napoleon_use_param = napoleon_use_rtype = napoleon_use_keyword = False
napoleon_custom_sections = [("Attributes", "params_style")]

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "thumbnail_size": (480, 220),
}

#: Pages link to the files of the checkout, so that they also read well there. On the site, these
#: pages stand in for the files.
_ON_THE_SITE = {"](examples)": "](gallery/index.rst)", "](../CONTRIBUTING.md": "](contributing.md"}


def _relink(app: Any, page: str, source: list[str]) -> None:
    for link, replacement in _ON_THE_SITE.items():
        source[0] = source[0].replace(link, replacement)


def _keep_colons(app: Any, kind: str, name: str, value: Any, options: Any, lines: list) -> None:
    """Begin an attribute's text with an empty comment, lest napoleon take "A: B" for a type A."""
    if kind in ("attribute", "property", "data") and lines:
        lines[:0] = ["..", ""]


def _join_descriptions(
    app: Any, kind: str, name: str, value: Any, options: Any, lines: list
) -> None:
    """Make the words after "name :" the start of its description, which they often run into."""
    text = re.sub(r"^([\w*, ]+ : .*[^.])(?=\n +[A-Z])", r"\1.", "\n".join(lines), flags=re.M)
    lines[:] = re.sub(r"^(\S[\w*, ]*) : ", r"\1\n    ", text, flags=re.M).split("\n")


def setup(app: Any) -> None:
    app.connect("source-read", _relink)
    app.connect("autodoc-process-docstring", _join_descriptions, priority=400)
    app.connect("autodoc-process-docstring", _keep_colons, priority=400)
