"""The report: one self-contained HTML page, with each figure and table also as a file."""

import base64
import functools
import os
from pathlib import Path
from typing import Any

import jinja2

from tlmpi.arrays import usual_numerics
from tlmpi_analysis import arguments
from tlmpi_analysis.cores import results_of
from tlmpi_analysis.figures.sheet import render
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison, compare
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.verdict import words
from tlmpi_analysis.report import manifest, tables
from tlmpi_analysis.report.formats import printable
from tlmpi_analysis.report.identity import identity
from tlmpi_analysis.report.sections import sections
from tlmpi_analysis.run import Run

PAGE = "index.html"
FIGURE_SECONDS = 0.3


@usual_numerics
def write_report(
    source: Run | Analysis | Comparison, directory: str | os.PathLike[str], overwrite: bool = False
) -> Path:
    """Write index.html, and each figure as PNG and PDF and each table as CSV. Returns the page.

    Without `overwrite`, the only files replaced are those of an earlier report of the same runs
    that have not been changed since.
    """
    folder = arguments.path("directory", directory)
    overwrite = arguments.flag("overwrite", overwrite)
    if isinstance(source, Run):
        source = analyse(source)
    elif isinstance(source, list | tuple):
        source = compare(source)
    if isinstance(source, Analysis):
        runs, notes, title = {"": source}, [], source.run.name or "tlmpi run"
    elif isinstance(source, Comparison):
        runs, notes = dict(zip(source.labels, source.analyses, strict=True)), list(source.notes)
        scan = f"A scan over {source.parameter}"
        title = scan if source.parameter else f"{len(runs)} runs of one model"
    else:
        raise arguments.refusal("source", source, "load(path), analyse(run) or compare(runs)")
    owner = " ".join(sorted(identity(analysis.run.result.plan) for analysis in runs.values()))
    partial, summary = any(one.run.partial for one in runs.values()), tables.summary(source)

    parts = sections(source)
    plots = [plot for part in parts for plot in part.plots]
    listed = [summary] * bool(summary.rows) + [table for part in parts for table in part.tables]
    files = {f"{table.name}.csv": table.csv().encode() for table in listed}
    images = [f"{plot.name}.{kind}" for plot in plots for kind in ("png", "pdf")]
    manifest.claim(folder, [PAGE, *files, *images], owner, overwrite)
    note = "partial data" * partial
    tasks = [functools.partial(render, plot.draw, *plot.arguments, note=note) for plot in plots]
    rendered = results_of(tasks, [FIGURE_SECONDS] * len(tasks), "figures")
    for plot, drawn in zip(plots, rendered, strict=True):
        files[f"{plot.name}.png"], files[f"{plot.name}.pdf"] = drawn
    files[PAGE] = _html(
        title=title + " (partial)" * partial,
        runs=runs.items(),
        notes=notes,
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
    return environment.get_template("report.html").render(contents, in_parts=words.parts).encode()
