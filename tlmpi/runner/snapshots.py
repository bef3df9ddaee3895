"""Occupation numbers at chosen times, for pictures and for starts that are not stationary."""

import contextlib
import math
import os
import reprlib
import secrets
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from tlmpi.arrays import number_array
from tlmpi.batch import Batch, buffer_words, choose_instruction_set, stream_key
from tlmpi.config.schema import Config, load_config
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_SITES, MOST_THREADS
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.schedule import stops_afresh
from tlmpi.runner.trajectory import Trajectory
from tlmpi.seams import AnyModel, Dynamics, Given, Start, System, repeated, system_of
from tlmpi.team import Team

BATCH_EPOCHS = 2**36  # the batches share one key, and each has so many epoch numbers to itself


def snapshots(
    model: AnyModel | Config | str | os.PathLike[str],
    L: int,
    times: ArrayLike,
    P: int | None = None,
    seed: int | None = None,
    initial: ArrayLike | str | None = None,
    *,
    batch: int = 1,
    threads: int = 1,
    ensemble: str | None = None,
) -> Iterator[NDArray[np.int32]]:
    """Yield n[configuration, species, site] at each of `times`, for P configurations on L sites.

    Each follows the exact process from time 0. It starts from its own draw of the stationary
    measure, or from `initial`: an array [species, site] or [configuration, species, site], a
    pattern to repeat such as "1100/1000", or "random". P is 1 unless `initial` says otherwise.
    `model` may also be a config or a preset's name. `ensemble` is "canonical" or "grand"; by
    default it is the config's, or else "canonical". Every array is new, and yours to keep or
    change. The same arguments and seed give the same arrays, on any number of `threads`.

    Configurations are independent, so the error of their mean is std / sqrt(P). With `batch`
    above 1, up to 512, that many in a row are simulated together, at little more than the cost of
    one. This is not the basic coupling: random shifts keep changing which clocks each one meets.
    Each is still exact, but they are correlated: take errors from the means of whole batches.
    """
    model, ensemble = _model(model, ensemble)
    system = system_of(model, _whole("L", L, 4, MOST_SITES), ensemble)
    dynamics, L, batch = system.dynamics, system.L, _whole("batch", batch, 1, FULL_BATCH)
    start = _start(initial, model, system)
    given = start.n if isinstance(start, Given) else None
    dynamics = dynamics if given is None else dynamics.holding(given)
    P = _whole("P", (1 if given is None else len(given)) if P is None else P, 1, 2**26)
    if given is not None and len(given) not in (1, P):
        raise TlmpiError(
            f"initial holds {len(given)} configurations, but P = {P}; leave P out, or give one "
            "[species, site] array for all"
        )
    seed = secrets.randbits(48) if seed is None else _whole("seed", seed, 0, 2**63 - 1)
    (tile, longest, _), batch = kernel_sizes(dynamics, L), min(batch, P)
    checked_times = _times(times, longest * BATCH_EPOCHS / 2)
    _check_memory(dynamics, L, P)
    team, kernel = Team(_whole("threads", threads, 1, MOST_THREADS)), choose_instruction_set()

    def batch_of(size: int, index: int = 0) -> Batch:
        return Batch(dynamics, L, stream_key(seed, index), tile, size, kernel, team)

    def evolve(mover: Batch) -> Iterator[NDArray[np.int32]]:
        """The process has no memory, so one Batch serves all configurations in turn."""
        n = np.empty((P, dynamics.species, L), np.min_scalar_type(dynamics.capacity))
        if given is None:
            for index, part in enumerate(np.split(n, range(FULL_BATCH, P, FULL_BATCH))):
                start.fill(drawn := batch_of(len(part), index))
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


def _model(given: Any, ensemble: Any) -> tuple[AnyModel, Any]:
    if isinstance(given, str | os.PathLike):
        given = load_config(given)
    model = given.model if isinstance(given, Config) else given
    if not isinstance(model, AnyModel):
        raise TlmpiError(
            f"model = {given!r:.80} is not a model; give a Model, Rules, a config or a preset"
        )
    if ensemble is None and isinstance(given, Config) and given.run:
        ensemble = given.run.ensemble
    return model, ensemble


def _start(initial: Any, model: AnyModel, system: System) -> Start:
    if initial is not None and not isinstance(initial, str):
        return Given(_occupations(initial, system.dynamics, system.L))
    if initial == "random":
        return system.random_start
    if initial not in (None, "stationary"):
        _check_memory(system.dynamics, system.L, 1)
        return repeated(initial, model.species, model.lanes, model.m, system.L)
    if not system.start.stationary:
        fault = f"this model cannot start in its stationary state, since {system.why_no_theory}"
        if initial:
            raise TlmpiError(f'{fault}; give initial="random", and let it settle')
        warnings.warn(f'{fault}; it starts as with initial="random"', stacklevel=3)
    return system.start


def _whole(name: str, value: Any, least: int, most: int) -> int:
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not least <= number <= most or number != int(number):
        raise TlmpiError(
            f"{name} = {value!r:.80} is not allowed; give a whole number from {least} to {most}"
        )
    return int(number)


def _numbers(name: str, values: Any) -> np.ndarray:
    with contextlib.suppress(TlmpiError):
        if (array := number_array(name, values)).size:
            return array
    raise TlmpiError(
        f"{name} = {reprlib.repr(values)} is no array of numbers; give a list or an array of real "
        "ones, with no mask"
    )


def _times(given: Any, latest: float) -> list[float]:
    times = np.atleast_1d(_numbers("times", given)).astype(float)
    if times.ndim > 1 or not ((times >= 0) & (times < latest)).all():
        raise TlmpiError(
            f"times = {given!r:.80} is not allowed; give a flat list of times from 0 up, and "
            f"below {latest:.3g}"
        )
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise TlmpiError(
            f"times has {times[back[0] + 1]:g} after {times[back[0]]:g}, but a configuration "
            "cannot go back in time; sort them"
        )
    return times.tolist()


def _occupations(initial: Any, dynamics: Dynamics, L: int) -> np.ndarray:
    """A copy, as [configuration, species, site]. A model of one species also takes [site]."""
    given = _numbers("initial", initial)
    n = given.reshape((1,) * (3 - given.ndim) + given.shape)
    N, m = dynamics.species, dynamics.capacity
    if n.shape[1:] != (N, L):
        raise TlmpiError(
            f"initial has the shape {given.shape}; give [species, site] = ({N}, {L}), or "
            f"[configuration, species, site] = (P, {N}, {L})"
        )
    if len(wrong := n[~((n >= 0) & (n <= m) & (n == np.round(n)))]):
        raise TlmpiError(
            f"initial holds {wrong[0]}, but a site has a whole number of particles from 0 to "
            f"m = {m}; for a density profile, draw them: rng.binomial(m, density / m)"
        )
    return n.astype(np.min_scalar_type(m))


def _check_memory(dynamics: Dynamics, L: int, P: int) -> None:
    needed = 6 * P * dynamics.species * L + 16 * buffer_words(dynamics, L, min(P, FULL_BATCH))
    if needed > (memory := psutil.virtual_memory().total):
        raise TlmpiError(
            f"snapshots of P = {P} and L = {L} need {needed / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB; lower P or L, or measure in a run with a tlmpi.Observable"
        )
