"""The command line: `fit` prints the fits, and `report`, `figure` and `export` write files."""

import argparse
import atexit
import contextlib
import gc
import json
import os
import string
import sys
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from tlmpi.config.run_table import DENSITY
from tlmpi.errors import TlmpiError
from tlmpi.outlets import guarded
from tlmpi.paths import settled, shown
from tlmpi.plotting import IMAGE_FORMATS, import_matplotlib
from tlmpi.storage.atomic import check_new, replacing
from tlmpi.storage.paths import format_of, output_path, report_folder_of
from tlmpi_analysis.cores import collect_rarely
from tlmpi_analysis.csv_files import csv_of, printable
from tlmpi_analysis.export import NETCDF_FORMATS, netcdf, structure_function_csv
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import MOST_LINES, Comparison, compared, load_scan, scanned_in
from tlmpi_analysis.fits.moments.sum_rules import verdict
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.spectrum.fourier import FourierSettings
from tlmpi_analysis.options import command_line
from tlmpi_analysis.report import site_tables, tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.run import DoubtfulErrors, Run, load


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:  # the process is ours
        collect_rarely()
        atexit.register(gc.freeze)  # the last collections would take as long as a figure
    words = list(sys.argv[1:] if arguments is None else arguments)
    return guarded(lambda: _main(words), log=words[:1] in (["report"], ["figure"], ["export"]))


def _main(words: list[str]) -> int:
    options = command_line().parse_args(words)
    options.lags = options.lags and [lag for group in options.lags for lag in group]
    commands = {"fit": _fit, "report": _report, "figure": _figure, "export": _export}
    try:
        commands[options.command](options)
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
    if isinstance(found, Comparison) and (summary := tables.summary(found)).rows:
        print(summary.text(), end="\n\n")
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

    if options.output is None and len(options.files) > 1:
        raise TlmpiError("the report of several files needs a name; give its folder with -o")
    folder = options.output
    if folder is None:
        folder = report_folder_of(settled(options.files[0]))
    found = _analyse(options)
    page = write_report(found, folder, options.overwrite)
    _verdicts(found, options.files, len(options.files) <= MOST_LINES)
    print(f"wrote {shown(page)}")


def _figure(options: argparse.Namespace) -> None:
    import_matplotlib()
    from tlmpi_analysis.report.panels import chosen_plots, figure_of
    from tlmpi_analysis.report.sections import hollow_points

    kind = format_of(output := output_path(options.output), (*IMAGE_FORMATS, "csv"))
    _require_new(output, options.files, options.overwrite)
    plots = chosen_plots(found := _analyse(options), options.panels)
    _write(output, figure_of(found, plots, kind, options.columns))
    for letter, plot in zip(string.ascii_lowercase, plots, strict=False):
        print(f"({letter}) {printable(plot.caption)} [{plot.name}]")
    print(f"Error bars are one standard error. {hollow_points(found)}")
    _caveats(found)
    print(f"wrote {shown(output)}")


def _export(options: argparse.Namespace) -> None:
    output, run = output_path(options.output), _load(settled(options.file))
    _require_new(output, [options.file], options.overwrite)
    is_csv = format_of(output, ("csv", *NETCDF_FORMATS), "nc") == "csv"
    for flag in ("replicas",) if is_csv else ("table", "basis"):
        if getattr(options, flag):
            wanted = "netCDF, as in -o S.nc" if is_csv else "CSV, as in -o S.csv"
            raise TlmpiError(f"--{flag} is only for {wanted}")
    content = _csv(run, options).encode() if is_csv else netcdf(run, options.lags, options.replicas)
    _write(output, content)
    for note in run.notes:
        _say("note", note)
    print(f"wrote {shown(output)}")


