"""The excess that shared clocks give a batch, beside the estimate of tlmpi/plan/excess.py.

Each case is one batch of 512, with far fewer shifts than a plan would have, so that the excess is
large enough to measure: the variance between seeds over the stated one, less 1. With n seeds it is
good to (1 + excess) sqrt(2 / n). Origins that overlap raise that of the long waves by up to 1.4
times, which the estimate allows for. A row gives the worst mode.
"""

import argparse
import math
from dataclasses import replace

import numpy as np

from error_bars import position
from repeats import run_of
from tlmpi import Model, load_config
from tlmpi.observables.currents import Currents
from tlmpi.observables.probe import tried
from tlmpi.physics.model import require_model
from tlmpi.plan import make_plan
from tlmpi.plan.excess import Clocks
from tlmpi.seams import system_of
from tlmpi_analysis import profiles

PRESETS = "ssep tasep example1 example2 kpz-levy golden partial-exclusion umbilic"
MODELS = {name: require_model(load_config(name).model) for name in PRESETS.split()} | {
    "density 0.25": Model([0.25], [1]),
    "density 0.05": Model([0.05], [1]),
    "left 0.3": Model([0.4], [1], [0.3]),
    "left 0.8": Model([0.5], [1], [0.8]),
    "left 0.95": Model([0.5], [1], [0.95]),
    "m = 2": Model([1.0], [1], m=2),
    "own catalyst": Model([0.5], [1], right_coupling=[[0.3]]),
    "a slow lane": Model([0.3, 0.5], [1, 0.1], [0, 0.1]),
    "weak coupling": Model([0.5, 0.3], [1, 1], right_coupling=[[0, 0.05], [0.05, 0]]),
    "negative coupling": Model([0.5, 0.5], [1, 1], right_coupling=[[0, -0.8], [-0.8, 0]]),
    "two ways": Model([0.25, 0.25], [1, 0], [0, 1], [[0, 0.5], [0.5, 0]]),
}
TICKS = ((128, 2), (512, 8), (2048, 32))  # in the lag, and between shifts


def excesses(model: Model, ticks: float, gap_ticks: float, seeds: int) -> list[float]:
    """Measured and estimated, for the long waves and then for the position."""
    system = system_of(model, 4000)
    assert system.equilibrium
    sizes, tick = system.equilibrium.sizes, system.dynamics.single.tick
    lag, gap = round(ticks * tick, 1), gap_ticks * tick * 1.001
    L = 640 * math.ceil(1 + (np.ptp(sizes.fluid.velocities) * lag + 12 * sizes.widest(lag)) / 640)
    run = {"L": L, "P": 512, "batch": 512, "M": 1, "lags": [lag], "seed": 0}
    plan = make_plan(load_config({"model": model, "run": run}))
    probes = tried([Currents()], plan)
    timings = (plan.stages[0].timings[0]._replace(shift=gap),)
    stage = replace(plan.stages[0], parts=16, timings=timings, pairing=None)
    samples = []
    for seed in range(seeds):
        data = run_of([replace(plan, stages=(replace(stage, seed=seed),))], probes)
        waves = data.second_moment(lag), data.currents(lag).variance
        peaks = [position(peak, sizes.widths(lag)[peak.mode]) for peak in profiles(data, lag)]
        samples.append([*((wave.value, wave.error) for wave in waves), np.transpose(peaks)])
    values, errors = np.moveaxis(np.array(samples), 2, 0)
    found = values.var(axis=0, ddof=1) / (errors**2).mean(axis=0) - 1
    estimated = Clocks(plan.experiment.system, paired=False).excess(lag, gap, 512)
    return [found[:2].max(), estimated[0], found[2].max(), estimated[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS, help=", ".join(MODELS))
    parser.add_argument("--seeds", type=int, default=400)
    arguments = parser.parse_args()
    print("| model | ticks | between shifts | long waves | estimate | position | estimate |")
    print("|---" * 7 + "|")
    for name in arguments.models:
        for ticks in TICKS:
            cells = [f"{value:.2f}" for value in excesses(MODELS[name], *ticks, arguments.seeds)]
            print("|", " | ".join([name, *map(str, ticks), *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
