"""A launch from start to end: claim the output, take stock, work, and write or stop."""

import math
import shlex
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tlmpi.batch import kernel_path
from tlmpi.cluster import machine
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.progress import Progress
from tlmpi.cluster.signals import Signals, Timer, time_allowed
from tlmpi.config.schema import Config
from tlmpi.cost import preflight
from tlmpi.cost.footprint import footprint
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.observables.loading import Wanted, load_observables
from tlmpi.observables.probe import Probe, observing, tried
from tlmpi.observables.tally import Result
from tlmpi.plan.cautions import cautions
from tlmpi.plan.experiment import Plan
from tlmpi.plan.planner import make_plan
from tlmpi.runner import reduce
from tlmpi.runner.briefing import briefing, checkpoint_space, split_advice
from tlmpi.runner.output import Claim, Output, take_stock
from tlmpi.runner.worker import Worker, plan_share, shares_left
from tlmpi.storage import checkpoints, hdf5
from tlmpi.team import Team
from tlmpi.units import show_duration
from tlmpi.version import __version__

FINISHED, UNFINISHED = 0, 75  # 75 is EX_TEMPFAIL of sysexits.h; a failure is 1
POLL = 0.1  # seconds between words with the other ranks


@dataclass(frozen=True)
class Request:
    config: Config
    output: Path
    threads: int | None
    kernel: str | None
    checkpoint_every: float | None
    walltime: float
    overwrite: bool
    observables: tuple[Wanted, ...] = ()  # beside those that the config names


