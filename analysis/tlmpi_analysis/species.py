"""From a lag's sums to S between the species."""

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import NUMBERS, Grid, S
from tlmpi_analysis.jackknife import mean_rows


def species_rows(
    experiment: Experiment,
    grid: Grid,
    sums: dict[str, IntArray],
    samples: IntArray,
    canonical_correction: bool = False,
) -> Array:
    """[row, species, species, bin]: the value in row 0, and the replicas after it."""
    system, L, moments = experiment.system, experiment.L, number_moments(sums, samples)
    # A sample's density less the centres' is this times (1, its extra particles).
    usual = np.divide(system.particles, L) - experiment.centres(grid.width) / grid.width
    excess = np.column_stack([usual, np.eye(len(usual)) / L])
    means = moments[:, :, :1] * moments[:, :1, :]
    offset = -excess @ means @ excess.T
    if equilibrium := system.sampled_equilibrium:
        # The conserved totals add a constant. Their known covariance takes the place of the
        # samples' own, which costs no bias and saves its noise.
        fields, response = equilibrium.fields, equilibrium.response
        covariance = -fields @ (moments - means)[:, 1:, 1:] @ fields.T / L
        if canonical_correction or system.ensemble != CANONICAL:
            covariance += equilibrium.covariance
        offset += response @ covariance @ response.T / L
    return mean_rows(sums[S], samples) / ((L // grid.width) * grid.width**2) + offset[..., None]


def number_moments(sums: dict[str, IntArray], samples: IntArray) -> Array:
    """Rows of the mean of u(later) u(origin)^T, for u = (1, the particles beyond the usual)."""
    if NUMBERS in sums:
        return mean_rows(sums[NUMBERS], samples)
    return np.diag([1.0] + [0.0] * sums[S].shape[1])[None]
