"""A campaign on all ranks and threads. Rank 0 decides, and any of them may do any task."""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import Any

from tlmpi.arrays import Array
from tlmpi.batch import choose_instruction_set
from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import World
from tlmpi.cluster.placement import placed
from tlmpi.measuring.campaign import Campaign, Round, Steps
from tlmpi.measuring.findings import NoHydrodynamics
from tlmpi.measuring.tasks import Sample, Trial, flat
from tlmpi.physics.measured.obstacles import unmeasurable
from tlmpi.physics.measured.record import Measurement
from tlmpi.physics.rules.model import Rules
from tlmpi.progress import Progress
from tlmpi.team import Team

_TURNS = 8  # tasks for each thread, between two meetings of the ranks


class Interrupted(Exception):
    """Raised on all ranks. A crew that is given the same `done` goes on from there."""


@dataclass(frozen=True)
class Crew:
    world: World
    console: Console
    threads: int | None = None
    kernel: str | None = None
    must_stop: Callable[[], object] = bool  # any thread of any rank may ask
    done: dict[str, Array] = field(default_factory=dict)  # on rank 0: the results, by task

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
        """`hands` has a rank once for each of its threads. Only rank 0 gets the results."""
        world, done = self.world, self.done
        names = world.from_root(lambda: [task.name for task in step.tasks])
        left = world.from_root(lambda: [k for k, name in enumerate(names) if name not in done])
        total, at_once = sum(step.tasks[k].effort for k in left), _TURNS * len(hands)
        with Progress(0.0, self.console if step.words else Console(speaks=False)) as progress:
            while left:
                pairs = zip(left[:at_once], cycle(hands), strict=False)
                mine = {names[k]: step.tasks[k] for k, rank in pairs if rank == world.rank}
                parts = world.from_all(partial(self._own, mine, team, kernel))
                for part in parts if world.rank == 0 else ():
                    done.update(part)
                if sum(map(len, parts)) < len(left[:at_once]):
                    raise Interrupted
                if (left := left[at_once:]) or self.console.is_watched():
                    progress.update(sum(step.tasks[k].effort for k in left) / total)
        named = zip(step.tasks, names, strict=True)
        return [task.read(done[name]) for task, name in named if world.rank == 0]

    def _own(self, tasks: dict[str, Trial | Sample], team: Team, kernel: str) -> dict[str, Array]:
        """Some are missing if this rank was told to stop."""
        found = {}

        def pause() -> None:
            if self.must_stop():
                raise Interrupted

        def do(name: str, task: Trial | Sample) -> None:
            found[name] = flat(task.do(kernel, pause))

        with contextlib.suppress(Interrupted):
            team.each(do, tasks.items(), float("inf"))
        return found


def _answering(begin: Callable[[], Steps[Measurement]]) -> Generator[Any, Any, None]:
    """Its rounds, and then its measurement or the text of its finding."""
    try:
        yield (yield from begin())
    except NoHydrodynamics as finding:
        yield str(finding)
