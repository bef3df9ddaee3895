"""What a batch costs, by counting, in nanoseconds of one Zen 3 core.

Only the ratios matter, and they are rough. They choose between plans and share out work, so
that neither depends on the machine; `tlmpi plan` times the real thing.
"""

from collections.abc import Iterable

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.stage import Span, Stage
from tlmpi.seams import Dynamics, System

# An event takes at least the first time, or the second and for each full batch the third.
SINGLE, PAIRED = (2.9, 0.9, 3.5), (4.1, 1.9, 3.2)
SHIFT, LONG_SHIFT = 5.0, 9.5  # a cell of a full batch, and the same beyond the cache
CACHED_CELLS = 2**18
BIN = 12.0  # correlating one bin of one species of one sample
GROUP = 2  # samples' worth, for the inverse transforms of a group
DRAW = 0.9  # a cell of one configuration
BATCH, STOP = 5e5, 2.5e5  # setting one up, and Python's share of a measurement


def _slabs(size: int) -> float:
    """The width of a cell, over that of a full batch."""
    if size > FULL_BATCH:
        return -(-size // FULL_BATCH)
    return max(64, 1 << (size - 1).bit_length()) / FULL_BATCH


def hop_effort(dynamics: Dynamics, paired: bool, size: int) -> float:
    """Of one site of `size` configurations, in unit time."""
    least, shared, each = PAIRED if paired else SINGLE
    return dynamics.hops(paired).rate * max(least, shared + each * _slabs(size))


def beyond_cache(system: System) -> bool:
    return system.L * system.dynamics.cells > CACHED_CELLS


def shift_effort(system: System, size: int) -> float:
    """Of one site of `size` configurations."""
    return (LONG_SHIFT if beyond_cache(system) else SHIFT) * system.dynamics.cells * _slabs(size)


def batch_effort(experiment: Experiment, stage: Stage, size: int) -> float:
    """Of `size` configurations of one batch."""
    dynamics, timings, left = experiment.system.dynamics, stage.timings, stage.duration
    evolving = passed = 0.0
    for one in timings:  # the shortest lag under way rules
        under_way = (one.origins - 1) * min(one.lag, one.stride * stage.tau) + one.lag
        time = left if one is timings[-1] else min(left, max(0.0, under_way - passed))
        passed, left, paired = passed + time, left - time, stage.pairs(one.lag)
        shifts = shift_effort(experiment.system, size) / one.shift
        evolving += time * (hop_effort(dynamics, paired, size) + shifts)
    pairs = zip(timings, experiment.grids_of(stage), strict=True)
    measuring = (
        BIN * dynamics.species * sum(one.origins / grid.width for one, grid in pairs if grid.bins)
    )
    fixed = BATCH + STOP * sum(one.origins for one in timings)
    groups = -(-size * stage.parts // stage.batch)  # each ends a measurement by itself
    sampling = measuring * (size + GROUP * groups) + DRAW * dynamics.cells * size
    return fixed + experiment.L * (evolving + sampling)


def run_effort(
    experiment: Experiment, stages: Iterable[Stage], widest: int = WIDEST_BATCH
) -> float:
    """Of all their configurations, at most `widest` at a time."""

    def of(stage: Stage) -> float:
        whole, rest = divmod(stage.P, size := min(widest, stage.batch))
        last = rest and batch_effort(experiment, stage, rest)
        return whole * batch_effort(experiment, stage, size) + last

    return sum(map(of, stages))


def share_of(plan: Plan, held: Iterable[tuple[float, Span]]) -> float:
    """The share of a plan's effort that is done, given how far some of its spans have come."""
    efforts = [run_effort(plan.experiment, [stage]) for stage in plan.stages]
    total = sum(efforts)
    each = [effort / total / stage.P for effort, stage in zip(efforts, plan.stages, strict=True)]
    return sum(progress * span.size * each[span.stage] for progress, span in held)
