"""A launch from start to end: claim the output, take stock, work, and write or stop."""

import contextlib
import signal
import time
from dataclasses import dataclass, replace
from functools import partial

from tlmpi.batch import choose_instruction_set
from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.signals import Signals
from tlmpi.cluster.slurm import TimeLimit
from tlmpi.cluster.timer import Timer
from tlmpi.config.schema import Config
from tlmpi.cost import preflight
from tlmpi.cost.footprint import footprint
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH
from tlmpi.measuring.crew import Crew, Interrupted
from tlmpi.observables.fingerprint import unchecked_note
from tlmpi.observables.loading import need_whole_batches
from tlmpi.observables.probe import Probe, observing
from tlmpi.observables.tally import Result
from tlmpi.paths import shown
from tlmpi.plan.cautions import cautions
from tlmpi.plan.chosen import unmet_precision
from tlmpi.plan.dealing import at_once
from tlmpi.plan.experiment import Plan
from tlmpi.plan.measured import is_by_hand, with_stored_measurement
from tlmpi.plan.old_plans import as_begun
from tlmpi.plan.planner import make_plan, on_its_ring
from tlmpi.progress import Progress
from tlmpi.runner.allotment import Allotment, allotted
from tlmpi.runner.briefing import advice, briefing, checkpoint_space
from tlmpi.runner.measure import must_measure, with_named_measurement, with_new_measurement
from tlmpi.runner.output import Claim, Output, take_stock
from tlmpi.runner.recording import Recording
from tlmpi.runner.request import Request, observables_of, probes_of
from tlmpi.runner.work_loop import WorkLoop
from tlmpi.runner.worker import Worker
from tlmpi.seams import StartFunction
from tlmpi.storage import checkpoints, compatibility, hdf5
from tlmpi.storage.checkpoints import Entry
from tlmpi.storage.measurements import save_tasks, saved_tasks
from tlmpi.team import Team, cut
from tlmpi.units import show_duration
from tlmpi.version import __version__

SAVING_SECONDS = 0.5  # that a measurement leaves itself before a time limit


@dataclass(frozen=True)
class Outcome:
    finished: bool
    account: str = ""  # of a stop, for the user


def cause_of_stop(received: int) -> str:
    """From the number of the signal that came, or 0."""
    return signal.Signals(received).name if received else "the time limit"


