"""tlmpi.simulate: the job of the command line, from Python."""

import datetime
import math
import numbers
import os
import signal
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tlmpi.arrays import usual_numerics
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.script_world import script_world
from tlmpi.cluster.signals import Signals
from tlmpi.config.keys import UnknownKey
from tlmpi.config.run_table import require_few_observables
from tlmpi.config.scan import read_scan
from tlmpi.config.schema import Config, load_config
from tlmpi.errors import Stopped, TlmpiError, wrong_type
from tlmpi.key_names import KEYS
from tlmpi.limits import MOST_OBSERVABLES, MOST_THREADS
from tlmpi.observables.loading import Wanted
from tlmpi.runner.job import Job, Outcome
from tlmpi.runner.request import Request, output_of
from tlmpi.runner.scan import Scan, job_for
from tlmpi.seams import AnyModel
from tlmpi.units import positive_duration

Duration = float | str | datetime.timedelta
ConfigLike = AnyModel | Config | Mapping[str, Any] | str | os.PathLike[str]


@usual_numerics
def simulate(
    config: ConfigLike,
    output: str | os.PathLike[str] | None = None,
    *,
    observables: Wanted | Iterable[Wanted] | None = None,
    scan: Mapping[str, Iterable[float]] | None = None,
    threads: int | None = None,
    kernel: str | None = None,
    checkpoint_every: Duration | None = None,
    walltime: Duration | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    **keys: Any,
) -> Path:
    """Run a simulation as `python -m tlmpi` does, and return the absolute path of its result.

    `config` is a Model, Rules, a Config, a dict, a TOML file or a preset's name. `keys` are those
    of a config, such as L, P, M, tau, lags and seed, or its parameters, and replace its own. So do
    `observables`, which are names, subclasses of Observable or instances. The rest are the options
    of `run`; a duration is a number of seconds, a timedelta, or text such as "10m".

    `scan`, such as {"g": [0, 0.4, 0.8]}, runs a result for each value, or for each point of a
    grid. `output` and the path returned are then their folder.

    Called again, it resumes or returns at once. An interrupt saves the work and raises
    KeyboardInterrupt; a time limit or another signal saves it and raises Stopped. Under mpirun
    every rank makes the same call, and all return or all raise.
    """
    started, requests = time.monotonic(), []

    def read_arguments() -> tuple[object, ...]:
        names, objects = _observables(observables)
        read = _config(config, keys | names)
        requests.append(
            Request(
                read,
                output_of(output, read, scan is not None),
                _threads(threads),
                _kernel(kernel),
                _seconds("checkpoint_every", checkpoint_every),
                _seconds("walltime", walltime) or math.inf,
                _switch("overwrite", overwrite),
                _switch("quiet", quiet),
                objects,
                None if scan is None else read_scan(scan, read),
            )
        )
        return requests[0].output, read.model, read.require_run(), len(objects), requests[0].scan

    signals = Signals()
    with script_world() as world, signals.listening():
        _require_alike(world, read_arguments)
        outcome = _run(job_for(world, requests[0], signals, started))
        received = max(world.from_all(lambda: signals.received))
    _answer(signals, received or signals.received * (world.size == 1), outcome, requests[0].output)
    return requests[0].output


def _require_alike(world: World, read_arguments: Callable[[], tuple[object, ...]]) -> None:
    """Collective. A script that gives each rank a run of its own would get wrong results."""
    mine: list[tuple[object, ...]] = []
    world.from_all(lambda: mine.append(read_arguments()))
    first = world.from_root(lambda: mine[0])
    subjects = ("output", "model", "[run] keys", "observables", "scan")

    def compare() -> None:
        for subject, own, theirs in zip(subjects, mine[0], first, strict=True):
            if own != theirs:
                raise TlmpiError(
                    f"ranks 0 and {world.rank} called simulate with different {subject}: {theirs} "
                    f"and {own}. All ranks share one run, so make the same call on each, or set "
                    "TLMPI_MPI=0 to let each run alone"
                )

    world.from_all(compare)


def _run(job: Job | Scan) -> Outcome:
    """What all ranks know of is raised on all. Anything else can only end the whole job."""
    world = job.world
    try:
        return job.run()
    except Refused as error:
        summary, _, traceback = str(error).partition("\n")
        if world.rank and "Traceback (most recent call last)" in traceback:
            raise TlmpiError(f"{summary}; rank 0 has the traceback") from None
        raise TlmpiError(_in_python(str(error))) from None
    except BaseException as error:
        if world.size > 1:
            world.fail(f"tlmpi: error: {world.explain(error)}")
        raise


def _in_python(message: str) -> str:
    """A refusal's way out, for a caller who has no command line."""
    for typed, called in (
        ("--overwrite", "overwrite=True"),
        ("another -o", "another output"),
        ("give the same command", "make the same call"),
    ):
        message = message.replace(typed, called)
    return message


def _answer(signals: Signals, received: int, outcome: Outcome, path: Path) -> None:
    """A signal that came too late to stop this run must still stop a loop over runs."""
    if outcome.finished and not received:
        return
    account = f"{outcome.account} The same call resumes it."
    if outcome.finished:
        account = f"Stopped by {signal.Signals(received).name}, just after {path} was finished."
    handler = signals.replaced.get(signals.received)
    if callable(handler) and handler is not signal.default_int_handler:
        handler(signals.received, None)  # the caller's own, which had to wait for the checkpoint
    raise (KeyboardInterrupt if received == signal.SIGINT else Stopped)(account.replace("\n", " "))


def _config(given: ConfigLike, keys: dict[str, Any]) -> Config:
    assignments = keys.pop("set", ())
    known = {key.lower() for table in KEYS.values() for key in table}
    options = [field.name for field in fields(Request) if field.name not in ("config", *known)]
    try:
        read = load_config({"model": given} if isinstance(given, AnyModel) else given, keys)
    except UnknownKey as error:
        if error.written not in keys:
            raise
        raise TlmpiError(
            f"simulate has no keyword {error.written!r}; it takes the keys of a config "
            f"({', '.join(KEYS['run'])}, those of [model] and its parameters), and "
            f"{', '.join(options)}"
        ) from None
    return load_config(read, assignments) if assignments else read


def _observables(given: Any) -> tuple[dict[str, Any], tuple[Wanted, ...]]:
    """(the config's key with the names, the classes and instances)."""
    if given is None:
        return {}, ()
    single = isinstance(given, str | type | Mapping) or not isinstance(given, Iterable)
    listed = [given] if single else list(islice(given, MOST_OBSERVABLES + 1))
    require_few_observables(len(listed))
    names = [one for one in listed if isinstance(one, str)]
    return {"observables": names}, tuple(one for one in listed if not isinstance(one, str))


def _threads(value: Any) -> int | None:
    if value is None:
        return None
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and 1 <= value <= MOST_THREADS):
        raise TlmpiError(
            f"threads = {value!r} is not allowed; give a whole number from 1 up to {MOST_THREADS}"
        )
    return int(value)


def _kernel(value: Any) -> str | None:
    if not isinstance(value, str | None):
        raise wrong_type("kernel", value, 'a name such as "avx2" or "portable"')
    return value


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong_type(name, value, "True or False")
    return bool(value)


def _seconds(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, str):
        try:
            return positive_duration(value)
        except TlmpiError as error:
            raise TlmpiError(f"{name}: {error}") from None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise wrong_type(name, value, 'seconds, a timedelta, or text such as "10m"')
    if not float(value) > 0:
        raise TlmpiError(f"{name} = {value} is no time at all; give a number of seconds above 0")
    return float(value)
