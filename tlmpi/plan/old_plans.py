"""Stored runs whose plans make their stated errors too small. Their values are still exact."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.independence import Sharing
from tlmpi.plan.schedule import TIMED_SHIFTS, stops
from tlmpi.plan.source import Source

STOPS_FOLLOWED = 5000
LATE = 1.5  # times the planned time between shifts
DOUBTFUL_EXCESS = 1.0  # with which errors are 0.7 of the scatter


def doubtful_errors(experiment: Experiment, sources: Iterable[Source]) -> list[str]:
    """A sentence, if any of these sources is such. Whole batches give true errors in any case."""
    old = dict.fromkeys(
        replace(source, seed=0, P=min(source.P, source.batch))
        for source in sources
        if source.streams_version < TIMED_SHIFTS and source.parts > 1
    )
    stages = [Plan(experiment, source).stages[0] for source in old]
    if not stages or not (fault := _late_shifts(stages) or _shared_noise(experiment, stages)):
        return []
    return [
        f"This run was planned by tlmpi 0.3 or earlier, and {fault}. Its values are right, but its "
        "stated errors may be much too small, most of all for second moments and currents. Run "
        "its config anew, into another file."
    ]


def _late_shifts(stages: list[Plan]) -> str:
    gaps = [gap for stage in stages for gap in shift_gaps(stage).items()]
    planned, found = max(gaps, key=lambda gap: gap[1] / gap[0], default=(1.0, 0.0))
    rough = float(f"{found:.2g}")
    words = f"shifted only every {rough:g} units of time where it needed to every {planned:g}"
    return words * (found > LATE * planned)


def _shared_noise(experiment: Experiment, stages: list[Plan]) -> str:
    rules, lags = Sharing(experiment.model, experiment.L), set()
    for stage in stages:
        source = stage.source
        for lag, gap in zip(stage.experiment.lags, source.shifts, strict=True):
            clocks = rules.single if lag < source.paired_from else rules.paired
            if lag and max(clocks.excess(lag, gap, source.P)) > DOUBTFUL_EXCESS:
                lags.add(lag)
    listed = ", ".join(f"{lag:.12g}" for lag in sorted(lags))
    return f"shifted too seldom for lag(s) {listed}" * bool(lags)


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
