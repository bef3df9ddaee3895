"""What a launch is asked to do, with its observables made on every rank: they need not pickle."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from tlmpi.cluster.mpi import Refused, World
from tlmpi.config.scan import Axes
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.observables.loading import Wanted, load_observables
from tlmpi.observables.probe import Probe, tried
from tlmpi.paths import settled
from tlmpi.plan.experiment import Plan
from tlmpi.storage.paths import named_after, output_path
from tlmpi.storage.scans import RESULT_SUFFIX


@dataclass(frozen=True)
class Request:
    config: Config
    output: Path
    threads: int | None = None
    kernel: str | None = None
    checkpoint_every: float | None = None
    walltime: float = math.inf
    overwrite: bool = False
    quiet: bool = False
    observables: tuple[Wanted, ...] = ()  # beside those that the config names
    scan: Axes | None = None  # with one, the output is a folder


def output_of(given: str | os.PathLike[str] | None, config: Config, is_scan: bool) -> Path:
    """By default it is named after the config."""
    if given is None:
        return named_after(config.name, "-scan" if is_scan else RESULT_SUFFIX)
    if not is_scan:
        return output_path(given)
    if (folder := settled(given)).suffix == RESULT_SUFFIX:
        raise TlmpiError(
            f"a scan writes a result for each point, so its output is a folder, and not "
            f"{folder.name}; give a name such as {folder.stem}/"
        )
    return folder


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
