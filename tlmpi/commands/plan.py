"""python -m tlmpi plan: what a run would cost, before any is spent."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

from tlmpi.arrays import Array
from tlmpi.batch import choose_instruction_set
from tlmpi.cluster import machine
from tlmpi.cluster.console import Aside
from tlmpi.cluster.mpi import World
from tlmpi.cluster.placement import foreseen
from tlmpi.commands import (
    add_config_arguments,
    add_scan_argument,
    add_thread_arguments,
    config_from,
    count_up_to,
)
from tlmpi.config.scan import points_of, read_scan
from tlmpi.config.schema import Config
from tlmpi.cost.calibration import MEASURED_CELLS, task_seconds
from tlmpi.cost.footprint import footprint
from tlmpi.cost.preflight import shortage_alone
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_RANKS
from tlmpi.measuring.crew import Crew
from tlmpi.observables.base import Observable
from tlmpi.observables.blame import users_traceback
from tlmpi.observables.loading import load_observables, need_whole_batches
from tlmpi.observables.probe import Probe, observing, tried
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions
from tlmpi.plan.chosen import unmet_precision, within_reach
from tlmpi.plan.dealing import at_once, deal
from tlmpi.plan.experiment import Plan
from tlmpi.plan.squads import dealt, load_of
from tlmpi.runner.briefing import advice, briefing
from tlmpi.runner.measure import must_measure, with_named_measurement, with_new_measurement
from tlmpi.team import Team
from tlmpi.units import show_duration

START_AND_END = 1.0  # seconds to start Python and MPI, and to write the file
ROUGH_PRECISION = 0.05  # of hydrodynamics that are measured only for a plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_scan_argument(parser)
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
        config, kernel = config_from(arguments), choose_instruction_set(arguments.kernel)
        observables = load_observables(config.require_run().observables, config.folder)
        if arguments.scan:
            _show_scan(config, arguments, observables, kernel)
        else:
            launch = _Launch(observables, arguments.ranks, arguments.threads, kernel)
            _show(_with_theory(config, arguments), launch)
    except Exception as error:
        if theirs := users_traceback(error):
            raise TlmpiError(f"an observable failed\n{theirs}") from None
        raise
    return 0


def _with_theory(config: Config, arguments: argparse.Namespace) -> Config:
    console = Aside(speaks=True)
    config, notes = with_named_measurement(config)
    console.warn(*notes)
    if not must_measure(config):
        return config
    console.warn(
        "note: a run first measures its hydrodynamics, which the time below leaves out. This plan "
        "rests on a rough measurement, so its sizes may differ a little"
    )
    found = with_new_measurement(
        config, Crew(World(), console, arguments.threads, arguments.kernel), ROUGH_PRECISION
    )
    if found.measurement:  # it stands for the run's own
        precision = config.require_run().wanted_error
        found = replace(found, measurement=replace(found.measurement, precision=precision))
    return found


class _Launch:
    """What this launch would make of a plan. Every time that is printed comes from here."""

    def __init__(
        self, observables: list[Observable], ranks: int, threads: int | None, kernel: str
    ) -> None:
        self.observables, self.kernel = observables, kernel
        self.ranks, self.threads = ranks, threads
        here = machine.my_cores()
        self.cores = max(1, int(machine.core_share(here, [here])))
        self._timed: dict[object, Array] = {}

    def observing(self, plan: Plan) -> tuple[Plan, list[Probe]]:
        if self.observables and shortage_alone(footprint(plan, 1, widest=1)):
            raise TlmpiError(
                "this ring is too long to try the observables on, in the memory free here"
            )
        probes = tried(self.observables, plan)
        return observing(plan, probes), probes

    def rank_seconds(self, plan: Plan, probes: Sequence[Probe]) -> Array:
        """Of each busy rank. A plan is timed only once, so that its time is one number."""
        if (key := _shape(plan)) not in self._timed:
            shares = deal(plan, self.ranks)
            threads = foreseen(self.ranks, len(shares), self.threads).threads[0]
            batches = at_once(plan, shares[0], threads)
            with Team(min(threads // batches, self.cores)) as team:
                seconds = task_seconds(plan, shares, self.kernel, team, probes)
                self._timed[key] = seconds * team.threads / threads
        return self._timed[key]

    def seconds(self, plan: Plan) -> float:
        known = _shape(plan) in self._timed
        timed = self.rank_seconds(plan, ()) if known else self.rank_seconds(*self.observing(plan))
        return START_AND_END + float(timed.max())


def _shape(plan: Plan) -> object:
    """All that sets the time of the plans that are compared."""
    return plan.experiment.L, plan.experiment.resolution, plan.stages


def _show_scan(
    base: Config, arguments: argparse.Namespace, observables: list[Observable], kernel: str
) -> None:
    """Only the costliest point is timed. The others count by their effort."""
    points, configs, loads = points_of(read_scan(arguments.scan, base)), [], []
    for point in points:
        with point.named_in_errors():
            configs.append(_with_theory(point.config(base), arguments))
            loads.append(load_of(make_plan(configs[-1], 1, need_whole_batches(observables))))
    hands = dealt(loads, arguments.ranks)
    ranks = arguments.ranks // len(hands)
    times = [load.time_on(ranks) for load in loads]
    longest = times.index(max(times))
    print(f"The longest of {len(points)} point(s) is {points[longest].name}.")
    seconds = _show(configs[longest], _Launch(observables, ranks, arguments.threads, kernel))
    total = seconds / times[longest] * max(sum(times[k] for k in hand) for hand in hands)
    print(
        f"The scan takes about {show_duration(total)} on {arguments.ranks} rank(s), with "
        f"{len(hands)} point(s) at a time."
    )


def _show(config: Config, launch: _Launch) -> float:
    """Returns the seconds."""
    run, ranks = config.require_run(), launch.ranks
    plan, probes = launch.observing(
        make_plan(config, ranks, need_whole_batches(launch.observables))
    )
    shares = deal(plan, ranks)
    busy, spans = len(shares), [task.span for share in shares for task in share]
    placement = foreseen(ranks, busy, launch.threads)
    threads, widest = placement.threads[0], max(FULL_BATCH, *(span.size for span in spans))
    needs = footprint(plan, threads, probes, widest, shares[0])
    print(f"Plan for {plan.name} on {ranks} rank(s)")
    print(*briefing(plan, run, needs, ranks, busy, threads, launch.kernel), sep="\n", flush=True)

    hours = launch.rank_seconds(plan, probes).sum() * threads / 3600
    print(f"  time    about {show_duration(launch.seconds(plan))}, or {hours:.3g} core-hours")
    if ranks > 1 and run.P == "auto":
        print(f"  reach   {within_reach(config, plan, ranks)}")
    if probes and plan.experiment.L * plan.experiment.system.dynamics.cells > MEASURED_CELLS:
        print("note: that leaves out the observables, which are not timed on so long a ring")
    if (wanted := busy * threads) > launch.cores:
        print(f"note: that time is for {wanted} cores like these; this machine has {launch.cores}")
    if fault := shortage_alone(needs):
        print(f"warning: on this machine, {fault}")
    hints = advice(plan, run, len(spans), ranks, placement)
    hints += [f"note: {note}" for note in config.notes]
    for line in unmet_precision(plan, run) + cautions(plan, None, run, launch.seconds) + hints:
        print(line)
    return launch.seconds(plan)
