"""python -m tlmpi [run]: the simulation."""

import argparse
import math
import time
import traceback
from pathlib import Path

import psutil

from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.signals import Signals
from tlmpi.commands import add_config_arguments, add_thread_arguments, config_from
from tlmpi.errors import TlmpiError
from tlmpi.runner.job import Job, Request
from tlmpi.units import parse_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: the config's name with .h5"
    )
    add_thread_arguments(parser)
    parser.add_argument(
        "--checkpoint-every", type=_duration, metavar="TIME",
        help="as 30s, 10m, 2h or in SLURM's forms; default: 10m, or longer if that costs over 1%%",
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


def launch(parser: argparse.ArgumentParser, words: list[str], signals: Signals) -> int:
    """Run on every rank. Whatever goes wrong, the job says so once and ends."""
    started = time.monotonic() - min(
        60.0, max(0.0, time.time() - psutil.Process().create_time() - 1)
    )
    world = World()
    try:
        world.check_launcher()
        request = world.from_root(lambda: _request(parser, words))
        return Job(world, request, signals, started).run() if request else 0
    except Refused:
        if world.rank == 0:
            raise
        return 1
    except (TlmpiError, OSError, MemoryError) as error:
        no_memory = isinstance(error, MemoryError)
        cause = "out of memory; use fewer ranks a node" if no_memory else error
        world.fail(f"tlmpi: error{f' on rank {world.rank}' * (world.size > 1)}: {cause}")
    except Exception:
        world.fail(
            f"tlmpi: internal error on rank {world.rank}; checkpoints are "
            f"kept\n{traceback.format_exc()}"
        )


def _request(parser: argparse.ArgumentParser, words: list[str]) -> Request | None:
    try:
        arguments = parser.parse_args(words)
    except SystemExit:  # after --help or --version
        return None
    config = config_from(arguments)
    return Request(
        config,
        arguments.output or Path(Path(config.name).stem + ".h5"),
        arguments.threads,
        arguments.kernel,
        arguments.checkpoint_every,
        arguments.walltime,
        arguments.overwrite,
    )


def _duration(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except TlmpiError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text} is no time at all; give a duration such as 10m")
    return seconds
