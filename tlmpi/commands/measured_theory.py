"""python -m tlmpi theory CONFIG --measure, or with the hydrodynamics of a file."""

import argparse

from tlmpi.cluster import launcher
from tlmpi.cluster.console import Aside
from tlmpi.cluster.mpi import World
from tlmpi.commands import config_from
from tlmpi.commands.theory_text import (
    as_json,
    as_text,
    heading,
    json_without_theory,
    of_species,
    remarks,
    stationary_state,
)
from tlmpi.config.run_table import USUAL_PRECISION
from tlmpi.errors import TlmpiError
from tlmpi.measuring.crew import Crew
from tlmpi.measuring.findings import NoHydrodynamics
from tlmpi.measuring.of_models import as_rules, theory_by
from tlmpi.physics.mode_coupling import UNKNOWN
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import survey
from tlmpi.plan.measured import SEED
from tlmpi.runner.measure import with_named_measurement


def measure(arguments: argparse.Namespace) -> int:
    """On every rank. Only the first speaks."""
    world = World.start() if arguments.measure else World()
    try:
        if arguments.measure:
            world.check_launcher()
        text = _text(world, arguments)
    except TlmpiError:  # every rank has the same
        if world.rank == 0:
            raise
        return 1
    except Exception as error:
        world.fail(f"tlmpi: error: {world.explain(error)}")
    if world.rank == 0:
        print(text)
    return 0


def _text(world: World, arguments: argparse.Namespace) -> str:
    config = world.from_root(lambda: config_from(arguments, needs_lags=False))
    (ring, title, notes), run = heading(config), config.run
    model = as_rules(config.model, run.L if run else None)
    notes += config.model.notes if isinstance(config.model, Rules) else []
    precision = run.wanted_error if run else USUAL_PRECISION
    seed = SEED if run is None or run.seed is None else run.seed
    console = Aside(world.rank == 0, arguments.quiet)
    console.warn(*launcher.notes())
    crew = Crew(world, console, arguments.threads, arguments.kernel)
    try:
        stored = None if arguments.measure else with_named_measurement(config)[0].measurement
        found = theory_by(crew, model, ring, arguments.zero, True, precision, seed, stored)
    except NoHydrodynamics as finding:
        notes += [f"there is no theory, and so no class: {finding}"]
        if arguments.json:
            measure = UNKNOWN if model.unevenness else survey(model).measure
            more = of_species(model, None) | {"errors": None, "measurement": None}
            return json_without_theory(measure, notes, more)
        return "\n".join([title, *remarks("note", notes)])
    if not survey(model).obstacle:
        notes.append("this model has an exact theory too, which `theory` gives without --measure")
    if arguments.json:
        return as_json(found, notes, of_species(model, found.densities))
    state = stationary_state(survey(model), found.densities, found.errors["densities"])
    return f"{title}\n{state}\n\n{as_text(found, 'field', notes)}"
