"""python -m tlmpi theory CONFIG: what mode-coupling theory predicts."""

import argparse

from tlmpi.commands import add_config_arguments, add_thread_arguments, config_from
from tlmpi.commands.theory_text import (
    as_json,
    as_text,
    heading,
    json_without_theory,
    of_species,
    remarks,
    stationary_state,
)
from tlmpi.physics.measured.obstacles import unmeasurable
from tlmpi.physics.mode_coupling import UNKNOWN, ZERO_SHARE
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import survey
from tlmpi.plan.measured import names_measurement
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
    parser.add_argument(
        "--measure",
        action="store_true",
        help="take the hydrodynamics from a simulation, on all ranks, with the config's precision "
        "and seed",
    )
    add_thread_arguments(parser)
    parser.add_argument("--quiet", action="store_true", help="show no progress of a measurement")


def main(arguments: argparse.Namespace) -> int:
    config = None if arguments.measure else config_from(arguments, needs_lags=False)
    if config is None or names_measurement(config):
        from tlmpi.commands.measured_theory import measure  # it needs the kernel

        return measure(arguments)
    (L, title, notes), model, run = heading(config), config.model, config.run
    if isinstance(model, Rules):
        bound = model.at_length(run.L) if run and run.L else model
        if model.unevenness:
            print(_uneven(model, f"{config.name}: {model.words}\n", arguments))
        else:
            print(_of_rules(bound, L, title, notes + model.notes, arguments))
    else:
        found = theory(model, L, arguments.zero, degenerate=True)
        text = f"{title}\n{as_text(found, 'lane', notes)}"
        print(as_json(found, notes, {}) if arguments.json else text)
    return 0


def _uneven(model: Rules, title: str, arguments: argparse.Namespace) -> str:
    notes = [
        *model.notes,
        f"there is no theory, which needs a uniform ring: {model.unevenness}",
        "a run of this model gives the density on each site, and the flow across a bond",
    ]
    if arguments.json:
        return json_without_theory(UNKNOWN, notes, of_species(model, None))
    return "\n".join([title, *remarks("note", notes)])


def _of_rules(
    model: Rules, L: int | None, title: str, notes: list[str], arguments: argparse.Namespace
) -> str:
    surveyed = survey(model)
    found = None if surveyed.obstacle else theory(model, L, arguments.zero, degenerate=True)
    densities = known.densities if (known := found or surveyed.fluid) else None
    more = of_species(model, densities)
    head = f"{title}\n{stationary_state(surveyed, densities)}\n\n"
    if found:
        return (
            as_json(found, notes, more) if arguments.json else head + as_text(found, "field", notes)
        )
    notes += surveyed.notes
    if surveyed.fluid or unmeasurable(model):
        way = "starts from exact draws" if surveyed.fluid else "needs warm_up"
        notes += [f"there is no theory: {surveyed.obstacle}"]
        notes += [f"a run of this model {way}, and gives S between the species"]
    else:
        notes += [f"there is no exact theory: {surveyed.obstacle}"]
        notes += [
            "--measure finds one by simulation. So does a run that leaves out warm_up or a size"
        ]
    if arguments.json:
        return json_without_theory(surveyed.measure, notes, more)
    return head + "\n".join(remarks("note", notes))
