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
CASES: dict[str, tuple[int, dict[str, Any]]] = {  # the ticks in the lag, and the keys
    "300": (300, {"precision": 0.003}),
    "1000": (1000, {"precision": 0.005}),
    "4000": (4000, {"precision": 0.01}),
    "16000": (16000, {"precision": 0.01}),
    "given-P": (1000, {"precision": 0.01, "P": 512}),
}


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
    parser.add_argument("--case", choices=CASES, help="default: all")
    arguments, ticks_of = parser.parse_args(), presets()
    print("| preset | lag | L | P | precision | expected | reached | over expected |")
    print("|---" * 8 + "|")
    for name in arguments.presets or ticks_of:
        for ticks, keys in [CASES[arguments.case]] if arguments.case else CASES.values():
            lag = float(f"{ticks * ticks_of[name]:.2g}")
            plan = plan_of(name, lags=[lag], seed=arguments.seed, **keys)
            reached = max(mode.precision for mode in analyse(run_of([plan])).modes)
            expected = expected_error(plan) or math.nan
            cells = name, f"{lag:g}", plan.experiment.L, plan.P, keys["precision"], expected
            print("|", *(f"{cell} |" for cell in cells), end=" ")
            print(f"{reached:.3g} | {reached / expected:.2f} |", flush=True)


if __name__ == "__main__":
    main()
