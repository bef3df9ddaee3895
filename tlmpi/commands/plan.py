"""python -m tlmpi plan: what a run would cost, before any is spent."""

import argparse
import math

from tlmpi.batch import kernel_path
from tlmpi.cluster import machine
from tlmpi.commands import add_config_arguments, add_thread_arguments, config_from, count
from tlmpi.cost.calibration import batch_seconds
from tlmpi.cost.footprint import footprint
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions
from tlmpi.runner.briefing import briefing, split_advice
from tlmpi.team import Team
from tlmpi.units import show_bytes, show_duration

START_AND_END = 1.0  # seconds to start Python and MPI, and to write the file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--ranks", type=count, default=1, metavar="N", help="as for mpirun -n; default: 1"
    )
    add_thread_arguments(parser)


def main(arguments: argparse.Namespace) -> int:
    ranks, path = arguments.ranks, kernel_path(arguments.kernel)
    plan = make_plan(config_from(arguments), ranks)
    source, here = plan.source, machine.my_cores()
    cores = max(1, int(machine.core_share(here, [here])))
    threads = machine.threads_asked(arguments.threads) or max(1, cores // ranks)
    needs, busy = footprint(plan, threads), min(ranks, source.batches)
    print(f"Plan for {plan.name} on {ranks} rank(s)")
    print(*briefing(plan, needs, ranks, busy, threads, path), sep="\n", flush=True)

    timed_threads = min(threads, cores)
    seconds = batch_seconds(plan, min(source.batch, source.P), path, Team(timed_threads))
    seconds *= timed_threads / threads
    wall = START_AND_END + math.ceil(source.batches / ranks) * seconds
    print(
        f"  time    about {show_duration(wall)}, or "
        f"{source.batches * seconds * threads / 3600:.3g} core-hours"
    )
    if busy * threads > cores:
        print(f"note: that time is for {busy * threads} cores like these; this machine has {cores}")
    if needs.working > machine.node_memory():
        print(
            f"warning: one rank does not fit in the {show_bytes(machine.node_memory())} of memory "
            "free here"
        )
    for line in cautions(plan) + split_advice(
        plan, source.batches, ranks, threads, max(cores, ranks * threads)
    ):
        print(line)
    return 0
