"""One module a command. Each has `add_arguments(parser)` and `main(arguments) -> exit status`."""

import argparse
import sys
from collections.abc import Callable

from tlmpi.config.files import default_config, preset_names
from tlmpi.config.run_table import NoLags
from tlmpi.config.schema import Config, load_config
from tlmpi.limits import MOST_THREADS


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        metavar="CONFIG",
        help=f"a TOML file or a preset ({', '.join(preset_names())}); "
        "default: tlmpi.toml if it is there, else demo",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the config, as in --set P=64 --set 'lags=[10, 20]'",
    )


def add_scan_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scan",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="a result for each value, in one folder, as in --scan g=0,0.4,0.8 or --scan "
        "g=0.1,0.2,...,1; several make a grid",
    )


def config_from(arguments: argparse.Namespace, needs_lags: bool = True) -> Config:
    name = arguments.config
    if name is None:
        name = default_config()
        print(f"tlmpi: no config was named, so using {name}", file=sys.stderr)
    try:
        return load_config(name, arguments.set)
    except NoLags:
        if needs_lags:
            raise
        return load_config(name, [*arguments.set, "lags=0"])


def add_thread_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads",
        type=count_up_to(MOST_THREADS),
        metavar="N",
        help="for each rank; default: OMP_NUM_THREADS, else the rank's share of its cores",
    )
    parser.add_argument(
        "--kernel",
        metavar="NAME",
        help="avx512, avx2 or portable; default: TLMPI_KERNEL, else the fastest. All give the "
        "same bits",
    )


def count_up_to(most: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not (text.isdecimal() and 0 < float(text) <= most):
            raise argparse.ArgumentTypeError(
                f"{text!r:.80} is not allowed; give a whole number from 1 up to {most}"
            )
        return int(text)

    return count
