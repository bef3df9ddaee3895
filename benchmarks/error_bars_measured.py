"""Measured hydrodynamics against exact values, over many seeds.

    python benchmarks/error_bars_measured.py [--seeds 16] [--precision 0.02] [--runs | MODEL ...]

For each quantity it prints the rms of (measured - exact) / error, which should be 1, and the
stated error over the scatter between seeds, which is more where an error includes a bias.
"""

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np

import tlmpi
from tlmpi.arrays import Array
from tlmpi.batch import choose_instruction_set
from tlmpi.physics.mode_coupling import Theory
from tlmpi.plan import make_plan
from tlmpi.runner.recording import record
from tlmpi.seams import AnyModel
from tlmpi.team import Team
from tlmpi_analysis import Run, analyse

NAMES = ("currents", "K", "velocities", "G", "scales")

Values = dict[str, Array]


def exact_of(model: AnyModel) -> Values:
    found = tlmpi.theory(model)
    return {name: values(found, name)[0] for name in NAMES}


def values(found: Theory, name: str) -> Any:
    """(values, errors), flat."""
    if name == "scales":
        return np.array([(mode.scale or 0.0, mode.scale_error) for mode in found.modes]).T
    value = getattr(found, name).ravel()
    return value, getattr(found, "errors", {name: 0 * value})[name].ravel()


def two_species_tasep(first: float, second: float) -> tuple[AnyModel, Values]:
    """The first species is a TASEP, and so are both together."""
    rules = {"10 -> 01": 1, "20 -> 02": 1, "12 -> 21": 1}
    rho = np.array([first + second, first])
    (both, own) = variances = rho * (1 - rho)
    return tlmpi.Rules(rules, {"1": first, "2": second}), {
        "currents": np.array([own, both - own]),
        "K": np.array([own, -own, -own, both + own]),
        "velocities": 1 - 2 * rho,
        "scales": np.sqrt(8 * variances),
    }


def cases() -> dict[str, tuple[AnyModel, Values]]:
    presets = ("kls", "ahr", "lane-changes", "facilitated", "kpz-levy")
    models = {name: tlmpi.load_config(name).model for name in presets}
    found = {name: (model, exact_of(model)) for name, model in models.items()}
    rules = {"10/.. -> 01/..": 1, "../10 -> ../01": 1, "1/0 <-> 0/1": 0.5}
    alike = tlmpi.Rules(rules, [{"1": 0.2}] * 2)
    found["lanes-alike"] = alike, exact_of(alike)
    found["two-species"] = two_species_tasep(0.25, 0.25)
    # From its matrix product.
    found["ahr-measured"] = (
        tlmpi.load_config("ahr-measured").model,
        {
            "currents": np.array([0.212334, -0.212334]),
            "K": np.array([0.21629, 0.05363, 0.05363, 0.21629]),
            "velocities": np.array([-0.50667, 0.50667]),
            "scales": np.array([1.7332, 1.7332]),
        },
    )
    return found


def whole_runs(seeds: range, precision: float) -> None:
    """The stated error over the scatter, where each run has a measurement of its own."""
    model, rows, warned = tlmpi.load_config("ahr-measured").model, [], 0
    for seed in seeds:
        found: Any = tlmpi.theory(model, measure=True, precision=precision, seed=seed, quiet=True)
        config = tlmpi.load_config("ahr-measured", {"lags": [500, 2000], "seed": seed})
        plan = make_plan(replace(config, measurement=found.measurement))
        with Team(2) as team:
            analysis = analyse(Run(record(plan, choose_instruction_set(), team)))
        warned += bool(analysis.warnings)
        for mode, verdict in zip(analysis.modes, analysis.verdicts, strict=True):
            fourier, peak = mode.fourier_by_first_lag[0], mode.peaks[-1]
            rows.append(
                {
                    "L1 scale": (verdict.value, verdict.error),
                    "its ratio": (verdict.ratio, verdict.ratio_error),
                    "its drift": (verdict.drift, verdict.drift_error),
                    "Fourier scale": (fourier.scale, fourier.scale_error),
                    "Fourier ratio": (fourier.ratio, fourier.error),
                    "width": (peak.width, peak.width_error),
                    "z": (verdict.z, verdict.z_error),
                }
            )
    for name in rows[0]:
        values, errors = np.transpose([row[name] for row in rows])
        print(f"{name:14}{np.sqrt((errors**2).mean()) / values.std(ddof=1):.2f}")
    print(f"{warned} of {len(seeds)} runs have a warning")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--runs", action="store_true", help="the fits of whole runs instead")
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--precision", type=float, default=0.02)
    arguments, known = parser.parse_args(), cases()
    if arguments.runs:
        return whole_runs(range(1, 1 + arguments.seeds), arguments.precision)
    print(f"{'model':14}{'seconds':>8}", *(f"{name:>12}" for name in NAMES), "  other classes")
    for label in arguments.models or known:
        (model, exact), started = known[label], time.perf_counter()
        options: dict[str, Any] = {"measure": True, "precision": arguments.precision, "quiet": True}
        runs = [tlmpi.theory(model, seed=seed, **options) for seed in range(1, 1 + arguments.seeds)]
        seconds, cells = (time.perf_counter() - started) / len(runs), []
        classes = [tuple(mode.kind for mode in run.modes) for run in runs]
        usual = max(classes, key=classes.count)
        for name in NAMES:
            pairs = zip(runs, classes, strict=True)
            kept = [run for run, own in pairs if name != "scales" or own == usual]
            value, error = np.swapaxes([values(run, name) for run in kept], 0, 1)
            if name not in exact or not (used := error.all(axis=0)).any():
                cells.append("-")
                continue
            value, error = value[:, used], error[:, used]
            off = np.sqrt((((value - exact[name][used]) / error) ** 2).mean())
            scatter = (value.var(axis=0, ddof=1) / (error**2).mean(axis=0)).mean() ** -0.5
            cells.append(f"{off:.2f} {scatter:.2f}")
        others = len(runs) - classes.count(usual)
        print(f"{label:14}{seconds:8.1f}", *(f"{x:>12}" for x in cells), f"  {others}", flush=True)


if __name__ == "__main__":
    main()
