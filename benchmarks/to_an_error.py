"""The time in which Example 1 reaches a given error. Errors fall as one over the root of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from one_core import textbook
from runs import LEFT_OUT, job
from timing import steady, timed
from tlmpi import load_config
from tlmpi.batch import choose_instruction_set
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import S
from tlmpi.runner.recording import record
from tlmpi_analysis import analyse

LAG, PRECISION = 8000, 0.003
WAYS: dict[str, dict[str, Any]] = {
    "sizes left out": LEFT_OUT | {"precision": PRECISION},
    "one batch on a long ring": {"L": 500_000, "M": 1},
    "one batch and 80 origins": {"L": 40_000, "M": 80},
}
SHORT_LAG, BATCHES = 1000, 400  # for the worth of shifts, which takes the scatter of many batches
RARER = (0.25, 1, 4, 16)


def time_to_an_error(rounds: int) -> None:
    """The textbook loop would take a day. It is charged for the first row's dynamics alone."""
    baseline, needed = steady(textbook()), 0.0
    for name, keys in WAYS.items():
        before, done = baseline(), job(lags=[LAG], **keys)
        left, _, right = (mode.precision for mode in analyse(done.run).modes)
        share = (left**2 + right**2) / 2 / PRECISION**2
        needed = needed or share * done.updates
        slow, own = 2 * needed / (before + baseline()), share * done.seconds
        print(
            f"{name:32}{own:6.0f} s to {PRECISION:.1%} in lambda; textbook {slow:.3g} s: "
            f"{slow / own:.0f} x",
            flush=True,
        )
    worth_of_shifts()


def worth_of_shifts() -> None:
    """Full batches with the plan's shifts, and with closer and rarer ones, all timed in turn."""
    plan = make_plan(load_config("demo", {"lags": [SHORT_LAG], "batch": 512}))
    gap, kernel = plan.stages[0].timings[0].shift, choose_instruction_set()
    seconds, widths = np.zeros(len(RARER)), np.zeros((BATCHES, len(RARER), 2))
    for seed, k in np.ndindex(BATCHES, len(RARER)):
        timings = (plan.stages[0].timings[0]._replace(shift=gap * RARER[k]),)
        one = replace(plan, stages=(replace(plan.stages[0], seed=seed, P=512, timings=timings),))

        def run(one: Plan = one, found: np.ndarray = widths[seed, k]) -> None:
            found[:] = sound_widths(one, record(one, kernel).tally.sums[SHORT_LAG][S][0])

        seconds[k] += timed(run)
    variances, own = widths.var(axis=0).mean(axis=1), RARER.index(1)
    for factor, time, variance in zip(RARER, seconds, variances, strict=True):
        rate, worth = seconds[own] / time, variances[own] / variance
        print(
            f"{f'shifts {gap * factor:g} apart':32}rate {rate:.2f}, worth {worth:.2f}, time to an "
            f"error {1 / rate / worth:.2f} of the plan's",
            flush=True,
        )


def sound_widths(plan: Plan, sums: np.ndarray) -> np.ndarray:
    """What least squares would take for the change in each sound peak's width, up to a factor."""
    equilibrium, L = plan.experiment.system.equilibrium, plan.experiment.L
    assert equilibrium
    x = plan.experiment.grids[0].x - equilibrium.fluid.velocities[:, None] * SHORT_LAG
    y = ((x + L / 2) % L - L / 2) / equilibrium.sizes.spreads(SHORT_LAG)[:, None]
    weights, R = (1 - y**2) * np.exp(-(y**2) / 2), equilibrium.projection
    return np.einsum("ai,aj,ijx,ax->a", R, R, sums, weights)[[0, 2]]
