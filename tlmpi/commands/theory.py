"""python -m tlmpi theory CONFIG: what mode-coupling theory predicts, with no simulation."""

import argparse

from tlmpi.commands import add_config_arguments, config_from
from tlmpi.commands.theory_text import (
    as_json,
    as_text,
    json_without_theory,
    remarks,
    stationary_state,
)
from tlmpi.physics.ensembles import rounding_ring
from tlmpi.physics.mode_coupling import ZERO_SHARE
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import Survey, survey
from tlmpi.seams import theory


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
    title = f"{config.name}: {model.words}{'' if L is None else f', on a ring of L = {L}'}\n"
    notes, surveyed = [] if L is None else model.rounding_notes(L), None
    if isinstance(model, Rules):
        notes += model.notes
        surveyed = survey(model := model.at_length(run.L) if run else model)
        if surveyed.obstacle:
            _without_theory(model, surveyed, title, notes, arguments.json)
            return 0
    found = theory(model, L, arguments.zero, degenerate=True)
    if arguments.json:
        print(as_json(found, model.species, notes))
    elif surveyed:
        state = stationary_state(surveyed, found.densities)
        print(title, state, "", as_text(found, "field", notes), sep="\n")
    else:
        print(title, as_text(found, "lane", notes), sep="\n")
    return 0


def _without_theory(model: Rules, found: Survey, title: str, notes: list[str], json: bool) -> None:
    way = "starts from exact draws" if found.fluid else "needs warm_up"
    notes = [*notes, *found.notes, f"there is no theory: {found.obstacle}"]
    notes.append(f"a run of this model {way}, and gives S between the species")
    if json:
        print(json_without_theory(found, model.species, notes))
    else:
        state = stationary_state(found, found.fluid.densities if found.fluid else None)
        print(title, state, "", *remarks("note", notes), sep="\n")
