"""What a run measures, and the plan that does it."""

import secrets
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_CELLS
from tlmpi.physics.model import Model
from tlmpi.physics.peak_sizes import meeting_time
from tlmpi.plan.grids import Grid, choose_grids
from tlmpi.plan.independence import FEWEST_GROUPS, choose_source
from tlmpi.plan.source import Source

MOST_EPOCHS = 2**50


@dataclass(frozen=True)
class Experiment:
    """What is measured. `model` has the densities asked for; resolution None is "auto"."""

    model: Model
    L: int
    M: int
    tau: float
    resolution: int | None
    grids: tuple[Grid, ...]

    @property
    def lags(self) -> tuple[float, ...]:
        return tuple(grid.lag for grid in self.grids)

    @property
    def duration(self) -> float:
        """The time for which each configuration runs."""
        return max((grid.origins - 1) * grid.stride * self.tau + grid.lag for grid in self.grids)

    def centres(self, width: int) -> IntArray:
        """Each lane's mean count in a bin, rounded. The sums are of count - centre."""
        particles = self.model.particles(self.L)
        return np.array([(2 * width * number + self.L) // (2 * self.L) for number in particles])


@dataclass(frozen=True)
class Plan:
    """An experiment, the configurations to do it on, and the config that asked for it."""

    experiment: Experiment
    source: Source
    name: str = ""
    config_text: str = ""


def make_plan(config: Config, ranks: int = 1) -> Plan:
    """Resolve every automatic choice. `ranks` matters only for P = "fill"."""
    model, run = config.model, config.require_run()
    model.particles(run.L)
    if model.lanes * model.m > MOST_CELLS:
        raise TlmpiError(
            f"{model.lanes} lane(s) with m = {model.m} make {model.lanes * model.m} cells a site, "
            f"and the kernel handles {MOST_CELLS}; lower m"
        )
    grids = choose_grids(model, run.L, run.M, run.tau, run.lags, run.resolution)
    experiment = Experiment(model, run.L, run.M, run.tau, run.resolution, grids)
    P = run.P or ranks * (run.batch or FULL_BATCH)
    seed = secrets.randbits(48) if run.seed is None else run.seed
    source = choose_source(model, run.L, P, grids, seed, run.batch)
    if experiment.duration / min(source.epoch, *source.shifts) > MOST_EPOCHS:
        raise TlmpiError(
            f"the run would last until t = {experiment.duration:g}, more than 2^50 epochs, "
            "and never end; lower the longest lag, M or tau"
        )
    check_overflow(experiment, P)
    return Plan(experiment, source, config.name, config.text)


def check_overflow(experiment: Experiment, P: int) -> None:
    """Refuse a run whose sums could leave 64 bits, even with every bin as far off as can be."""
    for grid in experiment.grids:
        largest = grid.width * experiment.model.m
        bound = P * grid.origins * (experiment.L // grid.width) * largest**2
        if bound >= 2**63 or largest >= 2**31:
            raise TlmpiError(
                f"the sums at lag {grid.lag:g} could overflow: P * origins * L * bin * m^2 = "
                f"{P} * {grid.origins} * {experiment.L} * {grid.width} * {experiment.model.m**2} "
                f"is {float(bound):.2g}, and must stay below 2^63 = 9.2e18; lower P, M, L or "
                "resolution"
            )


def cautions(plan: Plan) -> list[str]:
    """What a user should know before spending the time."""
    experiment, source = plan.experiment, plan.source
    model, L = experiment.model, experiment.L
    said = [f"note: {note}" for note in model.rounding_notes(L)]
    meeting = meeting_time(model, L)
    if late := [lag for lag in experiment.lags if lag > meeting]:
        said.append(
            "warning: the ring is too short for lag(s) "
            f"{', '.join(f'{lag:.12g}' for lag in late)}: the modes meet round it at t = "
            f"{meeting:.6g}; L = {int(L * late[-1] / meeting) + 1} or more keeps them apart"
        )
    if source.P == 1:
        said.append(
            "warning: P = 1 gives no error bars: they come from the scatter between configurations"
        )
    elif source.groups < min(FEWEST_GROUPS, source.P) and source.parts == 1 and source.batch > 1:
        errors = "unreliable" if source.groups > 1 else "NaN"
        said.append(
            f"warning: batch = {source.batch} is too wide for true error bars. At these lags the "
            f"configurations of a batch are correlated, which leaves {source.groups} independent "
            f'group(s), so the errors will be {errors}; set batch = "auto", or raise P to '
            f"{FEWEST_GROUPS * source.batch}"
        )
    return said
