"""What the long waves add to the time and the file of Example 1, for docs/long-waves.md.

Each kind of epoch and each lag's measuring is timed on the full ring, in CPU time and as the best
of several rounds. The schedules then say how often each occurs.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from unittest import mock

from timing import full_batch
from tlmpi.batch import choose_instruction_set
from tlmpi.config import load_config
from tlmpi.cost.footprint import footprint
from tlmpi.observables.recorder import Sampling
from tlmpi.observables.structure_function import StructureFunction
from tlmpi.observables.tally import Tally
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop, stops

ROUNDS, GROUP = 3, 16


def without_sums(plan: Plan) -> Plan:
    grids = tuple(replace(grid, shapes=grid.shapes[:1]) for grid in plan.experiment.grids)
    return replace(plan, experiment=replace(plan.experiment, grids=grids))


def main() -> None:
    default = make_plan(load_config("example1"))
    with mock.patch("tlmpi.plan.grids.long_wave_stride", return_value=math.inf):
        plain = without_sums(make_plan(load_config("example1")))
    plans = {"without their sums and origins": plain, "with them": default}
    batch = full_batch(default.experiment.L, choose_instruction_set())

    def evolve(epoch: float, shifted: bool, paired: bool) -> None:
        batch.advance(batch.next_epoch, 1, epoch, shifted, paired)

    def measurer(plan: Plan, lag: int) -> Callable[[], None]:
        stage = replace(plan.stages[0], timings=plan.stages[0].timings[lag : lag + 1])
        tally = Tally.empty(plan.experiment.grids_of(stage), 1)
        stop = Stop(0.0, range(0), 0.0, 0, origin=0, due=((0, 0),))
        recorders = [StructureFunction(plan.experiment, stage)]
        return partial(Sampling(stage, batch, tally, range(GROUP), 0).record, stop, recorders, rows)

    rows = batch.rows().copy()
    tasks: dict[Hashable, Callable[[], object]] = {"stop": batch.rows}
    counts: dict[str, dict[Hashable, float]] = {name: defaultdict(float) for name in plans}
    for name, plan in plans.items():
        for stop in stops(plan.stages[0]):
            counts[name]["stop"] += 1
            shifts = len(stop.epochs) / (stop.shift_every or math.inf)
            for shifted, epochs in ((True, shifts), (False, len(stop.epochs) - shifts)):
                if epochs:
                    kind = float(round(stop.epoch)), shifted, stop.paired
                    tasks[kind] = partial(evolve, *kind)
                    counts[name][kind] += epochs * stop.epoch / kind[0]
        for lag, grid in enumerate(plan.experiment.grids):
            tasks[lag, grid.has_long_waves] = measurer(plan, lag)
            counts[name][lag, grid.has_long_waves] += grid.origins * batch.size / GROUP

    seconds = dict.fromkeys(tasks, math.inf)
    for _ in range(ROUNDS):
        for key, task in tasks.items():
            started = time.process_time()
            task()
            seconds[key] = min(seconds[key], time.process_time() - started)
    for name, plan in plans.items():
        total = sum(count * seconds[key] for key, count in counts[name].items())
        print(f"{name}: {total:.0f} s a batch, {footprint(plan, 1).result / 1e6:.1f} MB of sums")


if __name__ == "__main__":
    main()
