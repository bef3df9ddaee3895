"""The error that runs reach, beside the one that their plans expect: docs/sizes.md.

Each preset that has a theory runs with its sizes left out. A row gives the noisiest mode's L1 scale
at the one lag, or for modes without a scaling function z times the error of their width.
"""

import argparse
import math
from typing import Any

from repeats import run_of
from tlmpi import TlmpiError, load_config
from tlmpi.config import preset_names
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.plan.noise import expected_error
from tlmpi_analysis import analyse

LEFT_OUT = dict.fromkeys(("L", "P", "M", "tau", "ensemble"))
CASES = (300, 0.003), (1000, 0.005), (4000, 0.01), (16000, 0.01)  # ticks in the lag, precision


def plan_of(preset: str, **keys: Any) -> Plan:
    return make_plan(load_config(preset, LEFT_OUT | keys))


def presets() -> dict[str, float]:
    """One name for each model that has a theory, with its tick."""
    found: dict[object, tuple[str, float]] = {}
    for name in preset_names():
        try:
            system = plan_of(name, lags=[1]).experiment.system
        except TlmpiError:
            continue
        found.setdefault(system.model, (name, system.dynamics.single.tick))
    return dict(found.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", help="default: all")
    parser.add_argument("--seed", type=int, default=1)
    arguments, ticks_of = parser.parse_args(), presets()
    print("| preset | lag | L | P | precision | expected | reached | over expected |")
    print("|---" * 8 + "|")
    for name in arguments.presets or ticks_of:
        for ticks, precision in CASES:
            lag = float(f"{ticks * ticks_of[name]:.2g}")
            plan = plan_of(name, lags=[lag], precision=precision, seed=arguments.seed)
            reached = max(mode.precision for mode in analyse(run_of([plan])).modes)
            expected = expected_error(plan) or math.nan
            cells = name, f"{lag:g}", plan.experiment.L, plan.P, precision, expected
            print("|", *(f"{cell} |" for cell in cells), end=" ")
            print(f"{reached:.3g} | {reached / expected:.2f} |", flush=True)


if __name__ == "__main__":
    main()
