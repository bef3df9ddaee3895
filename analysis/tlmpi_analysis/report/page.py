"""The report: one self-contained HTML page, with each figure and table also as a file."""

import base64
import functools
import os
from collections.abc import Container
from pathlib import Path
from typing import Any

import jinja2

from tlmpi.arrays import usual_numerics
from tlmpi_analysis import arguments
from tlmpi_analysis.cores import results_of
from tlmpi_analysis.csv_files import csv_of, printable
from tlmpi_analysis.figures.sheet import render
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison, compare
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.verdict import words
from tlmpi_analysis.report import manifest, tables
from tlmpi_analysis.report.formats import Table
from tlmpi_analysis.report.identity import identity
from tlmpi_analysis.report.sections import hollow_points, main_plots, sections
from tlmpi_analysis.run import Run

PAGE = "index.html"
FIGURE_SECONDS = 0.3
_KINDS = ("png", "pdf", "csv")
_SAME_ROWS = {"fourier": "fourier_by_first_lag"}


@usual_numerics
def write_report(
    source: Run | Analysis | Comparison | str | os.PathLike[str],
    directory: str | os.PathLike[str],
    overwrite: bool = False,
) -> Path:
    """Write index.html, each figure as PNG, PDF and CSV, and each table as CSV. Returns the page.

    Without `overwrite`, the only files replaced are those of an earlier report of the same runs
    that have not been changed since.
    """
    folder = arguments.path("directory", directory)
    overwrite = arguments.flag("overwrite", overwrite)
    if isinstance(source, Run):
        source = analyse(source)
    elif isinstance(source, list | tuple | str | os.PathLike):
        source = compare(source)
    if isinstance(source, Analysis):
        runs, notes, title = {"": source}, [], source.run.name or "tlmpi run"
    elif isinstance(source, Comparison):
        runs, notes = dict(zip(source.labels, source.analyses, strict=True)), list(source.notes)
        scan = f"A scan over {' and '.join(source.parameters)}"
        title = scan if source.parameter else f"{len(runs)} runs of one model"
    else:
        raise arguments.refusal(
            "source", source, "load(path), analyse(run), compare(runs) or a scan's folder"
        )
    owner = " ".join(sorted(identity(analysis.run.result.plan) for analysis in runs.values()))
    partial, summary = any(one.run.partial for one in runs.values()), tables.summary(source)

    parts = sections(source)
    plots = [plot for part in parts for plot in part.plots]
    listed = [summary] * bool(summary.rows) + [table for part in parts for table in part.tables]
    files = {f"{table.name}.csv": table.csv().encode() for table in listed}
    named = source.tables()
    files |= {_table_file(name): csv_of(rows).encode() for name, rows in named.items()}
    drawn = [_file_of(plot.name, kind) for plot in plots for kind in _KINDS]
    manifest.claim(folder, [PAGE, *files, *drawn], owner, overwrite)
    if isinstance(source, Comparison) and source.parameter:
        _ = source.curves  # once, and not in each process that draws
    note = "partial data" * partial
    tasks = [functools.partial(render, [plot.draw], _KINDS, note) for plot in plots]
    rendered = results_of(tasks, [FIGURE_SECONDS] * len(tasks), "figures")
    files |= zip(drawn, (content for each in rendered for content in each), strict=True)
    files[PAGE] = _html(
        title=title + " (partial)" * partial,
        runs=runs.items(),
        notes=notes,
        opening=tables.opening(source),
        summary=summary,
        hollow=hollow_points(source),
        main=main_plots(parts),
        sections=parts,
        files=files,
        file_of=_file_of,
        link=functools.partial(_link, named),
    )
    manifest.store(folder, files, owner, overwrite)
    return folder / PAGE


def _file_of(figure: str, kind: str) -> str:
    return f"{manifest.FIGURE_DATA}/" * (kind == "csv") + f"{figure}.{kind}"


def _table_file(name: str) -> str:
    return f"{manifest.TABLES}/{name.replace(' ', '_')}.csv"


def _link(named: Container[str], table: Table) -> str:
    """To the same rows under the names of `tables()`, where it has them."""
    own = table.name.removeprefix("observable_")
    names = [f"observable {own}"] * (own != table.name) + [_SAME_ROWS.get(table.name, own)]
    return next((_table_file(name) for name in names if name in named), "")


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
