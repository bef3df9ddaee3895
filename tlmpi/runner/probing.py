"""A request's observables, made and tried on every rank: a user's class need not pickle."""

from tlmpi.cluster.mpi import Refused, World
from tlmpi.observables.base import Observable
from tlmpi.observables.loading import load_observables
from tlmpi.observables.probe import Probe, tried
from tlmpi.plan.experiment import Plan
from tlmpi.runner.request import Request


def observables_of(world: World, request: Request) -> list[Observable]:
    """Collective."""
    config, found = request.config, []
    wanted = (*config.require_run().observables, *request.observables)
    world.from_all(lambda: found.extend(load_observables(wanted, config.folder)))
    return found


def probes_of(world: World, observables: list[Observable], plan: Plan) -> list[Probe]:
    """Collective. Refuses observables that are not the same on all ranks."""
    probes: list[Probe] = []

    def attempt() -> set[tuple[str, str, str]]:
        probes.extend(tried(observables, plan))
        return {(probe.name, probe.fingerprint, str(probe.answers)) for probe in probes}

    first, *others = world.from_all(attempt)
    if differing := sorted(name for answer in others for name, *_ in answer ^ first):
        raise Refused(
            f"observable {differing[0]} gives other answers on some ranks; give every rank the "
            "same code and values, or set its `fingerprint` if they measure the same"
        )
    return probes
