"""Occupation numbers at chosen times, for pictures and for starts that are not stationary."""

import contextlib
import math
import os
import secrets
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from tlmpi.arrays import number_array, some_numbers
from tlmpi.batch import Batch, buffer_words, choose_instruction_set, stream_key
from tlmpi.config.run_table import read_warm_up
from tlmpi.config.schema import Config, load_config
from tlmpi.config.values import plain
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, LONGEST_LIST, MOST_SITES, MOST_THREADS
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.schedule import stops_afresh
from tlmpi.runner.trajectory import Trajectory
from tlmpi.seams import AnyModel, Given, System, read_initial, system_of
from tlmpi.team import Team

BATCH_EPOCHS = 2**36  # the batches share one key, and each has so many epoch numbers to itself


def snapshots(
    model: AnyModel | Config | str | os.PathLike[str],
    L: int,
    times: ArrayLike,
    P: int | None = None,
    seed: int | None = None,
    initial: Any = None,
    *,
    batch: int = 1,
    threads: int = 1,
    ensemble: str | None = None,
    start: Any = None,
    warm_up: float | None = None,
) -> Iterator[NDArray[np.int32]]:
    """Yield n[configuration, species, site] at each of `times`, for P configurations on L sites.

    Each follows the exact process from its start, and `times` count from the end of any `warm_up`.
    `start`, or `initial` by its other name, is as for a run: a pattern such as "1100/1000", "step",
    "random", pieces, an array or a function. By default a ring starts from the stationary measure,
    and an open chain empty. P is 1 unless an array [configuration, species, site] says otherwise.
    `model` may also be a config or a preset's name, which then gives the defaults of `ensemble`,
    `start` and `warm_up`. Every array is new, and yours to keep or change.
    The same arguments and seed give the same arrays, on any number of `threads`.

    Configurations are independent, so the error of their mean is std / sqrt(P). With `batch`
    above 1, up to 512, that many in a row are simulated together, at little more than the cost of
    one. This is not the basic coupling: random shifts keep changing which clocks each one meets.
    Each is still exact, but they are correlated: take errors from the means of whole batches.
    """
    if initial is not None and start is not None:
        raise TlmpiError("initial and start are two names for one thing; give only one")
    system = _system(model, L, ensemble, start if initial is None else initial, warm_up)
    _check_memory(len(system.model.species), system.L, 1)
    dynamics, L, batch = system.dynamics, system.L, _whole("batch", batch, 1, FULL_BATCH)
    given = system.start.n if isinstance(system.start, Given) else None
    P = _whole("P", (1 if given is None else len(given)) if P is None else P, 1, 2**26)
    if given is not None and len(given) not in (1, P):
        raise TlmpiError(
            f"the start holds {len(given)} configurations, but P = {P}; leave P out, or give one "
            "[species, site] array for all"
        )
    seed = secrets.randbits(48) if seed is None else _whole("seed", seed, 0, 2**63 - 1)
    (tile, longest, _), batch = kernel_sizes(dynamics, L), min(batch, P)
    checked_times = _times(times, system.warm_up or 0.0, longest * BATCH_EPOCHS / 2)
    _check_memory(dynamics.species, L, P, buffer_words(dynamics, L, min(P, FULL_BATCH)))
    team, kernel = Team(_whole("threads", threads, 1, MOST_THREADS)), choose_instruction_set()

    def batch_of(size: int, index: int = 0) -> Batch:
        return Batch(dynamics, L, stream_key(seed, index), tile, size, kernel, team)

    def evolve(mover: Batch) -> Iterator[NDArray[np.int32]]:
        """The process has no memory, so one Batch serves all configurations in turn."""
        n = np.empty((P, dynamics.species, L), np.min_scalar_type(dynamics.capacity))
        if given is None:
            for index, part in enumerate(np.split(n, range(FULL_BATCH, P, FULL_BATCH))):
                system.start.fill(drawn := batch_of(len(part), index))
                part[:] = drawn.occupations()
        else:
            n[:] = given
        now, used, tick = 0.0, 0, dynamics.single.tick if batch > 1 else None
        for time in checked_times:
            for index, low in enumerate(range(0, P, batch) if time > now else ()):
                part = n[low : low + batch]
                schedule = stops_afresh(index * BATCH_EPOCHS + used, time - now, longest, tick)
                for _ in Trajectory(mover, Given(part), schedule).steps():
                    pass
                part[:] = mover.occupations()[: len(part)]
            now, used = time, mover.next_epoch % BATCH_EPOCHS
            yield n.astype(np.int32)

    return evolve(batch_of(batch))


def _system(given: Any, L: Any, ensemble: Any, start: Any, warm_up: Any) -> System:
    if isinstance(given, str | os.PathLike):
        given = load_config(given)
    model, run = (given.model, given.run) if isinstance(given, Config) else (given, None)
    if not isinstance(model, AnyModel):
        raise TlmpiError(
            f"model = {given!r:.80} is not a model; give a Model, Rules, a config or a preset"
        )
    if run:  # its warm-up belongs to its start
        ensemble = run.ensemble if ensemble is None else ensemble
        warm_up = run.warm_up if warm_up is None and start is None else warm_up
        start = run.start if start is None else start
    initial = None if start is None else read_initial(_plain_start(start))
    warm_up = None if warm_up is None else read_warm_up(warm_up)
    system = system_of(model, _whole("L", L, 4, MOST_SITES), ensemble, warm_up, initial)
    if initial is None and warm_up is None and system.is_uniform and not system.start.stationary:
        warnings.warn(
            f"this model cannot start in its stationary state, since {system.why_no_theory}; it "
            'starts as with initial="random"',
            stacklevel=3,
        )
    return system


def _plain_start(start: Any) -> Any:
    """A list of whole numbers may be an array that is too long for a config."""
    if isinstance(start, list | tuple):
        with contextlib.suppress(TlmpiError):
            if (array := number_array("start", start)).size > LONGEST_LIST // 4:
                return array
    return plain("start", start)


def _whole(name: str, value: Any, least: int, most: int) -> int:
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not least <= number <= most or number != int(number):
        raise TlmpiError(
            f"{name} = {value!r:.80} is not allowed; give a whole number from {least} to {most}"
        )
    return int(number)


def _times(given: Any, warm_up: float, latest: float) -> list[float]:
    """From the start."""
    times = np.atleast_1d(some_numbers("times", given)).astype(float)
    if times.ndim > 1 or not ((times >= 0) & (warm_up + times < latest)).all():
        raise TlmpiError(
            f"times = {given!r:.80} is not allowed; give a flat list of times from 0 up, and "
            f"below {latest:.3g} with any warm_up"
        )
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise TlmpiError(
            f"times has {times[back[0] + 1]:g} after {times[back[0]]:g}, but a configuration "
            "cannot go back in time; sort them"
        )
    return (warm_up + times).tolist()


def _check_memory(species: int, L: int, P: int, words: int = 0) -> None:
    needed = 6 * P * species * L + 16 * words
    if needed > (memory := psutil.virtual_memory().total):
        raise TlmpiError(
            f"snapshots of P = {P} and L = {L} need {needed / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB; lower P or L, or measure in a run with a tlmpi.Observable"
        )
