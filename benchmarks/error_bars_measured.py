"""Measured hydrodynamics against exact values, over many seeds.

    python benchmarks/error_bars_measured.py [--seeds 16] [--precision 0.02] [MODEL ...]

For each quantity it prints the rms of (measured - exact) / error, which should be 1, and the
scatter between seeds over the stated error, which is less where an error includes a bias.
"""

import argparse
import time
from typing import Any

import numpy as np

import tlmpi
from tlmpi.arrays import Array
from tlmpi.physics.mode_coupling import Theory
from tlmpi.seams import AnyModel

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
    presets = ("kls", "ahr", "lane-changes", "facilitated", "kpz-levy", "example1")
    models = {name: tlmpi.load_config(name).model for name in presets}
    found = {name: (model, exact_of(model)) for name, model in models.items()}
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--precision", type=float, default=0.02)
    arguments, known = parser.parse_args(), cases()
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
            scatter = np.sqrt((value.var(axis=0, ddof=1) / (error**2).mean(axis=0)).mean())
            cells.append(f"{off:.2f} {scatter:.2f}")
        others = len(runs) - classes.count(usual)
        print(f"{label:14}{seconds:8.1f}", *(f"{x:>12}" for x in cells), f"  {others}", flush=True)


if __name__ == "__main__":
    main()
