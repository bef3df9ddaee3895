"""What a batch costs, by counting, in the time of one paired event on a full batch.

These are rough ratios from one machine. They choose between plans and share out work, so that
neither depends on the machine; `tlmpi plan` times the real thing.
"""

from collections.abc import Sequence

from tlmpi.limits import FULL_BATCH
from tlmpi.physics.moves import event_rate, paired_event_rate
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.source import Source

SHARED = 0.4  # of an event's time goes to drawing and ordering, whatever the batch's width
BIN = 1.4  # correlating one bin of one lane of one sample


def width_factor(size: int) -> float:
    """The kernel's time for this many configurations, over that for a full batch."""
    cell = 1 << (max(size, 64) - 1).bit_length()
    return SHARED + (1 - SHARED) * cell / FULL_BATCH


def batch_effort(experiment: Experiment, source: Source, size: int) -> float:
    """Of `size` configurations of one batch, in a stage that measures all of `experiment`."""
    model, duration = experiment.model, experiment.duration
    short = [grid for grid in experiment.grids if grid.lag < source.paired_from]
    single = sum(min(grid.lag, grid.stride * experiment.tau) * grid.origins for grid in short)
    single = duration if len(short) == len(experiment.grids) else min(duration, single)
    events = single * event_rate(model) + (duration - single) * paired_event_rate(model)
    bins = sum(grid.origins / grid.width for grid in experiment.grids)
    return experiment.L * (events * width_factor(size) + BIN * bins * model.lanes * size)


def stage_effort(experiment: Experiment, source: Source) -> float:
    whole, rest = divmod(source.P, source.batch)
    own = experiment.measured_by(source)
    return sum(
        count * batch_effort(own, source, size)
        for count, size in ((whole, source.batch), (rest > 0, rest))
    )


def stage_shares(experiment: Experiment, sources: Sequence[Source]) -> list[float]:
    efforts = [stage_effort(experiment, source) for source in sources]
    return [effort / sum(efforts) for effort in efforts]
