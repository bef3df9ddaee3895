"""A result file, opened: from integer sums to the structure function with its errors."""

import copy
import math
import numbers
import os
import warnings
from functools import cached_property

import numpy as np

from tlmpi.arrays import IntArray, read_only, usual_numerics
from tlmpi.config.run_table import DENSITY, FLOW
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result
from tlmpi.paths import settled
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.physics.rules.notation import species_names
from tlmpi.plan.grids import FLOW_HISTOGRAMS, FLOW_POWERS, PROFILE, Grid
from tlmpi.plan.grids import S as NAME_OF_S
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.old_plans import doubtful_errors
from tlmpi.seams import AnyModel
from tlmpi.storage.checkpoints import EXTENSION, pending, read_run
from tlmpi_analysis import arguments
from tlmpi_analysis.currents import Currents, currents_of
from tlmpi_analysis.estimate import Estimate, is_coarse, mean_of, mean_of_rounded
from tlmpi_analysis.flow import Flow, flow_of
from tlmpi_analysis.jackknife import FEW_GROUPS, effective_groups, jackknife_error
from tlmpi_analysis.long_waves.estimator import MISSING, LongWaves
from tlmpi_analysis.long_waves.moments import obstacle, second_moment
from tlmpi_analysis.long_waves.spectrum import Spectrum, spectrum
from tlmpi_analysis.species import number_moments, species_rows
from tlmpi_analysis.structure_function import StructureFunction
from tlmpi_analysis.warm_up import DIFFER, WarmUpCheck, check_warm_up
from tlmpi_analysis.worth import worth_of

_AT_SITES = "It has run.density(lag) and run.flow(lag)"


class DoubtfulErrors(UserWarning):
    """An old run was planned in a way that makes its stated errors too small."""


