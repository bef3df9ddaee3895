"""Sphinx settings for `make docs`. The pages are plain Markdown, and hooks adapt them."""

import re
from pathlib import Path
from typing import Any

from tlmpi import __version__

project = "tlmpi"
author = copyright = "The tlmpi developers"
version = release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = f"tlmpi {version}"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of an option into a dash
highlight_language = "text"
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Each section of index.md becomes a part of the sidebar. Sphinx warns of a page left out."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        if pages := re.findall(r"(?m)^\| \[.*?\]\(([\w-]+)\.(?:md|rst)\)", section):
            lines = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", *pages]
            source[0] += "\n" + "\n".join(lines) + "\n```\n"


def unlink_sources(app: Any, page: str, source: list[str]) -> None:
    """Files outside docs/ are not on the site. A link to one that is missing stays, and fails."""

    def label(link: re.Match[str]) -> str:
        return link[1] if (Path(app.srcdir) / link[2]).exists() else link[0]

    source[0] = re.sub(r"\[([^][]*)\]\((\.\./[^)#]*)[^)]*\)", label, source[0])


def keep_docstring_plain(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Docstrings are plain text: |p| and * mean no markup, and indented lines keep their layout."""
    paragraphs = []
    for paragraph in "\n".join(lines).strip("\n").split("\n\n"):
        if re.search(r"(?m)^ ", paragraph):
            paragraphs.append("::\n\n" + re.sub(r"(?m)^", "    ", paragraph))
        else:
            paragraphs.append(re.sub(r"(`[^`]*`)(\w?)|[|*_\\]", _escaped, paragraph))
    lines[:] = ["", *"\n\n".join(paragraphs).split("\n"), ""] if lines else []


def _escaped(match: re.Match[str]) -> str:
    code, letter = match.groups()
    return f"\\ {code}\\ {letter}" if code else f"\\{match[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
    app.connect("source-read", unlink_sources)
    app.connect("autodoc-process-docstring", keep_docstring_plain)
