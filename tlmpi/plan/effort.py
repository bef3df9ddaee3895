"""What a batch costs, by counting, in nanoseconds of one Zen 3 core.

Only the ratios matter, and they are rough. They choose between plans and share out work, so
that neither depends on the machine; `tlmpi plan` times the real thing.
"""

from collections.abc import Sequence

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.physics.moves import event_rate, paired_event_rate
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.source import Source

# An event takes at least the first time, or the second and for each full batch the third.
SINGLE, PAIRED = (2.9, 0.9, 3.5), (4.1, 1.9, 3.2)
SHIFT = 8.0  # a cell of a full batch
BIN = 12.0  # correlating one bin of one lane of one sample; twice that on a short ring
GROUP = 2  # samples' worth, for the inverse transforms of a group
DRAW = 0.9  # a cell of one configuration
BATCH, STOP = 5e5, 2.5e5  # setting one up, and Python's share of a measurement


def batch_effort(experiment: Experiment, source: Source, size: int) -> float:
    """Of `size` configurations of one batch, in a stage that measures all of `experiment`."""
    model, grids, left = experiment.model, experiment.grids, experiment.duration
    cells, blocks = model.lanes * model.m, max(64, 1 << (size - 1).bit_length()) / FULL_BATCH
    if size > FULL_BATCH:
        blocks = -(-size // FULL_BATCH)
    single, paired = (
        rate * max(least, shared + each * blocks)
        for rate, (least, shared, each) in (
            (event_rate(model), SINGLE),
            (paired_event_rate(model), PAIRED),
        )
    )
    evolving = passed = 0.0
    for grid, shift in zip(grids, source.shifts, strict=False):  # the shortest lag under way rules
        under_way = (grid.origins - 1) * min(grid.lag, grid.stride * experiment.tau) + grid.lag
        time = left if grid is grids[-1] else min(left, max(0.0, under_way - passed))
        passed, left = passed + time, left - time
        hops = single if grid.lag < source.paired_from else paired
        evolving += time * (hops + SHIFT * cells * blocks / shift)
    measuring = BIN * model.lanes * sum(grid.origins / grid.width for grid in grids)
    fixed = BATCH + STOP * sum(grid.origins for grid in grids)
    groups = -(-size * source.parts // source.batch)  # each ends a measurement by itself
    each = measuring * (size + GROUP * groups) + DRAW * cells * size
    return fixed + experiment.L * (evolving + each)


def stage_effort(experiment: Experiment, source: Source, block: int = WIDEST_BATCH) -> float:
    """Of all the source's configurations, at most `block` at a time."""
    size, own = min(block, source.batch), experiment.measured_by(source)
    whole, rest = divmod(source.P, size)
    return whole * batch_effort(own, source, size) + (rest and batch_effort(own, source, rest))


def run_effort(
    experiment: Experiment, sources: Sequence[Source], block: int = WIDEST_BATCH
) -> float:
    return sum(stage_effort(experiment, source, block) for source in sources)


def configuration_shares(experiment: Experiment, sources: Sequence[Source]) -> list[float]:
    """The share of a run's effort that goes to one configuration of each stage."""
    total = run_effort(experiment, sources)
    return [stage_effort(experiment, source) / total / source.P for source in sources]
