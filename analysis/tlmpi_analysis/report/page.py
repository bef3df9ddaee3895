"""The report: one self-contained HTML page, with each figure and table also as a file."""

import base64
import io
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from tlmpi.physics.universality import LEVY
from tlmpi_analysis import figures
from tlmpi_analysis.figures.style import mode_label
from tlmpi_analysis.fits.pipeline import Analysis, analyse
from tlmpi_analysis.fits.sum_rules import TESTED, verdict
from tlmpi_analysis.report import manifest, tables
from tlmpi_analysis.report.formats import Table, printable
from tlmpi_analysis.report.identity import identity
from tlmpi_analysis.run import Run

PAGE = "index.html"
_LONG_TABLE = 40  # rows; a longer one starts folded
_STYLE: Any = {"font.size": 9, "axes.linewidth": 0.7, "text.usetex": False}


@dataclass(frozen=True)
class _Plot:
    name: str
    caption: str
    draw: Callable[..., None]
    arguments: tuple[int, ...] = ()


_Section = tuple[str, str, list[_Plot | Table]]  # heading, first paragraph, contents


def write_report(
    source: Run | Analysis, directory: str | os.PathLike[str], overwrite: bool = False
) -> Path:
    """Write index.html, and each figure as PNG and PDF and each table as CSV. Returns the page.

    Without `overwrite`, the only files replaced are those of an earlier report of the same run
    that have not been changed since.
    """
    analysis = analyse(source) if isinstance(source, Run) else source
    directory, sections, result = Path(directory), _sections(analysis), analysis.run.result
    run = identity(result)
    items = [item for _, _, contents in sections for item in contents]
    manifest.claim(directory, [PAGE, *(n for item in items for n in _names(item))], run, overwrite)

    made: dict[str, bytes] = {}
    for item in items:
        contents = [item.csv().encode()] if isinstance(item, Table) else _render(item, analysis)
        made.update(zip(_names(item), contents, strict=True))
    made[PAGE] = _page(analysis, sections, made).encode()
    manifest.store(directory, made, run, overwrite)
    return directory / PAGE


def _sections(analysis: Analysis) -> list[_Section]:
    modes, fitted = analysis.modes, {table.name: table for table in tables.fit_tables(analysis)}
    l1 = [fit for mode in modes for fit in mode.l1 if math.isfinite(fit.scale)]
    peaks = any(math.isfinite(peak.height) for mode in modes for peak in mode.peaks)
    later = analysis.lags[-1].lag > 0
    several = later and analysis.run.model.lanes > 1

    def plot(draw: Callable[..., None], caption: str, wanted: object = True) -> list[_Plot]:
        return [_Plot(draw.__name__, caption, draw)] if wanted else []

    def each(draw: Callable[..., None], caption: str, wanted: list[int]) -> list[_Plot]:
        return [
            _Plot(f"{draw.__name__}_{a}", f"{caption} ({mode_label(modes[a])}).", draw, (a,))
            for a in wanted
        ]

    def table(*names: str) -> list[Table]:
        return [fitted[name] for name in names if name in fitted]

    levy = [mode.number for mode in modes if mode.prediction.kind == LEVY and later]
    fourier = [a for a in levy if math.isfinite(modes[a].fourier_by_first_lag[0].scale)]
    compared = [mode for mode in modes if any(math.isfinite(fit.ratio) for fit in mode.l1)]
    contents: dict[str, list[_Plot | Table]] = {
        "Overview": [
            *([tables.overview(analysis)] if modes and later else []),
            *plot(figures.modes, "The diagonal of S in the basis of the modes, at each lag."),
            *plot(figures.off_diagonal_size, "The size of the off-diagonal terms.", several),
            *plot(figures.off_diagonal_terms, "The largest off-diagonal terms.", several),
        ],
        "Scales": [
            *plot(figures.ratios, "The scales of the L1 fits, over theory's.", compared),
            *plot(
                figures.amplitudes,
                "The same as the model-independent coefficients of the paper.",
                any(mode.amplitude for mode in compared),
            ),
            *plot(
                figures.scales,
                "The fitted scales that theory does not predict.",
                any(math.isnan(fit.ratio) for fit in l1),
            ),
            *plot(figures.distances, "The distance that each L1 fit leaves.", l1),
            *plot(figures.asymmetries, "The fitted asymmetry: +1 is a heavy right tail.", levy),
            *table("l1", "l1_free_asymmetry"),
        ],
        "Peaks": [
            *plot(figures.heights, "The height of each peak.", peaks),
            *plot(
                figures.exponents,
                "z from the growth of the width since the lag before.",
                any(math.isfinite(z.z) for mode in modes for z in mode.exponents),
            ),
            *plot(figures.skewness, "Skewness: positive if the right side is the heavier.", peaks),
            *table("peaks", "exponents"),
        ],
        "Collapses": [
            *each(figures.collapse, "Position space", [mode.number for mode in modes if later]),
            *each(figures.momentum_collapse, "Momentum space, with the window divided out", levy),
        ],
        "Diffusive corrections": [
            *each(figures.diffusive_fit, "The Fourier fit of E and D", fourier),
            *each(figures.first_lag, "How that fit moves with its first lag", fourier),
            *table("fourier", "fourier_ranges"),
        ],
        "Checks": [
            *plot(
                figures.sum_rules,
                "The sum rules of every S[a][b]. The band should hold about 95% of the points.",
                any(rule.status == TESTED for rule in analysis.sum_rules),
            ),
            tables.sum_rules(analysis),
        ],
        "The run": [tables.parameters(analysis), tables.lags(analysis)],
    }
    leads = {"Checks": verdict(analysis.sum_rules)[1]}
    return [(title, leads.get(title, ""), items) for title, items in contents.items() if items]


