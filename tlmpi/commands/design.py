"""python -m tlmpi design: print a config whose model has the classes or couplings wanted."""

import argparse
import sys
import textwrap
from typing import Any

from tlmpi import toml_writer
from tlmpi.commands.theory_text import LINE, mode_table, remarks
from tlmpi.design import chain, search
from tlmpi.design.classes import ModeClass, parse_classes
from tlmpi.design.run import design_run, events, run_table
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_CELLS
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model, paper_model

MOST_STARTS = 100_000

Design = tuple[str, Model, dict[str, Any]]  # the options that repeat it, the model, its table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("a model with given classes").add_argument(
        "--z",
        metavar="CLASS,...",
        help="one class a mode, in any order: 2 or diffusive, 3/2 or kpz, modified-kpz, "
        "3/2-levy, 5/3, 8/5, 13/8, ..., golden",
    )
    chain = parser.add_argument_group("or the paper's model, to mimic a Hamiltonian chain")
    chain.add_argument("--velocity", "--v", type=float, metavar="V", help="the speed of sound")
    chain.add_argument(
        "--g-self",
        "--G+++",
        type=float,
        metavar="X",
        help="the size of a sound mode's own coupling",
    )
    chain.add_argument(
        "--g-heat", "--G0++", type=float, metavar="Y", help="that of the heat mode's to sound"
    )
    chain.add_argument("--m", type=int, help="the most particles on a site; default: 1")
    parser.add_argument("--seed", type=int, default=1, help="of the search and the run; default: 1")
    parser.add_argument(
        "--starts",
        type=int,
        default=search.STARTS,
        help="of the search; more take longer and may do better; default: %(default)s",
    )


def main(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.seed < 2**63:
        raise TlmpiError(f"--seed {arguments.seed} is not allowed; give one from 0 up, below 2^63")
    if arguments.starts < 1:
        raise TlmpiError(f"--starts {arguments.starts} would search nowhere; give 1 or more")
    if arguments.starts > MOST_STARTS:
        raise TlmpiError(f"--starts {arguments.starts} would take days; give {MOST_STARTS} at most")
    options, model, table = (_chain if arguments.z is None else _classes)(arguments)
    options += f" --seed {arguments.seed}"
    if arguments.starts != search.STARTS:
        options += f" --starts {arguments.starts}"

    found = theory(model)
    plan, warnings = design_run(model, arguments.seed)
    warnings += found.warnings
    names = (str(ModeClass(mode.z, mode.kind)) for mode in found.modes)
    summary = f"Modes in order of velocity: {', '.join(names)}."
    comments = [
        *textwrap.wrap(summary, LINE),
        *textwrap.wrap(f"From: python -m tlmpi design {options}", LINE),
        "",
        *mode_table(found.modes),
        *remarks("note", found.notes),
        *remarks("warning", warnings),
    ]
    print("\n".join(f"# {comment}".rstrip() for comment in comments), end="\n\n")
    print(toml_writer.document({"model": table, "run": run_table(plan)}), end="")
    print(f"tlmpi: {summary} The run has {events(plan):.2g} events.", file=sys.stderr)
    for warning in warnings:
        print(f"tlmpi: warning: {warning}", file=sys.stderr)
    return 0


def _targets(arguments: argparse.Namespace) -> dict[str, float | None]:
    return {
        "--velocity": arguments.velocity,
        "--g-self": arguments.g_self,
        "--g-heat": arguments.g_heat,
    }


def _classes(arguments: argparse.Namespace) -> Design:
    for flag, value in (_targets(arguments) | {"--m": arguments.m}).items():
        if value is not None:
            raise TlmpiError(
                f"{flag} {value:g} is for the paper's model, and --z searches all models with "
                "m = 1; give one or the other"
            )
    classes = parse_classes(arguments.z)
    model = search.design_classes(classes, arguments.seed, arguments.starts)
    return f"--z {''.join(arguments.z.split())}", model, model.table()


def _chain(arguments: argparse.Namespace) -> Design:
    targets = _targets(arguments)
    if missing := [flag for flag, value in targets.items() if value is None]:
        raise TlmpiError(
            "a design needs either --z, as in --z 3/2,5/3, or all three of --velocity, --g-self "
            f"and --g-heat; add {'--z' if len(missing) == 3 else ' and '.join(missing)}"
        )
    m = 1 if arguments.m is None else arguments.m
    if not 1 <= m <= MOST_CELLS // 3:
        raise TlmpiError(f"--m {m} is the most particles on a site; give 1 to {MOST_CELLS // 3}")
    table = chain.design_chain(
        arguments.velocity, arguments.g_self, arguments.g_heat, m, arguments.seed, arguments.starts
    )
    options = " ".join(f"{flag} {abs(value or 0):.15g}" for flag, value in targets.items())
    model = paper_model(m=m, **table)
    return (options, model, table) if m == 1 else (f"{options} --m {m}", model, table | {"m": m})
