"""The command line: `fit` prints the fits, `report` writes them up, `export` writes netCDF."""

import argparse
import atexit
import contextlib
import gc
import json
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.outlets import guarded
from tlmpi.paths import settled, shown
from tlmpi.plotting import import_matplotlib
from tlmpi.storage.paths import output_path
from tlmpi.version import __version__
from tlmpi_analysis.cores import collect_rarely
from tlmpi_analysis.export import write_netcdf
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison, compare, scanned_parameter
from tlmpi_analysis.fits.moments.sum_rules import verdict
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.spectrum.fourier import WEIGHTS, FourierSettings
from tlmpi_analysis.report import site_tables, tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.formats import printable
from tlmpi_analysis.run import DoubtfulErrors, Run, load


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:  # the process is ours
        collect_rarely()
        atexit.register(gc.freeze)  # the last collections would take as long as a figure
    words = list(sys.argv[1:] if arguments is None else arguments)
    return guarded(lambda: _main(words), log=words[:1] in (["report"], ["export"]))


def _main(words: list[str]) -> int:
    options = _parser().parse_args(words)
    options.lags = options.lags and [lag for group in options.lags for lag in group]
    try:
        options.command(options)
    except TlmpiError as error:
        _say("error", str(error))
        return 1
    return 0


def _fit(options: argparse.Namespace) -> None:
    found = _analyse(options)
    if isinstance(found, Analysis) and found.no_fits and found.has_modes:
        raise TlmpiError(f"no fits: {found.no_fits}, and `report` shows its S and sum rules")
    if options.json:
        _caveats(found)
        record = found.as_dict()
        for run, file in zip(record.get("runs", []), options.files, strict=False):
            run["file"] = file
        print(json.dumps(record, indent=1, allow_nan=False))
        return
    _verdicts(found, options.files)
    for make in (fit_tables, site_tables.short_tables, site_tables.observable_tables):
        for table in (one for one in tables.of_each_run(found, make) if not one.only_as_file):
            print(table.text(), end="\n\n")
    for label, analysis in _labelled(found):
        if check := analysis.run.warm_up_check:
            print(label + check.text)
        elif analysis.run.experiment.system.has_structure_function:
            print(label + verdict(analysis.sum_rules)[1])


def _report(options: argparse.Namespace) -> None:
    import_matplotlib()  # it is slow to import, and `fit` does without it
    from tlmpi_analysis.report.page import write_report

    found = _analyse(options)
    page = write_report(found, options.output, options.overwrite)
    _verdicts(found, options.files)
    print(f"wrote {shown(page)}")


def _export(options: argparse.Namespace) -> None:
    file, output = settled(options.file), output_path(options.output)
    run = _load(file)
    if all(map(os.path.exists, (output, file))) and os.path.samefile(output, file):
        raise TlmpiError(f"{output} is the run itself; give -o another name, such as S.nc")
    write_netcdf(run, output, options.lags, options.overwrite)
    for note in run.notes:
        _say("note", note)
    print(f"wrote {shown(output)}")


def _load(file: Path) -> Run:
    with warnings.catch_warnings(action="ignore", category=DoubtfulErrors):  # it is among the notes
        return load(file)


def _analyse(options: argparse.Namespace) -> Analysis | Comparison:
    settings = FourierSettings(
        **{field.name: getattr(options, field.name) for field in fields(FourierSettings)}
    )
    runs = [_load(settled(file)) for file in options.files]
    scanned_parameter(runs, options.against)  # refuse before the fits
    if len(runs) == 1:
        return analyse(runs[0], options.lags, options.zero, settings, options.z)
    chosen = _lags_of_each(runs, options) if options.lags else [None] * len(runs)
    pairs = zip(runs, chosen, strict=True)
    analyses = [analyse(run, lags, options.zero, settings, options.z) for run, lags in pairs]
    return compare(analyses, options.against)


def _lags_of_each(runs: list[Run], options: argparse.Namespace) -> list[list[float]]:
    """Of the lags asked for, those that each run has."""
    chosen: list[list[float]] = []
    for run, file in zip(runs, options.files, strict=True):
        chosen.append([])
        for lag in options.lags:
            with contextlib.suppress(TlmpiError):
                run.grid(lag)
                chosen[-1].append(lag)
        if not chosen[-1]:
            known = ", ".join(f"{lag:.12g}" for lag in run.lags)
            raise TlmpiError(f"{file} has none of the lags in --lags; its lags are {known}")
    for lag in options.lags:
        if not any(lag in lags for lags in chosen):
            raise TlmpiError(f"none of these runs has the lag {lag:.12g}; take it out of --lags")
    return chosen


