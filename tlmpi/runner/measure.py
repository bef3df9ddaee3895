"""Measuring hydrodynamics: before a run, and by itself from Python."""

from dataclasses import replace
from typing import Any

from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.script_world import script_world
from tlmpi.config.run_table import MEASURE, USUAL_PRECISION, read_precision
from tlmpi.config.schema import Config
from tlmpi.config.values import plain, whole
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_THREADS
from tlmpi.measuring.crew import Crew
from tlmpi.measuring.findings import NoHydrodynamics
from tlmpi.measuring.of_models import as_rules, theory_by
from tlmpi.paths import found_file
from tlmpi.plan.measured import OFFER, SEED, is_by_hand, model_to_measure, offer, why_unmeasured
from tlmpi.seams import AnyModel
from tlmpi.storage.measurements import measurement_in


def with_named_measurement(config: Config) -> tuple[Config, list[str]]:
    """With that of the file which it names, if any, and notes on the key `hydrodynamics`."""
    run = config.require_run()
    if reason := why_unmeasured(config):
        return config, [f"note: hydrodynamics is not used, since {reason}"] * bool(
            run.hydrodynamics
        )
    if not (model := model_to_measure(config)):
        return config, offer(config)
    if run.hydrodynamics is None or run.hydrodynamics == MEASURE:
        return config, []
    found = measurement_in(found_file(run.hydrodynamics, config.folder, "measured hydrodynamics"))
    if not found.is_of(model):
        raise TlmpiError(
            f"{run.hydrodynamics} holds the hydrodynamics of other rules, rates or densities: "
            f"{found.model!r:.400}. Name the file of this model, or set {OFFER}"
        )
    return replace(config, measurement=found), []


def must_measure(config: Config) -> bool:
    return not config.measurement and model_to_measure(config) is not None


def with_new_measurement(config: Config, crew: Crew, coarsest: float = 0.0) -> Config:
    """Collective. If there are no hydrodynamics, a run that needs none goes on without."""
    run, model = config.require_run(), model_to_measure(config)
    assert model
    try:
        found = crew.measure(model, max(run.wanted_error, coarsest), SEED)
    except NoHydrodynamics as finding:
        said = f"this model has no exact theory, and none can be measured: {finding}"
        if is_by_hand(run):
            crew.console.warn(f"warning: {said}")
            return config
        missing = ["warm_up"] * (run.warm_up is None) + run.left_out
        raise Refused(
            f"{said}. It can still start at random, and give S between the species: add "
            f"{', '.join(missing)} to [run], as docs/sizes.md says"
        ) from None
    return replace(config, measurement=found)


def measure_theory(
    model: AnyModel,
    L: int | None,
    zero: float | None,
    degenerate: bool,
    precision: Any,
    seed: Any,
    threads: Any,
    quiet: bool,
) -> Any:
    """`tlmpi.theory` with measure=True."""
    rules = as_rules(model, L)
    precision = (
        USUAL_PRECISION if precision is None else read_precision(plain("precision", precision))
    )
    seed = SEED if seed is None else whole("seed", plain("seed", seed), 0)
    threads = (
        None if threads is None else whole("threads", plain("threads", threads), 1, MOST_THREADS)
    )
    with script_world() as world:
        _require_alike(world, (rules, precision, seed))
        crew = Crew(world, Console(world.rank == 0, bool(quiet)), threads)
        try:
            return theory_by(crew, rules, L, zero, degenerate, precision, seed)
        except NoHydrodynamics as finding:
            raise TlmpiError(f"these rules have no theory: {finding}") from None


def _require_alike(world: World, mine: object) -> None:
    if any(theirs != mine for theirs in world.from_all(lambda: mine)):
        raise TlmpiError(
            "the ranks called theory with different models, precisions or seeds. All share one "
            "measurement, so make the same call on each, or set TLMPI_MPI=0 to let each run alone"
        )
