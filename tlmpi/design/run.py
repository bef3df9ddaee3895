"""A [run] table that suits a model, and the config that holds both."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tlmpi.limits import FULL_BATCH
from tlmpi.physics.ensembles import GRAND
from tlmpi.physics.mode_coupling import Theory, theory
from tlmpi.physics.model import Model
from tlmpi.physics.moves import single_hops
from tlmpi.physics.peak_sizes import full_widths
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.grids import choose_grids
from tlmpi.plan.independence import FEWEST_GROUPS, SITES_PER_CONFIGURATION, Sharing
from tlmpi.seams import system_of

EVENTS = 2e10  # in the whole run: some minutes of one core
DOUBLINGS = (5, 4)  # from the shortest lag to the longest: the first that the events pay for
APART = 3  # neighbouring peaks are this many times the sum of their widths apart
MARGIN = 30  # widths of free ring behind the peaks, for the Lévy tails
DURATIONS = (3, 8)  # the least and the most that a run lasts, in units of its longest lag
FIRST_LAG = 1.5 * FULL_BATCH  # ticks: the shortest that is tried
ORIGINS_IN_A_LAG = 16  # the longest


def design_run(model: Model, seed: int) -> tuple[Plan, list[str]]:
    """The plan with the shortest lags that part the peaks and allow a full batch, and warnings.

    If EVENTS pay for none such, it is the one that comes nearest. L is a multiple of 1000.
    """
    found, hops = theory(model), single_hops(model)
    rate = hops.rate

    def affordable(longest: float, budget: float = EVENTS) -> bool:
        return rate * _shortest_ring(found, longest) * DURATIONS[0] * longest <= budget

    def plan_from(shortest: float, P: int = FULL_BATCH, budget: float = EVENTS) -> Plan:
        paid = (n for n in DOUBLINGS if affordable(shortest * 2**n, budget))
        doublings = next(paid, DOUBLINGS[-1])
        lags = tuple(shortest * 2**n for n in range(doublings + 1))
        least = max(_shortest_ring(found, lags[-1]), budget / (rate * DURATIONS[1] * lags[-1]))
        L = int(next(size for size in _round_numbers(least) if size % 1000 == 0))
        M = round(ORIGINS_IN_A_LAG * max(1, budget / (rate * L * lags[-1]) - 1)) + 1
        tau = lags[-1] / ORIGINS_IN_A_LAG
        system = system_of(model, L, GRAND)
        grids = choose_grids(system, M, tau, lags, None)
        # As one stage, so that the batch is the one which serves every lag.
        stage = Sharing(system).stage(P, tau, grids, seed, None)
        return Plan(Experiment(system, M, tau, None, grids), (stage,))

    def merit(plan: Plan) -> tuple[int, float]:
        return plan.stages[0].batch, min(APART, _distance(found, plan.experiment.lags[-1]))

    ladder = _round_numbers(FIRST_LAG * hops.tick)
    first = next(ladder)
    later = itertools.takewhile(lambda lag: affordable(lag * 2 ** DOUBLINGS[-1]), ladder)
    plan = max(map(plan_from, (first, *later)), key=merit)

    warnings = []
    if merit(plan)[1] < APART:
        warnings.append(
            f"the peaks still overlap at the longest lag, {plan.experiment.lags[-1]:g}; parting "
            "them takes more than some minutes, so raise the lags, and L in proportion"
        )
    if plan.batches > 1:
        while plan.batches > 1 and plan.P > FEWEST_GROUPS:
            plan = plan_from(plan.experiment.lags[0], max(plan.stages[0].batch, FEWEST_GROUPS))
        plan = plan_from(plan.experiment.lags[0], plan.P, EVENTS / plan.batches)
        warnings.append(
            f"at these lags true error bars allow batches of only {plan.stages[0].batch}, so P is "
            f"{plan.P}; raise it for more statistics, at a cost in proportion"
        )
    if (work := events(plan) / EVENTS) > 1.5:
        warnings.append(
            f"even this short run is {work:.2g} times the usual work of some minutes; "
            "`python -m tlmpi plan` estimates its time"
        )
    return plan, warnings


def events(plan: Plan) -> float:
    system, stage = plan.experiment.system, plan.stages[0]
    return system.dynamics.single.rate * system.L * stage.duration * stage.batches


def run_table(plan: Plan) -> dict[str, Any]:
    experiment = plan.experiment
    return {
        "L": experiment.L,
        "P": plan.P,
        "M": experiment.M,
        "tau": experiment.tau,
        "lags": experiment.lags,
        "seed": plan.seeds[0],
        "ensemble": experiment.system.ensemble,
    }


def _distance(found: Theory, t: float) -> float:
    """Between the closest neighbours, in units of the sum of their widths."""
    widths = full_widths(found.spreading, t)
    return min(np.diff(found.velocities) * t / (widths[1:] + widths[:-1]), default=math.inf)


def _shortest_ring(found: Theory, t: float) -> float:
    """The outer peaks are at least as far apart round the back as any neighbours are."""
    gap = min(np.diff(found.velocities) * t, default=0.0)
    behind = max(gap, MARGIN * full_widths(found.spreading, t).max())
    return max(np.ptp(found.velocities) * t + behind, SITES_PER_CONFIGURATION * FULL_BATCH)


def _round_numbers(least: float) -> Iterator[float]:
    """1, 1.2, 1.5, 2, ... times the powers of ten, from `least` up."""
    for power in itertools.count(math.floor(math.log10(least))):
        numbers = (float(f"{digits}e{power}") for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8))
        yield from (number for number in numbers if number >= least)
