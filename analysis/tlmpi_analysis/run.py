"""A result file, opened: from integer sums to the structure function with its errors."""

import copy
import math
import numbers
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tlmpi.arrays import Array, IntArray, read_only
from tlmpi.errors import TlmpiError
from tlmpi.numerics import usual_numerics
from tlmpi.observables.tally import Result
from tlmpi.paths import settled
from tlmpi.physics.ensembles import CANONICAL, rounding_ring
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory, theory
from tlmpi.physics.model import Model
from tlmpi.physics.peak_sizes import meeting_time
from tlmpi.plan.grids import Grid
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.old_plans import doubtful_errors
from tlmpi.storage.checkpoints import EXTENSION, pending, read_run
from tlmpi_analysis import arguments
from tlmpi_analysis.currents import Currents, currents_of
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.export import dataset
from tlmpi_analysis.jackknife import effective_groups, jackknife_error
from tlmpi_analysis.long_waves.estimator import MISSING, LongWaves
from tlmpi_analysis.long_waves.moments import obstacle, second_moment
from tlmpi_analysis.long_waves.spectrum import Spectrum, spectrum
from tlmpi_analysis.sums import mean_rows, number_moments

if TYPE_CHECKING:
    import xarray

FEW_GROUPS = 8  # below this, an error is itself uncertain by more than a quarter


class DoubtfulErrors(UserWarning):
    """An old run was planned in a way that makes its stated errors too small."""


@dataclass(frozen=True, eq=False, repr=False)
class StructureFunction:
    """S[a, b](x, lag) per site: a is the lane or mode at (x, lag), and b the one at (0, 0).

    With bins of `width` sites it is S smoothed by the window max(0, width - |k|) / width^2.
    """

    lag: float
    basis: str
    width: int
    x: IntArray  # signed, ascending displacement in sites
    value: Array  # [N, N, len(x)]
    error: Array  # its standard error
    replicas: Array  # [group, N, N, len(x)]: the value without that group
    weights: IntArray  # [group]: its samples, for jackknife_error
    completeness: float  # the share of the planned samples that is in
    model: Model  # at the densities realised on the ring
    L: int
    canonical_correction: bool  # whether it was made; free particle numbers need none
    ensemble: str = CANONICAL

    @property
    def partial(self) -> bool:
        return self.completeness < 1

    def __repr__(self) -> str:
        return (
            f"<StructureFunction of the {self.basis} at lag {self.lag:.12g}"
            f"{', partial' * self.partial}: {len(self.x)} bins of {self.width} site(s), "
            f"x from {self.x[0]} to {self.x[-1]}>"
        )

    def to_xarray(self) -> "xarray.Dataset":
        """S and its errors in both bases, with x, R and the model. It needs the extra `xarray`."""
        return dataset(self)


