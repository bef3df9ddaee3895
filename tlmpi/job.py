"""A launch from start to end: claim the output, take stock, work, and write or stop."""

import math
import secrets
import shlex
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tlmpi import checkpoints, collecting, layout, machine, resuming
from tlmpi.batch import kernel_path
from tlmpi.briefing import briefing, checkpoint_space, split_advice
from tlmpi.checkpoints import Entry
from tlmpi.config import Config
from tlmpi.errors import TlmpiError
from tlmpi.footprint import PROGRAM, Footprint, footprint
from tlmpi.layout import DamagedFile
from tlmpi.lock import Lock
from tlmpi.parallel import Refused, World
from tlmpi.plan import Plan, cautions, make_plan
from tlmpi.progress import Progress
from tlmpi.stopping import Signals, Timer, time_allowed
from tlmpi.storage import check_destination, writing
from tlmpi.team import Team
from tlmpi.units import show_bytes, show_duration
from tlmpi.version import __version__
from tlmpi.worker import Worker, share_of, work_left

FINISHED, UNFINISHED = 0, 75  # 75 is EX_TEMPFAIL of sysexits.h; a failure is 1
POLL = 0.1  # seconds between words with the other ranks


@dataclass(frozen=True)
class Request:
    config: Config
    output: Path
    threads: int | None = None
    kernel: str | None = None
    checkpoint_every: float | None = None
    walltime: float = math.inf
    overwrite: bool = False


@dataclass(frozen=True)
class _Claim:
    """What rank 0 found at the output."""

    plan: Plan
    done: int  # configurations in the result that is there
    replaces: tuple[int, int] | None
    pieces: list[Path]
    launch: str


