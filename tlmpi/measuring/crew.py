"""A campaign on all ranks and threads. Rank 0 decides, and any of them may do any task."""

import contextlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

from tlmpi.batch import choose_instruction_set
from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import World
from tlmpi.cluster.placement import placed
from tlmpi.measuring.campaign import Campaign, Round, Steps
from tlmpi.measuring.findings import NoHydrodynamics
from tlmpi.measuring.tasks import Sample, Trial
from tlmpi.physics.measured.obstacles import unmeasurable
from tlmpi.physics.measured.record import Measurement
from tlmpi.physics.rules.model import Rules
from tlmpi.progress import Progress
from tlmpi.team import Team

_TURNS = 8  # tasks for each thread, between two meetings of the ranks


class Interrupted(Exception):
    """Raised on all ranks. Nothing of the measurement is kept."""


@dataclass(frozen=True)
class Crew:
    world: World
    console: Console
    threads: int | None = None
    kernel: str | None = None
    must_stop: Callable[[], object] = bool  # any thread of any rank may ask

    def measure(self, model: Rules, precision: float, seed: int) -> Measurement:
        """Collective. Raises NoHydrodynamics on all ranks."""
        world = self.world
        if reason := world.from_root(lambda: unmeasurable(model)):
            raise NoHydrodynamics(reason)
        kernel = world.from_all(lambda: choose_instruction_set(self.kernel))[world.rank]
        steps = _answering(lambda: Campaign(model, precision, seed).steps())

        def decided(results: list[Any] | None) -> Round | Measurement | str:
            return world.from_root(lambda: steps.send(results))

        with placed(world, world.size, self.threads) as placement:
            self.console.say(
                f"Measuring the hydrodynamics to precision = {precision:g}, on {world.size} "
                f"rank(s) with {placement.thread_counts} thread(s) each"
            )
            threads, step = placement.threads, decided(None)
            turns = range(max(threads.values()))
            hands = [rank for turn in turns for rank in threads if turn < threads[rank]]
            with Team(threads[world.rank]) as team:
                while isinstance(step, Round):
                    self.console.say(*[f"  {step.words}"] * bool(step.words))
                    step = decided(self._do(step, hands, team, kernel))
        if isinstance(step, str):
            raise NoHydrodynamics(step)
        return step

    def _do(self, step: Round, hands: list[int], team: Team, kernel: str) -> list[Any]:
        """`hands` has a rank once for each of its threads."""
        tasks, results = step.tasks, dict[int, Any]()
        quiet = Console(speaks=False)
        total, at_once = sum(task.effort for task in tasks), _TURNS * len(hands)
        with Progress(0.0, self.console if step.words else quiet) as progress:
            for first in range(0, len(tasks), at_once):
                places = range(first, min(len(tasks), first + at_once))
                mine = [k for k in places if hands[k % len(hands)] == self.world.rank]
                parts = self.world.from_all(lambda: self._own(tasks, mine, team, kernel))  # noqa: B023
                if None in parts:
                    raise Interrupted
                results |= {k: x for part in parts if part for k, x in part.items()}
                if (
                    left := sum(task.effort for task in tasks[places.stop :])
                ) or self.console.is_watched():
                    progress.update(left / total)
        return [results[place] for place in range(len(tasks))]

    def _own(
        self, tasks: Sequence[Trial | Sample], places: list[int], team: Team, kernel: str
    ) -> dict[int, Any] | None:
        """None if this rank was told to stop."""
        found = {}

        def pause() -> None:
            if self.must_stop():
                raise Interrupted

        def do(place: int) -> None:
            found[place] = tasks[place].do(kernel, pause)

        with contextlib.suppress(Interrupted):
            team.each(do, [(place,) for place in places], float("inf"))
            return found
        return None


def _answering(begin: Callable[[], Steps[Measurement]]) -> Generator[Any, Any, None]:
    """Its rounds, and then its measurement or the text of its finding."""
    try:
        yield (yield from begin())
    except NoHydrodynamics as finding:
        yield str(finding)