class Run:
    """The data of one run, or of merged ones, from `load`. What it returns is yours to change."""

    def __init__(self, result: Result, pending: str = "") -> None:
        experiment = result.experiment
        self.result, self.name = result, result.name
        self.L, self.P, self.M, self.tau = experiment.L, result.P, experiment.M, experiment.tau
        self.model, self.ensemble = experiment.realised, experiment.ensemble
        self.sizes = experiment.peak_sizes()
        self.mode_count = len(self.sizes.fluid.velocities)
        self.meeting_time = meeting_time(self.model, self.L, self.ensemble)
        self.observables = tuple(name for name, _ in experiment.observables)
        self._pending = pending
        self._completeness = result.completeness()
        self.partial = min(self._completeness) < 1
        pairs = zip(experiment.lags, self._completeness, strict=True)
        self.lags = tuple(lag for lag, share in pairs if share > 0)

    @property
    def hydrodynamics(self) -> Hydrodynamics:
        """Has `currents`, `K`, `J`, `hessians`, `R`, `velocities` and `G`."""
        return copy.deepcopy(self.sizes.fluid)

    def theory(self, zero: float | None = None, *, degenerate: bool = False) -> Theory:
        """Mode-coupling theory at the realised densities. Equal velocities need `degenerate`."""
        L = rounding_ring(self.L, self.ensemble)
        return theory(self.result.experiment.model, L, zero, degenerate=degenerate)

    def grid(self, lag: float) -> Grid:
        """The bins and origins of a lag."""
        return self.result.experiment.grids[self._index(lag)]

    @property
    def notes(self) -> list[str]:
        """What limits these data, in sentences."""
        notes = []
        if self._pending:
            article = "An" if self._pending == EXTENSION else "A"
            notes.append(
                f"{article} {self._pending} of this result is unfinished. These are the old data."
            )
        if self.partial:
            notes.append(
                f"The run is unfinished, so these data are partial: {len(self.lags)} of "
                f"{len(self._completeness)} lags have data."
            )
        if lacking := sum(not self.grid(lag).has_long_waves for lag in self.lags):
            which = "" if lacking == len(self.lags) else f" at {lacking} of its lags"
            notes.append(
                f"This run has no equal-time sums{which}, as it has data from before tlmpi 0.3. "
                "Second moments and the memory fit need them, and the Fourier fit is noisier."
            )
        fewest = min((row for row in self.result.tally.samples if row.any()), key=effective_groups)
        return [*notes, *self._doubts, *filter(None, [self._why_few_groups(fewest)])]

    @usual_numerics
    def structure_function(
        self, lag: float, basis: str = "modes", canonical_correction: bool = True
    ) -> StructureFunction:
        """S at one lag, in the basis "lanes", or "modes": R S R^T, ordered by velocity.

        Fixed particle numbers lower S[i, i] by m kappa_i / (m L - 1) at every x. The canonical
        correction adds that back, and the sum of S over the ring is then K m L / (m L - 1).
        Free numbers need no correction, and their S sums to K.
        """
        _check_basis(basis)
        canonical_correction = arguments.flag("canonical_correction", canonical_correction)
        index, experiment = self._index(lag), self.result.experiment
        grid, fluid, samples = experiment.grids[index], self.sizes.fluid, self._samples(index)
        fixed = self.ensemble == CANONICAL

        # A sample's density less the centres' is this times (1, its extra particles).
        usual = (
            np.divide(experiment.particles, self.L) - experiment.centres(grid.width) / grid.width
        )
        excess = np.column_stack([usual, np.eye(len(usual)) / self.L])
        offset = -excess @ number_moments(self.result, index) @ excess.T
        if canonical_correction or not fixed:
            offset += experiment.mass * fluid.K / self.L
        pairs = (self.L // grid.width) * grid.width**2
        S = mean_rows(self.result.tally.sums[index], samples) / pairs + offset[..., None]
        if basis == "modes":
            S = np.einsum("ai,bj,gijx->gabx", fluid.R, fluid.R, S, optimize=True)

        self._warn_of_few_groups(samples)
        error = jackknife_error(S[0], S[1:], samples)
        return StructureFunction(
            grid.lag,
            basis,
            grid.width,
            grid.x,
            S[0],
            error,
            S[1:],
            samples,
            self._completeness[index],
            self.model,
            self.L,
            canonical_correction and fixed,
            self.ensemble,
        )

    @usual_numerics
    def spectrum(self, lag: float, basis: str = "modes", p_max: float = math.inf) -> Spectrum:
        """S(p, lag) = sum_x S(x, lag) exp(-i p x) for 0 < p <= p_max, in either basis.

        It has the mean of the transform of `structure_function`, and far less noise at small p.
        """
        _check_basis(basis)
        if not arguments.number("p_max", p_max) > 0:
            raise TlmpiError(f"p_max = {p_max} leaves no momentum; give a positive number")
        waves = self._required_long_waves(lag, "spectrum")
        if not waves.resolved:
            warnings.warn(
                f"This spectrum is aliased: bins of {waves.layout.width} sites are wider than a "
                f'peak at lag {waves.lag:.12g}; lower resolution, or set it to "auto".',
                stacklevel=2,
            )
        self._warn_of_few_groups(waves.weights)
        return spectrum(waves, basis, p_max)

    @usual_numerics
    def second_moment(self, lag: float) -> Estimate:
        """sum_x (x - v_a t)^2 S[a, a](x, t) of each mode a, for S of mass 1 and without bins."""
        waves = self._required_long_waves(lag, "second moment")
        if reason := obstacle(waves):
            raise TlmpiError(f"lag {waves.lag:.12g} has no second moment: {reason}")
        self._warn_of_few_groups(waves.weights)
        rows = np.column_stack([second_moment(waves, a) for a in range(self.model.lanes)])
        return Estimate.from_replicas(rows[0], rows[1:], waves.weights)

    def diffusion(self, lag: float) -> Estimate:
        """The Green-Kubo D(t) of each mode: its second moment over 2 t."""
        if not (t := self.grid(lag).lag):
            raise TlmpiError("D(t) is the second moment over 2 t, so lag 0 has none; give another")
        return self.second_moment(t).apply(lambda moments: moments / (2 * t))

    @usual_numerics
    def currents(self, lag: float) -> Currents:
        """Each mode's integrated current: its cumulants and histogram. See docs/currents.md."""
        return currents_of(self.observable("currents", lag), self.grid(lag).lag)

    def long_waves(self, lag: float) -> LongWaves | None:
        """The sums behind `spectrum` and `second_moment`, or None if the file has none."""
        index, tally, grid = self._index(lag), self.result.tally, self.grid(lag)
        if not grid.has_long_waves:
            return None
        return LongWaves(
            self.result.experiment,
            self.sizes,
            grid.lag,
            grid.layout(self.L),
            read_only(tally.sums[index]),
            read_only(tally.observed[LONG_WAVES][index]),
            self._samples(index),
            number_moments(self.result, index),
        )

    @usual_numerics
    def observable(self, name: str, lag: float) -> Estimate:
        """The mean of one sample of an observable, in the shape that its `measure` returned."""
        name = (
            name
            if isinstance(name, str)
            else getattr(name, "name", "") or getattr(name, "__name__", name)
        )
        if name not in self.observables:
            known = f"it has {', '.join(self.observables)}" if self.observables else "it has none"
            raise TlmpiError(
                f"this run did not measure an observable {name!r}: {known}. Name it in "
                "`observables`, in a new run"
            )
        index, tally = self._index(lag), self.result.tally
        sums, samples = tally.observed[name][index].astype(float), self._samples(index)
        self._warn_of_few_groups(samples)
        # About the mean, so that a large constant part costs the error no digits.
        value, shape = sums.sum(axis=0) / samples.sum(), (-1, *[1] * (sums.ndim - 1))
        rest = np.where(samples < samples.sum(), samples.sum() - samples, np.nan).reshape(shape)
        return Estimate.from_replicas(
            value, value - (sums - samples.reshape(shape) * value) / rest, samples
        )

    def __repr__(self) -> str:
        lags = [f"{lag:.12g}" for lag in self.lags]
        lags[3:-2] = ["..."] if len(lags) > 8 else lags[3:-2]
        return (
            f"Run({self.name!r}{', unfinished' * self.partial}: {self.model.lanes} lane(s), "
            f"{f'{self.ensemble} ensemble, ' * (self.ensemble != CANONICAL)}"
            f"L = {self.L}, P = {self.P}, M = {self.M}, tau = {self.tau:.12g}, "
            f"lags {', '.join(lags)}{''.join(f'; {name}' for name in self.observables)})"
        )

    @cached_property
    def _doubts(self) -> list[str]:
        return doubtful_errors(self.result.experiment, self.result.sources)

    def _samples(self, index: int) -> IntArray:
        return self.result.tally.samples[index].copy()

    def _required_long_waves(self, lag: float, wanted: str) -> LongWaves:
        if waves := self.long_waves(lag):
            return waves
        raise TlmpiError(
            f"lag {self.grid(lag).lag:.12g} has no {wanted}: {MISSING} for it, as some or all of "
            "its data come from before tlmpi 0.3. Run its config anew, into another file. "
            "profiles(run, lag)[mode].spectrum() gives the plain transform of a peak"
        )

    def _warn_of_few_groups(self, samples: IntArray) -> None:
        if reason := self._why_few_groups(samples):
            warnings.warn(reason, stacklevel=4)

    def _index(self, lag: float) -> int:
        """A lag may be given as it is printed, in four digits or more, if that is unique."""
        lags, known = self.result.experiment.lags, ", ".join(f"{one:.12g}" for one in self.lags)
        if isinstance(lag, bool) or not isinstance(lag, numbers.Real):
            raise TlmpiError(f"lag = {lag!r} is not a number; give one of {known}")
        index = int(np.argmin(np.abs(np.subtract(lags, float(lag)))))
        if not abs(lags[index] - lag) <= 1e-9 * lags[index]:
            printed = [place for place, one in enumerate(lags) if lag in _roundings(one)]
            if len(printed) != 1:
                raise TlmpiError(f"this run has no lag {lag:.12g}; its lags are {known}")
            index = printed[0]
        if not self._completeness[index]:
            raise TlmpiError(
                f"lag {lag:.12g} has no data yet, as the run is unfinished; these have: {known}"
            )
        return index

    def _why_few_groups(self, samples: IntArray) -> str:
        """Empty if there are enough. Small groups count for little beside large ones."""
        groups, worth = np.count_nonzero(samples), round(effective_groups(samples))
        if worth >= FEW_GROUPS:
            return ""
        if groups >= self.P:
            cause = f"P = {self.P}; raise P to 16 or more"
        elif self.partial:
            cause = "the run is unfinished; let it go on"
        else:
            cause = 'configurations of one batch are correlated; raise P, or set batch = "auto"'
        if groups < 2:
            return (
                f"Errors are NaN: they need two independent groups of configurations, and {cause}."
            )
        few = f"{groups} groups so unequal that they count as {worth}"
        if 2 * worth > groups:
            few = f"only {groups} independent groups"
        return f"Errors rest on {few}, and are unreliable: {cause}."


def _check_basis(basis: object) -> None:
    if not isinstance(basis, str) or basis not in ("modes", "lanes"):
        raise TlmpiError(f'basis = {basis!r} is unknown; give "modes" or "lanes"')


def _roundings(lag: float) -> list[float]:
    return [float(f"{lag:.{digits}g}") for digits in range(6 if lag == int(lag) else 4, 10)]


@usual_numerics
def load(path: str | os.PathLike[str]) -> Run:
    """Open a result. If the run is unfinished, open what its checkpoints hold so far."""
    if not isinstance(path, str | os.PathLike):
        raise TlmpiError(f"load takes the name of a result file, and got {path!r}")
    result = read_run(file := settled(path))
    run = Run(result, pending(file, result) if min(result.completeness()) == 1 else "")
    for doubt in run._doubts:
        warnings.warn(f"{file}: {doubt}", DoubtfulErrors, stacklevel=3)
    return run
