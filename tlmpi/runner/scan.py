"""A scan: a job for each point, with the ranks shared among them."""

import contextlib
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.signals import Signals
from tlmpi.cluster.squad import squad_of
from tlmpi.config.scan import Point, points_of
from tlmpi.errors import TlmpiError
from tlmpi.paths import shown
from tlmpi.plan.chosen import unmet_precision
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import FEWEST_GROUPS
from tlmpi.plan.squads import Load, dealt, load_of
from tlmpi.runner.job import Job, Outcome, cause_of_stop
from tlmpi.runner.request import Request
from tlmpi.storage import checkpoints
from tlmpi.storage.atomic import make_folder
from tlmpi.storage.paths import named
from tlmpi.storage.scans import RESULT_SUFFIX
from tlmpi.version import __version__

UNMEASURED = Load(1e10, FEWEST_GROUPS)


class PointConsole(Console):
    """Names the point before each line, and gives a note that many points share only once."""

    def __init__(self, speaks: bool, quiet: bool, name: str, said: set[str], alone: bool) -> None:
        super().__init__(speaks, quiet)
        self._name, self._said, self._alone = name, said, alone

    def say(self, *lines: str) -> None:
        super().say(*(f"[{self._name}] {line.strip()}" for line in lines))

    def warn(self, *lines: str) -> None:
        super().warn(*(f"[{self._name}] {line}" for line in lines if line not in self._said))
        self._said.update(lines)

    def is_watched(self) -> bool:
        """Several squads would draw over each other's bars."""
        return self._alone and super().is_watched()


class PointJob(Job):
    def look(self) -> tuple[Load | None, list[str]]:
        """What is left, and any warning if nothing is. Refuses what a run would, but does none."""
        self.console = Console(speaks=False)
        if self._as_it_goes_on()[2]:  # only its measurement can tell
            return UNMEASURED, []
        try:
            plan = (claim := self._claim()).plan
            if claim.finished:
                return None, unmet_precision(plan, self.request.config.require_run())
            entries = checkpoints.survey(self.output.folder)[1]
        finally:
            self.output.release()
        own = checkpoints.usable(checkpoints.within(plan, entries), claim.done)
        return load_of(plan, checkpoints.share_done(plan, own, claim.done)), []

    def _introduce(self, plan: Plan, briefing: list[str], going_on: list[str]) -> None:
        experiment = plan.experiment
        sizes = f"L = {experiment.L}, P = {plan.P}, M = {experiment.M}, seed {plan.seeds[0]}"
        self.console.say("; ".join([sizes, *going_on]))


class Scan:
    """As a Job, for a request with a `scan`, whose output is a folder."""

    def __init__(self, world: World, request: Request, signals: Signals, started: float) -> None:
        self.world, self.request, self.signals, self.started = world, request, signals, started
        self.console = Console(world.rank == 0, request.quiet)
        self.points = points_of(request.scan or {})

    def run(self) -> Outcome:
        world, folder = self.world, self.request.output
        left = self._left()
        hands = dealt([load for _, load, _ in left], world.size) if left else []
        finished = len(self.points) - len(left)
        self.console.say(
            f"tlmpi {__version__}: {self.request.config.name} -> {os.path.join(shown(folder), '')}",
            f"  scan    {len(self.points)} point(s) over {', '.join(self.request.scan or ())}"
            + f"; {finished} already finished" * bool(finished),
            *[f"  ranks   {world.size}, on {len(hands)} point(s) at a time"] * bool(left),
        )
        if not left:
            return Outcome(True)
        world.from_root(lambda: self._mark(left))
        with squad_of(world, len(hands), self.signals) as (number, squad):
            mine = [left[place] for place in hands[number]]
            done, refusal = self._work(squad, mine, alone=len(hands) == 1)
        news = world.from_all(lambda: (done * (squad.rank == 0), refusal, self.signals.received))
        counts, refusals, received = zip(*news, strict=True)
        world.from_root(lambda: self._mark(left))
        if any(refusals):
            raise Refused(next(filter(None, refusals)))
        if sum(counts) == len(left):
            return Outcome(True)
        cause = cause_of_stop(max(received))
        return Outcome(
            False,
            f"Stopped by {cause}, with {finished + sum(counts)} of {len(self.points)} points "
            f"finished.\nAll work is saved in {shown(folder)}.",
        )

    def _left(self) -> list[tuple[Point, Load, bool]]:
        """Each unfinished point, and whether it replaces a result. Faults show before any work."""
        world, folder = self.world, self.request.output
        is_new = world.from_root(lambda: _made(folder))
        try:
            own = self.points[world.rank :: world.size]
            parts = world.from_all(lambda: [(point, self._look(point)) for point in own])
        except BaseException:
            with contextlib.suppress(OSError):
                if is_new and world.rank == 0:
                    folder.rmdir()
            raise
        found, left = dict(pair for part in parts for pair in part), []
        for point in self.points:
            load, warnings, replaces = found[point]
            self.console.warn(*(f"[{point.name}] {line}" for line in warnings))
            left += [(point, load, replaces)] if load else []
        return left

    def _look(self, point: Point) -> tuple[Load | None, list[str], bool]:
        """`overwrite` spares what the config continues, so that such a command too can resume."""
        if self.signals.received:  # no job will begin
            return Load(1.0, 1), [], False
        with point.named_in_errors():
            try:
                return *self._job(World(), point, False).look(), False
            except TlmpiError:
                if not self.request.overwrite:
                    raise
            return *self._job(World(), point, True).look(), True

    def _mark(self, left: list[tuple[Point, Load, bool]]) -> None:
        """A point with no result has a folder of checkpoints, so that none goes unnoticed."""
        for point, _, _ in left:
            if not os.path.exists(output := self._output(point)):
                make_folder(checkpoints.folder_of(output))

    def _output(self, point: Point) -> Path:
        return named(self.request.output, point.name, RESULT_SUFFIX)

    def _work(
        self, squad: World, left: list[tuple[Point, Load, bool]], alone: bool
    ) -> tuple[int, str]:
        """(how many were finished, why one was refused). The first that is not ends the work."""
        said: set[str] = set()
        for done, (point, _, replaces) in enumerate(left):
            if any(squad.from_all(lambda: self.signals.received)):
                return done, ""
            job = self._job(squad, point, replaces)
            job.begun = time.monotonic()
            job.console = PointConsole(squad.rank == 0, self.request.quiet, point.name, said, alone)
            try:
                with point.named_in_errors():
                    if not job.run().finished:
                        return done, ""
            except Refused as error:
                if not alone:  # the other squads are to save and stop too
                    self.signals.note(signal.SIGTERM)
                return done, str(error)
        return len(left), ""

    def _job(self, world: World, point: Point, overwrite: bool) -> PointJob:
        config, output = point.config(self.request.config), self._output(point)
        request = replace(
            self.request, config=config, output=output, overwrite=overwrite, scan=None
        )
        return PointJob(world, request, self.signals, self.started)


def job_for(world: World, request: Request, signals: Signals, started: float) -> Job | Scan:
    return (Scan if request.scan else Job)(world, request, signals, started)


def _made(folder: Path) -> bool:
    """Returns whether it is new."""
    is_new = not os.path.lexists(folder)
    make_folder(folder)
    return is_new