def _labelled(found: Analysis | Comparison) -> list[tuple[str, Analysis]]:
    """Each run's analysis, with what to put before a line about it."""
    if isinstance(found, Analysis):
        return [("", found)]
    return [(f"[{label}] ", one) for label, one in zip(found.labels, found.analyses, strict=True)]


def _verdicts(found: Analysis | Comparison, files: list[str]) -> None:
    for (label, analysis), file in zip(_labelled(found), files, strict=True):
        run = analysis.run
        name = printable(label + file if label else run.name or file)
        print(f"{name}{' (partial)' * run.partial}: L = {run.L}, P = {run.P}\n")
        for mode in analysis.distinct_modes:
            print(analysis.verdicts[mode.number], end="\n\n")
        for finding in analysis.measured.findings:
            print(textwrap.fill(finding, 100), end="\n\n")
    if isinstance(found, Comparison):
        print(tables.summary(found).text(), end="\n\n")
    print("1.234(12) is 1.234 with a standard error of 0.012.\n", flush=True)
    _caveats(found)


def _caveats(found: Analysis | Comparison) -> None:
    for note in found.notes if isinstance(found, Comparison) else ():
        _say("note", note)
    for label, analysis in _labelled(found):
        for note in analysis.notes:
            _say("note", label + note)
        for warning in analysis.warnings:
            _say("warning", label + warning)
        if analysis.no_fits:
            _say("warning", f"no fits: {analysis.no_fits}")


def _say(kind: str, text: str) -> None:
    print(f"{kind}: {printable(text)}", file=sys.stderr)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers; write FILE first, then --lags 1000,2000"
        ) from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tlmpi-analysis", description="Fit and draw the result of a tlmpi run."
    )
    parser.add_argument("--version", action="version", version=f"tlmpi {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{fit,report,export}")
    fit = commands.add_parser("fit", help="print the verdict, and every fit with its error")
    fit.add_argument("--json", action="store_true", help="print JSON in place of tables")
    report = commands.add_parser("report", help="write an HTML page, figures and tables")
    report.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    report.add_argument(
        "--overwrite", action="store_true", help="replace files in DIR that have the report's names"
    )
    export = commands.add_parser(
        "export", help="write S, densities, flows and observables to netCDF"
    )
    export.add_argument("-o", "--output", required=True, metavar="S.nc", help="the file to write")
    export.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    for command, action in ((fit, _fit), (report, _report), (export, _export)):
        command.set_defaults(command=action)
        add = command.add_argument
        add("--lags", nargs="+", type=_numbers, metavar="T", help="only these lags: 1000,2000")
    export.add_argument("file", metavar="FILE", help="the result of a run")
    for command in (fit, report):
        add = command.add_argument
        add("files", nargs="+", metavar="FILE", help="the result of a run, or several to compare")
        add("--against", metavar="NAME", help="the parameter of a scan, if several vary")
        add("--z", type=float, help="collapse modes of one velocity with this z, not the measured")
        add("--zero", type=float, metavar="G", help="count couplings up to this size as zero")
        add = command.add_argument_group("the Fourier fit").add_argument
        add("--first-lag", type=float, metavar="T", help="default: the first clear of other modes")
        add("--last-lag", type=float, metavar="T", help="default: the last clear of other modes")
        add("--p-min", type=float, metavar="K", help="least p t^(1/z); default: by the light cone")
        add("--p-max", type=float, metavar="K", help="most p t^(1/z); default: where S(p) has died")
        add(
            "--weights",
            choices=WEIGHTS,
            default=WEIGHTS[0],
            help="by each lag's number of samples (default), or equal for all lags",
        )
        add(
            "--diffusion",
            action=argparse.BooleanOptionalAction,
            help="fit a diffusive term too; default: for Lévy modes, but not for KPZ",
        )
        add(
            "--plain-spectrum",
            action="store_false",
            dest="long_waves",
            help="fit the transform of the peak itself, without the equal-time sums",
        )
    return parser