class Job:
    """Its methods are collective, unless they say otherwise. `started` is by time.monotonic."""

    def __init__(self, world: World, request: Request, signals: Signals, started: float) -> None:
        self.world, self.request, self.signals, self.started = world, request, signals, started
        self.output = Output(request.output, request.overwrite)
        self.console = Console(world.rank == 0, request.quiet)
        self.probes: list[Probe] = []
        self.begun = started  # later, if other jobs of this launch came first

    def run(self) -> Outcome:
        self.signals.breakable = self.world.is_alone
        try:
            outcome = self._run()
        except BaseException as error:
            # Where other ranks may still be writing, the lock is left to die with the job.
            if isinstance(error, Refused) or self.world.size == 1:
                self.output.release()
            raise
        self.output.release()
        return outcome

    def _run(self) -> Outcome:
        try:
            world, claim = self.world, self._claim()
        except Interrupted:
            cause = cause_of_stop(max(self.world.from_all(lambda: self.signals.received)))
            return Outcome(
                False,
                f"Stopped by {cause}, while measuring the hydrodynamics.\n"
                f"All work is saved in {shown(self.output.folder)}.",
            )
        plan = claim.plan
        if claim.finished:
            self.console.say(
                f"{shown(self.output.path)} is already finished, with P = {plan.P}: nothing to do."
            )
            self.console.warn(*unmet_precision(plan, self.request.config.require_run()))
            return Outcome(True)

        with contextlib.ExitStack() as stack:
            limit = stack.enter_context(contextlib.closing(TimeLimit(asks=world.rank == 0)))
            kernel = world.from_all(lambda: choose_instruction_set(self.request.kernel))[world.rank]
            writers = self.output.try_out(world)
            entries = take_stock(world, claim, self.console.warn)
            work = stack.enter_context(
                allotted(world, claim, entries, self.probes, self.request.threads)
            )
            before = checkpoints.share_done(plan, entries, claim.done)
            self._brief(claim, work, kernel, writers, before, resumed=bool(entries))

            done_file = checkpoints.done_path(self.output.folder, claim.launch, world.rank)
            threads = work.placement.threads.get(world.rank, 1)
            share = work.shares.get(world.rank, [])
            crew = stack.enter_context(Team(at_once(plan, share, threads)))
            teams = [Team(high - low) for low, high in cut(0, threads, crew.threads)]
            recordings = [
                partial(Recording, plan, kernel=kernel, team=team, probes=self.probes)
                for team in map(stack.enter_context, teams)
            ]
            worker = Worker(
                plan, share, entries, done_file, recordings, crew, lambda: self.signals.received
            )
            outcome = self._work(worker, work, limit, before)
        if outcome.finished:
            self._collect(worker, claim, entries)
        return outcome

    def _as_it_goes_on(self) -> tuple[Config, list[str], bool]:
        """On rank 0. (The config, notes, and whether its hydrodynamics are still to measure.)"""
        request = self.request
        old = checkpoints.begun(request.output, request.overwrite)
        config, notes = as_begun(request.config, old)
        config, more = with_named_measurement(with_stored_measurement(config, old))
        notes += more + [f"note: {note}" for note in config.notes]
        if not must_measure(config):
            return on_its_ring(config, old), notes, False
        if not old:
            self.output.require_free()
        elif not is_by_hand(config.require_run()):
            compatibility.refuse_unmeasured(old, config, self.output.holder)
        return config, notes, not old

    def _measured(self, config: Config) -> Config:
        world, request, folder = self.world, self.request, self.output.folder

        def must_stop() -> bool:
            return bool(self.signals.received) or time.monotonic() > deadline

        with contextlib.closing(TimeLimit(asks=world.rank == 0)) as limit:
            limit.doubts()  # this waits for SLURM's answer. The run itself tells of any doubt.
            allowed = world.from_root(lambda: self._deadline(limit) - time.monotonic())
        deadline = time.monotonic() + allowed - SAVING_SECONDS
        done = saved_tasks(folder) if world.rank == 0 else {}
        crew = Crew(world, self.console, request.threads, request.kernel, must_stop, done)
        try:
            return with_new_measurement(config, crew)
        except Interrupted:
            world.from_root(lambda: save_tasks(folder, done))
            raise

    def _claim(self) -> Claim:
        world = self.world
        config, notes, unmeasured = world.from_root(self._as_it_goes_on)
        observables = observables_of(world, self.request)
        config = self._measured(config) if unmeasured else config
        whole_batches = need_whole_batches(observables)
        fresh = self._own(world.from_root(lambda: make_plan(config, world.size, whole_batches)))
        if observables:  # even their trial takes memory
            preflight.check_one_rank(world, footprint(fresh, 1, widest=FULL_BATCH))
            self.probes = probes_of(world, observables, fresh)
        fresh = observing(fresh, self.probes)
        claim = world.from_root(lambda: self.output.claim(config, fresh))
        self.console.warn(*notes, *(f"note: {unchecked_note(name)}" for name in claim.unchecked))
        return replace(claim, plan=self._own(claim.plan))

    def _own(self, plan: Plan) -> Plan:
        """On one rank. A function that draws the start comes in no message and no file."""
        start, experiment = self.request.config.require_run().start, plan.experiment
        if not isinstance(start, StartFunction):
            return plan
        system = replace(experiment.system, initial=start)
        return replace(plan, experiment=replace(experiment, system=system))

    def _brief(
        self, claim: Claim, work: Allotment, kernel: str, writers: str, before: float, resumed: bool
    ) -> None:
        world, plan, output = self.world, claim.plan, self.output
        shares, placement, needs = work.shares.values(), work.placement, work.needs
        space = checkpoint_space(plan, needs, len(shares))
        warnings = world.from_root(lambda: preflight.check_disk(output.folder, needs, space))
        if world.rank:
            return
        run, threads = self.request.config.require_run(), placement.thread_counts
        begun = resumed or claim.existing is not None
        lines = [
            f"tlmpi {__version__}: {plan.name} -> {shown(output.path)}",
            *briefing(plan, run, needs, world.size, len(shares), threads, kernel, begun),
            f"  MPI     {world.library}; {writers}"
            if world.library
            else f"  MPI     {world.absence}, so this runs on one process",
        ]
        going_on = []
        if old := claim.existing:
            if old.P < plan.P:
                going_on += [f"adding configurations to the {old.P} in {shown(output.path)}"]
            if len(old.stages) < len(plan.stages):
                going_on += [
                    f"adding lags to the {len(old.experiment.lags)} in {shown(output.path)}"
                ]
        if resumed:
            going_on += [f"resuming from checkpoints, {before:.1%} done"]
        self._introduce(plan, lines, going_on)
        hints = advice(plan, run, sum(map(len, shares)), world.size, placement)
        hints = [line for line in hints if line.startswith("warning") or not self.request.quiet]
        share_left = None if run.batch else 1 - before
        self.console.warn(
            *unmet_precision(plan, run), *cautions(plan, share_left, run), *hints, *warnings
        )

    def _introduce(self, plan: Plan, briefing: list[str], going_on: list[str]) -> None:
        """On rank 0. `going_on` says what this launch does with earlier work."""
        self.console.say(*briefing, *(f"  {line}" for line in going_on))

    def _work(self, worker: Worker, work: Allotment, limit: TimeLimit, before: float) -> Outcome:
        world = self.world
        self.console.warn(*limit.doubts())
        allowed = world.from_root(lambda: self._deadline(limit) - time.monotonic())
        timer = Timer(self.request.checkpoint_every, allowed, work.needs.checkpoint)
        with Progress(before, self.console) as progress:
            oversee = partial(self._oversee, progress, timer, limit)
            news = WorkLoop(world, worker, timer, self.signals, oversee).run()
        if not news.unfinished and (not work.shares or all(world.from_all(timer.can_write_result))):
            return Outcome(True)
        cause = cause_of_stop(int(news.signal))
        return Outcome(
            False,
            f"Stopped by {cause}, unfinished at {world.from_root(lambda: progress.done):.1%}.\n"
            f"All work is saved in {shown(self.output.folder)}.",
        )

    def _deadline(self, limit: TimeLimit) -> float:
        """On rank 0."""
        return min(self.started + self.request.walltime, limit.stop_by)

    def _oversee(
        self, progress: Progress, timer: Timer, limit: TimeLimit, share_left: float
    ) -> None:
        """On rank 0."""
        timer.allowed, limit.reserve = self._deadline(limit) - timer.started, timer.reserve
        progress.update(share_left)
        if lock := self.output.lock:
            lock.progress = {"done": progress.done, "seconds_left": progress.seconds_left}
            if lock.lost:
                raise TlmpiError(
                    f"this job lost its lock in {self.output.folder}: another job has taken over, "
                    "or the folder was deleted"
                )

    def _collect(self, worker: Worker, claim: Claim, entries: list[Entry]) -> None:
        world, output, result = self.world, self.output, Result(claim.plan, worker.tally)
        inherited = [entry.path for entry in entries if entry.finished]

        def add_earlier_work() -> None:
            for path in inherited[world.rank :: world.size]:
                result.tally.add(hdf5.read_piece(path).result.tally)
            if claim.done and world.rank == 0:
                result.tally.add(hdf5.read_result(output.path).tally)

        world.from_all(add_earlier_work)
        output.write(world, result, claim)
        took = show_duration(time.monotonic() - self.begun)
        self.console.say(f"Wrote {shown(output.path)} after {took}.")
