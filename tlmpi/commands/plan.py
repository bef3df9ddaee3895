"""python -m tlmpi plan: what a run would cost, before any is spent."""

import argparse
from collections.abc import Sequence

from tlmpi.batch import choose_instruction_set
from tlmpi.cluster import machine
from tlmpi.cluster.placement import foreseen
from tlmpi.commands import add_config_arguments, add_thread_arguments, config_from, count_up_to
from tlmpi.config.schema import Config
from tlmpi.cost.calibration import MEASURED_CELLS, task_seconds
from tlmpi.cost.footprint import footprint
from tlmpi.cost.preflight import shortage_alone
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_RANKS
from tlmpi.observables.blame import users_traceback
from tlmpi.observables.loading import load_observables, need_whole_batches
from tlmpi.observables.probe import Probe, observing, tried
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions
from tlmpi.plan.dealing import deal
from tlmpi.plan.experiment import Plan
from tlmpi.runner.briefing import advice, briefing
from tlmpi.team import Team
from tlmpi.units import show_duration

START_AND_END = 1.0  # seconds to start Python and MPI, and to write the file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--ranks",
        type=count_up_to(MOST_RANKS),
        default=1,
        metavar="N",
        help="as for mpirun -n; default: 1",
    )
    add_thread_arguments(parser)


def main(arguments: argparse.Namespace) -> int:
    try:
        plan, probes = _planned(config_from(arguments), arguments.ranks)
        kernel = choose_instruction_set(arguments.kernel)
        _show(plan, probes, arguments.ranks, arguments.threads, kernel)
    except Exception as error:
        if theirs := users_traceback(error):
            raise TlmpiError(f"an observable failed\n{theirs}") from None
        raise
    return 0


def _planned(config: Config, ranks: int) -> tuple[Plan, list[Probe]]:
    observables = load_observables(config.require_run().observables, config.folder)
    plan = make_plan(config, ranks, need_whole_batches(observables))
    if observables and shortage_alone(footprint(plan, 1, widest=1)):
        raise TlmpiError("this ring is too long to try the observables on, in the memory free here")
    probes = tried(observables, plan)
    return observing(plan, probes), probes


def _show(plan: Plan, probes: Sequence[Probe], ranks: int, asked: int | None, kernel: str) -> None:
    shares = deal(plan, ranks)
    busy, spans = len(shares), [task.span for share in shares for task in share]
    placement = foreseen(ranks, busy, asked)
    threads, widest = placement.threads[0], max(FULL_BATCH, *(span.size for span in spans))
    needs = footprint(plan, threads, probes, widest)
    print(f"Plan for {plan.name} on {ranks} rank(s)")
    print(*briefing(plan, needs, ranks, busy, threads, kernel), sep="\n", flush=True)

    here = machine.my_cores()
    cores = max(1, int(machine.core_share(here, [here])))
    with Team(min(threads, cores)) as team:
        seconds = task_seconds(plan, shares, kernel, team, probes) * team.threads / threads
    print(
        f"  time    about {show_duration(START_AND_END + seconds.max())}, or "
        f"{seconds.sum() * threads / 3600:.3g} core-hours"
    )
    if probes and plan.experiment.L * plan.experiment.system.dynamics.cells > MEASURED_CELLS:
        print("note: that leaves out the observables, which are not timed on so long a ring")
    if busy * threads > cores:
        print(f"note: that time is for {busy * threads} cores like these; this machine has {cores}")
    if fault := shortage_alone(needs):
        print(f"warning: on this machine, {fault}")
    for line in cautions(plan) + advice(plan, len(spans), ranks, placement):
        print(line)
