"""Stored runs of earlier versions: how to read their configs, and whether to trust their errors."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from tlmpi.config.files import is_preset
from tlmpi.config.lags import same_lag
from tlmpi.config.schema import Config, load_config, overridden_keys, stored_precision
from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import Sharing
from tlmpi.plan.schedule import TIMED_SHIFTS, stops
from tlmpi.plan.stage import Stage
from tlmpi.seams import System

STOPS_FOLLOWED = 5000
LATE = 1.5  # times the planned time between shifts
DOUBTFUL_EXCESS = 1.0  # with which errors are 0.7 of the scatter


def doubtful_errors(plan: Plan) -> list[str]:
    """A sentence, if its stated errors may be too small. Whole batches always give true ones."""
    old = dict.fromkeys(
        replace(stage, seed=0, P=min(stage.P, stage.batch))
        for stage in plan.stages
        if stage.streams_version < TIMED_SHIFTS and stage.parts > 1
    )
    if not old or not (fault := _late_shifts(old) or _shared_noise(plan.experiment.system, old)):
        return []
    return [
        f"This run was planned by tlmpi 0.3 or earlier, and {fault}. Its values are right, but its "
        "stated errors may be much too small, most of all for second moments and currents. Run "
        "its config anew, into another file."
    ]


def _late_shifts(stages: Iterable[Stage]) -> str:
    gaps = [gap for stage in stages for gap in shift_gaps(stage).items()]
    planned, found = max(gaps, key=lambda gap: gap[1] / gap[0], default=(1.0, 0.0))
    rough = float(f"{found:.2g}")
    words = f"shifted only every {rough:g} units of time where it needed to every {planned:g}"
    return words * (found > LATE * planned)


def _shared_noise(system: System, stages: Iterable[Stage]) -> str:
    clocks = Sharing(system).clocks
    lags = {
        lag
        for stage in stages
        for lag, _, _, gap in stage.timings
        if lag and max(clocks(stage.pairs(lag)).excess(lag, gap, stage.P)) > DOUBTFUL_EXCESS
    }
    listed = ", ".join(f"{lag:.12g}" for lag in sorted(lags))
    return f"shifted too seldom for lag(s) {listed}" * bool(lags)


def shift_gaps(stage: Stage) -> dict[float, float]:
    """For each time between shifts that a stage plans, the gap that a random moment falls in."""
    sums: dict[float, list[float]] = defaultdict(lambda: [0.0, 0.0])  # of gap^2, and of gap
    age, planned = 0.0, math.inf
    for stop in islice(stops(stage), STOPS_FOLLOWED):
        if stop.epochs and stop.shift_every:
            age, planned = age * (stop.shift_within >= planned), stop.shift_within
            shifts, epoch, epochs = stop.shifts, stop.epoch, len(stop.epochs)
            head = epoch * (shifts[0] if shifts else epochs)
            squares, age = (age + head) ** 2 - age**2, age + head
            if shifts:
                age = epoch * (epochs - shifts[-1])
                squares += (len(shifts) - 1) * (epoch * shifts.step) ** 2 + age**2
            sums[planned][0] += squares
            sums[planned][1] += epoch * epochs
    return {planned: squares / time for planned, (squares, time) in sums.items()}


def as_begun(config: Config, old: Plan | None) -> tuple[Config, list[str]]:
    """The config as it was read when `old` began, and notes. Other differences are left as is."""
    if old is None:
        return config, []
    notes = []
    same_preset = is_preset(config.name) and config.name.lower() == old.name.lower()
    freed = (old.experiment.system.ensemble, config.require_run().ensemble) == (CANONICAL, GRAND)
    if same_preset and freed and "ensemble" not in overridden_keys(config.text):
        notes.append(
            f"note: the preset {config.name} has free particle numbers, but this run began with "
            f'ensemble = "{CANONICAL}", and keeps that'
        )
        config = load_config(config, {"ensemble": CANONICAL})
    run = config.require_run()
    by_hand = same_preset and stored_precision(old.config_text) is None
    if by_hand and "precision" not in overridden_keys(config.text):  # as the preset once was
        run = replace(run, P=run.given_P)
    lags = {kept for lag in run.lags for kept in _spellings(lag, old.experiment.lags)}
    return replace(config, run=replace(run, lags=tuple(sorted(lags)))), notes


def _spellings(lag: float, stored: tuple[float, ...]) -> list[float]:
    place = bisect.bisect(stored, lag)
    return [one for one in stored[max(0, place - 3) : place + 3] if same_lag(one, lag)] or [lag]
