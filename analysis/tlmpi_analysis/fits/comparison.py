"""Several runs side by side: of one model, or a scan over one parameter or two."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.storage.checkpoints import NoDataYet
from tlmpi.storage.hdf5 import OtherFile
from tlmpi.storage.scans import results_in
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.families import Curve, theories_along
from tlmpi_analysis.fits.parameters import Scanned, scanned
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.run import Run, load

MOST_LINES = 7  # of a grid, in a figure that gives each a colour

Values = tuple[tuple[str, float], ...]  # of some parameters


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` finds. Each run is fitted on its own, and nothing is averaged."""

    analyses: tuple[Analysis, ...]  # in the order given; a folder's by their parameters
    labels: tuple[str, ...]  # what tells each from the others
    parameter: str  # that a scan varies; empty for runs of one model
    values: tuple[float, ...]  # its value in each run
    notes: tuple[str, ...]
    second_parameter: str = ""  # of a grid
    second_values: tuple[float, ...] = ()
    further: Mapping[str, Sequence[float]] = field(default_factory=dict)  # that split its points

    @property
    def parameters(self) -> dict[str, tuple[float, ...]]:
        both = {self.parameter: self.values, self.second_parameter: self.second_values}
        return {name: values for name, values in both.items() if name}

    @property
    def coordinates(self) -> dict[str, Sequence[float]]:
        return {**self.parameters, **self.further}

    @property
    def has_map(self) -> bool:
        """Whether it is a grid with no more than one run in a cell."""
        cells = set(zip(self.values, self.second_values, strict=False))
        return len(cells) == len(self.analyses)

    @cached_property
    def lags(self) -> list[float]:
        """At which each run's densities, currents and observables are set beside the others'.

        That is the last that all have, or failing that each one's own.
        """
        own = [analysis.measured.lags for analysis in self.analyses]
        shared = set(own[0]).intersection(*own)
        return [max(shared or lags) for lags in own]

    def modes(self, number: int) -> dict[int, ModeAnalysis]:
        """That mode, by the place of each run that has modes."""
        return {k: one.modes[number] for k, one in enumerate(self.analyses) if one.modes}

    def mode_name(self, number: int) -> str:
        names = {mode.name for mode in self.modes(number).values()}
        return names.pop() if len(names) == 1 else f"mode {number}"

    @property
    def distinct_modes(self) -> list[int]:
        """The modes' numbers, without those that repeat a block in every run."""
        return sorted({mode.number for one in self.analyses for mode in one.distinct_modes})

    @property
    def of_one_model(self) -> bool:
        return len({one.run.experiment.system.model for one in self.analyses}) == 1

    @cached_property
    def lines(self) -> dict[Values, list[int]]:
        """The places of the runs that differ only in the first parameter, for a few such sets."""
        others, found = list(self.coordinates.items())[1:], defaultdict(list)
        for k in range(len(self.analyses)):
            found[tuple((name, values[k]) for name, values in others)].append(k)
        keys = sorted(found)
        chosen = np.linspace(0, len(keys) - 1, min(len(keys), MOST_LINES)).round().astype(int)
        return {keys[j]: found[keys[j]] for j in chosen}

    @cached_property
    def curves(self) -> dict[Values, Curve]:
        """Theory along each of `lines`, at many more values than were run."""
        lines = [[(self.values[k], self.analyses[k]) for k in line] for line in self.lines.values()]
        return dict(zip(self.lines, theories_along(lines), strict=True))

    def as_dict(self) -> dict[str, Any]:
        """The output of `fit --json`, with each run's own under "runs"."""
        runs = [
            {"label": self.labels[k], "value": self.values[k] if self.values else None}
            | ({"second_value": self.second_values[k]} if self.second_parameter else {})
            | analysis.as_dict()
            for k, analysis in enumerate(self.analyses)
        ]
        names = {"parameter": self.parameter or None}
        names |= {"second_parameter": self.second_parameter} if self.second_parameter else {}
        return names | {"notes": list(self.notes), "runs": runs}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of all runs' `tables()`, each with its run's label, L and parameters."""
        tables: dict[str, list[dict[str, Any]]] = {}
        parameters = self.coordinates.items()
        for k, analysis in enumerate(self.analyses):
            about = {"run": self.labels[k], "L": analysis.run.L}
            for name, rows in analysis.tables().items():
                for row in rows:
                    # The paper's a and b are also the names of some columns.
                    own = {key + "_of_model" * (key in row): x[k] for key, x in parameters}
                    tables.setdefault(name, []).append(about | own | row)
        return tables

    def __repr__(self) -> str:
        pairs = zip(self.labels, self.analyses, strict=True)
        return "\n\n".join([*self.notes, *(f"[{label}] {one!r}" for label, one in pairs)])


def compare(
    runs: Sequence[Run | Analysis] | str | os.PathLike[str], against: str | None = None
) -> Comparison:
    """Set runs, their analyses, or the results in a scan's folder side by side.

    If their models differ, they are a scan over the parameter that varies, or over two that vary
    each by itself. `against` names them where several do, as in "b", "densities[0]" or
    "alpha,beta". It may also be "L".
    """
    if isinstance(runs, str | os.PathLike) and os.path.isdir(
        folder := arguments.path("runs", runs)
    ):
        loaded, found = load_scan(folder, against)
        return compared(list(map(analyse, loaded.values())), found)
    wanted = "a scan's folder, or a list of runs, such as [load(path) for path in paths]"
    given = arguments.items("runs", runs, wanted)
    if not given or not all(isinstance(one, Run | Analysis) for one in given):
        raise arguments.refusal("runs", given, wanted)
    found = scanned_in([one if isinstance(one, Run) else one.run for one in given], against)
    return compared([analyse(one) if isinstance(one, Run) else one for one in given], found)


def compared(analyses: Sequence[Analysis], found: Scanned) -> Comparison:
    runs, notes = [one.run for one in analyses], list(found.notes)
    seeds = [seed for run in runs for seed in run.result.plan.seeds]
    if len(set(seeds)) < len(seeds):
        notes.append("Some runs share a seed, so their errors may not be independent.")
    measured = any(run.experiment.at_sites or run.own_observables for run in runs)
    if measured and not set.intersection(*(set(one.measured.lags) for one in analyses)):
        notes.append("The runs share no lag, so each is shown at its own last one.")
    first, second = ([(key, tuple(x)) for key, x in found.columns.items()] + [("", ())] * 2)[:2]
    return Comparison(
        tuple(analyses), _labels(runs, found), *first, tuple(notes), *second, found.further
    )


def load_scan(folder: Path, against: str | None) -> tuple[dict[Path, Run], Scanned]:
    """Its runs in the order of their parameters, and those parameters."""
    runs, waiting, foreign = {}, [], []
    for path in results_in(folder):
        try:
            runs[path] = load(path)
        except NoDataYet:
            waiting.append(path.name)
        except OtherFile:
            foreign.append(path.name)
    if not runs:
        raise TlmpiError(f"no run in {folder} has data yet, or none of its files is a result")
    found = scanned_in(list(runs.values()), against, is_folder=True)
    columns = [*found.columns.values(), *found.further.values()]
    order = sorted(range(len(runs)), key=lambda k: [values[k] for values in columns])
    listed = list(runs)
    paths, found = [listed[k] for k in order], found.in_order(order)
    for names, fault in ((waiting, "have no data yet"), (foreign, "are no results")):
        if names:
            found.notes.append(f"These {fault}, and are left out: {', '.join(names)}.")
    return {path: runs[path] for path in paths}, found._replace(names=[x.stem for x in paths])


def scanned_in(runs: Sequence[Run], against: str | None, is_folder: bool = False) -> Scanned:
    """Refuses runs whose modes or species do not correspond."""
    theoretical = [run for run in runs if not run.experiment.system.why_no_modes]
    if len(counts := sorted({run.mode_count for run in theoretical})) > 1:
        what = "lanes" if all(run.model.lanes == run.mode_count for run in theoretical) else "modes"
        raise TlmpiError(
            f"these runs have {' and '.join(map(str, counts))} {what}, so their modes do not "
            f"correspond; give together only runs with the same number of {what}"
        )
    if len(theoretical) < len(runs) and len({run.species_names for run in runs}) > 1:
        raise TlmpiError(
            "these runs have other species, and some have no modes to compare; give together only "
            "runs with the same species"
        )
    return scanned(runs, against, is_folder)


def _labels(runs: Sequence[Run], found: Scanned) -> tuple[str, ...]:
    """As few facts as tell the runs apart."""
    named = found.columns | found.further
    facts = [
        *([f"{key} = {value:.8g}" for value in values] for key, values in named.items()),
        [f"L = {run.L}" for run in runs],
        [run.ensemble for run in runs],
        [f"lags {run.lags[0]:g} to {run.lags[-1]:g}" for run in runs],
        [f"P = {run.P}" for run in runs],
        list(found.names),
        [f"run {k + 1}" for k in range(len(runs))],
    ]
    labels = [""] * len(runs)
    for texts in filter(None, facts):
        longer = [f"{old}, {new}" if old else new for old, new in zip(labels, texts, strict=True)]
        if len(set(longer)) > len(set(labels)):
            labels = longer
    return tuple(label or "run 1" for label in labels)
