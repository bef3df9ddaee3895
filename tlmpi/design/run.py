"""A [run] table that suits a model. It gives the lags, and leaves the sizes to the precision."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tlmpi.config.run_table import USUAL_PRECISION, read_run
from tlmpi.config.schema import Config
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.mode_coupling import Theory, theory
from tlmpi.physics.model import Model
from tlmpi.physics.moves import single_hops
from tlmpi.physics.peak_sizes import full_widths
from tlmpi.plan.experiment import Plan
from tlmpi.plan.planner import make_plan

EVENTS = 6e10  # in the whole run, at most: some minutes of one core
DOUBLINGS = (5, 4)  # from the shortest lag to the longest: the first that the events pay for
APART = 3  # neighbouring peaks are this many times the sum of their widths apart
FIRST_LAG = 768  # ticks: the shortest that is tried


def design_run(model: Model, seed: int) -> tuple[Plan, list[str]]:
    """The plan with the shortest lags that part the peaks, and warnings.

    If EVENTS pay for none such, it is the one that comes nearest.
    """
    found = theory(model)

    def plan_from(shortest: float) -> Plan:
        for doublings in DOUBLINGS:
            run = read_run({"lags": [shortest * 2**n for n in range(doublings + 1)], "seed": seed})
            if events(plan := make_plan(Config(model, run, "design", ""))) <= EVENTS:
                break
        return plan

    plans = map(plan_from, _round_numbers(FIRST_LAG * single_hops(model).tick))
    plan, warnings = next(plans), []
    while _distance(found, longest := plan.experiment.lags[-1]) < APART:
        if events(later := next(plans)) > EVENTS:
            warnings.append(
                f"the peaks still overlap at the longest lag, {longest:g}; parting them takes more "
                "than some minutes, so raise the lags"
            )
            break
        plan = later
    if (work := events(plan) / EVENTS) > 1.5:
        warnings.append(
            f"even this short run is {work:.2g} times the usual work of some minutes; "
            "`python -m tlmpi plan` estimates its time"
        )
    return plan, warnings


def events(plan: Plan) -> float:
    """Each of which moves a full batch."""
    system, time = plan.experiment.system, sum(one.duration * one.P for one in plan.stages)
    return system.dynamics.single.rate * system.L * time / FULL_BATCH


def run_table(plan: Plan) -> dict[str, Any]:
    return {"lags": plan.experiment.lags, "precision": USUAL_PRECISION, "seed": plan.seeds[0]}


def _distance(found: Theory, t: float) -> float:
    """Between the closest neighbours, in units of the sum of their widths."""
    widths = full_widths(found.spreading, t)
    return min(np.diff(found.velocities) * t / (widths[1:] + widths[:-1]), default=math.inf)


def _round_numbers(least: float) -> Iterator[float]:
    """1, 1.2, 1.5, 2, ... times the powers of ten, from `least` up."""
    for power in itertools.count(math.floor(math.log10(least))):
        numbers = (float(f"{digits}e{power}") for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8))
        yield from (number for number in numbers if number >= least)
