"""Which lags share their configurations, and how wide their batches are.

Short lags need narrow batches, and long lags are fastest in wide ones. So the longest lags make up
stage 0, with the origins that the config asks for, and shorter ones may get stages of their own.
There each sample is a configuration drawn afresh, which lives only for that stage's longest lag.

A batch that is wider for its lag gives samples that are worth less. So no stage shares its clocks
more widely than the run in one stage would, unless its configurations stay independent.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan.effort import beyond_cache, run_effort
from tlmpi.plan.excess import worth
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.independence import FEWEST_GROUPS, WIDEST_IN_PARTS, Sharing, has_parts
from tlmpi.plan.noise import independent_origins
from tlmpi.plan.stage import Stage

Stages = tuple[Stage, ...]

WIDTHS = (FULL_BATCH, 2 * FULL_BATCH, WIDEST_IN_PARTS)
GAIN, LEAST_SAVING = 1.1, 1.5e8  # for which a plainer plan is given up; some tenths of a second
WIDER_GAIN = 1.01  # for which fewer whole batches, and so fewer groups, are accepted
SPLIT_COST = 1.08  # that a wide batch may add where ranks run it a full batch each
LAG_RATIO = 2.5  # between the lags at which a stage may begin
CLOSE_SHIFTS = 4  # ticks apart, at which shifts take about a third of the time
FEWEST_SAMPLES = 64  # of a lag, unless P is less


def choose_stages(
    experiment: Experiment,
    P: int,
    seed: int,
    batch: int | None,
    whole_batches: bool,
    longest: Grid | None = None,
    for_precision: bool = False,
) -> Stages:
    """The stages that measure an experiment. `longest` is of the run, if this only adds to one.

    If P was chosen `for_precision`, every lag may get fewer samples than the longest.
    """
    system, effort = experiment.system, partial(run_effort, experiment)
    rules = Sharing(system, whole_batches or for_precision)
    stage, width = partial(rules.stage, P, experiment.tau, seed=seed), batch
    if not batch and (whole := [one for one in widths_for(experiment) if one * FEWEST_GROUPS <= P]):
        stages = [stage(experiment.grids[-1:], batch=one) for one in whole]
        width = narrowest_that_pays(experiment, stages).batch
    plain = stage(experiment.grids, batch=width)
    best: Stages = (plain,)
    staged = has_parts(system) or (for_precision and not experiment.at_sites)
    equilibrium = system.sampled_equilibrium
    if batch or system.warm_up or not (staged and equilibrium) or effort(best) < LEAST_SAVING:
        return best
    longest = longest or experiment.grids[-1]
    options = _Options(experiment, equilibrium.sizes, rules, plain, longest, for_precision)

    def better(candidates: Iterator[Stages]) -> Stages:
        other = min(candidates, key=effort, default=best)
        pays = effort(best) > max(GAIN * effort(other), effort(other) + LEAST_SAVING)
        return other if pays else best

    if for_precision or plain.batch < min(P, FULL_BATCH) or not options.holds_longest:
        best = better(options.all(max(FULL_BATCH, plain.batch), thinned=True))
    if P >= 2 * FULL_BATCH and not rules.whole_batches:
        allowed, thinned = SPLIT_COST * effort(best, FULL_BATCH), len(best) > 1
        wide = (one for most in WIDTHS[1:] for one in options.all(most, thinned))
        best = better(one for one in wide if effort(one, FULL_BATCH) <= allowed)
    if plain.parts > 1 and beyond_cache(system):
        # Shifts are dear beyond the cache, and half a batch needs a third as many.
        best = better(options.all(FULL_BATCH // 2, thinned=len(best) > 1))
    return tuple(replace(stage, number=number) for number, stage in enumerate(best))


def widths_for(experiment: Experiment) -> range:
    """Of whole batches. Only theory tells what a wide one is worth, and only to S."""
    known = experiment.system.sampled_equilibrium and not experiment.at_sites
    return range(FULL_BATCH, (WIDEST_BATCH if known else FULL_BATCH) + 1, FULL_BATCH)


def narrowest_that_pays(experiment: Experiment, stages: Sequence[Stage]) -> Stage:
    """Of stages that reach the same error in ever wider batches."""
    efforts = [run_effort(experiment, [stage]) for stage in stages]
    pairs = zip(stages, efforts, strict=True)
    return next(stage for stage, effort in pairs if effort <= WIDER_GAIN * min(efforts))


def with_origins(experiment: Experiment, stages: Stages, P: int) -> Experiment:
    """Each grid with the origins that its lag gets for each of P configurations, rounded up."""
    grids = (
        replace(experiment.grid_at[lag], stride=stride, origins=-(-origins * stage.P // P))
        for stage in stages
        for lag, stride, origins, _ in stage.timings
    )
    return replace(experiment, grids=tuple(sorted(grids, key=lambda grid: grid.lag)))


class _Options:
    def __init__(
        self,
        experiment: Experiment,
        peaks: PeakSizes,
        rules: Sharing,
        plain: Stage,
        longest: Grid,
        for_precision: bool,
    ) -> None:
        """`plain` is the stage that would measure all lags."""
        self.for_precision = for_precision
        self.experiment, self.peaks, self.longest = experiment, peaks, longest
        self.stage = partial(rules.stage, tau=plain.tau, seed=plain.seed, batch=None)
        P = self.P = plain.P
        self.shared = plain.batch if plain.parts == 1 else 0
        self.grids = grids = experiment.grids
        self._longest_alone = self.stage(P, grids=[longest])
        self.holds_longest = grids[-1].lag >= longest.lag
        self.cuts = [0]  # where a stage may begin: every so often, and where wider batches can
        for place in range(1, len(grids)):
            below, here = (rules.widest(grid.lag, False) for grid in grids[place - 1 : place + 1])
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
            grids = tuple(map(self._thinned, self.grids[cut:])) if thinned else self.grids[cut:]
            first = self.stage(self.P, grids=grids, most=most, shared=self.shared)
            yield first, *self.below(cut, thinned)

    def _below(self, stop: int, thinned: bool) -> Stages:
        """The cheapest stages of fresh configurations for the first `stop` lags."""
        options = (
            (self._fresh(self.grids[cut:stop], thinned), *self.below(cut, thinned))
            for cut in self.cuts
            if cut < stop
        )
        return min(options, key=lambda stages: run_effort(self.experiment, stages), default=())

    def _fresh(self, grids: tuple[Grid, ...], thinned: bool) -> Stage:
        origins = max(self._needed(grid) if thinned else grid.origins for grid in grids)
        P = self.P * math.ceil(origins)
        if origins < 1:
            P = min(P, max(FEWEST_SAMPLES, FEWEST_GROUPS * math.ceil(origins * P / FEWEST_GROUPS)))
        grids = tuple(replace(grid, stride=1, origins=1) for grid in grids)
        return self.stage(P, grids=grids, most=max(FULL_BATCH, self.shared), shared=self.shared)

    def _thinned(self, grid: Grid) -> Grid:
        if (needed := math.ceil(self._needed(grid))) == grid.origins:
            return grid
        stride = grid.stride * ((grid.origins - 1) // max(1, needed - 1))
        return replace(grid, stride=stride, origins=needed)

    def _needed_origins(self, grid: Grid) -> float:
        """All, unless the lag slows the run: then enough to be as precise as the longest lag.

        A peak's relative noise goes as sqrt(width / samples).
        """
        experiment, longest, peaks = self.experiment, self.longest, self.peaks
        alone, best = self.stage(self.P, grids=[grid]), self._longest_alone
        tick = experiment.system.dynamics.single.tick
        hurried = alone.timings[0].shift < min(CLOSE_SHIFTS * tick, best.timings[0].shift / 2)
        slows = self.for_precision or hurried or alone.batch < best.batch
        if experiment.resolution or grid == longest or not slows:
            return grid.origins
        spacing = longest.stride * experiment.tau
        independent = independent_origins(longest.origins, spacing, longest.lag)  # at most
        narrower = (1 + peaks.narrowest(grid.lag)) / (1 + peaks.narrowest(longest.lag))
        needed = independent * narrower / worth(grid.lag, self.shared or 1, tick)
        return min(grid.origins, float(f"{needed:.2g}"))  # the same on any machine
