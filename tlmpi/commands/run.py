"""python -m tlmpi [run]: the simulation."""

import argparse
import math
import os
import shlex
from pathlib import Path

from tlmpi.cluster import launcher
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.signals import UNFINISHED, Signals
from tlmpi.commands import (
    add_config_arguments,
    add_scan_argument,
    add_thread_arguments,
    config_from,
)
from tlmpi.config.scan import read_scan
from tlmpi.errors import TlmpiError
from tlmpi.paths import shown
from tlmpi.runner.job import Job
from tlmpi.runner.request import Request, output_of
from tlmpi.runner.scan import Scan, job_for
from tlmpi.storage.paths import report_folder_of
from tlmpi.units import positive_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="default: the config's name with .h5, or with -scan"
    )
    add_scan_argument(parser)
    add_thread_arguments(parser)
    parser.add_argument(
        "--checkpoint-every", type=_duration, metavar="TIME",
        help="as 30s, 10m, 2h or in SLURM's forms; default: from 10s up to 10m, or longer if that "
        "costs over 1%%",
    )  # fmt: skip
    parser.add_argument(
        "--walltime", type=_duration, default=math.inf, metavar="TIME",
        help="save and stop within this time, with exit status 75; SLURM's limit is noticed anyway",
    )  # fmt: skip
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace an existing result, once the new one is complete",
    )
    parser.add_argument(
        "--quiet", action="store_true", help="print only notes, warnings and errors"
    )


def launch(
    parser: argparse.ArgumentParser, words: list[str], signals: Signals, started: float
) -> int:
    """Run on every rank. Whatever goes wrong, the job says so once and ends."""
    world = World.start()
    try:
        world.check_launcher()
        request = world.from_root(lambda: _request(parser, words))
        return _run(job_for(world, request, signals, started)) if request else 0
    except Refused:
        if world.rank == 0:
            raise
        return 1
    except Exception as error:
        world.fail(f"tlmpi: error: {world.explain(error)}")


def _run(job: Job | Scan) -> int:
    job.console.warn(*launcher.notes())
    outcome, path = job.run(), shown(job.request.output)
    if not outcome.finished:
        job.console.say(f"{outcome.account} The same command resumes it, on any number of ranks.")
        return UNFINISHED
    names = map(_as_typed, (path, shown(report_folder_of(job.request.output))))
    job.console.say("Next: python -m tlmpi_analysis report {} -o {}".format(*names))
    return 0


def _as_typed(path: Path) -> str:
    """So that neither a shell nor argparse takes it for something else."""
    return shlex.quote(os.path.join("." * str(path).startswith(("-", "~")), path))


def _request(parser: argparse.ArgumentParser, words: list[str]) -> Request | None:
    try:
        arguments = parser.parse_args(words)
    except SystemExit:  # after --help or --version
        return None
    config = config_from(arguments)
    return Request(
        config,
        output_of(arguments.output, config, bool(arguments.scan)),
        arguments.threads,
        arguments.kernel,
        arguments.checkpoint_every,
        arguments.walltime,
        arguments.overwrite,
        arguments.quiet,
        scan=read_scan(arguments.scan, config) if arguments.scan else None,
    )


def _duration(text: str) -> float:
    try:
        return positive_duration(text)
    except TlmpiError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
