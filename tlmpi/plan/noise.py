"""The error that a run will give its scales. It sizes runs, and is never stated as an error bar.

Long waves are Gaussian, so each momentum of one sample adds the variance (1 + |S(p)|^2) / 2. Least
squares on a Gaussian peak then find the logarithm of its width with the variance 5.6 spread / L.
A scale goes as the z-th power of the width. `benchmarks/precision.py` holds all this against runs.
"""

import math

import numpy as np

from tlmpi.config.schema import stored_precision
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.physics.universality import LEVY, MODIFIED_KPZ
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.stage import Stage

MISSED = 1.5  # times the precision: an error beyond this gets a word
ROUGH = (
    "S still has finer detail than its peaks, which can make an L1 fit far noisier than expected; "
    "trust the Fourier fit, or take longer lags"
)
LEAST_SQUARES = 5.6
# An L1 fit's error over that of least squares. It is larger where a peak is not as skewed as its
# curve, as the fit then follows a few bins: where diffusion blurs a Lévy peak, or two peaks touch.
FITTING, MISFITTING = 1.2, 2.2
TOUCHING = 1.5  # times the sum of their spreads
# What shared clocks add to the variance of a full batch, times the shifts in the lag: a constant,
# from configurations that merge, and a term in 1 / spread, from events that all of them see.
MERGED, GRAINY = 4.0, 110.0
MEMORY = 2.5  # lags for which a scale's noise lasts: its longest waves outlive the lag


def sample_variance(sizes: PeakSizes, lag: float, L: int) -> float:
    """The relative variance that one independent sample gives the noisiest mode's scale."""
    spreads, centres = 1 + sizes.spreads(lag), sizes.fluid.velocities * lag
    distances = abs(centres[:, None] - centres) / (spreads[:, None] + spreads)
    misfits, z = (distances < TOUCHING).sum(axis=1) > 1, np.full(len(spreads), 1.5)
    if not sizes.modes:  # some share a velocity. Their mean peak is smooth, and the others skewed.
        misfits = ~misfits
    for a, mode in enumerate(sizes.modes):
        misfits[a] |= mode.kind == MODIFIED_KPZ or (mode.kind == LEVY and mode.asymmetry != 0)
        z[a] = mode.z or z[a]
    factors = np.where(misfits, MISFITTING, FITTING)
    return LEAST_SQUARES * float((factors**2 * z**2 * spreads).max()) / L


def independent_origins(origins: int, spacing: float, memory: float) -> float:
    """Origins within the time `memory` of each other repeat most of their noise."""
    return min(origins, 1 + (origins - 1) * spacing / memory) if memory else 1.0


def excess_rate(sizes: PeakSizes, lag: float, batch: int) -> float:
    """The share that shared clocks add to a scale's variance, for each unit of time between shifts.

    Wider batches than a full one have no more, since every shift parts their slabs.
    """
    fellows = (min(batch, FULL_BATCH) - 1) / FULL_BATCH
    return fellows * (MERGED + GRAINY / (1 + float(sizes.spreads(lag).min()))) / lag


def stage_variance(experiment: Experiment, stage: Stage) -> float:
    """Of the noisiest scale at the stage's longest lag. It is 0 for lag 0, which has no scale."""
    equilibrium = experiment.system.sampled_equilibrium
    assert equilibrium
    lag, stride, origins, gap = stage.timings[-1]
    if not lag:
        return 0.0
    shared = 1 + min(gap, lag) * excess_rate(equilibrium.sizes, lag, min(stage.batch, stage.P))
    samples = stage.P * independent_origins(origins, stride * stage.tau, MEMORY * lag)
    return sample_variance(equilibrium.sizes, lag, experiment.L) * shared / samples


def expected_error(plan: Plan) -> float:
    """At the longest lag of a run with one seed, to three digits: the same on any machine."""
    last = max(plan.stages, key=lambda stage: stage.lags[-1])
    return float(f"{math.sqrt(stage_variance(plan.experiment, last)):.3g}")


def present_precision(plan: Plan) -> float:
    """What a finer precision must go below to add samples. 16 batches may beat the one asked."""
    return min(expected_error(plan), stored_precision(plan.config_text) or math.inf)
