"""How many independent configurations a batch was worth: see tlmpi/plan/witnesses.py."""

import math

import numpy as np

from tlmpi.arrays import Array
from tlmpi.observables.tally import Result
from tlmpi.plan import witnesses
from tlmpi.plan.grids import FLOW_POWERS, PROFILE
from tlmpi.seams import System
from tlmpi_analysis.estimate import mean_of
from tlmpi_analysis.flow import totals_of
from tlmpi_analysis.jackknife import FEW_GROUPS, effective_groups

_ROUNDING = 1e-24  # of a variance, over the square of the mean


def batch_at(result: Result, lag: float) -> int:
    """The most configurations that shared their clocks."""
    return max(min(stage.batch, stage.P) for stage in result.plan.stages if lag in stage.lags)


def worth_of(result: Result, name: str, lag: float) -> float:
    """For the sums of that name, pooled over the witnesses' columns.

    NaN if nothing varies, without witnesses, or if the groups are few or parts of batches.
    """
    sums, samples = result.tally.sums[lag], result.tally.samples[lag]
    parted = any(stage.parts > 1 for stage in result.plan.stages if lag in stage.lags)
    if (
        (own := sums.get(witnesses.name_of(name))) is None
        or parted
        or effective_groups(samples) < FEW_GROUPS
    ):
        return math.nan
    together = mean_of(_columns(result.plan.experiment.system, name, sums[name]), samples)
    # Both are a variance times the samples behind it.
    squares = (own[..., 1:] - own[..., :1] * together.value) ** 2
    alone = squares.sum(axis=(0, 1)) / own[..., 0].sum()
    if not (varies := alone > _ROUNDING * together.value**2).any():
        return math.nan
    excess = float(np.mean(together.error[varies] ** 2 * samples.sum() / alone[varies]))
    batch = batch_at(result, lag)
    return batch / float(np.clip(excess, 1, batch))


def _columns(system: System, name: str, sums: np.ndarray) -> Array:
    """[group, column]: of all configurations, what the witnesses keep of themselves."""
    if name == PROFILE:
        return sums[..., witnesses.sites_of(system)].sum(axis=-1).astype(float)
    if name == FLOW_POWERS:
        return totals_of(sums[:, : len(system.model.species), 0]).astype(float)
    flat = sums.reshape(len(sums), -1)
    return flat[:, witnesses.entries_of(flat.shape[1])].astype(float)