class Job:
    def __init__(self, world: World, request: Request, signals: Signals, started: float) -> None:
        self.world, self.request, self.signals, self.started = world, request, signals, started
        self.output, self.folder = request.output, checkpoints.folder_of(request.output)
        self.lock: Lock | None = None

    def run(self) -> int:
        """Collective. Returns the exit status."""
        try:
            status = self._run()
        except Exception as error:
            # Where other ranks may still be writing, the lock is left to die with the job.
            if isinstance(error, Refused) or self.world.size == 1:
                self._release()
            raise
        self._release()
        return status

    def _run(self) -> int:
        claim = self.world.from_root(self._claim)
        if claim.done < claim.plan.source.P:
            return self._simulate(claim)
        self._say(f"{self.output} is already finished, with P = {claim.done}: nothing to do.")
        return self._name_next_command()

    def _release(self) -> None:
        if self.lock:
            self.lock.release()

    def _claim(self) -> _Claim:
        config = self.request.config
        fresh = make_plan(config, self.world.size)
        check_destination(self.output)
        plan, done = self._continue_result(fresh)
        if done < plan.source.P or self.folder.is_dir():
            with writing(self.output):
                self.folder.mkdir(exist_ok=True)
                self.lock = Lock(self.folder)
                checkpoints.remove_drafts(self.folder)
            plan, done = self._continue_result(
                fresh
            )  # the lock's last owner may just have finished
        saved = resuming.newest_description(self.folder)
        if done == plan.source.P:
            if saved and (saved.experiment, saved.sources[0]) == (plan.experiment, plan.source):
                checkpoints.remove_all(
                    self.folder
                )  # left by a kill just after the result was written
        elif saved:
            if done:
                resuming.require_same_run(saved, plan, self.folder)
            plan = resuming.continued(saved, plan, config, self.folder)
        pieces = checkpoints.piece_paths(self.folder)
        return _Claim(plan, done, collecting.identity(self.output), pieces, secrets.token_hex(4))

    def _continue_result(self, plan: Plan) -> tuple[Plan, int]:
        old = None if self.request.overwrite else resuming.read_existing(self.output)
        if old is None:
            return plan, 0
        return resuming.continued(old, plan, self.request.config, self.output), old.P

    def _simulate(self, claim: _Claim) -> int:
        world, plan = self.world, claim.plan
        path = world.from_all(lambda: kernel_path(self.request.kernel))[world.rank]
        threads, cores = self._threads()
        needs = footprint(plan, threads)
        self._check_memory(plan, needs)
        entries = self._take_stock(claim)
        batches = sum(1 for _ in work_left(plan, entries, claim.done))
        busy = min(batches, world.size)
        world.from_root(lambda: self._check_disk(plan, needs, busy))
        before = (claim.done + sum(entry.work for entry in entries)) / plan.source.P

        self._say(f"tlmpi {__version__}: {plan.name} -> {self.output}")
        self._say(*briefing(plan, needs, world.size, busy, threads, path))
        writer = (
            "all ranks write, with parallel HDF5 (mpio)"
            if collecting.writes_together(world)
            else "rank 0 writes"
        )
        self._say(f"  MPI     {world.library}; {writer}" if world.library else
                  "  MPI     no MPI library was found, so this runs on one process")  # fmt: skip
        if claim.done:
            self._say(f"  adding configurations to the {claim.done} in {self.output}")
        if entries:
            self._say(f"  resuming from checkpoints, {before:.1%} done")
        self._warn(*cautions(plan), *split_advice(plan, batches, world.size, threads, cores))

        share = share_of(work_left(plan, entries, claim.done), world.rank, world.size)
        done_file = checkpoints.done_path(self.folder, claim.launch, world.rank)
        worker = Worker(plan, share, done_file, path, Team(threads))
        timer = Timer(
            self.request.checkpoint_every, world.from_root(self._time_allowed), needs.checkpoint
        )
        if not self._work(worker, timer, before):
            return UNFINISHED
        self._collect(worker, claim, [entry.path for entry in entries if entry.finished])
        return self._name_next_command()

    def _threads(self) -> tuple[int, int]:
        """(this rank's threads, the cores of the whole job)."""
        mine = machine.my_cores()
        on_node = self.world.from_node(mine)
        share = machine.core_share(mine, on_node)
        cores = min(share, len(frozenset().union(*on_node)) / len(on_node))
        return machine.threads_asked(self.request.threads) or share, round(
            sum(self.world.from_all(lambda: cores))
        )

    def _check_memory(self, plan: Plan, needs: Footprint) -> None:
        mine = needs.working if self.world.rank < plan.source.batches else 2 * needs.result
        on_node = self.world.from_node(mine)

        def check() -> None:
            for need, limit in (
                (sum(on_node), machine.node_memory()),
                (mine, machine.process_memory()),
            ):
                if need > limit:
                    raise TlmpiError(
                        f"the run does not fit in memory: it needs {show_bytes(mine + PROGRAM)} a "
                        f"rank, {show_bytes(sum(on_node))} more for the {len(on_node)} rank(s) on "
                        f"a node, and {show_bytes(limit)} is free. Use fewer ranks a node (with "
                        '--threads), a smaller L or batch, or resolution = "auto"'
                    )

        self.world.from_all(check)

    def _check_disk(self, plan: Plan, needs: Footprint, busy: int) -> None:
        free, wanted = shutil.disk_usage(self.folder).free, checkpoint_space(plan, needs, busy)
        if free < needs.result * (2 if busy else 1):
            raise TlmpiError(
                f"the disk of {self.output} has {show_bytes(free)} of space free, and the result "
                f"needs {show_bytes(2 * needs.result)} while it is written; free some, or choose "
                "another -o"
            )
        if free < wanted:
            self._warn(
                f"warning: checkpoints may need {show_bytes(wanted)}, and the disk has "
                f"{show_bytes(free)} free"
            )

    def _take_stock(self, claim: _Claim) -> list[Entry]:
        """The ranks check the pieces side by side. Damaged and outdated ones leave the scene."""

        def inspect(path: Path) -> Entry | Path:
            try:
                layout.verify_piece(path)
                piece = layout.read_piece(path, sums=False)
            except DamagedFile:
                return path
            resuming.require_same_run(piece.result, claim.plan, path)
            return checkpoints.entry_of(path, piece)

        mine = claim.pieces[self.world.rank :: self.world.size]
        found = [
            item for part in self.world.from_all(lambda: list(map(inspect, mine))) for item in part
        ]
        entries = checkpoints.usable(
            (item for item in found if isinstance(item, Entry)), claim.done
        )

        def tidy() -> None:
            kept = {entry.path for entry in entries}
            for item in found:
                if isinstance(item, Path):
                    self._warn(
                        f"warning: checkpoint {item} is damaged (wrong checksum); its work is "
                        "redone"
                    )
                    checkpoints.set_aside(item)
                elif item.path not in kept:
                    item.path.unlink()

        self.world.from_root(tidy)
        return entries

    def _time_allowed(self) -> float:
        slurm = machine.slurm_time_left()
        if slurm is None:
            self._warn(
                "note: SLURM did not say when this job ends; give --walltime to stop in time"
            )
        walltime = self.request.walltime - (time.monotonic() - self.started)
        return time_allowed(walltime, math.inf if slurm is None else slurm)

    def _work(self, worker: Worker, timer: Timer, before: float) -> bool:
        """Work and save until every rank is done or has stopped. Return whether all are done."""
        progress = Progress(before) if self.world.rank == 0 else None
        steps, working, stopping, polled = worker.steps(), True, False, 0.0
        unfinished = True
        try:
            while True:
                if working:
                    unfinished = next(steps, StopIteration) is None
                    stopping |= unfinished and timer.out_of_time()
                    working = unfinished and not stopping
                    if not working or timer.checkpoint_due():
                        started = time.monotonic()
                        worker.save()
                        timer.saved(time.monotonic() - started)
                else:
                    time.sleep(POLL / 4)
                stopping |= self.signals.received is not None
                if working and time.monotonic() - polled < POLL:
                    continue
                polled = time.monotonic()
                news = self.world.poll([working, unfinished, stopping, worker.share_left])
                if news is None:
                    continue
                any_working, any_unfinished, any_stopping, share_left = news
                stopping |= bool(any_stopping)
                if progress and self.lock:
                    progress.update(share_left)
                    self.lock.progress = {
                        "done": progress.done,
                        "seconds_left": progress.seconds_left,
                    }
                    if self.lock.lost:
                        raise TlmpiError(
                            f"this job lost its lock in {self.folder}: another has taken over, or "
                            "it was deleted"
                        )
                if not any_working:
                    break
        finally:
            if progress:
                progress.close()
        if progress and any_unfinished:
            cause = self.signals.received or "the time limit or a signal to another rank"
            self._say(
                f"Stopped by {cause}, unfinished at {progress.done:.1%}. All work is saved in "
                f"{self.folder}.",
                "The same command resumes it, on any number of ranks.",
            )
        return not any_unfinished

    def _collect(self, worker: Worker, claim: _Claim, inherited: list[Path]) -> None:
        world, result = self.world, worker.result(worker.tally)
        for path in inherited[world.rank :: world.size]:
            result.tally.add(layout.read_piece(path).result.tally)
        if claim.done and world.rank == 0:
            result.tally.add(layout.read_result(self.output).tally)
        mine = collecting.reduce_sums(world, result)
        collecting.write_sums(world, result, mine, self.output, self.folder, claim.replaces)
        world.from_root(lambda: checkpoints.remove_all(self.folder))
        self._say(f"Wrote {self.output} after {show_duration(time.monotonic() - self.started)}.")

    def _name_next_command(self) -> int:
        names = (
            shlex.quote(str(self.output)),
            shlex.quote(f"{self.output.with_suffix('')}-report"),
        )
        self._say("Next: python -m tlmpi_analysis report {} -o {}".format(*names))
        return FINISHED

    def _say(self, *lines: str) -> None:
        if self.world.rank == 0:
            print(*lines, sep="\n", flush=True)

    def _warn(self, *lines: str) -> None:
        if self.world.rank == 0 and lines:
            print(*lines, sep="\n", file=sys.stderr, flush=True)
