"""The report: one self-contained HTML page, with each figure and table also as a file."""

import base64
import os
from pathlib import Path
from typing import Any

import jinja2

from tlmpi_analysis import arguments
from tlmpi_analysis.figures.sheet import render
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.results import Analysis
from tlmpi_analysis.report import manifest, tables
from tlmpi_analysis.report.formats import printable
from tlmpi_analysis.report.identity import identity
from tlmpi_analysis.report.sections import sections
from tlmpi_analysis.run import Run

PAGE = "index.html"


def write_report(
    source: Run | Analysis, directory: str | os.PathLike[str], overwrite: bool = False
) -> Path:
    """Write index.html, and each figure as PNG and PDF and each table as CSV. Returns the page.

    Without `overwrite`, the only files replaced are those of an earlier report of the same run
    that have not been changed since.
    """
    folder = arguments.path("directory", directory).expanduser()
    overwrite = arguments.flag("overwrite", overwrite)
    if isinstance(source, Run):
        source = analyse(source)
    if not isinstance(source, Analysis):
        raise arguments.refusal("source", source, "load(path) or analyse(run)")
    analyses, parts, summary = [source], sections(source), tables.verdicts(source)
    owner, title = identity(source.run.result), source.run.name or "tlmpi run"
    partial = any(analysis.run.partial for analysis in analyses)

    plots = [plot for part in parts for plot in part.plots]
    listed = [summary] * bool(summary.rows) + [table for part in parts for table in part.tables]
    files = {f"{table.name}.csv": table.csv().encode() for table in listed}
    images = [f"{plot.name}.{kind}" for plot in plots for kind in ("png", "pdf")]
    manifest.claim(folder, [PAGE, *files, *images], owner, overwrite)
    for plot in plots:
        drawn = render(plot.draw, *plot.arguments, note="partial data" * partial)
        files[f"{plot.name}.png"], files[f"{plot.name}.pdf"] = drawn
    files[PAGE] = _html(
        title=title + " (partial)" * partial,
        runs=[("", source)],
        summary=summary,
        sections=parts,
        files=files,
    )
    manifest.store(folder, files, owner, overwrite)
    return folder / PAGE


def _html(**contents: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tlmpi_analysis", "data"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["printable"] = printable
    return environment.get_template("report.html").render(contents).encode()
