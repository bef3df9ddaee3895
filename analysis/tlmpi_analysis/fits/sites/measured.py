"""A run's densities, flows and observables, as rows for its tables and as sentences."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlmpi.config.run_table import DENSITY, FLOW
from tlmpi.plan.grids import PROFILE
from tlmpi_analysis.estimate import Estimate, mean_of
from tlmpi_analysis.fits.sites.flow_law import FlowLaw, flow_law
from tlmpi_analysis.flow import CUMULANTS, Flow
from tlmpi_analysis.run import Run
from tlmpi_analysis.worth import batch_at

Row = dict[str, Any]  # with an Estimate for each number that has an error

_MOST_IN_WORDS = 4  # species
_LITTLE = 0.1  # of a batch: a worth that a narrower batch would reach too


@dataclass(frozen=True, eq=False)
class Measured:
    """Each part is worked out when it is first asked for, and without the run's warnings."""

    run: Run
    lags: tuple[float, ...]

    @cached_property
    def densities(self) -> dict[float, Estimate]:
        return self._each(self.run.density, DENSITY in self.run.experiment.at_sites)

    @cached_property
    def flows(self) -> dict[float, Flow]:
        return self._each(self.run.flow, FLOW in self.run.experiment.at_sites)

    @cached_property
    def observables(self) -> dict[str, dict[float, Estimate]]:
        """The user's own."""
        names = self.run.own_observables
        return {x: self._each(lambda lag, x=x: self.run.observable(x, lag)) for x in names}

    @cached_property
    def law(self) -> FlowLaw | None:
        return flow_law(self.run.experiment.system)

    @cached_property
    def field_flows(self) -> dict[float, Flow]:
        """Of the one conserved field, at the times at which it should tend to `law`."""
        if not (law := self.law):
            return {}
        found = self._each(lambda lag: self.run.flow_of(lag, slice(law.flow, law.flow + 1)))
        return {lag: flow for lag, flow in found.items() if 0 < lag <= law.last_time}

    @property
    def is_steady(self) -> bool:
        """Whether all lags should show one state, and are no times since the start."""
        system = self.run.experiment.system
        return (
            system.start.stationary or bool(system.warm_up) or (system.settles and self.run.M > 1)
        )

    def mean_density(self, lag: float) -> Estimate | None:
        """Each species', over all sites."""
        return self._mean_density(lag) if self.densities else None

    def current(self, lag: float) -> Estimate | None:
        return self.flows[lag].mean.apply(lambda mean: mean / lag) if self.flows and lag else None

    def short_tables(self) -> dict[str, list[Row]]:
        """Those with a few rows for each lag."""
        return {
            "mean_density": list(self._mean_densities()),
            "flow": list(self._cumulants()),
            "tracy_widom": list(self._against_the_law()),
            "worth": self._worths,
        }

    def long_tables(self) -> dict[str, Iterator[Row]]:
        """Those with a row for each site or bin."""
        return {"density": self._profiles(), "flow_histogram": self._histograms()}

    def entries(self, name: str) -> Iterator[Row]:
        """Of a user's observable. `entry` counts through a sample, and i, j, ... index it."""
        for lag, mean in self.observables[name].items():
            values, errors = np.ravel(mean.value).tolist(), np.ravel(mean.error).tolist()
            axes = [chr(ord("i") + k) for k in range(np.ndim(mean.value))]
            for entry, index in enumerate(np.ndindex(np.shape(mean.value))):
                place = {"lag": lag, "entry": entry} | dict(zip(axes, index, strict=True))
                yield place | {"value": values[entry], "error": errors[entry]}

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """At the last lag."""
        lag, said = self.lags[-1], []
        when = "" if self.is_steady else f" at t = {lag:.12g}"
        if density := self.mean_density(lag):
            said.append(f"The mean density{when} is {self._listed(density)}.")
        if current := self.current(lag):
            currents, since = self._listed(current), when.replace(" at ", " up to ")
            said.append(f"The mean current across bond {self.run.bond}{since} is {currents}.")
        return (*said, *self._law_in_words(), *self._worth_in_words())

    def _each(self, measure: Any, wanted: bool = True) -> dict[float, Any]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # it is in run.notes
            return {lag: measure(lag) for lag in self.lags if wanted}

    def _species(self) -> Iterator[tuple[int, Row]]:
        return ((a, {"species": a, "name": x}) for a, x in enumerate(self.run.species_names))

    def _mean_density(self, lag: float) -> Estimate:
        """From the whole numbers, so that a fixed total has no error at all."""
        tally = self.run.result.tally
        totals = mean_of(tally.sums[lag][PROFILE].sum(axis=-1), tally.samples[lag])
        return totals.apply(lambda particles: particles / self.run.L)

    def _mean_densities(self) -> Iterator[Row]:
        for lag in self.densities:
            means = self._mean_density(lag)
            yield from ({"lag": lag} | own | {"density": means[a]} for a, own in self._species())

    def _profiles(self) -> Iterator[Row]:
        for lag, density in self.densities.items():
            for a, own in self._species():
                pairs = zip(density.value[a].tolist(), density.error[a].tolist(), strict=True)
                for site, (value, error) in enumerate(pairs):
                    yield {"lag": lag, **own, "site": site, "value": value, "error": error}

    def _cumulants(self) -> Iterator[Row]:
        for lag, flow in self.flows.items():
            current = flow.mean.apply(lambda mean, t=lag or math.nan: mean / t)  # type: ignore[misc]
            for a, own in self._species():
                found = {name: getattr(flow, name)[a] for name in CUMULANTS}
                yield {"lag": lag, **own, "bond": flow.bond, "current": current[a], **found}

    def _histograms(self) -> Iterator[Row]:
        for lag, flow in self.flows.items():
            for a, own in self._species():
                value, error = flow.histogram.value[a], flow.histogram.error[a]
                for k in range(np.flatnonzero(value)[-1] + 1):
                    place = {"J": flow.J[a, k], "width": flow.width[a]}
                    yield {"lag": lag, **own, **place, "value": value[k], "error": error[k]}

    def _against_the_law(self) -> Iterator[Row]:
        for lag, flow in self.field_flows.items():
            assert self.law
            row: Row = {"lag": lag, "law": self.law.name}
            for name, theory in zip(CUMULANTS, self.law.cumulants(lag), strict=True):
                row |= {name: getattr(flow, name)[0], f"{name}_theory": theory}
            yield row

    @cached_property
    def _worths(self) -> list[Row]:
        names = dict.fromkeys([*self.run.experiment.at_sites, *self.observables])
        return [
            {
                "observable": name,
                "lag": lag,
                "batch": batch_at(self.run.result, lag),
                "worth": round(worth, 1),
            }
            for name in names
            for lag in self.lags
            if math.isfinite(worth := self.run.worth(name, lag))
        ]

    def _listed(self, values: Estimate) -> str:
        names = self.run.species_names
        if len(names) == 1:
            return str(values[0])
        parts = [f"{values[a]} for {name}" for a, name in enumerate(names[:_MOST_IN_WORDS])]
        return ", ".join(parts + ["and as in the table for the rest"] * (len(parts) < len(names)))

    def _law_in_words(self) -> Iterator[str]:
        if not (law := self.law):
            return
        for row in list(self._against_the_law())[-1:]:
            pairs = (
                f"Its {name} is {row[name]}, against {row[f'{name}_theory']:.5g}."
                for name in CUMULANTS
            )
            yield (
                f"The flow should tend to Tracy-Widom {law.name}, with no fitted parameter. Take "
                f"t = {row['lag']:.12g}. {' '.join(pairs)} Theory gives only the leading "
                "terms for long times, which the data approach slowly."
            )
        if self.field_flows and max(self.field_flows) < law.crossover:
            yield (
                f"Diffusion outweighs the drive until roughly t = {law.crossover:.1g}, so the flow "
                "cannot be near that law yet."
            )
        if self.lags[-1] > law.last_time:
            yield (
                f"From t = {law.last_time:.4g} on, the flow may feel the ring's length, and is not "
                f"held against Tracy-Widom {law.name}; raise L for later times."
            )

    def _worth_in_words(self) -> Iterator[str]:
        last: Sequence[Row] = list({row["observable"]: row for row in self._worths}.values())
        if last and (batch := last[0]["batch"]) > 1:
            parts = (
                f"{min(batch, _roughly(row['worth'])):g} for {row['observable']}" for row in last
            )
            words = f"Of independent configurations, a batch of {batch} was worth about"
            little = min(row["worth"] for row in last) < _LITTLE * batch
            yield f"{words} {', '.join(parts)}. The errors allow for that." + little * (
                " Where the worth is low, more batches help, and wider ones do not."
            )


def _roughly(worth: float) -> float:
    return float(f"{worth:.2g}")
