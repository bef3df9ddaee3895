"""From the sums of the groups to means: the value in row 0, and without group g in row 1 + g."""

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.plan.grids import NUMBERS, S


def mean_rows(sums: np.ndarray, samples: IntArray) -> Array:
    """Of sums[group, ...], for one sample. A row with no samples is NaN."""
    total, counts = sums.sum(axis=0), np.concatenate([[samples.sum()], samples.sum() - samples])
    counts = np.where(counts, counts, np.nan).reshape(-1, *[1] * total.ndim)
    return np.concatenate([total[None], total - sums]) / counts


def number_moments(sums: dict[str, IntArray], samples: IntArray) -> Array:
    """Rows of the mean of u u^T, where u = (1, each species' particles less the usual number).

    A sample holds a constant that depends on its particle numbers alone. Taking away that of the
    samples themselves, in place of its expectation, costs no bias and saves its noise.
    """
    if NUMBERS in sums:
        return mean_rows(sums[NUMBERS], samples)
    return np.diag([1.0] + [0.0] * sums[S].shape[1])[None]