class Run:
    """The data of one run, or of merged ones, from `load`. What it returns is yours to change."""

    def __init__(self, result: Result, pending: str = "") -> None:
        experiment, system = result.plan.experiment, result.plan.experiment.system
        self.result, self.experiment, self.name = result, experiment, result.plan.name
        self.L, self.P, self.M, self.tau = system.L, result.plan.P, experiment.M, experiment.tau
        self.model: AnyModel = system.realised
        self.ensemble, self.warm_up, self.bond = system.ensemble, system.warm_up, system.bond
        self.species_names = species_names(self.model.species, self.model.lanes)
        self.observables = tuple(name for name, _ in experiment.observables)
        self.own_observables = tuple(name for name in self.observables if name != "currents")
        self._pending = pending
        self._completeness = result.completeness()
        self.partial = min(self._completeness.values()) < 1
        self.lags = tuple(lag for lag, share in self._completeness.items() if share > 0)

    @property
    def equilibrium(self) -> Equilibrium:
        system = self.experiment.system
        if not (equilibrium := system.sampled_equilibrium):
            way = 'S between the species needs none: give basis="species"'
            raise TlmpiError(
                f"this needs the model's theory, and there is none for this run: "
                f"{system.why_no_modes}. {way if system.has_structure_function else _AT_SITES}"
            )
        return equilibrium

    @cached_property
    def warm_up_check(self) -> WarmUpCheck | None:
        """Whether early and late origins agree. None if the run started in its stationary state."""
        settles = self.experiment.system.settles
        return usual_numerics(check_warm_up)(self.result, self.species_names) if settles else None

    @property
    def sizes(self) -> PeakSizes:
        return self.equilibrium.sizes

    @property
    def mode_count(self) -> int:
        return len(self.equilibrium.fluid.velocities)

    @property
    def meeting_time(self) -> float:
        """When the outermost modes meet round the ring."""
        return self.equilibrium.meeting_time

    @property
    def hydrodynamics(self) -> Hydrodynamics:
        """Has `currents`, `K`, `J`, `hessians`, `R`, `velocities` and `G`."""
        return copy.deepcopy(self.sizes.fluid)

    def theory(self, zero: float | None = None, *, degenerate: bool = False) -> Theory:
        """Mode-coupling theory at the realised densities. Equal velocities need `degenerate`."""
        return self.equilibrium.theory(zero, degenerate=degenerate)

    def grid(self, lag: float) -> Grid:
        """The bins and origins of a lag. It may be given as it is printed, if that is unique."""
        lags, known = self.experiment.lags, ", ".join(f"{one:.12g}" for one in self.lags)
        if isinstance(lag, bool) or not isinstance(lag, numbers.Real):
            raise TlmpiError(f"lag = {lag!r} is not a number; give one of {known}")
        nearest = lags[int(np.argmin(np.abs(np.subtract(lags, float(lag)))))]
        if not abs(nearest - lag) <= 1e-9 * nearest:
            printed = [one for one in lags if lag in _roundings(one)]
            if len(printed) != 1:
                raise TlmpiError(f"this run has no lag {lag:.12g}; its lags are {known}")
            nearest = printed[0]
        if not self._completeness[nearest]:
            raise TlmpiError(
                f"lag {lag:.12g} has no data yet, as the run is unfinished; these have: {known}"
            )
        return self.experiment.grid_at[nearest]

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
        lacking = sum(not self.experiment.grid_at[lag].has_long_waves for lag in self.lags)
        if self.experiment.system.measurement:
            notes.append(
                "Long waves keep the variance of the start, which is the measured K and no exact "
                "one. So this run leaves out what they would spoil: run.spectrum, second moments "
                "and the memory fit. Its scales and ratios include the errors of K and of theory."
            )
        elif lacking and self.experiment.system.sampled_equilibrium:
            which = "" if lacking == len(self.lags) else f" at {lacking} of its lags"
            notes.append(
                f"This run has no equal-time sums{which}, as it has data from before tlmpi 0.3. "
                "Second moments and the memory fit need them, and the Fourier fit is noisier."
            )
        fewest = min((row for row in self.result.tally.counts() if row.any()), key=effective_groups)
        notes += [self.warm_up_check.text] if self.warm_up_check else []
        notes += filter(None, map(self._coarse_steps, self.own_observables))
        return [*notes, *self._doubts, *filter(None, [self._why_few_groups(fewest)])]

    @usual_numerics
    def structure_function(
        self, lag: float, basis: str = "modes", canonical_correction: bool = True
    ) -> StructureFunction:
        """S at one lag, in the basis "species" (or "lanes"), or "modes": R S R^T, by velocity.

        Fixed particle numbers lower S[i, i] by m kappa_i / (m L - 1) at every x. The canonical
        correction adds that back, and the sum of S over the ring is then K m L / (m L - 1).
        Free numbers need no correction, and their S sums to K. Without a theory there is none.
        """
        _check_basis(basis)
        canonical_correction = arguments.flag("canonical_correction", canonical_correction)
        grid, experiment, fixed = self.grid(lag), self.experiment, self.ensemble == CANONICAL
        sums, samples = self._summed(grid)
        if NAME_OF_S not in sums:
            raise TlmpiError(
                "this run has no structure function, which needs a uniform ring in its stationary "
                f"state. {_AT_SITES}"
            )

        R = self.equilibrium.projection if basis == "modes" else None
        S = species_rows(experiment, grid, sums, samples, canonical_correction)
        if R is not None:
            S = np.einsum("ai,bj,gijx->gabx", R, R, S, optimize=True)

        self._warn_of_doubts(samples)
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
            self._completeness[grid.lag],
            self.model,
            self.L,
            canonical_correction and fixed and bool(experiment.system.sampled_equilibrium),
            self.ensemble,
            bool(experiment.system.sampled_equilibrium),
            experiment.system.measurement,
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
        if basis != "modes" and not self.experiment.system.dynamics.conserves_species:
            raise TlmpiError(
                "long waves are those of the conserved fields, and these rules do not conserve "
                'each species; give basis="modes", or transform structure_function(lag, "species")'
            )
        if not waves.resolved:
            warnings.warn(
                f"The spectrum at lag {waves.lag:.12g} is aliased: {waves.why_unresolved}.",
                stacklevel=2,
            )
        self._warn_of_doubts(waves.weights)
        return spectrum(waves, basis, p_max)

    @usual_numerics
    def second_moment(self, lag: float) -> Estimate:
        """sum_x (x - v_a t)^2 S[a, a](x, t) of each mode a, for S of mass 1 and without bins."""
        waves = self._required_long_waves(lag, "second moment")
        if reason := obstacle(waves):
            raise TlmpiError(f"lag {waves.lag:.12g} has no second moment: {reason}")
        self._warn_of_doubts(waves.weights)
        rows = np.column_stack([second_moment(waves, a) for a in range(self.mode_count)])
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
        if not (grid := self.grid(lag)).has_long_waves:
            return None
        sums, samples = self._summed(grid)
        return LongWaves(
            self.experiment,
            self.equilibrium,
            grid.lag,
            grid.layout(self.L),
            read_only(sums[NAME_OF_S]),
            read_only(sums[LONG_WAVES]),
            samples,
            number_moments(sums, samples),
        )

    @usual_numerics
    def density(self, lag: float) -> Estimate:
        """The mean of n[species, site], a lag after the origins."""
        return self._mean(self._sums_called(DENSITY, built_in=True), lag)

    @usual_numerics
    def flow(self, lag: float) -> Flow:
        """The net number of each species that cross `bond` within the lag, to the right."""
        return self.flow_of(lag, slice(len(self.species_names)))

    def flow_of(self, lag: float, flows: slice) -> Flow:
        """The same for some of all that were counted: see `Ground.carried`."""
        self._sums_called(FLOW, built_in=True)
        sums, samples = self._summed(grid := self.grid(lag))
        self._warn_of_doubts(samples)
        powers, counts = (sums[name][:, flows] for name in (FLOW_POWERS, FLOW_HISTOGRAMS))
        return flow_of(grid.lag, self.bond or 0, powers, counts, samples)

    @usual_numerics
    def observable(self, name: str, lag: float) -> Estimate:
        """The mean of one sample of an observable, in the shape that its `measure` returned."""
        if (sums := self._sums_called(name)) == FLOW_POWERS:
            return self.flow(lag).mean
        return self._mean(sums, lag)

    @usual_numerics
    def worth(self, name: str, lag: float) -> float:
        """How many independent configurations a batch was worth, to about a third.

        That is for the mean "density", the mean "flow", or some entries of an observable of yours.
        It is NaN if nothing varies, or if the run cannot tell.
        """
        return worth_of(self.result, self._sums_called(name), self.grid(lag).lag)

    def __repr__(self) -> str:
        lags = [f"{lag:.12g}" for lag in self.lags]
        lags[3:-2] = ["..."] if len(lags) > 8 else lags[3:-2]
        return (
            f"Run({self.name!r}{', unfinished' * self.partial}: {self.model.lanes} lane(s), "
            f"{f'{self.ensemble} ensemble, ' * (self.ensemble != CANONICAL)}"
            f"L = {self.L}, P = {self.P}, M = {self.M}, tau = {self.tau:.12g}, "
            f"lags {'; '.join([', '.join(lags), *self.experiment.at_sites, *self.observables])})"
        )

    @cached_property
    def _doubts(self) -> list[str]:
        return doubtful_errors(self.result.plan)

    def _summed(self, grid: Grid) -> tuple[dict[str, IntArray], IntArray]:
        """A lag's sums, and a copy of its groups' samples."""
        return self.result.tally.sums[grid.lag], self.result.tally.samples[grid.lag].copy()

    def _sums_called(self, name: str, built_in: bool = False) -> str:
        """A user's own observable may have the name of one that is built in, and comes first."""
        if not isinstance(name, str):
            name = getattr(name, "name", "") or getattr(name, "__name__", name)
        if name in self.observables and not built_in:
            return name
        if name in self.experiment.at_sites:
            return PROFILE if name == DENSITY else FLOW_POWERS
        known = ", ".join([*self.experiment.at_sites, *self.observables]) or "none"
        raise TlmpiError(
            f"this run did not measure an observable {name!r}: it has {known}. Name it in "
            "`observables`, in a new run"
        )

    def _mean(self, name: str, lag: float) -> Estimate:
        sums, samples = self._summed(grid := self.grid(lag))
        self._warn_of_doubts(samples, 5)
        if grid.exponents(name) is None:
            return mean_of(sums[name], samples)
        return mean_of_rounded(sums[name], samples, grid.step(name))

    def _coarse_steps(self, name: str) -> str:
        for grid in (grid for grid in map(self.grid, self.lags) if name in dict(grid.steps)):
            sums, samples = self._summed(grid)
            if (coarse := is_coarse(mean_of(sums[name], samples))).any():
                return (
                    f"At lag {grid.lag:.12g}, {coarse.sum()} of {coarse.size} entries of {name} "
                    "are rounded to a step that is not small beside their scatter, so their errors "
                    "include half a step. Unless they are constant, give the class a much smaller "
                    f"rounding_step than {grid.step(name)[coarse].min():.2g}, for a new run."
                )
        return ""

    def _required_long_waves(self, lag: float, wanted: str) -> LongWaves:
        if waves := self.long_waves(lag):
            return waves
        if reason := self.experiment.system.why_no_modes:
            raise TlmpiError(f"a {wanted} needs the model's theory, and there is none: {reason}")
        plain = "profiles(run, lag)[mode].spectrum() gives the plain transform of a peak"
        if self.experiment.system.measurement:
            raise TlmpiError(
                f"a {wanted} needs an exact theory, and this run's is measured. {plain}"
            )
        raise TlmpiError(
            f"lag {self.grid(lag).lag:.12g} has no {wanted}: {MISSING} for it, as some or all of "
            f"its data come from before tlmpi 0.3. Run its config anew, into another file. {plain}"
        )

    def _warn_of_doubts(self, samples: IntArray, depth: int = 4) -> None:
        if reason := self._why_few_groups(samples):
            warnings.warn(reason, stacklevel=depth)
        if (check := self.warm_up_check) and check.state == DIFFER:
            warnings.warn(check.text, stacklevel=depth)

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
    if not isinstance(basis, str) or basis not in ("modes", "species", "lanes"):
        raise TlmpiError(f'basis = {basis!r} is unknown; give "modes", or "species" or "lanes"')


def _roundings(lag: float) -> list[float]:
    return [float(f"{lag:.{digits}g}") for digits in range(6 if lag == int(lag) else 4, 10)]


@usual_numerics
def load(path: str | os.PathLike[str]) -> Run:
    """Open a result. If the run is unfinished, open what its checkpoints hold so far."""
    if not isinstance(path, str | os.PathLike):
        raise TlmpiError(f"load takes the name of a result file, and got {path!r}")
    if os.path.isdir(file := settled(path)):
        raise TlmpiError(f"{file} is a folder; give one result. `compare` and `report` take a scan")
    result = read_run(file)
    run = Run(
        result, pending(file, result.plan) if min(result.completeness().values()) == 1 else ""
    )
    for doubt in run._doubts:
        warnings.warn(f"{file}: {doubt}", DoubtfulErrors, stacklevel=3)
    return run
