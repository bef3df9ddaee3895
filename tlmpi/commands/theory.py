"""python -m tlmpi theory CONFIG: what mode-coupling theory predicts, with no simulation."""

import argparse

from tlmpi.commands import add_config_arguments, config_from
from tlmpi.commands.theory_text import as_json, as_text
from tlmpi.physics.ensembles import rounding_ring
from tlmpi.physics.mode_coupling import ZERO_SHARE, theory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")
    parser.add_argument(
        "--zero",
        type=float,
        metavar="X",
        help="count couplings G[a][b][b] of size X or less as zero; "
        f"default: {ZERO_SHARE:g} of the mean event rate of a channel",
    )


def main(arguments: argparse.Namespace) -> int:
    config = config_from(arguments)
    model, run = config.model, config.run
    L = rounding_ring(run.L, run.ensemble) if run else None
    found = theory(model, L, arguments.zero, degenerate=True)
    densities = (model if L is None else model.on_ring(L)).densities
    notes = [] if L is None else model.rounding_notes(L)
    if arguments.json:
        print(as_json(found, notes))
    else:
        ring = "" if L is None else f", on a ring of L = {L}"
        print(f"{config.name}: {model.lanes} lane(s), m = {model.m}{ring}\n")
        print(as_text(found, densities, notes))
    return 0
