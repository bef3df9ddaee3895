"""The arguments of each command."""

import argparse

from tlmpi.version import __version__
from tlmpi_analysis.fits.spectrum.fourier import WEIGHTS


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers; write FILE first, then --lags 1000,2000"
        ) from None


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tlmpi-analysis", description="Fit and draw the result of a tlmpi run."
    )
    parser.add_argument("--version", action="version", version=f"tlmpi {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{fit,report,figure,export}"
    )
    fit = commands.add_parser("fit", help="print the verdict, and every fit with its error")
    fit.add_argument("--json", action="store_true", help="print JSON in place of tables")
    report = commands.add_parser("report", help="write an HTML page, figures and tables")
    report.add_argument("-o", "--output", metavar="DIR", help="default: FILE's name with -report")
    report.add_argument(
        "--overwrite", action="store_true", help="replace files in DIR that have the report's names"
    )
    figure = commands.add_parser("figure", help="join some of the report's figures, for a paper")
    add = figure.add_argument
    add("-o", "--output", required=True, metavar="F.pdf", help=".pdf, .png, .svg, .eps or .csv")
    add("--panels", type=_names, metavar="NAME,...", help="as in the report; default: its first")
    add("--columns", type=int, choices=(1, 2, 3), default=2, help="of 8.6 cm each; default: 2")
    export = commands.add_parser("export", help="write what was measured, as netCDF or CSV")
    add = export.add_argument
    add("-o", "--output", required=True, metavar="S.nc", help=".nc for netCDF, or .csv")
    add("--replicas", action="store_true", help="netCDF: add the jackknife's replicas")
    add("--basis", choices=("modes", "species", "lanes"), help="CSV: of S; default: any modes")
    add("--table", metavar="NAME", help="CSV: in place of S, such as density, l1 or an observable")
    for command in (figure, export):
        command.add_argument("--overwrite", action="store_true", help="replace an existing file")
    for command in (fit, report, figure, export):
        add = command.add_argument
        add("--lags", nargs="+", type=_numbers, metavar="T", help="only these lags: 1000,2000")
    export.add_argument("file", metavar="FILE", help="the result of a run")
    for command in (fit, report, figure):
        add = command.add_argument
        add("files", nargs="+", metavar="FILE", help="a result, several, or a scan's folder")
        add("--against", metavar="NAME", help="the parameter of a scan, or two, as in a,b")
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
