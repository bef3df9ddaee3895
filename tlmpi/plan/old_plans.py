"""Stored runs whose plans make their stated errors too small. Their values are still exact."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.schedule import TIMED_SHIFTS, stops
from tlmpi.plan.source import Source

STOPS_FOLLOWED = 5000
LATE = 1.5  # times the planned time between shifts


def doubtful_errors(experiment: Experiment, sources: Iterable[Source]) -> list[str]:
    """A sentence, if any of these sources is such. Whole batches give true errors in any case."""
    old = {
        replace(source, seed=0, P=1)
        for source in sources
        if source.streams_version < TIMED_SHIFTS and source.parts > 1
    }
    gaps = [gap for one in old for gap in shift_gaps(Plan(experiment, one).stages[0]).items()]
    planned, found = max(gaps, key=lambda gap: gap[1] / gap[0], default=(1.0, 0.0))
    if found <= LATE * planned:
        return []
    return [
        f"This run was planned by tlmpi 0.3 or earlier, and shifted only every {found:.2g} units "
        f"of time where it needed to every {planned:.2g}. Its values are right, but its stated "
        "errors may be much too small, most of all for second moments and currents. Run its "
        "config anew, into another file."
    ]


def shift_gaps(stage: Plan) -> dict[float, float]:
    """For each time between shifts that a stage plans, the gap that a random moment falls in."""
    sums: dict[float, list[float]] = defaultdict(lambda: [0.0, 0.0])  # of gap^2, and of gap
    age, planned = 0.0, math.inf
    for stop in islice(stops(stage), STOPS_FOLLOWED):
        if stop.epochs and stop.shift_every:
            age, planned = age * (stop.shift_within >= planned), stop.shift_within
            shifts, epoch = stop.shifts, stop.epoch
            head = epoch * (shifts[0] if shifts else stop.epochs)
            squares, age = (age + head) ** 2 - age**2, age + head
            if shifts:
                age = epoch * (stop.epochs - shifts[-1])
                squares += (len(shifts) - 1) * (epoch * shifts.step) ** 2 + age**2
            sums[planned][0] += squares
            sums[planned][1] += epoch * stop.epochs
    return {planned: squares / time for planned, (squares, time) in sums.items()}