def _csv(run: Run, options: argparse.Namespace) -> str:
    """A CSV file holds one table: by default S, or the density of a run that has no S."""
    name, has_S = options.table, run.experiment.system.has_structure_function
    if options.basis and (name or not has_S):
        raise TlmpiError("--basis is only for S, which this file would not hold")
    others = [x for x in (*run.experiment.at_sites, *run.observables) if has_S or x != DENSITY]
    if others and name is None:
        _say("note", f"For {', '.join(others)}, write another file with --table NAME.")
    if name is None and has_S:
        return structure_function_csv(run, options.lags, options.basis)
    found = analyse(run, options.lags).tables()
    if not (rows := found.get(f"observable {name}") or found.get(name or DENSITY)):
        raise TlmpiError(f"this run has no table {name!r}; it has {', '.join(found)}")
    return csv_of(rows)


def _require_new(output: Path, sources: Sequence[str], overwrite: bool) -> None:
    for file in map(settled, sources):
        if all(map(os.path.isfile, (output, file))) and os.path.samefile(output, file):
            raise TlmpiError(f"{output} is the run itself; give -o another name, such as S.nc")
    check_new(output, overwrite)


def _write(output: Path, content: bytes) -> None:
    with replacing(output) as draft:
        draft.write_bytes(content)


def _load(file: Path) -> Run:
    with warnings.catch_warnings(action="ignore", category=DoubtfulErrors):  # it is among the notes
        return load(file)


def _analyse(options: argparse.Namespace) -> Analysis | Comparison:
    """For a scan's folder, `options.files` become its results."""
    settings = FourierSettings(
        **{field.name: getattr(options, field.name) for field in fields(FourierSettings)}
    )
    files = list(map(settled, options.files))
    if len(files) == 1 and os.path.isdir(files[0]):
        with warnings.catch_warnings(action="ignore", category=DoubtfulErrors):
            loaded, found = load_scan(files[0], options.against)
        runs, options.files = list(loaded.values()), [str(shown(path)) for path in loaded]
    else:
        found = scanned_in(runs := list(map(_load, files)), options.against)
    if len(runs) == 1:
        for note in found.notes:
            _say("note", note)
        return analyse(runs[0], options.lags, options.zero, settings, options.z)
    chosen = _lags_of_each(runs, options) if options.lags else [None] * len(runs)
    pairs = zip(runs, chosen, strict=True)
    analyses = [analyse(run, lags, options.zero, settings, options.z) for run, lags in pairs]
    return compared(analyses, found)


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


def _verdicts(found: Analysis | Comparison, files: list[str], of_each: bool = True) -> None:
    """The opening table, and then the words `of_each` run."""
    if (opening := tables.opening(found)).rows:
        print(opening.text(), end="\n\n")
    for (label, analysis), file in zip(_labelled(found), files * of_each, strict=False):
        run = analysis.run
        name = printable(label + file if label else run.name or file)
        print(f"{name}{' (partial)' * run.partial}: L = {run.L}, P = {run.P}\n")
        for mode in analysis.distinct_modes:
            print(analysis.verdicts[mode.number], end="\n\n")
        for finding in analysis.measured.findings:
            print(textwrap.fill(finding, 100), end="\n\n")
    print("1.234(12) is 1.234 with a standard error of 0.012.\n", flush=True)
    _caveats(found)


def _caveats(found: Analysis | Comparison) -> None:
    for note in found.notes if isinstance(found, Comparison) else ():
        _say("note", note)
    is_long = len(runs := _labelled(found)) > MOST_LINES
    said: dict[tuple[str, str], list[str]] = {}  # the runs that each line is true of
    for label, analysis in runs:
        check = analysis.run.warm_up_check  # the table of a long scan has its state
        notes = [x for x in analysis.notes if not (check and x == check.text and is_long)]
        cautions = [*analysis.warnings, *[f"no fits: {analysis.no_fits}"] * bool(analysis.no_fits)]
        for line in [*(("note", x) for x in notes), *(("warning", x) for x in cautions)]:
            said.setdefault(line, []).append(label)
    for (kind, text), labels in said.items():
        _say(kind, "".join(labels) * (len(labels) < len(runs)) + text)


def _say(kind: str, text: str) -> None:
    print(f"{kind}: {printable(text)}", file=sys.stderr)
