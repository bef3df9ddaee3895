"""Sphinx settings for `make docs`. The pages are plain Markdown, and hooks adapt them."""

import html
import io
import re
from pathlib import Path
from typing import Any

import matplotlib
from docutils import nodes
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties
from sphinx.util import logging

from tlmpi import __version__

project = "tlmpi"
author = copyright = "The tlmpi developers"
version = release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = f"tlmpi {version}"
html_math_renderer = "mathtext"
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
        if pages := re.findall(r"(?m)^- \[.*?\]\(([\w-]+)\.(?:md|rst)\)", section):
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


def draw_formula(writer: Any, node: nodes.Element) -> None:
    """As SVG, by matplotlib, so that the site needs no network. It knows no \\begin{...}."""
    tex, svg, size = " ".join(node.astext().split()), io.StringIO(), 10
    source = re.sub(r"\\t?frac(\d)(\d)", r"\\frac{\1}{\2}", tex)
    for short, known in (("tfrac", "frac"), ("le", "leq"), ("ge", "geq")):
        source = re.sub(rf"\\{short}(?![a-z])", rf"\\{known}", source)
    source = source.replace("\\int ", r"\int\; ")
    if block := isinstance(node, nodes.math_block):
        source = source.replace(r"\frac", r"\dfrac")
    else:
        source = source.replace(r"\sum", r"\Sigma")  # its limits would push the lines apart
    try:
        with matplotlib.rc_context({"savefig.transparent": True}):
            font = FontProperties(size=size, math_fontfamily="cm")
            depth = mathtext.math_to_image(f"${source}$", svg, font, format="svg")
    except ValueError as error:
        logging.getLogger(__name__).warning("cannot draw a formula: %s", error, location=node)
        raise nodes.SkipNode from None
    box, width, drawing = re.findall(
        r'(viewBox="0 0 (\S+) .*?").*?>(.*)</svg>', svg.getvalue(), re.S
    )[0]
    drawing = re.sub(r"(?s)<metadata>.*</metadata>|<style.*?</style>", "", drawing)
    em = 1.15 / size
    place = "display: block; margin: 1em auto" if block else f"vertical-align: {-depth * em:.2f}em"
    writer.body.append(
        f'<svg class="math" role="img" aria-label="{html.escape(tex)}" {box} fill="currentColor" '
        f'style="width: {float(width) * em:.2f}em; max-width: 100%; overflow: visible; {place}">'
        f"{drawing}</svg>"
    )
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathtext", (draw_formula, None), (draw_formula, None))
    app.connect("source-read", add_navigation)
    app.connect("source-read", unlink_sources)
    app.connect("autodoc-process-docstring", keep_docstring_plain)
