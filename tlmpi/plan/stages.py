"""Which lags share their configurations, and how wide their batches are.

Short lags need narrow batches, and long lags are fastest in wide ones. So the longest lags make up
stage 0, with the origins that the config asks for, and shorter ones may get stages of their own.
There each sample is a configuration drawn afresh, which lives only for that stage's longest lag.

A batch that is wider for its lag gives samples that are worth less. So no stage shares its clocks
more widely than the run in one stage would, unless its configurations stay independent.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.plan.effort import run_effort
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.independence import FEWEST_GROUPS, Sharing
from tlmpi.plan.source import Origins, Source

Stages = tuple[Source, ...]

WIDTHS = (FULL_BATCH, 2 * FULL_BATCH, WIDEST_BATCH)
GAIN, LEAST_SAVING = 1.1, 1.5e8  # for which a plainer plan is given up; some tenths of a second
SPLIT_COST = 1.08  # that a wide batch may add where ranks run it a full batch each
LAG_RATIO = 2.5  # between the lags at which a stage may begin
ORIGINS_IN_A_LAG = 4  # that count as independent; about 3 were measured on Example 1
CLOSE_SHIFTS = 4  # ticks apart, at which shifts take about a third of the time
FEWEST_SAMPLES = 64  # of a lag, unless P is less


def choose_stages(
    experiment: Experiment,
    P: int,
    seed: int,
    batch: int | None,
    whole_batches: bool,
    longest: Grid | None = None,
) -> Stages:
    """The sources that measure an experiment. `longest` is of the run, if this only adds to one."""
    rules = Sharing(experiment.model, experiment.L, whole_batches, experiment.ensemble)
    best: Stages = (rules.source(P, experiment.grids, seed, batch),)
    if batch is not None or run_effort(experiment, best) < LEAST_SAVING:
        return best
    options = _Options(experiment, rules, best[0], longest or experiment.grids[-1])

    def effort(stages: Stages, block: int = WIDEST_BATCH) -> float:
        return run_effort(experiment, stages, block)

    def better(candidates: Iterator[Stages]) -> Stages:
        other = min(candidates, key=effort, default=best)
        return (
            other
            if effort(best) > max(GAIN * effort(other), effort(other) + LEAST_SAVING)
            else best
        )

    if best[0].batch < min(P, FULL_BATCH) or not options.holds_longest:
        best = better(options.all(FULL_BATCH, thinned=True))
    if P >= 2 * FULL_BATCH:
        allowed, thinned = SPLIT_COST * effort(best, FULL_BATCH), len(best) > 1
        wide = (one for most in WIDTHS[1:] for one in options.all(most, thinned))
        best = better(one for one in wide if effort(one, FULL_BATCH) <= allowed)
    return tuple(replace(source, stage=stage) for stage, source in enumerate(best))


def with_origins(experiment: Experiment, sources: Stages, P: int) -> Experiment:
    """Each grid with the origins that its lag gets for each of P configurations, rounded up."""
    grids = (
        replace(grid, origins=-(-grid.origins * source.P // P))
        for source in sources
        for grid in experiment.measured_by(source).grids
    )
    return replace(experiment, grids=tuple(sorted(grids, key=lambda grid: grid.lag)))


class _Options:
    def __init__(
        self, experiment: Experiment, rules: Sharing, plain: Source, longest: Grid
    ) -> None:
        """`plain` is the source that would measure all lags."""
        self.experiment, self.rules, self.longest = experiment, rules, longest
        P, seed = self.P, self.seed = plain.P, plain.seed
        self.shared = plain.batch if plain.parts == 1 else 0
        self.grids = grids = experiment.grids
        self._longest_alone = rules.source(P, [longest], seed, None)
        self.holds_longest = grids[-1].lag >= longest.lag
        self.cuts = [0]  # where a stage may begin: every so often, and where wider batches can
        for place in range(1, len(grids)):
            below, here = (
                rules.widest(grid.lag, rules.single) for grid in grids[place - 1 : place + 1]
            )
            wider = any(below < min(P, width) <= here for width in WIDTHS)
            if wider or grids[place].lag >= LAG_RATIO * grids[self.cuts[-1]].lag:
                self.cuts.append(place)
        self.below, self._needed = cache(self._below), cache(self._needed_origins)

    def all(self, most: int, thinned: bool) -> Iterator[Stages]:
        """Each way to end stage 0, with the cheapest stages for the lags below it.

        If `thinned`, a lag that slows the run gets only the origins that it needs.
        """
        if not self.holds_longest:
            yield self.below(len(self.grids), thinned)
        for cut in self.cuts:
            grids = self.grids[cut:]
            source = self.rules.source(self.P, grids, self.seed, None, most, self.shared)
            grids = tuple(map(self._thinned, grids)) if thinned else grids
            yield self._listing(source, grids), *self.below(cut, thinned)

    def _below(self, stop: int, thinned: bool) -> Stages:
        """The cheapest stages of fresh configurations for the first `stop` lags."""
        options = (
            (self._fresh(self.grids[cut:stop], thinned), *self.below(cut, thinned))
            for cut in self.cuts
            if cut < stop
        )
        return min(options, key=lambda stages: run_effort(self.experiment, stages), default=())

    def _fresh(self, grids: tuple[Grid, ...], thinned: bool) -> Source:
        origins = max(self._needed(grid) if thinned else grid.origins for grid in grids)
        P = self.P * math.ceil(origins)
        if origins < 1:
            P = min(P, max(FEWEST_SAMPLES, FEWEST_GROUPS * math.ceil(origins * P / FEWEST_GROUPS)))
        grids = tuple(replace(grid, stride=1, origins=1) for grid in grids)
        source = self.rules.source(P, grids, self.seed, None, shared=self.shared)
        return self._listing(source, grids)

    def _thinned(self, grid: Grid) -> Grid:
        if (needed := math.ceil(self._needed(grid))) == grid.origins:
            return grid
        stride = grid.stride * ((grid.origins - 1) // max(1, needed - 1))
        return replace(grid, stride=stride, origins=needed)

    def _needed_origins(self, grid: Grid) -> float:
        """All, unless the lag slows the run: then enough to be as precise as the longest lag.

        A peak's relative noise goes as sqrt(width / samples), and origins that are much closer
        than their lag count as one.
        """
        experiment, longest, peaks = self.experiment, self.longest, self.rules.sizes
        alone, best = self.rules.source(self.P, [grid], self.seed, None), self._longest_alone
        hurried = alone.shifts[0] < min(CLOSE_SHIFTS * self.rules.single.tick, best.shifts[0] / 2)
        if experiment.resolution or grid == longest or not (hurried or alone.batch < best.batch):
            return grid.origins
        span = (longest.origins - 1) * longest.stride * experiment.tau
        independent = min(longest.origins, 1 + ORIGINS_IN_A_LAG * span / longest.lag)
        narrower = (1 + peaks.narrowest(grid.lag)) / (1 + peaks.narrowest(longest.lag))
        worth = self.rules.single.worth(grid.lag, self.shared or 1)
        needed = float(f"{independent * narrower / worth:.2g}")  # the same on any machine
        return min(grid.origins, needed)

    def _listing(self, source: Source, grids: tuple[Grid, ...]) -> Source:
        if grids == self.grids:
            return source
        origins = tuple(Origins(grid.lag, grid.stride, grid.origins) for grid in grids)
        return replace(source, tau=self.experiment.tau, origins=origins)