class Job:
    def __init__(self, world: World, request: Request, signals: Signals, started: float) -> None:
        self.world, self.request, self.signals, self.started = world, request, signals, started
        self.output = Output(request.output, request.overwrite)

    def run(self) -> int:
        """Collective. Returns the exit status."""
        try:
            finished = self._run()
        except Exception as error:
            # Where other ranks may still be writing, the lock is left to die with the job.
            if isinstance(error, Refused) or self.world.size == 1:
                self.output.release()
            raise
        self.output.release()
        if finished:
            names = (str(self.output.path), f"{self.output.path.with_suffix('')}-report")
            self._say(
                "Next: python -m tlmpi_analysis report {} -o {}".format(*map(shlex.quote, names))
            )
        return FINISHED if finished else UNFINISHED

    def _run(self) -> bool:
        world, request, output = self.world, self.request, self.output
        observables, probes = self._observables(), []
        whole_batches = not all(one.parts_are_independent for one in observables)
        fresh = world.from_root(lambda: make_plan(request.config, world.size, whole_batches))
        if observables:
            preflight.check_memory(world, fresh, footprint(fresh, 1))  # before even a tiny batch
            probes = self._probes(observables, fresh)
        fresh = observing(fresh, probes)
        claim = world.from_root(lambda: output.claim(request.config, fresh, whole_batches))
        plan = claim.plan
        if claim.finished:
            self._say(
                f"{output.path} is already finished, with P = {plan.source.P}: nothing to do."
            )
            return True

        path = world.from_all(lambda: kernel_path(request.kernel))[world.rank]
        threads, cores = preflight.threads_and_cores(world, request.threads)
        needs = footprint(plan, threads, probes)
        preflight.check_memory(world, plan, needs)
        entries = take_stock(world, claim, self._warn)
        shares = shares_left(plan, entries, claim.done, world.size)
        batches, busy = sum(map(len, shares)), len(shares)
        space = checkpoint_space(plan, needs, busy)
        warnings = world.from_root(lambda: preflight.check_disk(output.folder, needs, space))
        before = plan_share(plan, entries, claim.done)

        self._say(f"tlmpi {__version__}: {plan.name} -> {output.path}")
        self._say(
            *briefing(plan, needs, world.size, busy, threads, path), f"  MPI     {self._mpi()}"
        )
        if old := claim.existing:
            if old.P < plan.source.P:
                self._say(f"  adding configurations to the {old.P} in {output.path}")
            if len(old.sources) < len(plan.sources):
                self._say(f"  adding lags to the {len(old.experiment.lags)} in {output.path}")
        if entries:
            self._say(f"  resuming from checkpoints, {before:.1%} done")
        self._warn(
            *cautions(plan), *split_advice(plan, batches, world.size, threads, cores), *warnings
        )

        share = shares[world.rank] if world.rank < busy else []
        done_file = checkpoints.done_path(output.folder, claim.launch, world.rank)
        worker = Worker(plan, share, done_file, path, Team(threads), probes)
        allowed = world.from_root(self._time_allowed)
        with Progress(before, shown=world.rank == 0) as progress:
            finished = self._work(
                worker, Timer(request.checkpoint_every, allowed, needs.checkpoint), progress
            )
        if finished:
            self._collect(worker, claim, [entry.path for entry in entries if entry.finished])
        else:
            cause = self.signals.received or (
                "the time limit" if allowed < math.inf else "a signal"
            )
            self._say(
                f"Stopped by {cause}, unfinished at {progress.done:.1%}.",
                f"All work is saved in {output.folder}. The same command resumes it, on any number "
                "of ranks.",
            )
        return finished

    def _observables(self) -> list[Observable]:
        """Collective. Each rank makes its own: a user's class need not survive pickling."""
        config, found = self.request.config, []
        wanted = (*config.require_run().observables, *self.request.observables)
        self.world.from_all(lambda: found.extend(load_observables(wanted, config.folder)))
        return found

    def _probes(self, observables: list[Observable], plan: Plan) -> list[Probe]:
        """Collective."""
        probes: list[Probe] = []

        def attempt() -> list[tuple[str, str]]:
            probes.extend(tried(observables, plan))
            return [(probe.name, probe.fingerprint) for probe in probes]

        answers = self.world.from_all(attempt)
        if differing := [
            pair[0] for answer in answers for pair in answer if pair not in answers[0]
        ]:
            raise Refused(
                f"observable {differing[0]} has other source code or values on some ranks; give "
                "every rank the same, or set its `fingerprint` if they measure the same"
            )
        return probes

    def _mpi(self) -> str:
        if not self.world.library:
            return "no MPI library was found, so this runs on one process"
        if reduce.writes_together(self.world):
            return f"{self.world.library}; the ranks write together, with parallel HDF5 (mpio)"
        return f"{self.world.library}; rank 0 writes"

    def _time_allowed(self) -> float:
        slurm = machine.slurm_time_left()
        if slurm is None:
            self._warn(
                "note: SLURM did not say when this job ends; give --walltime to stop in time"
            )
        walltime = self.request.walltime - (time.monotonic() - self.started)
        return time_allowed(walltime, math.inf if slurm is None else slurm)

    def _work(self, worker: Worker, timer: Timer, progress: Progress) -> bool:
        """Work and save until every rank is done or has stopped. Return whether all are done."""
        steps, working, unfinished, stopping, polled = worker.steps(), True, True, False, 0.0
        while True:
            stopping |= self.signals.received is not None
            if working:
                unfinished = next(steps, StopIteration) is None
                stopping |= unfinished and timer.out_of_time()
                working = unfinished and not stopping
                if not working or timer.checkpoint_due():
                    with timer.saving():
                        worker.save()
                if working and time.monotonic() - polled < POLL:
                    continue
            polled = time.monotonic()
            news = self.world.poll([working, unfinished, stopping, worker.share_left])
            if news is not None:
                any_working, any_unfinished, any_stopping, share_left = news.tolist()
                stopping |= bool(any_stopping)
                self._report(progress, share_left)
                if not any_working:
                    return not any_unfinished
            if not working:
                time.sleep(POLL / 4)

    def _report(self, progress: Progress, share_left: float) -> None:
        progress.update(share_left)
        if lock := self.output.lock:
            lock.progress = {"done": progress.done, "seconds_left": progress.seconds_left}
            if lock.lost:
                raise TlmpiError(
                    f"this job lost its lock in {self.output.folder}: another job has taken over, "
                    "or the folder was deleted"
                )

    def _collect(self, worker: Worker, claim: Claim, inherited: list[Path]) -> None:
        world, output, result = self.world, self.output, Result.of(claim.plan, worker.tally)
        for path in inherited[world.rank :: world.size]:
            result.tally.add(hdf5.read_piece(path).result.tally)
        if claim.done and world.rank == 0:
            result.tally.add(hdf5.read_result(output.path).tally)
        mine = reduce.reduce_sums(world, result)
        reduce.write_sums(world, result, mine, output.path, output.folder, claim.replaces)
        world.from_root(lambda: checkpoints.remove_all(output.folder))
        self._say(f"Wrote {output.path} after {show_duration(time.monotonic() - self.started)}.")

    def _say(self, *lines: str) -> None:
        if self.world.rank == 0:
            print(*lines, sep="\n", flush=True)

    def _warn(self, *lines: str) -> None:
        if self.world.rank == 0 and lines:
            print(*lines, sep="\n", file=sys.stderr, flush=True)