def _names(item: _Plot | Table) -> list[str]:
    return [
        f"{item.name}.{kind}" for kind in (["csv"] if isinstance(item, Table) else ["png", "pdf"])
    ]


def _render(plot: _Plot, analysis: Analysis) -> list[bytes]:
    """PNG and PDF. Fixed margins give all figures the same axes, and spare a pass for layout."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(6.4, 3.7))
        plot.draw(figure.add_axes((0.125, 0.15, 0.625, 0.73)), analysis, *plot.arguments)
        if analysis.run.partial:
            figure.text(0.99, 0.02, "partial data", ha="right", fontsize=8)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=200, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return [png.getvalue(), pdf.getvalue()]


def _page(analysis: Analysis, sections: list[_Section], made: dict[str, bytes]) -> str:
    run, body, links = analysis.run, [], []
    messages = [("warning", f"There are no fits: {analysis.no_fits}.")] if analysis.no_fits else []
    messages += [("warning", text) for text in analysis.warnings]
    messages += [("note", text) for text in analysis.notes]
    for number, (heading, lead, items) in enumerate(sections):
        links.append(f'<a href="#section{number}">{heading}</a>')
        body.append(f'<h2 id="section{number}">{heading}</h2>')
        body += [f"<p>{escape(lead)}</p>"] * bool(lead)
        body += [_html(item, made) for item in items]
    template = (files("tlmpi_analysis") / "data" / "report.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        title=escape(printable(run.name) or "tlmpi run") + " (partial)" * run.partial,
        links=" ".join(links),
        messages="\n".join(f'<p class="{kind}">{escape(text)}</p>' for kind, text in messages),
        body="\n".join(body),
        config=escape("\n".join(map(printable, run.result.config_text.splitlines()))),
    )


def _html(item: _Plot | Table, made: dict[str, bytes]) -> str:
    links = " ".join(f'<a href="{name}">{name[-3:].upper()}</a>' for name in _names(item))
    caption = escape(item.caption)
    if isinstance(item, Table):
        state = " open" if len(item.rows) <= _LONG_TABLE else ""
        return (
            f"<details{state}><summary>{escape(item.title)}</summary><p>{caption} {links}</p>"
            f'<div class="wide">{item.html()}</div></details>'
        )
    image = base64.b64encode(made[f"{item.name}.png"]).decode()
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{image}">'
        f"<figcaption>{caption} {links}</figcaption></figure>"
    )
