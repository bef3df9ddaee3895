"""The command line: `fit` prints a run's fits, and `report` writes them up."""

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence

from tlmpi.errors import TlmpiError
from tlmpi.version import __version__
from tlmpi_analysis.fits.fourier import WEIGHTS, FourierSettings
from tlmpi_analysis.fits.pipeline import Analysis, analyse
from tlmpi_analysis.fits.sum_rules import verdict
from tlmpi_analysis.report import tables
from tlmpi_analysis.report.formats import printable
from tlmpi_analysis.run import load


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        settings = FourierSettings(
            options.first_lag, options.last_lag, options.p_min, options.p_max, options.weights
        )
        lags = options.lags and [lag for group in options.lags for lag in group]
        options.command(analyse(load(options.file), lags, options.zero, settings), options)
        sys.stdout.flush()
    except TlmpiError as error:
        _say("error", str(error))
        return 1
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _fit(analysis: Analysis, options: argparse.Namespace) -> None:
    if analysis.no_fits:
        raise TlmpiError(f"no fits: {analysis.no_fits}, and `report` shows its S and sum rules")
    _caveats(analysis)
    if options.json:
        print(json.dumps(analysis.as_dict(), indent=1, allow_nan=False))
        return
    run = analysis.run
    print(f"{printable(run.name or options.file)}{' (partial)' * run.partial}: ", end="")
    print(f"L = {run.L}, P = {run.P}. 1.234(12) is 1.234 with a standard error of 0.012.\n")
    for table in [*tables.fit_tables(analysis), tables.overview(analysis)]:
        if table.rows:
            print(table.text(), end="\n\n")
    print(verdict(analysis.sum_rules)[1])


def _report(analysis: Analysis, options: argparse.Namespace) -> None:
    from tlmpi_analysis.report.page import write_report  # matplotlib is slow to import

    page = write_report(analysis, options.output, options.overwrite)
    _caveats(analysis)
    if analysis.no_fits:
        _say("warning", f"no fits: {analysis.no_fits}")
    if (overview := tables.overview(analysis)).rows:
        print(overview.text())
    print(f"wrote {page}")


def _caveats(analysis: Analysis) -> None:
    for note in analysis.notes:
        _say("note", note)
    for warning in analysis.warnings:
        _say("warning", warning)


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
    commands = parser.add_subparsers(required=True, metavar="{fit,report}")
    fit = commands.add_parser("fit", help="print every fit, with its error")
    fit.add_argument("--json", action="store_true", help="print JSON in place of tables")
    report = commands.add_parser("report", help="write an HTML page, figures and tables")
    report.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    report.add_argument(
        "--overwrite", action="store_true", help="replace files in DIR that have the report's names"
    )
    for command, action in ((fit, _fit), (report, _report)):
        command.set_defaults(command=action)
        add = command.add_argument
        add("file", metavar="FILE", help="the result of a run")
        add("--lags", nargs="+", type=_numbers, metavar="T", help="only these lags: 1000,2000")
        add("--zero", type=float, metavar="G", help="count couplings up to this size as zero")
        add = command.add_argument_group("Fourier fit of E and D for Lévy modes").add_argument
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
    return parser
