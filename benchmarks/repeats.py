"""What the tables of error bars share: a case run with many seeds, and the cells of its rows."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tlmpi import Observable, load_config
from tlmpi.batch import choose_instruction_set
from tlmpi.observables.probe import Probe, observing, tried
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.runner.recording import record
from tlmpi.storage.hdf5 import write_result
from tlmpi.storage.merge import merge
from tlmpi_analysis import Run

Case = tuple[str, str, str]  # the row's name, the preset, its settings; a plus joins merged runs


def plans_of(preset: str, settings: str, seed: int) -> list[Plan]:
    first, *others = (part.split() for part in settings.split("+"))
    changes = enumerate([[], *others], start=seed * (1 + len(others)))
    return [make_plan(load_config(preset, [*first, *more, f"seed={k}"])) for k, more in changes]


def run_of(plans: Sequence[Plan], probes: Sequence[Probe] = ()) -> Run:
    kernel = choose_instruction_set()
    results = [record(observing(plan, probes), kernel, probes=probes) for plan in plans]
    if len(results) == 1:
        return Run(results[0])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.h5") for number in range(len(results))]
        for path, result in zip(paths, results, strict=True):
            write_result(path, result)
        return Run(merge(paths)[0])


def runs(
    preset: str, settings: str, seeds: Iterable[int], observables: Sequence[Observable] = ()
) -> Iterator[Run]:
    probes = tried(observables, plans_of(preset, settings, 0)[0])
    return (run_of(plans_of(preset, settings, seed), probes) for seed in seeds)


def pooled(samples: np.ndarray) -> float:
    """Stated error over scatter, from [seed, (value, error), quantity].

    Each quantity that every seed has gets the same weight. NaN if there is none.
    """
    values, errors = np.moveaxis(samples[:, :, np.isfinite(samples).all(axis=(0, 1))], 1, 0)
    if not values.size:
        return np.nan
    return float(np.mean(values.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)) ** -0.5)


def print_rows(
    columns: Sequence[str],
    cases: Iterable[Case],
    seeds: int,
    measure: Callable[[Iterator[Run]], dict[float, list[float | str]]],
    observables: Sequence[Observable] = (),
) -> None:
    """`measure` gives each lag's cells, from the runs of a case."""
    print("| model | P | batch | groups | lag |", " | ".join(columns), "|")
    print("|---" * (5 + len(columns)) + "|")
    for name, preset, settings in cases:
        stages = {lag: one for one in plans_of(preset, settings, 0)[0].stages for lag in one.lags}
        for lag, row in measure(runs(preset, settings, range(seeds), observables)).items():
            stage = stages[lag]
            cells = [name + ", paired" * stage.pairs(lag), stage.P, min(stage.P, stage.batch)]
            cells += ["batches" if stage.parts == 1 else "parts", f"{lag:g}"]
            cells += [x if isinstance(x, str) else f"{x:.2f}".replace("nan", "") for x in row]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
