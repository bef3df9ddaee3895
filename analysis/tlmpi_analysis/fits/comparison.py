"""Several runs side by side: of one model, or a scan over a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.parameters import parameters_of, varying
from tlmpi_analysis.fits.pipeline import analyse
from tlmpi_analysis.run import Run


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` finds. Each run is fitted on its own, and nothing is averaged."""

    analyses: tuple[Analysis, ...]  # in the order given
    labels: tuple[str, ...]  # what tells each from the others
    parameter: str  # that a scan varies; empty for runs of one model
    values: tuple[float, ...]  # its value in each run
    notes: tuple[str, ...]

    def mode_name(self, number: int) -> str:
        names = {analysis.modes[number].name for analysis in self.analyses}
        return names.pop() if len(names) == 1 else f"mode {number}"

    @property
    def distinct_modes(self) -> list[int]:
        """The modes' numbers, without those that repeat a block in every run."""
        return sorted({mode.number for one in self.analyses for mode in one.distinct_modes})

    @property
    def of_one_model(self) -> bool:
        return len({one.run.experiment.system.model for one in self.analyses}) == 1

    def as_dict(self) -> dict[str, Any]:
        """The output of `fit --json`, with each run's own under "runs"."""
        values: Sequence[float | None] = self.values or [None] * len(self.analyses)
        runs = [
            {"label": label, "value": value} | analysis.as_dict()
            for label, value, analysis in zip(self.labels, values, self.analyses, strict=True)
        ]
        return {"parameter": self.parameter or None, "notes": list(self.notes), "runs": runs}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of all runs' `tables()`, each with its run's label, L and parameter."""
        tables: dict[str, list[dict[str, Any]]] = {}
        for k, analysis in enumerate(self.analyses):
            about = {"run": self.labels[k], "L": analysis.run.L}
            for name, rows in analysis.tables().items():
                for row in rows:
                    # The paper's a and b are also the names of some columns.
                    key = self.parameter + "_of_model" * (self.parameter in row)
                    value = {key: self.values[k]} if self.parameter else {}
                    tables.setdefault(name, []).append(about | value | row)
        return tables

    def __repr__(self) -> str:
        pairs = zip(self.labels, self.analyses, strict=True)
        return "\n\n".join([*self.notes, *(f"[{label}] {one!r}" for label, one in pairs)])


def compare(runs: Sequence[Run | Analysis], against: str | None = None) -> Comparison:
    """Set runs, or their analyses, side by side.

    If their models differ, they are a scan over the parameter that varies. `against` names it
    where several do, as in "b" or "densities[0]". It may also be "L".
    """
    wanted = "a list of runs, such as [load(path) for path in paths]"
    given = arguments.items("runs", runs, wanted)
    if not given or not all(isinstance(one, Run | Analysis) for one in given):
        raise arguments.refusal("runs", given, wanted)
    loaded = [one if isinstance(one, Run) else one.run for one in given]
    parameter, values, notes = scanned_parameter(loaded, against)
    analyses = tuple(analyse(one) if isinstance(one, Run) else one for one in given)
    labels = _labels(loaded, parameter, values)
    for label, analysis in zip(labels, analyses, strict=True):
        if analysis.no_fits:
            raise TlmpiError(f"the run with {label} has no fits to compare: {analysis.no_fits}")
    seeds = [seed for run in loaded for seed in run.result.plan.seeds]
    if len(set(seeds)) < len(seeds):
        notes.append("Some runs share a seed, so their errors may not be independent.")
    return Comparison(analyses, labels, parameter, tuple(values), tuple(notes))


def scanned_parameter(
    runs: Sequence[Run], against: str | None
) -> tuple[str, list[float], list[str]]:
    """Its name, its values and notes on it. The name is empty for runs of one model."""
    for run in runs if len(runs) > 1 else ():
        if reason := run.experiment.system.why_no_modes:
            raise TlmpiError(
                f"{run.name} has no fits to compare, since {reason}; give it by itself"
            )
    if len(runs) > 1 and len(counts := sorted({run.mode_count for run in runs})) > 1:
        what = "lanes" if all(run.model.lanes == run.mode_count for run in runs) else "modes"
        raise TlmpiError(
            f"these runs have {' and '.join(map(str, counts))} {what}, so their modes do not "
            f"correspond; give together only runs with the same number of {what}"
        )
    ways = parameters_of([run.experiment.system.model for run in runs])
    if against is None:
        against = next(iter(varying(ways[0])), None)
        if against is None:
            return "", [], []
    ways.append({"L": [run.L for run in runs]})
    way = next((way for way in ways if isinstance(against, str) and against in varying(way)), None)
    if way is None:
        names = list(dict.fromkeys(name for way in ways for name in varying(way)))
        way_out = f"give one of {', '.join(names)}" if names else "leave it out"
        raise TlmpiError(f"against = {against!r} does not vary between these runs; {way_out}")
    others = [name for name in varying(ways[0] if against == "L" else way) if name != against]
    notes = [
        f"The scan is shown against {against}, but these vary too: {', '.join(others)}. "
        "--against chooses another."
    ]
    return against, way[against], notes * bool(others)


def _labels(runs: Sequence[Run], parameter: str, values: Sequence[float]) -> tuple[str, ...]:
    """As few facts as tell the runs apart."""
    facts = [
        [f"{parameter} = {value:.8g}" for value in values],
        [f"L = {run.L}" for run in runs],
        [run.ensemble for run in runs],
        [f"lags {run.lags[0]:g} to {run.lags[-1]:g}" for run in runs],
        [f"P = {run.P}" for run in runs],
        [f"run {k + 1}" for k in range(len(runs))],
    ]
    labels = [""] * len(runs)
    for texts in filter(None, facts):
        longer = [f"{old}, {new}" if old else new for old, new in zip(labels, texts, strict=True)]
        if len(set(longer)) > len(set(labels)):
            labels = longer
    return tuple(label or "run 1" for label in labels)
